
/*
 * An operation's life: its tries, the pauses between them, and its reports.
 */


#include <ngx_http_upload_op.h>


/* the pauses are 1, 3 and 9 times this at most, and half as long at least */
#define NGX_HTTP_UPLOAD_OP_PAUSE       50
#define NGX_HTTP_UPLOAD_OP_TRIES       4

/* a request that makes more calls shows its first ones and its last */
#define NGX_HTTP_UPLOAD_OP_STATES_MAX  16

/* how much of a key, a code or a message goes into the log */
#define NGX_HTTP_UPLOAD_OP_QUOTE_MAX   400


#define ngx_http_upload_op_ctx(op)  ((ngx_http_upload_op_ctx_t *) (op))


static uint64_t
ngx_http_upload_op_usec(void)
{
    struct timespec  ts;

    (void) clock_gettime(CLOCK_MONOTONIC, &ts);

    return (uint64_t) ts.tv_sec * 1000000 + ts.tv_nsec / 1000;
}


/* writes at most NGX_HTTP_UPLOAD_OP_QUOTE_MAX + 4 bytes */

static u_char *
ngx_http_upload_op_quote(u_char *p, ngx_str_t *s)
{
    u_char  *last;
    size_t   i;

    last = p + NGX_HTTP_UPLOAD_OP_QUOTE_MAX;

    for (i = 0; i < s->len && p < last; i++) {
        if (s->data[i] < ' ' || s->data[i] >= 0x7f || s->data[i] == '"'
            || s->data[i] == '\\')
        {
            p = ngx_sprintf(p, "\\x%02Xd", (int) s->data[i]);

        } else {
            *p++ = s->data[i];
        }
    }

    return p;
}


static void
ngx_http_upload_op_log(ngx_http_upload_op_ctx_t *ctx, ngx_uint_t level,
    const char *sequel)
{
    u_char                        *p;
    ngx_str_t                     *peer;
    ngx_http_upload_call_state_t  *state;
    u_char                         text[4 * NGX_HTTP_UPLOAD_OP_QUOTE_MAX + 128];

    if (ctx->log.log_level < level) {
        return;
    }

    state = ctx->call ? ngx_http_upload_call_state(ctx->call) : NULL;
    peer = (state && state->peer.len) ? &state->peer
                                      : &ctx->store->access->endpoint->host;

    p = ngx_sprintf(text, "\"");
    p = ngx_http_upload_op_quote(p, &ctx->key);
    p = ngx_sprintf(p, ctx->part ? "\" part %ui" : "\"", ctx->part);
    p = ngx_sprintf(p, " failed at ");
    p = ngx_http_upload_op_quote(p, peer);
    p = ngx_sprintf(p, ctx->op.status ? ": status %ui" : "", ctx->op.status);

    if (ctx->parsed && ctx->reply->failure) {
        *p++ = ' ';
        p = ngx_http_upload_op_quote(p, &ctx->reply->code);

        if (ctx->reply->message.len) {
            p = ngx_sprintf(p, " \"");
            p = ngx_http_upload_op_quote(p, &ctx->reply->message);
            *p++ = '"';
        }
    }

    ngx_log_error(level, &ctx->log, (state && state->error) ? state->err : 0,
                  "storage \"%V\": %s of %*s%s%s%s",
                  &ctx->store->name, ctx->kind->action,
                  (size_t) (p - text), text, ctx->error ? ": " : "",
                  ctx->error ? ctx->error : "", sequel);
}


/* a name in the request's pool, which does not grow with its calls */

static ngx_str_t *
ngx_http_upload_op_peer(ngx_http_request_t *r, ngx_str_t *name)
{
    ngx_str_t                  *peer;
    ngx_uint_t                  i;
    ngx_http_upstream_state_t  *us;

    us = r->upstream_states->elts;

    for (i = 0; i < r->upstream_states->nelts; i++) {
        if (us[i].peer && us[i].peer->len == name->len
            && ngx_memcmp(us[i].peer->data, name->data, name->len) == 0)
        {
            return us[i].peer;
        }
    }

    peer = ngx_palloc(r->pool, sizeof(ngx_str_t) + name->len);
    if (peer == NULL) {
        return NULL;
    }

    peer->len = name->len;
    peer->data = (u_char *) (peer + 1);

    ngx_memcpy(peer->data, name->data, name->len);

    return peer;
}


/* for the $upstream_* variables; with no memory they miss this try */

static void
ngx_http_upload_op_record(ngx_http_upload_op_ctx_t *ctx,
    ngx_http_upload_call_state_t *state)
{
    ngx_str_t                  *peer;
    ngx_http_request_t         *r;
    ngx_http_upstream_state_t  *us;

    r = ctx->request;

    if (r == NULL || state->peer.len == 0) {
        return;
    }

    if (r->upstream_states == NULL) {
        r->upstream_states = ngx_array_create(r->pool, 1,
                                             sizeof(ngx_http_upstream_state_t));
        if (r->upstream_states == NULL) {
            return;
        }
    }

    peer = ngx_http_upload_op_peer(r, &state->peer);
    if (peer == NULL) {
        return;
    }

    if (r->upstream_states->nelts >= NGX_HTTP_UPLOAD_OP_STATES_MAX) {
        r->upstream_states->nelts--;
    }

    us = ngx_array_push(r->upstream_states);
    if (us == NULL) {
        return;
    }

    ngx_memzero(us, sizeof(ngx_http_upstream_state_t));

    us->peer = peer;
    us->status = state->status ? state->status : NGX_HTTP_BAD_GATEWAY;
    us->connect_time = state->connect_time;
    us->header_time = state->header_time;
    us->response_time = ngx_current_msec - ctx->start;
    us->response_length = ngx_max(ctx->op.length, ctx->received);
    us->bytes_sent = state->bytes_sent;
    us->bytes_received = state->bytes_received;
}


/* the store's answer to a fair question is not the store's failure */

static ngx_uint_t
ngx_http_upload_op_troubled(ngx_http_upload_op_t *op)
{
    return op->outcome == NGX_HTTP_UPLOAD_OUTCOME_UNAVAILABLE
           || op->outcome == NGX_HTTP_UPLOAD_OUTCOME_REFUSED;
}


static void
ngx_http_upload_op_end(ngx_http_upload_op_ctx_t *ctx)
{
    ngx_http_upload_op_t  *op;

    op = &ctx->op;

    if (op->outcome != NGX_HTTP_UPLOAD_OUTCOME_OK) {
        ngx_http_upload_op_log(ctx,
                               ngx_http_upload_op_troubled(op)
                               || op->outcome
                                  == NGX_HTTP_UPLOAD_OUTCOME_INVALID_PART
                               ? NGX_LOG_ERR : NGX_LOG_INFO, "");
    }

    op->uncertain = ctx->doubt;

    ctx->phase = (ctx->type == NGX_HTTP_UPLOAD_OP_GET
                  && op->outcome == NGX_HTTP_UPLOAD_OUTCOME_OK)
                 ? ngx_http_upload_op_streaming : ngx_http_upload_op_ended;

    ngx_post_event(ctx->wake, &ngx_posted_events);
}


static void
ngx_http_upload_op_give_up(ngx_http_upload_op_ctx_t *ctx,
    ngx_http_upload_outcome_e outcome, const char *error)
{
    ctx->op.outcome = outcome;
    ctx->error = error;

    ngx_http_upload_op_end(ctx);
}


/* forgets the last try */

static void
ngx_http_upload_op_reset(ngx_http_upload_op_ctx_t *ctx)
{
    if (ctx->call) {
        ngx_http_upload_call_close(ctx->call);
    }

    ngx_http_upload_xml_free(ctx->xml);

    ngx_memzero(&ctx->op, sizeof(ngx_http_upload_op_t));

    ctx->op.rest = ctx->length;
    ctx->op.uncertain = ctx->doubt;

    ctx->phase = ngx_http_upload_op_idle;
    ctx->call = NULL;
    ctx->xml = NULL;
    ctx->error = NULL;
    ctx->cure = ngx_http_upload_op_stop;
    ctx->received = 0;
    ctx->parsed = 0;
    ctx->refused = 0;

    if (ctx->event.posted) {
        ngx_delete_posted_event(&ctx->event);
    }
}


static void
ngx_http_upload_op_try(ngx_http_upload_op_ctx_t *ctx)
{
    ctx->phase = ngx_http_upload_op_calling;
    ctx->start = ngx_current_msec;
    ctx->given = ngx_http_upload_op_usec();

    /* a request in memory can go out at any moment */

    if (ctx->kind->changes && ctx->length == 0) {
        ctx->op.uncertain = 1;
    }

    if (ngx_http_upload_op_call(ctx) != NGX_OK) {
        ngx_http_upload_op_give_up(ctx, NGX_HTTP_UPLOAD_OUTCOME_UNAVAILABLE,
                                   "no memory");
    }
}


static ngx_uint_t
ngx_http_upload_op_curable(ngx_http_upload_op_ctx_t *ctx,
    ngx_http_upload_call_state_t *state)
{
    if (ctx->cure == ngx_http_upload_op_stop
        || (ctx->cure == ngx_http_upload_op_renew
            && !ngx_http_upload_store_renew(ctx->store, ctx->serial,
                                            &ctx->log)))
    {
        return 0;
    }

    return state->rest == ctx->length && !state->lasting
           && (ctx->cure == ngx_http_upload_op_repeat
               || ++ctx->failures < NGX_HTTP_UPLOAD_OP_TRIES);
}


static void
ngx_http_upload_op_again(ngx_http_upload_op_ctx_t *ctx)
{
    ngx_msec_t                 pause;
    ngx_uint_t                 i;
    ngx_http_upload_op_cure_e  cure;

    cure = ctx->cure;

    /* some stores take one write a second to a key, and answer others so */

    pause = (ctx->op.status == NGX_HTTP_TOO_MANY_REQUESTS)
            ? 4 * NGX_HTTP_UPLOAD_OP_PAUSE : NGX_HTTP_UPLOAD_OP_PAUSE;

    ngx_http_upload_op_log(ctx, (cure == ngx_http_upload_op_retry)
                                ? NGX_LOG_WARN : NGX_LOG_INFO,
                           "; trying again");
    ngx_http_upload_op_reset(ctx);

    if (cure == ngx_http_upload_op_repeat
        && ctx->type == NGX_HTTP_UPLOAD_OP_DELETE_MANY)
    {
        ngx_http_upload_op_next_key(ctx);
    }

    if (cure != ngx_http_upload_op_retry) {
        ngx_http_upload_op_try(ctx);
        return;
    }

    for (i = 1; i < ctx->failures; i++) {
        pause *= 3;
    }

    ngx_add_timer(&ctx->event, pause - ngx_random() % (pause / 2));
}


/* a try is over, with its outcome set */

static void
ngx_http_upload_op_settle(ngx_http_upload_op_ctx_t *ctx)
{
    ngx_uint_t                     good;
    ngx_http_upload_call_state_t  *state;

    state = ngx_http_upload_call_state(ctx->call);
    good = (ctx->op.outcome == NGX_HTTP_UPLOAD_OUTCOME_OK);

    if (ctx->kind->changes
        && (state->sent_before || (state->sent && !good && !ctx->refused)))
    {
        ctx->doubt = 1;
    }

    ngx_http_upload_op_record(ctx, state);

    if (ctx->store->observe) {
        ctx->store->observe(ngx_http_upload_op_usec() - ctx->given,
                            ngx_http_upload_op_troubled(&ctx->op)
                            && ctx->cure != ngx_http_upload_op_repeat);
    }

    if (good && ctx->type == NGX_HTTP_UPLOAD_OP_DELETE && ctx->nkeys) {
        ngx_http_upload_op_reset(ctx);
        ngx_http_upload_op_next_key(ctx);
        ngx_http_upload_op_try(ctx);

    } else if (!good && ngx_http_upload_op_curable(ctx, state)) {
        ngx_http_upload_op_again(ctx);

    } else {
        ngx_http_upload_op_end(ctx);
    }
}


/*
 * Reads a body to its end, which keeps the connection fit for use.  Whether it
 * was the XML that it should be shows in ctx->reply.
 */

static ngx_int_t
ngx_http_upload_op_parse(ngx_http_upload_op_ctx_t *ctx)
{
    ngx_buf_t  *b;
    ngx_int_t   rc;

    while ((rc = ngx_http_upload_call_read(ctx->call, &b)) == NGX_OK) {
        ctx->received += b->last - b->pos;

        if (ctx->received > NGX_HTTP_UPLOAD_STORE_REPLY_MAX) {
            ctx->error = "its response is too long";
            return NGX_OK;
        }

        if ((!ctx->parsed && ngx_http_upload_op_parser(ctx) != NGX_OK)
            || ngx_http_upload_xml_feed(ctx->xml, b->pos, b->last - b->pos, 0)
               == NGX_ERROR)
        {
            ctx->error = "no memory";
            return NGX_OK;
        }

        b->pos = b->last;
    }

    if (rc == NGX_AGAIN) {
        return NGX_AGAIN;
    }

    if (rc == NGX_ERROR) {
        ctx->error = ngx_http_upload_call_state(ctx->call)->error;

    } else if (ctx->parsed
               && ngx_http_upload_xml_feed(ctx->xml, NULL, 0, 1) != NGX_OK)
    {
        ctx->reply->success = 0;
    }

    return NGX_OK;
}


static void
ngx_http_upload_op_await(ngx_http_upload_op_ctx_t *ctx)
{
    ngx_int_t                      rc;
    ngx_http_upload_call_state_t  *state;

    rc = ngx_http_upload_call_result(ctx->call);
    state = ngx_http_upload_call_state(ctx->call);

    if (rc == NGX_AGAIN) {
        ngx_post_event(ctx->wake, &ngx_posted_events);
        return;
    }

    if (rc == NGX_ERROR) {
        ctx->op.outcome = NGX_HTTP_UPLOAD_OUTCOME_UNAVAILABLE;
        ctx->error = state->error;
        ctx->cure = ngx_http_upload_op_retry;

        ngx_http_upload_op_settle(ctx);
        return;
    }

    ctx->op.status = state->status;
    ctx->phase = ngx_http_upload_op_parsing;

    /* an object's own bytes are for the owner to read */

    if ((ctx->type == NGX_HTTP_UPLOAD_OP_GET
         && state->status < NGX_HTTP_SPECIAL_RESPONSE)
        || ngx_http_upload_op_parse(ctx) == NGX_OK)
    {
        ngx_http_upload_op_judge(ctx);
        ngx_http_upload_op_settle(ctx);
    }
}


static void
ngx_http_upload_op_run(ngx_event_t *ev)
{
    ngx_http_upload_op_ctx_t  *ctx = ev->data;

    switch (ctx->phase) {

    case ngx_http_upload_op_idle:
        ngx_http_upload_op_try(ctx);
        break;

    case ngx_http_upload_op_calling:
    case ngx_http_upload_op_parsing:
        ngx_http_upload_op_await(ctx);
        break;

    case ngx_http_upload_op_streaming:
        ngx_post_event(ctx->wake, &ngx_posted_events);
        break;

    default:
        break;
    }
}


ngx_http_upload_op_t *
ngx_http_upload_op_open(ngx_http_upload_store_t *store,
    ngx_http_upload_op_args_t *args, ngx_event_t *wake)
{
    ngx_int_t                  rc;
    ngx_log_t                 *log;
    ngx_pool_t                *pool;
    ngx_http_upload_op_ctx_t  *ctx;

    log = args->log ? args->log : wake->log;

    pool = ngx_create_pool(2048, log);
    if (pool == NULL) {
        return NULL;
    }

    ctx = ngx_pcalloc(pool, sizeof(ngx_http_upload_op_ctx_t));
    if (ctx == NULL) {
        ngx_destroy_pool(pool);
        return NULL;
    }

    ctx->store = store;
    ctx->pool = pool;
    ctx->log = *log;
    ctx->request = args->r;
    ctx->wake = wake;

    ctx->log.action = NULL;
    pool->log = &ctx->log;

    ctx->event.handler = ngx_http_upload_op_run;
    ctx->event.data = ctx;
    ctx->event.log = &ctx->log;

    rc = ngx_http_upload_op_prepare(ctx, args);

    ctx->op.rest = ctx->length;

    if (rc == NGX_ERROR) {
        ngx_http_upload_op_close(&ctx->op);
        return NULL;
    }

    if (rc == NGX_DONE) {
        ngx_http_upload_op_end(ctx);

    } else {
        ngx_http_upload_op_try(ctx);
    }

    return &ctx->op;
}


ngx_int_t
ngx_http_upload_op_write_chain(ngx_http_upload_op_t *op, ngx_chain_t *in)
{
    ngx_int_t                  rc;
    ngx_http_upload_op_ctx_t  *ctx;

    ctx = ngx_http_upload_op_ctx(op);

    if (ctx->phase >= ngx_http_upload_op_streaming) {
        return NGX_ERROR;
    }

    if (op->rest == 0) {
        return NGX_OK;
    }

    if (ctx->phase != ngx_http_upload_op_calling) {
        return NGX_AGAIN;
    }

    rc = ngx_http_upload_call_write(ctx->call, in);

    op->rest = ngx_http_upload_call_state(ctx->call)->rest;

    if (op->rest == 0) {
        op->uncertain = 1;
        ctx->given = ngx_http_upload_op_usec();

        return NGX_OK;
    }

    /* a call that has ended has posted our event, which decides what next */

    return (rc == NGX_OK) ? NGX_OK : NGX_AGAIN;
}


ngx_int_t
ngx_http_upload_op_write(ngx_http_upload_op_t *op, ngx_buf_t *b)
{
    ngx_chain_t  in;

    in.buf = b;
    in.next = NULL;

    return ngx_http_upload_op_write_chain(op, &in);
}


ngx_int_t
ngx_http_upload_op_result(ngx_http_upload_op_t *op)
{
    return (ngx_http_upload_op_ctx(op)->phase >= ngx_http_upload_op_streaming)
           ? NGX_OK : NGX_AGAIN;
}


ngx_int_t
ngx_http_upload_op_read(ngx_http_upload_op_t *op, ngx_buf_t **b)
{
    ngx_int_t                      rc;
    const char                    *error;
    ngx_http_upload_op_ctx_t      *ctx;
    ngx_http_upload_call_state_t  *state;

    ctx = ngx_http_upload_op_ctx(op);

    if (ctx->phase != ngx_http_upload_op_streaming) {
        return (ctx->phase == ngx_http_upload_op_ended) ? NGX_ERROR : NGX_AGAIN;
    }

    rc = ngx_http_upload_call_read(ctx->call, b);
    state = ngx_http_upload_call_state(ctx->call);

    if (rc == NGX_ERROR) {
        error = state->error;

    } else if (state->body_received > op->length
               || (rc == NGX_DONE && state->body_received < op->length))
    {
        error = "its body is not as long as its range";

    } else {
        return rc;
    }

    ngx_http_upload_op_give_up(ctx, NGX_HTTP_UPLOAD_OUTCOME_UNAVAILABLE, error);

    return NGX_ERROR;
}


ngx_str_t *
ngx_http_upload_op_header(ngx_http_upload_op_t *op, const char *name)
{
    ngx_http_upload_call_t  *call;

    call = ngx_http_upload_op_ctx(op)->call;

    return call ? ngx_http_upload_call_header(call, name) : NULL;
}


void
ngx_http_upload_op_close(ngx_http_upload_op_t *op)
{
    ngx_http_upload_op_ctx_t  *ctx;

    ctx = ngx_http_upload_op_ctx(op);

    ngx_http_upload_op_reset(ctx);

    if (ctx->event.timer_set) {
        ngx_del_timer(&ctx->event);
    }

    /* our own log is in the pool */

    ctx->pool->log = ngx_cycle->log;
    ngx_destroy_pool(ctx->pool);
}
