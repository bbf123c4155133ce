
/*
 * Delivering a message: one POST in each run of a job, until one is accepted
 * or a day has passed.
 */


#include "ngx_http_upload_notify.h"


/* milliseconds that a receiver has, from resolving to its answer's header */
#define NGX_HTTP_UPLOAD_NOTIFY_TIMEOUT  15000


typedef struct {
    ngx_http_upload_endpoint_t  *endpoint;
    ngx_http_upload_call_t      *call;
} ngx_http_upload_delivery_t;


static ngx_int_t ngx_http_upload_notify_wait(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_notify_failed(ngx_http_upload_task_t *t,
    const char *reason, ngx_err_t err);
static void ngx_http_upload_notify_close(void *data);


/* seconds before each retry; together they make a day */

static const ngx_msec_t  ngx_http_upload_notify_pauses[] = {
    2, 8, 30, 120, 600, 1800, 5400, 14400, 25200, 38840
};


ngx_int_t
ngx_http_upload_notify_post(ngx_http_upload_task_t *t,
    ngx_http_upload_endpoint_t *endpoint, ngx_keyval_t *headers,
    ngx_uint_t nheaders, ngx_str_t *body)
{
    ngx_pool_cleanup_t           *cln;
    ngx_http_upload_delivery_t   *d;
    ngx_http_upload_call_args_t   args;

    cln = ngx_pool_cleanup_add(t->pool, sizeof(ngx_http_upload_delivery_t));
    if (cln == NULL) {
        return NGX_ERROR;
    }

    ngx_memzero(&args, sizeof(ngx_http_upload_call_args_t));

    ngx_str_set(&args.method, "POST");
    args.endpoint = endpoint;
    args.headers = headers;
    args.nheaders = nheaders;
    args.body = *body;
    args.timeout = NGX_HTTP_UPLOAD_NOTIFY_TIMEOUT;
    args.log = t->log;

    d = cln->data;
    d->endpoint = endpoint;

    d->call = ngx_http_upload_call_open(&args, &t->wake);
    if (d->call == NULL) {
        return NGX_ERROR;
    }

    cln->handler = ngx_http_upload_notify_close;

    /* the call times each wait, which a receiver that trickles would outlast */

    ngx_add_timer(&t->timer, NGX_HTTP_UPLOAD_NOTIFY_TIMEOUT);

    return ngx_http_upload_run(t, ngx_http_upload_notify_wait, d, NULL);
}


static ngx_int_t
ngx_http_upload_notify_wait(ngx_http_upload_task_t *t)
{
    u_char                         text[sizeof("it answered ") + NGX_INT_T_LEN];
    ngx_buf_t                     *b;
    ngx_int_t                      rc;
    ngx_http_upload_delivery_t    *d;
    ngx_http_upload_call_state_t  *state;

    d = t->data;

    rc = ngx_http_upload_call_result(d->call);
    state = ngx_http_upload_call_state(d->call);

    if (rc == NGX_AGAIN) {
        return t->timer.timer_set
               ? NGX_AGAIN
               : ngx_http_upload_notify_failed(t, "it timed out", 0);
    }

    if (t->timer.timer_set) {
        ngx_del_timer(&t->timer);
    }

    if (state->status == 0) {
        return ngx_http_upload_notify_failed(t, state->error, state->err);
    }

    if (state->status / 100 != 2) {
        (void) ngx_sprintf(text, "it answered %ui%Z", state->status);
        return ngx_http_upload_notify_failed(t, (char *) text, 0);
    }

    /* a short body that has come already need not cost the connection */

    if (ngx_http_upload_call_read(d->call, &b) == NGX_OK) {
        b->pos = b->last;
        (void) ngx_http_upload_call_read(d->call, &b);
    }

    ngx_http_upload_notify_close(d);

    return NGX_OK;
}


/* Only the host is named, as the rest of a URL may hold a secret. */

static ngx_int_t
ngx_http_upload_notify_failed(ngx_http_upload_task_t *t, const char *reason,
    ngx_err_t err)
{
    u_char                      *p, cause[NGX_HTTP_UPLOAD_MESSAGE_MAX / 2];
    ngx_http_upload_job_t       *job;
    ngx_http_upload_delivery_t  *d;

    d = t->data;
    job = ngx_http_upload_job(t);

    job->give_up = job->failures >= sizeof(ngx_http_upload_notify_pauses)
                                    / sizeof(ngx_msec_t);

    if (!job->give_up) {
        job->delay = ngx_http_upload_notify_pauses[job->failures] * 1000;
    }

    p = err ? ngx_log_errno(cause, cause + sizeof(cause), err) : cause;

    (void) ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_RECEIVER,
                                "\"%V\" did not take the message: %s%*s",
                                &d->endpoint->host, reason,
                                (size_t) (p - cause), cause);

    ngx_http_upload_notify_close(d);

    return NGX_ERROR;
}


static void
ngx_http_upload_notify_close(void *data)
{
    ngx_http_upload_delivery_t  *d = data;

    if (d->call) {
        ngx_http_upload_call_close(d->call);
        d->call = NULL;
    }
}
