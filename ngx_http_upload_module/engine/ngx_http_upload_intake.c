
/*
 * The request-body filter, and the reader behind it.
 *
 * The filter takes nginx's buffers out of the chain, so none can reach a
 * temporary file.  The reader strips the framing and closes the gaps that it
 * leaves, so that what has come in one turn is hashed and sent in one piece.
 */


#include "ngx_http_upload_intake.h"


/* bytes a second; a client below this only holds a lock and a buffer */
#define NGX_HTTP_UPLOAD_MIN_RATE  128


typedef struct {
    ngx_str_t  *body;
    size_t      max;
    size_t      size;       /* allocated */
} ngx_http_upload_collect_t;


static ngx_int_t ngx_http_upload_intake_filter(ngx_http_request_t *r,
    ngx_chain_t *chain);


static ngx_module_t                     *ngx_http_upload_intake_module;
static ngx_http_request_body_filter_pt   ngx_http_next_request_body_filter;


void
ngx_http_upload_intake_init_filter(ngx_module_t *module)
{
    ngx_http_upload_intake_module = module;

    ngx_http_next_request_body_filter = ngx_http_top_request_body_filter;
    ngx_http_top_request_body_filter = ngx_http_upload_intake_filter;
}


void
ngx_http_upload_intake_init(ngx_http_upload_task_t *t, off_t limit)
{
    ngx_http_headers_in_t     *headers;
    ngx_http_upload_intake_t  *in;

    in = ngx_http_upload_intake(t);
    headers = &t->request->headers_in;

    in->task = t;
    in->limit = limit;
    in->last = &in->bufs;
    in->declared = headers->chunked ? -1
                                    : ngx_max(headers->content_length_n, 0);

    ngx_http_upload_sum_init(&in->sums[0], NGX_HTTP_UPLOAD_SUM_NONE);
    ngx_http_upload_sum_init(&in->sums[1], NGX_HTTP_UPLOAD_SUM_NONE);
}


static ngx_http_upload_intake_t *
ngx_http_upload_intake_of(ngx_http_request_t *r)
{
    ngx_http_upload_client_t  *client;

    client = ngx_http_get_module_ctx(r, (*ngx_http_upload_intake_module));

    return (client && client->intake.started) ? &client->intake : NULL;
}


static ngx_int_t
ngx_http_upload_intake_filter(ngx_http_request_t *r, ngx_chain_t *chain)
{
    ngx_uint_t                 last;
    ngx_chain_t               *cl, out;
    ngx_http_upload_intake_t  *in;

    in = ngx_http_upload_intake_of(r);

    if (in == NULL) {
        return ngx_http_next_request_body_filter(r, chain);
    }

    /* or HTTP/2 leaves unbuffered mode when all has come before we read */
    r->request_body->filter_need_buffering = 1;

    for (last = 0; chain; chain = chain->next) {
        last |= chain->buf->last_buf;

        /* nginx reuses an empty buffer at once */

        if (chain->buf->pos == chain->buf->last) {
            continue;
        }

        cl = ngx_alloc_chain_link(r->pool);
        if (cl == NULL) {
            return NGX_HTTP_INTERNAL_SERVER_ERROR;
        }

        cl->buf = chain->buf;
        cl->next = NULL;

        *in->last = cl;
        in->last = &cl->next;
        in->size += cl->buf->last - cl->buf->pos;

        if (in->next == NULL) {
            in->next = cl;
        }
    }

    if (in->limit && in->size > in->limit) {
        return NGX_HTTP_REQUEST_ENTITY_TOO_LARGE;
    }

    if (!last) {
        return NGX_OK;
    }

    out.next = NULL;
    out.buf = ngx_calloc_buf(r->pool);
    if (out.buf == NULL) {
        return NGX_HTTP_INTERNAL_SERVER_ERROR;
    }

    out.buf->last_buf = 1;

    return ngx_http_next_request_body_filter(r, &out);
}


/* takes note of what nginx's reader has returned */

static void
ngx_http_upload_intake_note(ngx_http_upload_intake_t *in, ngx_int_t rc)
{
    ngx_http_request_t  *r;

    r = in->task->request;

    switch (rc) {

    case NGX_OK:
    case NGX_AGAIN:
        if (r->reading_body) {
            return;
        }

        in->ended = 1;
        break;

    case NGX_HTTP_REQUEST_TIME_OUT:
        in->failure = NGX_HTTP_UPLOAD_E_TIMEOUT;
        break;

    case NGX_HTTP_REQUEST_ENTITY_TOO_LARGE:
        in->failure = NGX_HTTP_UPLOAD_E_TOO_LARGE;
        break;

    case NGX_HTTP_BAD_REQUEST:
    case NGX_HTTP_CLIENT_CLOSED_REQUEST:
        in->failure = NGX_HTTP_UPLOAD_E_BROKEN_BODY;
        break;

    default:
        in->failure = NGX_HTTP_UPLOAD_E_INTERNAL;
    }

    r->read_event_handler = ngx_http_block_reading;

    if (r->connection->read->timer_set) {
        ngx_del_timer(r->connection->read);
    }
}


static void
ngx_http_upload_intake_pump(ngx_http_upload_intake_t *in)
{
    ngx_buf_t           *b;
    ngx_http_request_t  *r;

    r = in->task->request;
    b = r->request_body->buf;

    /*
     * In HTTP/1.x nginx rewinds its buffer only when it is full.  Doing so
     * whenever it is drained keeps a slow client to the first pages, and lets
     * a fast one bring a whole buffer each turn.
     */

    if (r->http_version < NGX_HTTP_VERSION_20 && in->bufs == NULL
        && b && b->pos == b->last)
    {
        b->pos = b->start;
        b->last = b->start;
    }

    ngx_http_upload_intake_note(in, ngx_http_read_unbuffered_request_body(r));
}


/*
 * It reads even when the task waits for something else, since that is what
 * takes nginx's timer off a client whose buffer is full.
 */

static void
ngx_http_upload_intake_handler(ngx_http_request_t *r)
{
    ngx_http_upload_intake_t  *in;

    in = ngx_http_upload_intake_of(r);

    ngx_http_upload_intake_pump(in);
    ngx_http_upload_wake(&in->task->wake);
}


static void
ngx_http_upload_intake_post_handler(ngx_http_request_t *r)
{
    r->read_event_handler = ngx_http_upload_intake_handler;
}


static ngx_int_t
ngx_http_upload_intake_overflow(ngx_http_upload_task_t *t, off_t max)
{
    return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_TOO_LARGE,
                                "the body is over %O bytes", max);
}


static ngx_int_t
ngx_http_upload_intake_start(ngx_http_upload_task_t *t)
{
    ngx_int_t                  rc;
    ngx_http_request_t        *r;
    ngx_http_upload_intake_t  *in;

    r = t->request;
    in = ngx_http_upload_intake(t);

    if (in->limit && in->declared > in->limit) {
        return ngx_http_upload_intake_overflow(t, in->limit);
    }

    if (r->request_body || r->discard_body) {

        if (in->declared == 0) {
            in->started = 1;
            in->ended = 1;
            return NGX_OK;
        }

        ngx_log_error(NGX_LOG_ERR, t->log, 0,
                      "the request body was read before \"upload_api\" could; "
                      "turn off \"mirror_request_body\", "
                      "\"client_body_early_read\" and the like here");

        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_INTERNAL, NULL);
    }

    in->started = 1;

    r->request_body_no_buffering = 1;
    r->request_body_in_file_only = 0;

    rc = ngx_http_read_client_request_body(r,
                                           ngx_http_upload_intake_post_handler);

    /* the task has its own reference to the request */

    if (rc < NGX_HTTP_SPECIAL_RESPONSE) {
        r->main->count--;
    }

    ngx_http_upload_intake_note(in, rc);

    return NGX_OK;
}


/* gives nginx back the buffers that are wholly parsed */

static void
ngx_http_upload_intake_free(ngx_http_upload_intake_t *in)
{
    ngx_chain_t  *cl, *keep;

    keep = in->current ? in->current : in->next;

    while (in->bufs != keep) {
        cl = in->bufs;
        in->bufs = cl->next;

        cl->buf->pos = cl->buf->last;
        ngx_free_chain(in->task->pool, cl);
    }

    if (in->bufs == NULL) {
        in->last = &in->bufs;
    }
}


/* finds the next run of payload, and returns as a framing does */

static ngx_int_t
ngx_http_upload_intake_parse(ngx_http_upload_intake_t *in)
{
    ngx_int_t  rc;

    for ( ;; ) {

        if (in->current == NULL) {
            if (in->next == NULL) {
                return NGX_AGAIN;
            }

            in->current = in->next;
            in->next = in->next->next;

            in->raw.data = in->current->buf->pos;
            in->raw.len = in->current->buf->last - in->current->buf->pos;
        }

        if (in->framing) {
            rc = in->framing(in->framing_state, &in->raw, &in->run);

        } else {
            rc = in->raw.len ? NGX_OK : NGX_AGAIN;
            ngx_http_upload_framing_take(&in->raw, &in->run, in->raw.len);
        }

        if (rc == NGX_OK) {
            return NGX_OK;
        }

        in->run.len = 0;

        if (rc != NGX_AGAIN && rc != NGX_DONE) {
            return rc;
        }

        in->framed |= (rc == NGX_DONE);
        in->current = NULL;
    }
}


static ngx_uint_t
ngx_http_upload_intake_inside(ngx_buf_t *b, u_char *p)
{
    return b && (uintptr_t) p >= (uintptr_t) b->start
           && (uintptr_t) p < (uintptr_t) b->end;
}


/*
 * Joins runs into the span.  Within nginx's body buffer they come at rising
 * addresses, so moving one down overwrites only what has been parsed.
 */

static void
ngx_http_upload_intake_gather(ngx_http_upload_intake_t *in)
{
    ngx_int_t   rc;
    ngx_buf_t  *span, *body;

    span = &in->span;
    body = in->task->request->request_body->buf;

    span->temporary = 1;
    span->pos = NULL;
    span->last = NULL;

    while (in->code == 0) {

        if (in->run.len == 0) {
            rc = ngx_http_upload_intake_parse(in);

            if (rc != NGX_OK) {
                in->code = (rc == NGX_AGAIN) ? 0 : rc;
                return;
            }
        }

        if (span->pos == NULL) {
            span->pos = in->run.data;
            span->last = in->run.data;

        } else if (!ngx_http_upload_intake_inside(body, in->run.data)
                   || in->run.data < span->last)
        {
            return;

        } else if (in->run.data != span->last) {
            ngx_memmove(span->last, in->run.data, in->run.len);
        }

        span->last += in->run.len;
        in->run.len = 0;

        if (!ngx_http_upload_intake_inside(body, span->pos)) {
            return;
        }
    }
}


/* hands out what has come; NGX_AGAIN if there is nothing */

static ngx_int_t
ngx_http_upload_intake_next(ngx_http_upload_intake_t *in)
{
    size_t     size;
    ngx_int_t  code;

    ngx_http_upload_intake_free(in);
    ngx_http_upload_intake_gather(in);

    if (in->span.pos) {
        size = in->span.last - in->span.pos;

        ngx_http_upload_sum_update(&in->sums[0], in->span.pos, size);
        ngx_http_upload_sum_update(&in->sums[1], in->span.pos, size);

        in->received += size;
        in->fresh = 1;

        return NGX_OK;
    }

    if (in->code == NGX_ERROR) {
        return ngx_http_upload_fail(in->task, NGX_HTTP_UPLOAD_E_FRAMING, NULL);
    }

    if (in->code) {
        code = in->code;
        in->code = 0;

        return code;
    }

    ngx_http_upload_intake_free(in);

    return NGX_AGAIN;
}


/*
 * client_body_timeout ends a silent client, but any byte restarts it.  So the
 * same time is also the period over which the client must keep up a rate.
 */

static void
ngx_http_upload_intake_pace(ngx_http_upload_intake_t *in)
{
    ngx_http_core_loc_conf_t  *clcf;

    clcf = ngx_http_get_module_loc_conf(in->task->request,
                                        ngx_http_core_module);

    in->waiting = 0;
    in->waited += ngx_current_msec - in->since;

    if (in->waited < clcf->client_body_timeout || in->ended || in->failure) {
        return;
    }

    if (in->size - in->mark
        < (off_t) (clcf->client_body_timeout / 1000 * NGX_HTTP_UPLOAD_MIN_RATE))
    {
        ngx_http_upload_intake_note(in, NGX_HTTP_REQUEST_TIME_OUT);
    }

    in->waited = 0;
    in->mark = in->size;
}


ngx_int_t
ngx_http_upload_intake_read(ngx_http_upload_task_t *t, ngx_buf_t **b)
{
    ngx_int_t                  rc;
    ngx_event_t               *rev;
    ngx_http_upload_intake_t  *in;

    in = ngx_http_upload_intake(t);
    *b = &in->span;

    if (!in->started && ngx_http_upload_intake_start(t) != NGX_OK) {
        return NGX_ERROR;
    }

    if (in->span.pos != in->span.last) {
        return NGX_OK;
    }

    if (in->waiting) {
        ngx_http_upload_intake_pace(in);
    }

    rc = (in->size == 0) ? NGX_AGAIN : ngx_http_upload_intake_next(in);

    if (rc == NGX_AGAIN && !in->ended && !in->failure) {

        /*
         * One buffer a turn: that is fair, and it keeps fast clients in step,
         * so that their bytes share the MD5 lanes.  With TLS, nginx may show
         * that there is more by posting the event.
         */

        rev = t->request->connection->read;

        if (in->fresh && (rev->ready || rev->posted)) {
            in->fresh = 0;
            ngx_post_event(&t->wake, &ngx_posted_next_events);
            return NGX_AGAIN;
        }

        in->fresh = 0;
        ngx_http_upload_intake_pump(in);

        rc = (in->size == 0) ? NGX_AGAIN : ngx_http_upload_intake_next(in);
    }

    if (rc != NGX_AGAIN) {
        return rc;
    }

    if (in->failure) {
        return ngx_http_upload_fail(t, in->failure, NULL);
    }

    if (!in->ended) {
        in->waiting = 1;
        in->since = ngx_current_msec;

        return NGX_AGAIN;
    }

    if (in->framing && !in->framed) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BROKEN_BODY, NULL);
    }

    return NGX_DONE;
}


static ngx_int_t
ngx_http_upload_intake_collect_step(ngx_http_upload_task_t *t)
{
    ngx_http_upload_collect_t  *c = t->data;

    u_char     *p;
    size_t      len;
    ngx_int_t   rc;
    ngx_buf_t  *b;

    for ( ;; ) {
        rc = ngx_http_upload_intake_read(t, &b);

        if (rc == NGX_DONE) {
            return NGX_OK;
        }

        if (rc == NGX_AGAIN || rc == NGX_ERROR) {
            return rc;
        }

        len = b->last - b->pos;

        if (len > c->max - c->body->len) {
            return ngx_http_upload_intake_overflow(t, c->max);
        }

        /* memory follows the bytes that came, not those that were declared */

        if (len > c->size - c->body->len) {
            c->size = ngx_min(ngx_max(2 * c->size, c->body->len + len), c->max);

            p = ngx_pnalloc(t->pool, c->size);
            if (p == NULL) {
                return NGX_ERROR;
            }

            ngx_memcpy(p, c->body->data, c->body->len);
            (void) ngx_pfree(t->pool, c->body->data);
            c->body->data = p;
        }

        if (len) {
            ngx_memcpy(c->body->data + c->body->len, b->pos, len);
            c->body->len += len;
            b->pos = b->last;
        }
    }
}


ngx_int_t
ngx_http_upload_intake_collect(ngx_http_upload_task_t *t, size_t max,
    ngx_str_t *body, ngx_http_upload_step_pt then)
{
    ngx_http_upload_intake_t   *in;
    ngx_http_upload_collect_t  *c;

    in = ngx_http_upload_intake(t);

    if (in->framing == NULL && in->declared > (off_t) max) {
        return ngx_http_upload_intake_overflow(t, max);
    }

    c = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_collect_t));
    if (c == NULL) {
        return NGX_ERROR;
    }

    ngx_str_set(body, "");

    c->body = body;
    c->max = max;

    return ngx_http_upload_run(t, ngx_http_upload_intake_collect_step, c, then);
}


void
ngx_http_upload_intake_stop(ngx_http_upload_task_t *t)
{
    ngx_http_request_t        *r;
    ngx_http_upload_intake_t  *in;

    r = t->request;
    in = ngx_http_upload_intake(t);

    r->read_event_handler = ngx_http_block_reading;

    if (in->ended || (in->declared == 0 && !in->started)) {
        return;
    }

    if (r->connection->read->timer_set) {
        ngx_del_timer(r->connection->read);
    }

    /* nginx would send "100 Continue" in order to discard the body */

    r->expect_tested = 1;
    r->keepalive = 0;
    r->lingering_close = 1;

    /* a client that has closed only its own side can still be told why */

    if (in->failure == NGX_HTTP_UPLOAD_E_BROKEN_BODY
        && r->http_version < NGX_HTTP_VERSION_20
        && r->connection->read->eof && !r->connection->read->error)
    {
        r->connection->error = 0;
    }

#if (NGX_HTTP_V2)
    if (r->stream) {
        r->stream->skip_data = 1;
    }
#endif
}
