
/*
 * An HTTP/1.1 client that needs no client request: a call's life, and the
 * sending of its request.
 */


#include <ngx_http_upload_call.h>


/* the wait for "100 Continue", which some peers never send; a patient one */
#define NGX_HTTP_UPLOAD_CALL_CONTINUE_TIMEOUT  1000
#define NGX_HTTP_UPLOAD_CALL_CONTINUE_PATIENT  10000

/* how many buffers go into one write */
#define NGX_HTTP_UPLOAD_CALL_BUFS              16


void
ngx_http_upload_call_timer(ngx_http_upload_call_t *call, ngx_msec_t timeout)
{
    if (timeout) {
        ngx_add_timer(&call->event, timeout);

    } else if (call->event.timer_set) {
        ngx_del_timer(&call->event);
    }
}


void
ngx_http_upload_call_wake(ngx_http_upload_call_t *call)
{
    call->blocked = 0;

    ngx_post_event(call->wake, &ngx_posted_events);
}


void
ngx_http_upload_call_end(ngx_http_upload_call_t *call,
    ngx_http_upload_call_phase_e phase)
{
    call->phase = phase;

    ngx_http_upload_call_timer(call, 0);
    ngx_http_upload_peer_release(&call->peer,
                                 phase == ngx_http_upload_call_done
                                 && call->keepalive
                                 && call->in.pos == call->in.last);
}


ngx_int_t
ngx_http_upload_call_fail(ngx_http_upload_call_t *call, const char *error,
    ngx_err_t err)
{
    if (error) {
        call->state.error = error;
        call->state.err = err;
    }

    ngx_http_upload_call_end(call, ngx_http_upload_call_failed);
    ngx_http_upload_call_wake(call);

    return NGX_ERROR;
}


ngx_int_t
ngx_http_upload_call_lost(ngx_http_upload_call_t *call, const char *error,
    ngx_err_t err)
{
    ngx_uint_t                     stale;
    ngx_http_upload_call_state_t  *state;

    state = &call->state;

    state->error = error;
    state->err = err;
    state->lasting = (err == NGX_ETIMEDOUT);

    stale = call->peer.upstream.peer.cached && !call->heard && !state->lasting;

    /*
     * Written bytes cannot be had again.  Nor is the peer to blame for them:
     * it may have given up on a slow owner.
     */

    if (state->rest != call->length
        || (call->phase == ngx_http_upload_call_writing && !stale))
    {
        return ngx_http_upload_call_fail(call, NULL, 0);
    }

    if (state->sent && !stale) {
        call->peer.upstream.peer.tries = 0;
    }

    if (ngx_http_upload_peer_next(&call->peer, stale) != NGX_OK) {
        return ngx_http_upload_call_fail(call, NULL, 0);
    }

    state->sent_before |= state->sent;
    state->sent = 0;

    call->phase = ngx_http_upload_call_connecting;
    call->head.pos = call->head.start;
    call->body.pos = call->body.start;
    call->in.pos = call->in.start;
    call->in.last = call->in.start;
    call->interim = 0;
    call->heard = 0;
    call->broken = 0;

    ngx_http_upload_call_timer(call, 0);
    ngx_post_event(&call->event, &ngx_posted_events);

    return NGX_ERROR;
}


/*
 * Writes up to "limit" bytes and returns how many were taken.  nginx gets
 * copies of the buffers, so that the flags of the real ones do not matter.
 */

static off_t
ngx_http_upload_call_push(ngx_http_upload_call_t *call, ngx_chain_t *in,
    off_t limit)
{
    off_t              size, taken;
    ngx_buf_t          buf[NGX_HTTP_UPLOAD_CALL_BUFS];
    ngx_buf_t         *real[NGX_HTTP_UPLOAD_CALL_BUFS];
    ngx_uint_t         i, n;
    ngx_chain_t        link[NGX_HTTP_UPLOAD_CALL_BUFS];
    ngx_connection_t  *c;

    c = call->peer.connection;

    for (n = 0; in && limit && n < NGX_HTTP_UPLOAD_CALL_BUFS; in = in->next) {
        size = ngx_min(in->buf->last - in->buf->pos, limit);

        if (size == 0) {
            continue;
        }

        ngx_memzero(&buf[n], sizeof(ngx_buf_t));

        buf[n].pos = in->buf->pos;
        buf[n].last = in->buf->pos + size;
        buf[n].memory = 1;
        buf[n].flush = 1;

        link[n].buf = &buf[n];
        link[n].next = NULL;

        if (n) {
            link[n - 1].next = &link[n];
        }

        real[n++] = in->buf;
        limit -= size;
    }

    if (!c->write->ready || call->broken || (n == 0 && !c->buffered)) {
        return 0;
    }

    if (c->send_chain(c, n ? link : NULL, 0) == NGX_CHAIN_ERROR) {

        /* the peer may have said why before it closed, so look for that */

        call->state.err = ngx_socket_errno;
        call->broken = 1;

        c->read->ready = 1;
        c->read->available = -1;

        ngx_post_event(&call->event, &ngx_posted_events);
    }

    taken = 0;

    for (i = 0; i < n; i++) {
        taken += buf[i].pos - real[i]->pos;
        real[i]->pos = buf[i].pos;
    }

    call->state.bytes_sent += taken;

    return taken;
}


/* the same until the socket is full; NGX_OK if nothing is left to take */

static ngx_int_t
ngx_http_upload_call_send(ngx_http_upload_call_t *call, ngx_chain_t *in,
    off_t *rest)
{
    off_t              n, sent;
    ngx_uint_t         stuck;
    ngx_connection_t  *c;

    c = call->peer.connection;
    sent = c->sent;

    do {
        n = ngx_http_upload_call_push(call, in, *rest);
        *rest -= n;

        while (in && in->buf->pos == in->buf->last) {
            in = in->next;
        }

    } while (n && ((in && *rest) || c->buffered));

    stuck = (in && *rest) || c->buffered;

    /* the timer runs only while the peer holds us up */

    if (!stuck) {
        ngx_http_upload_call_timer(call, 0);

#if (NGX_HTTP_SSL)
        if (c->ssl) {
            ngx_ssl_free_buffer(c);
        }
#endif

    } else if (c->sent != sent || !call->event.timer_set) {
        ngx_http_upload_call_timer(call, call->peer.timeout);
    }

    if (ngx_handle_write_event(c->write, 0) != NGX_OK) {
        return ngx_http_upload_call_fail(call, "cannot wait to write", 0);
    }

    return (in && *rest) ? NGX_AGAIN : NGX_OK;
}


static void
ngx_http_upload_call_wait(ngx_http_upload_call_t *call)
{
    call->state.sent = 1;
    call->phase = ngx_http_upload_call_waiting;

    ngx_http_upload_call_timer(call, call->peer.timeout);
}


void
ngx_http_upload_call_proceed(ngx_http_upload_call_t *call)
{
    call->phase = ngx_http_upload_call_writing;

    ngx_http_upload_call_timer(call, 0);
    ngx_http_upload_call_wake(call);
}


static void
ngx_http_upload_call_send_request(ngx_http_upload_call_t *call)
{
    off_t        rest;
    ngx_chain_t  head, body;

    head.buf = &call->head;
    head.next = &body;
    body.buf = &call->body;
    body.next = NULL;

    rest = NGX_MAX_OFF_T_VALUE;

    if (ngx_http_upload_call_send(call, &head, &rest) != NGX_OK) {
        return;
    }

    if (call->length == 0) {
        ngx_http_upload_call_wait(call);

    } else if (call->expect && !call->interim
               && !call->peer.endpoint->no_continue)
    {
        call->phase = ngx_http_upload_call_expecting;
        ngx_http_upload_call_timer(call, call->continue_timeout);

    } else {
        ngx_http_upload_call_proceed(call);
    }
}


/* the socket may have room again */

static void
ngx_http_upload_call_flush(ngx_http_upload_call_t *call)
{
    off_t              none;
    ngx_connection_t  *c;

    c = call->peer.connection;
    none = 0;

    if (!c->write->ready) {
        return;
    }

    if (call->phase == ngx_http_upload_call_waiting) {
        if (!c->buffered) {
            (void) ngx_handle_write_event(c->write, 0);

        } else if (ngx_http_upload_call_send(call, NULL, &none) == NGX_OK) {
            ngx_http_upload_call_wait(call);
        }

    } else if (call->phase == ngx_http_upload_call_expecting) {
        (void) ngx_http_upload_call_push(call, NULL, 0);
        (void) ngx_handle_write_event(c->write, 0);

    } else if (ngx_http_upload_call_send(call, NULL, &none) == NGX_OK
               && call->blocked)
    {
        ngx_http_upload_call_wake(call);
    }
}


static void
ngx_http_upload_call_timed_out(ngx_http_upload_call_t *call)
{
    call->event.timedout = 0;

    switch (call->phase) {

    case ngx_http_upload_call_expecting:
        call->impatient = 1;
        ngx_http_upload_call_proceed(call);
        break;

    case ngx_http_upload_call_reading:
        call->state.lasting = 1;
        (void) ngx_http_upload_call_fail(call, "its response has stalled",
                                         NGX_ETIMEDOUT);
        break;

    case ngx_http_upload_call_waiting:
        (void) ngx_http_upload_call_lost(call, "it did not answer",
                                         NGX_ETIMEDOUT);
        break;

    default:
        (void) ngx_http_upload_call_lost(call, "it takes no more data",
                                         NGX_ETIMEDOUT);
    }
}


/* NGX_OK once there is a connection that may be used */

static ngx_int_t
ngx_http_upload_call_connect(ngx_http_upload_call_t *call)
{
    ngx_int_t  rc;

    if (call->phase != ngx_http_upload_call_connecting) {
        return NGX_OK;
    }

    rc = ngx_http_upload_peer_connect(&call->peer);

    if (rc == NGX_OK) {
        call->state.connect_time = ngx_current_msec - call->start;
        call->phase = ngx_http_upload_call_sending;

        ngx_http_upload_call_timer(call, 0);
    }

    return (rc == NGX_ERROR) ? ngx_http_upload_call_fail(call, NULL, 0) : rc;
}


static void
ngx_http_upload_call_run(ngx_event_t *ev)
{
    ngx_http_upload_call_t  *call = ev->data;

    ngx_connection_t  *c;

    if (call->phase >= ngx_http_upload_call_done) {
        return;
    }

    if (call->peer.closing) {
        call->state.lasting = 1;
        (void) ngx_http_upload_call_fail(call, "the worker is exiting", 0);
        return;
    }

    if (ngx_http_upload_call_connect(call) != NGX_OK) {
        return;
    }

    c = call->peer.connection;

    if (ev->timedout) {
        ngx_http_upload_call_timed_out(call);

    } else if (call->phase == ngx_http_upload_call_reading) {

        /* level-triggered events must be turned off while nobody reads */

        (void) ngx_handle_read_event(c->read, 0);
        (void) ngx_handle_write_event(c->write, 0);

        if (call->blocked && !ev->posted) {
            call->turn = 0;
            ngx_http_upload_call_wake(call);
        }

    } else if (ngx_http_upload_call_read_header(call) == NGX_AGAIN) {

        if (call->phase == ngx_http_upload_call_sending) {
            ngx_http_upload_call_send_request(call);

        } else {
            ngx_http_upload_call_flush(call);
        }
    }
}


static ngx_int_t
ngx_http_upload_call_create_request(ngx_http_upload_call_t *call,
    ngx_http_upload_call_args_t *args)
{
    off_t        length;
    u_char      *p;
    size_t       len;
    ngx_str_t   *uri;
    ngx_uint_t   i;

    uri = args->uri.len ? &args->uri : &args->endpoint->uri;
    length = args->length ? args->length : (off_t) args->body.len;

    len = args->method.len + uri->len + args->endpoint->host.len + NGX_OFF_T_LEN
          + sizeof("  HTTP/1.1" CRLF "Host: " CRLF "Content-Length: " CRLF
                   "Expect: 100-continue" CRLF CRLF);

    for (i = 0; i < args->nheaders; i++) {
        len += args->headers[i].key.len + args->headers[i].value.len
               + sizeof(": " CRLF) - 1;
    }

    call->head.start = ngx_pnalloc(call->pool, len);
    if (call->head.start == NULL) {
        return NGX_ERROR;
    }

    p = ngx_sprintf(call->head.start, "%V %V HTTP/1.1" CRLF "Host: %V" CRLF,
                    &args->method, uri, &args->endpoint->host);

    if (length || ngx_http_upload_call_is(&args->method, "put")
        || ngx_http_upload_call_is(&args->method, "post"))
    {
        p = ngx_sprintf(p, "Content-Length: %O" CRLF, length);
    }

    if (call->expect) {
        p = ngx_sprintf(p, "Expect: 100-continue" CRLF);
    }

    for (i = 0; i < args->nheaders; i++) {
        p = ngx_sprintf(p, "%V: %V" CRLF,
                        &args->headers[i].key, &args->headers[i].value);
    }

    call->head.pos = call->head.start;
    call->head.last = ngx_sprintf(p, CRLF);

    if (args->length == 0 && args->body.len) {
        call->body.start = args->body.data;
        call->body.pos = args->body.data;
        call->body.last = args->body.data + args->body.len;
    }

    /* for "hash $request_uri" */

    call->peer.request.unparsed_uri.len = uri->len;
    call->peer.request.unparsed_uri.data = call->head.start
                                           + args->method.len + 1;
    return NGX_OK;
}


ngx_http_upload_call_t *
ngx_http_upload_call_open(ngx_http_upload_call_args_t *args, ngx_event_t *wake)
{
    ngx_pool_t              *pool;
    ngx_http_upload_call_t  *call;

    pool = ngx_create_pool(sizeof(ngx_http_upload_call_t) + 3584, args->log);
    if (pool == NULL) {
        return NULL;
    }

    call = ngx_pcalloc(pool, sizeof(ngx_http_upload_call_t));
    if (call == NULL) {
        goto failed;
    }

    call->pool = pool;
    call->wake = wake;
    call->start = ngx_current_msec;
    call->length = args->length;
    call->expect = (args->length && !args->endpoint->no_expect);
    call->continue_timeout = args->patient
                             ? ngx_min(NGX_HTTP_UPLOAD_CALL_CONTINUE_PATIENT,
                                       args->timeout)
                             : NGX_HTTP_UPLOAD_CALL_CONTINUE_TIMEOUT;
    call->header_only = ngx_http_upload_call_is(&args->method, "head");

    call->state.length = -1;
    call->state.rest = args->length;
    call->state.connect_time = (ngx_msec_t) -1;
    call->state.header_time = (ngx_msec_t) -1;

    call->event.handler = ngx_http_upload_call_run;
    call->event.data = call;
    call->event.log = args->log;

    call->peer.endpoint = args->endpoint;
    call->peer.state = &call->state;
    call->peer.pool = pool;
    call->peer.timeout = args->timeout;
    call->peer.event = &call->event;

    if (ngx_http_upload_call_create_request(call, args) != NGX_OK
        || ngx_array_init(&call->headers, pool, 12, sizeof(ngx_keyval_t))
           != NGX_OK)
    {
        goto failed;
    }

    ngx_http_upload_call_run(&call->event);

    return call;

failed:

    ngx_destroy_pool(pool);

    return NULL;
}


ngx_int_t
ngx_http_upload_call_write(ngx_http_upload_call_t *call, ngx_chain_t *in)
{
    ngx_int_t  rc;

    if (call->phase > ngx_http_upload_call_waiting) {
        return NGX_ERROR;
    }

    if (call->state.rest == 0) {
        return NGX_OK;
    }

    if (call->phase != ngx_http_upload_call_writing) {
        return NGX_AGAIN;
    }

    rc = ngx_http_upload_call_send(call, in, &call->state.rest);

    if (rc == NGX_OK && call->state.rest == 0) {
        ngx_http_upload_call_wait(call);
    }

    call->blocked = (rc == NGX_AGAIN);

    return rc;
}


ngx_int_t
ngx_http_upload_call_result(ngx_http_upload_call_t *call)
{
    if (call->state.status) {
        return NGX_OK;
    }

    return (call->phase == ngx_http_upload_call_failed) ? NGX_ERROR : NGX_AGAIN;
}


ngx_http_upload_call_state_t *
ngx_http_upload_call_state(ngx_http_upload_call_t *call)
{
    return &call->state;
}


void
ngx_http_upload_call_close(ngx_http_upload_call_t *call)
{
    ngx_http_upload_call_end(call, ngx_http_upload_call_failed);

    if (call->event.posted) {
        ngx_delete_posted_event(&call->event);
    }

    ngx_destroy_pool(call->pool);
}
