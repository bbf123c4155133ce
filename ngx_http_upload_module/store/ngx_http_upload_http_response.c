
/*
 * The HTTP client's reading of a response.
 */


#include <ngx_http_upload_call.h>
#include <nginx.h>


#define NGX_HTTP_UPLOAD_CALL_INTERIM_MAX       8

#define NGX_HTTP_UPLOAD_CALL_HEADER_SIZE       1024
#define NGX_HTTP_UPLOAD_CALL_HEADER_MAX        32768
#define NGX_HTTP_UPLOAD_CALL_CHUNKED_SIZE      16384
#define NGX_HTTP_UPLOAD_CALL_BODY_SIZE         262144

/* how much one call reads before other connections get their turn */
#define NGX_HTTP_UPLOAD_CALL_TURN_SIZE         524288


/* the number of bytes added to "in", 0 at the end, NGX_AGAIN or NGX_ERROR */

static ssize_t
ngx_http_upload_call_recv(ngx_http_upload_call_t *call)
{
    ssize_t            n;
    ngx_connection_t  *c;

    c = call->peer.connection;

    n = c->read->ready ? c->recv(c, call->in.last, call->in.end - call->in.last)
                       : NGX_AGAIN;

    if (n == NGX_AGAIN) {
        return (ngx_handle_read_event(c->read, 0) == NGX_OK) ? NGX_AGAIN
                                                             : NGX_ERROR;
    }

    if (n > 0) {
        call->in.last += n;
        call->state.bytes_received += n;
        call->heard = 1;
    }

    return n;
}


/* moves what is unparsed into a new buffer */

static ngx_int_t
ngx_http_upload_call_buffer(ngx_http_upload_call_t *call, size_t size)
{
    u_char     *p;
    size_t      len;
    ngx_buf_t  *b;

    b = &call->in;
    len = b->last - b->pos;

    p = ngx_pnalloc(call->pool, size);
    if (p == NULL) {
        return ngx_http_upload_call_fail(call, "no memory", 0);
    }

    if (len) {
        ngx_memcpy(p, b->pos, len);
    }

    b->start = p;
    b->pos = p;
    b->last = p + len;
    b->end = p + size;

    return NGX_OK;
}


static ngx_uint_t
ngx_http_upload_call_has_header(ngx_buf_t *b)
{
    u_char  *p;

    for (p = b->pos; b->last - p >= 2; p++) {
        if (p[0] == LF
            && (p[1] == LF || (p[1] == CR && b->last - p >= 3 && p[2] == LF)))
        {
            return 1;
        }
    }

    return 0;
}


/* parses a header that is all there, and returns its status or NGX_ERROR */

static ngx_int_t
ngx_http_upload_call_parse_header(ngx_http_upload_call_t *call)
{
    ngx_int_t            rc;
    ngx_keyval_t        *h;
    ngx_http_status_t    status;
    ngx_http_request_t  *r;

    r = &call->peer.request;
    r->state = 0;

    ngx_memzero(&status, sizeof(ngx_http_status_t));

    if (ngx_http_parse_status_line(r, &call->in, &status) != NGX_OK
        || status.code < NGX_HTTP_CONTINUE
        || status.code == NGX_HTTP_SWITCHING_PROTOCOLS)
    {
        return NGX_ERROR;
    }

    call->keepalive = (status.http_version >= NGX_HTTP_VERSION_11);
    call->headers.nelts = 0;

    for ( ;; ) {
        rc = ngx_http_parse_header_line(r, &call->in, 1);

        if (rc != NGX_OK) {
            return (rc == NGX_HTTP_PARSE_HEADER_DONE) ? (ngx_int_t) status.code
                                                      : NGX_ERROR;
        }

        h = ngx_array_push(&call->headers);
        if (h == NULL) {
            return NGX_ERROR;
        }

        h->key.len = r->header_name_end - r->header_name_start;
        h->key.data = r->header_name_start;
        h->value.len = r->header_end - r->header_start;
        h->value.data = r->header_start;

        ngx_strlow(h->key.data, h->key.data, h->key.len);
    }
}


/* RFC 9112, 6.3; whatever leaves the body's end in doubt is refused */

static ngx_int_t
ngx_http_upload_call_framing(ngx_http_upload_call_t *call)
{
    off_t          n;
    ngx_uint_t     i;
    ngx_keyval_t  *h;

    h = call->headers.elts;

    for (i = 0; i < call->headers.nelts; i++) {

        if (ngx_http_upload_call_is(&h[i].key, "content-length")) {
            n = ngx_atoof(h[i].value.data, h[i].value.len);

            if (n == NGX_ERROR
                || (call->state.length != -1 && call->state.length != n))
            {
                return NGX_ERROR;
            }

            call->state.length = n;

        } else if (ngx_http_upload_call_is(&h[i].key, "transfer-encoding")) {
            if (!ngx_http_upload_call_is(&h[i].value, "chunked")) {
                return NGX_ERROR;
            }

            call->chunked = 1;

        } else if (ngx_http_upload_call_is(&h[i].key, "connection")
                   && ngx_strlcasestrn(h[i].value.data,
                                       h[i].value.data + h[i].value.len,
                                       (u_char *) "close", 5 - 1))
        {
            call->keepalive = 0;
        }
    }

    return (call->chunked && call->state.length != -1) ? NGX_ERROR : NGX_OK;
}


static void
ngx_http_upload_call_answered(ngx_http_upload_call_t *call, ngx_uint_t status)
{
    ngx_http_upload_endpoint_t  *endpoint;

    if (ngx_http_upload_call_framing(call) != NGX_OK) {
        (void) ngx_http_upload_call_fail(call, "its response has an invalid "
                                         "length or transfer encoding", 0);
        return;
    }

    endpoint = call->peer.endpoint;

    if (call->expect && status == 417) {
        endpoint->no_expect = 1;

    } else if (call->interim) {
        endpoint->no_continue = 0;

    } else if (call->impatient && status == NGX_HTTP_OK) {
        endpoint->no_continue = 1;
    }

    if (!call->state.sent || call->broken || call->peer.connection->buffered) {
        call->keepalive = 0;
    }

    call->state.status = status;
    call->state.header_time = ngx_current_msec - call->start;
    call->unread = call->state.length;
    call->phase = ngx_http_upload_call_reading;

    ngx_http_upload_peer_answered(&call->peer);
    ngx_http_upload_call_timer(call, 0);

    if (call->header_only || call->unread == 0 || status == NGX_HTTP_NO_CONTENT
        || status == NGX_HTTP_NOT_MODIFIED)
    {
        ngx_http_upload_call_end(call, ngx_http_upload_call_done);
    }

    ngx_http_upload_call_wake(call);
}


/* NGX_OK: the header was an interim one, and the next is to be read */

static ngx_int_t
ngx_http_upload_call_process_header(ngx_http_upload_call_t *call)
{
    ngx_int_t  status;

    status = ngx_http_upload_call_parse_header(call);

    if (status >= NGX_HTTP_OK) {
        ngx_http_upload_call_answered(call, status);
        return NGX_DONE;
    }

    if (status == NGX_ERROR
        || call->interim++ == NGX_HTTP_UPLOAD_CALL_INTERIM_MAX)
    {
        return ngx_http_upload_call_fail(call, "its response is not valid HTTP",
                                         0);
    }

    if (status == NGX_HTTP_CONTINUE
        && call->phase == ngx_http_upload_call_expecting)
    {
        ngx_http_upload_call_proceed(call);
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_call_read_header(ngx_http_upload_call_t *call)
{
    size_t      size;
    ssize_t     n;
    ngx_buf_t  *b;

    b = &call->in;

    for ( ;; ) {

        if (ngx_http_upload_call_has_header(b)) {
            if (ngx_http_upload_call_process_header(call) != NGX_OK) {
                return NGX_DONE;
            }

            continue;
        }

        if (b->last == b->end) {
            size = b->start ? NGX_HTTP_UPLOAD_CALL_HEADER_MAX
                            : NGX_HTTP_UPLOAD_CALL_HEADER_SIZE;

            if ((size_t) (b->end - b->start) == size) {
                return ngx_http_upload_call_fail(call, "its response header "
                                                 "is too long", 0);
            }

            if (ngx_http_upload_call_buffer(call, size) != NGX_OK) {
                return NGX_ERROR;
            }
        }

        n = ngx_http_upload_call_recv(call);

        if (n == NGX_AGAIN && !call->broken) {
            return NGX_AGAIN;
        }

        if (n <= 0) {
            return ngx_http_upload_call_lost(call, "it closed the connection "
                                             "without a response",
                                             call->state.err);
        }
    }
}


/* moves the window over received bytes, which may prove to be only framing */

static ngx_int_t
ngx_http_upload_call_take(ngx_http_upload_call_t *call)
{
    off_t       size, *unread;
    ngx_int_t   rc;
    ngx_buf_t  *b;

    b = &call->in;
    unread = &call->unread;

    if (call->chunked) {
#if (nginx_version >= 1027002)
        rc = ngx_http_parse_chunked(&call->peer.request, b, &call->chunk, 0);
#else
        rc = ngx_http_parse_chunked(&call->peer.request, b, &call->chunk);
#endif

        if (rc == NGX_ERROR) {
            return ngx_http_upload_call_fail(call, "its response has an "
                                             "invalid chunk", 0);
        }

        if (rc == NGX_DONE) {
            ngx_http_upload_call_end(call, ngx_http_upload_call_done);
        }

        if (rc != NGX_OK) {
            return NGX_OK;
        }

        unread = &call->chunk.size;
    }

    size = b->last - b->pos;

    if (*unread != -1) {
        size = ngx_min(size, *unread);
        *unread -= size;
    }

    call->window.start = b->pos;
    call->window.pos = b->pos;
    call->window.last = b->pos + size;
    call->window.end = b->pos + size;
    call->window.memory = 1;

    b->pos += size;
    call->state.body_received += size;

    if (call->unread == 0) {
        ngx_http_upload_call_end(call, ngx_http_upload_call_done);
    }

    return NGX_OK;
}


/* refills "in", all of which has been consumed */

static ngx_int_t
ngx_http_upload_call_fill(ngx_http_upload_call_t *call)
{
    off_t    size;
    ssize_t  n;

    /* the first buffer stays as it is, for the headers point into it */

    if (!call->body_buffer) {
        size = (call->unread == -1)
               ? NGX_HTTP_UPLOAD_CALL_CHUNKED_SIZE
               : ngx_min(call->unread, NGX_HTTP_UPLOAD_CALL_BODY_SIZE);

        if (ngx_http_upload_call_buffer(call, (size_t) size) != NGX_OK) {
            return NGX_ERROR;
        }

        call->body_buffer = 1;
    }

    if (call->turn >= NGX_HTTP_UPLOAD_CALL_TURN_SIZE) {
        ngx_post_event(&call->event, &ngx_posted_next_events);
        return NGX_AGAIN;
    }

    call->in.pos = call->in.start;
    call->in.last = call->in.start;

    n = ngx_http_upload_call_recv(call);

    if (n > 0) {
        call->turn += n;
        ngx_http_upload_call_timer(call, 0);
        return NGX_OK;
    }

    if (n == NGX_AGAIN) {
        return NGX_AGAIN;
    }

    if (n == 0 && call->unread == -1 && !call->chunked) {
        call->keepalive = 0;
        ngx_http_upload_call_end(call, ngx_http_upload_call_done);
        return NGX_OK;
    }

    return ngx_http_upload_call_fail(call, "its response was cut short", 0);
}


ngx_int_t
ngx_http_upload_call_read(ngx_http_upload_call_t *call, ngx_buf_t **b)
{
    ngx_int_t  rc;

    while (call->window.pos == call->window.last) {

        if (call->phase == ngx_http_upload_call_done) {
            return NGX_DONE;
        }

        if (call->phase != ngx_http_upload_call_reading) {
            return (call->phase == ngx_http_upload_call_failed) ? NGX_ERROR
                                                                : NGX_AGAIN;
        }

        rc = (call->in.pos < call->in.last) ? ngx_http_upload_call_take(call)
                                            : ngx_http_upload_call_fill(call);

        if (rc == NGX_AGAIN) {
            call->blocked = 1;

            if (!call->event.timer_set) {
                ngx_http_upload_call_timer(call, call->peer.timeout);
            }
        }

        if (rc != NGX_OK) {
            return rc;
        }
    }

    *b = &call->window;

    return NGX_OK;
}


ngx_str_t *
ngx_http_upload_call_header(ngx_http_upload_call_t *call, const char *name)
{
    ngx_uint_t     i;
    ngx_keyval_t  *h;

    h = call->headers.elts;

    for (i = 0; call->state.status && i < call->headers.nelts; i++) {
        if (ngx_http_upload_call_is(&h[i].key, name)) {
            return &h[i].value;
        }
    }

    return NULL;
}
