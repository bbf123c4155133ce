
/*
 * Probes run side by side, so that one that hangs hides no other.
 */


#include "ngx_http_upload_job.h"
#include "ngx_http_upload_probe.h"


#define NGX_HTTP_UPLOAD_PROBE_TIME  3000


static ngx_int_t
ngx_http_upload_probe_wait(ngx_http_upload_task_t *t)
{
    ngx_array_t  *pings = t->data;

    ngx_uint_t               i, waiting;
    ngx_http_upload_ping_t  *ping;

    waiting = (ngx_http_upload_query_result(t->query) == NGX_AGAIN);

    for (i = 0; pings && i < pings->nelts; i++) {
        ping = (ngx_http_upload_ping_t *) pings->elts + i;

        if (ngx_http_upload_op_result(ping->op) == NGX_AGAIN) {
            waiting = 1;

        } else {
            ping->up = (ping->op->outcome == NGX_HTTP_UPLOAD_OUTCOME_OK);
        }
    }

    return (waiting && t->timer.timer_set) ? NGX_AGAIN : NGX_OK;
}


static ngx_int_t
ngx_http_upload_probe_ask(ngx_http_upload_task_t *t,
    const ngx_http_upload_sql_t *sql, ngx_array_t *pings,
    ngx_http_upload_step_pt then)
{
    (void) ngx_http_upload_query_send(ngx_http_upload_sql(t, sql));

    ngx_add_timer(&t->timer, NGX_HTTP_UPLOAD_PROBE_TIME);

    return ngx_http_upload_run(t, ngx_http_upload_probe_wait, pings, then);
}


void
ngx_http_upload_probe_close(void *data)
{
    ngx_array_t  *pings = data;

    ngx_http_upload_ping_t  *ping;

    for (ping = pings->elts; pings->nelts; pings->nelts--) {
        ngx_http_upload_op_close(ping++->op);
    }
}


ngx_int_t
ngx_http_upload_probe(ngx_http_upload_task_t *t, ngx_array_t *pings,
    ngx_http_upload_step_pt then)
{
    ngx_uint_t                   i;
    ngx_http_upload_ping_t      *ping;
    ngx_http_upload_target_t   **target;
    ngx_http_upload_op_args_t    args;

    if (ngx_array_init(pings, t->pool, t->engine->targets.nelts + 1,
                       sizeof(ngx_http_upload_ping_t))
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    ngx_memzero(&args, sizeof(ngx_http_upload_op_args_t));
    args.type = NGX_HTTP_UPLOAD_OP_PING;

    target = t->engine->targets.elts;

    for (i = 0; i < t->engine->targets.nelts; i++) {

        if (target[i]->store == NULL) {
            continue;
        }

        ping = (ngx_http_upload_ping_t *) pings->elts + pings->nelts;

        ping->store = target[i]->store;
        ping->up = 0;

        ping->op = ngx_http_upload_op_open(ping->store, &args, &t->wake);
        if (ping->op == NULL) {
            return NGX_ERROR;
        }

        pings->nelts++;
    }

    return ngx_http_upload_probe_ask(t, &ngx_http_upload_sql_ping, pings, then);
}


ngx_int_t
ngx_http_upload_census(ngx_http_upload_task_t *t, ngx_http_upload_step_pt then)
{
    return ngx_http_upload_probe_ask(t, &ngx_http_upload_sql_census, NULL,
                                     then);
}
