
/*
 * "upload_status": the requests for metrics and for health.
 */


#include "ngx_http_upload_probe.h"
#include "ngx_http_upload_status.h"


typedef struct {
    ngx_http_upload_task_t     task;
    ngx_array_t                pings;   /* ngx_http_upload_ping_t */

    /* the answer */
    ngx_uint_t                 status;
    ngx_str_t                  type;
    ngx_http_complex_value_t   body;
} ngx_http_upload_status_t;


#define ngx_http_upload_status(t)  ((ngx_http_upload_status_t *) (t))


static void
ngx_http_upload_status_close(void *data)
{
    ngx_http_upload_status_t  *s = data;

    ngx_http_upload_probe_close(&s->pings);
    ngx_http_upload_task_close(&s->task);
}


static void
ngx_http_upload_status_end(ngx_http_upload_task_t *t)
{
    ngx_int_t                  rc;
    ngx_connection_t          *c;
    ngx_http_request_t        *r;
    ngx_http_upload_status_t  *s;

    s = ngx_http_upload_status(t);
    r = t->request;
    c = r->connection;

    ngx_http_upload_status_close(s);

    if (t->error
        || ngx_http_upload_header_out(r, "Cache-Control", "no-store") != NGX_OK)
    {
        rc = NGX_HTTP_INTERNAL_SERVER_ERROR;

    } else {
        rc = ngx_http_send_response(r, s->status, &s->type, &s->body);
    }

    ngx_http_finalize_request(r, rc);
    ngx_http_run_posted_requests(c);
}


static ngx_int_t
ngx_http_upload_status_start(ngx_http_request_t *r,
    ngx_http_upload_step_pt step)
{
    ngx_int_t                     rc;
    ngx_http_cleanup_t           *cln;
    ngx_http_upload_status_t     *s;
    ngx_http_upload_main_conf_t  *umcf;

    /* HAProxy's checks use OPTIONS */

    if (!(r->method & (NGX_HTTP_GET|NGX_HTTP_HEAD|NGX_HTTP_OPTIONS))) {
        return NGX_HTTP_NOT_ALLOWED;
    }

    rc = ngx_http_discard_request_body(r);
    if (rc != NGX_OK) {
        return rc;
    }

    umcf = ngx_http_get_module_main_conf(r, ngx_http_upload_module);

    s = ngx_pcalloc(r->pool, sizeof(ngx_http_upload_status_t));
    cln = ngx_http_cleanup_add(r, 0);

    if (s == NULL || cln == NULL
        || ngx_http_upload_task_init(&s->task, &umcf->engine, r->pool,
                                     r->connection->log)
           != NGX_OK)
    {
        return NGX_HTTP_INTERNAL_SERVER_ERROR;
    }

    cln->handler = ngx_http_upload_status_close;
    cln->data = s;

    s->task.request = r;
    s->status = NGX_HTTP_OK;

    r->main->count++;

    ngx_http_upload_task_start(&s->task, step, NULL,
                               ngx_http_upload_status_end);

    return NGX_DONE;
}


static ngx_int_t
ngx_http_upload_metrics_counted(ngx_http_upload_task_t *t)
{
    ngx_http_upload_status_t  *s;

    s = ngx_http_upload_status(t);

    ngx_str_set(&s->type, "text/plain; version=0.0.4; charset=utf-8");

    return ngx_http_upload_prometheus(t, ngx_http_upload_database_up(t)
                                         ? t->query : NULL,
                                      &s->body.value);
}


static ngx_int_t
ngx_http_upload_metrics_begin(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_census(t, ngx_http_upload_metrics_counted);
}


static ngx_int_t
ngx_http_upload_metrics_handler(ngx_http_request_t *r)
{
    return ngx_http_upload_status_start(r, ngx_http_upload_metrics_begin);
}


static ngx_int_t
ngx_http_upload_health_probed(ngx_http_upload_task_t *t)
{
    ngx_str_t                 *text;
    ngx_uint_t                 i;
    ngx_http_upload_ping_t    *ping;
    ngx_http_upload_status_t  *s;

    s = ngx_http_upload_status(t);
    text = &s->body.value;
    ping = s->pings.elts;

    ngx_str_set(&s->type, "text/plain");
    ngx_str_set(text, "");

    if (!ngx_http_upload_database_up(t)) {
        ngx_str_set(text, "database is down\n");
    }

    for (i = 0; i < s->pings.nelts; i++) {
        if (!ping[i].up
            && ngx_http_upload_format(t->pool, text, "%Vstore \"%V\" is down\n",
                                      text, &ping[i].store->name)
               != NGX_OK)
        {
            return NGX_ERROR;
        }
    }

    if (text->len) {
        s->status = NGX_HTTP_SERVICE_UNAVAILABLE;

    } else {
        ngx_str_set(text, "ok\n");
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_health_begin(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_probe(t, &ngx_http_upload_status(t)->pings,
                                 ngx_http_upload_health_probed);
}


static ngx_int_t
ngx_http_upload_health_handler(ngx_http_request_t *r)
{
    return ngx_http_upload_status_start(r, ngx_http_upload_health_begin);
}


char *
ngx_http_upload_set_status(ngx_conf_t *cf, ngx_command_t *cmd, void *conf)
{
    ngx_http_upload_loc_conf_t  *ulcf = conf;

    ngx_str_t                 *value;
    ngx_http_core_loc_conf_t  *clcf;

    value = cf->args->elts;
    clcf = ngx_http_conf_get_module_loc_conf(cf, ngx_http_core_module);

    if (ngx_http_upload_is(&value[1], "metrics")) {
        clcf->handler = ngx_http_upload_metrics_handler;

    } else if (ngx_http_upload_is(&value[1], "health")) {
        clcf->handler = ngx_http_upload_health_handler;

    } else {
        return "takes \"metrics\" or \"health\"";
    }

    ulcf->status = 1;

    return ngx_http_upload_claim_location(cf, ulcf);
}
