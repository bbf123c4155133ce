
/*
 * A request's way into a front and out again.
 */


#include "ngx_http_upload_conf.h"
#include "ngx_http_upload_metrics.h"


extern ngx_http_upload_api_t  ngx_http_upload_figshare_api;
extern ngx_http_upload_api_t  ngx_http_upload_s3_api;
extern ngx_http_upload_api_t  ngx_http_upload_scdi_api;
extern ngx_http_upload_api_t  ngx_http_upload_tus_api;
extern ngx_http_upload_api_t  ngx_http_upload_upyun_api;


static ngx_http_upload_api_t  *ngx_http_upload_apis[] = {
    &ngx_http_upload_figshare_api,
    &ngx_http_upload_s3_api,
    &ngx_http_upload_scdi_api,
    &ngx_http_upload_tus_api,
    &ngx_http_upload_upyun_api,
    NULL
};


ngx_http_upload_api_t *
ngx_http_upload_api_find(ngx_str_t *name)
{
    ngx_http_upload_api_t  **api;

    for (api = ngx_http_upload_apis; *api; api++) {
        if ((*api)->name.len == name->len
            && ngx_strncmp((*api)->name.data, name->data, name->len) == 0)
        {
            return *api;
        }
    }

    return NULL;
}


ngx_str_t *
ngx_http_upload_api_name(ngx_uint_t number)
{
    return ngx_http_upload_apis[number] ? &ngx_http_upload_apis[number]->name
                                        : NULL;
}


/* in place of nginx's, which quotes the request line and with it the token */

static u_char *
ngx_http_upload_log_handler(ngx_http_request_t *r, ngx_http_request_t *sr,
    u_char *buf, size_t len)
{
    u_char                    *last;
    ngx_http_upload_task_t    *t;
    ngx_http_core_srv_conf_t  *cscf;

    last = buf + len;
    cscf = ngx_http_get_module_srv_conf(r, ngx_http_core_module);

    buf = ngx_slprintf(buf, last, ", server: %V, method: %V",
                       &cscf->server_name, &r->method_name);

    t = ngx_http_get_module_ctx(r, ngx_http_upload_module);

    if (t && t->upload.id) {
        buf = ngx_slprintf(buf, last, ", upload: %V", &t->upload.public_id);
    }

    if (t && t->part) {
        buf = ngx_slprintf(buf, last, ", part: %ui", t->part);
    }

    return buf;
}


/*
 * r->uri has lost its double slashes and dot segments, which belong to a name
 * or make it a bad one.  So the path is taken as the client has sent it, unless
 * the configuration has rewritten it.
 */

static ngx_int_t
ngx_http_upload_find_path(ngx_http_upload_task_t *t)
{
    ngx_str_t            raw, rest, *path, *prefix;
    ngx_http_request_t  *r;

    r = t->request;
    path = &ngx_http_upload_ctx(t)->path;
    prefix = &ngx_http_upload_conf(t)->prefix;

    *path = r->uri;

    if (!r->internal && r->valid_unparsed_uri) {
        rest = r->unparsed_uri;
        (void) ngx_http_upload_split(&rest, '?', &raw);

        if (ngx_http_upload_unescape(t->pool, &raw, path) != NGX_OK) {
            return NGX_ERROR;
        }
    }

    if (path->len < prefix->len
        || ngx_strncmp(path->data, prefix->data, prefix->len) != 0
        || (path->len > prefix->len && path->data[prefix->len] != '/'))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_FOUND, NULL);
    }

    rest.len = ngx_min(prefix->len + 1, path->len);

    path->data += rest.len;
    path->len -= rest.len;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_dispatch(ngx_http_upload_task_t *t)
{
    ngx_int_t                    rc;
    ngx_http_upload_loc_conf_t  *conf;

    conf = ngx_http_upload_conf(t);

    rc = ngx_http_upload_cors(t);

    if (rc == NGX_DONE) {
        return ngx_http_upload_reply_empty(t, NGX_HTTP_NO_CONTENT);
    }

    if (rc != NGX_OK || ngx_http_upload_find_path(t) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_go(t, conf->api->start);
}


static ngx_int_t
ngx_http_upload_report(ngx_http_upload_task_t *t)
{
    u_char                   *p, *last, text[NGX_HTTP_UPLOAD_MESSAGE_MAX];
    ngx_uint_t                level;
    ngx_http_upload_error_t  *error;

    error = &ngx_http_upload_errors[t->error];
    ngx_http_upload_ctx(t)->error = t->error;

    ngx_http_upload_count_error(t);

    /* the message may quote the client, and may have been cut anywhere */

    last = ngx_snprintf(text, sizeof(text), "%V", &t->message);

    if (!ngx_http_upload_utf8_valid(text, last - text)) {
        for (p = text; p < last; p++) {
            *p = (*p < 0x80) ? *p : '?';
        }
    }

    for (p = text; p < last; p++) {
        *p = (*p < ' ' || *p == 0x7f) ? '?' : *p;
    }

    (void) ngx_http_upload_fail(t, t->error, "%*s", last - text, text);

    level = (error->status >= NGX_HTTP_INTERNAL_SERVER_ERROR
             && t->error != NGX_HTTP_UPLOAD_E_NOT_IMPLEMENTED)
            ? NGX_LOG_ERR : NGX_LOG_INFO;

    ngx_log_error(level, t->log, 0, "upload request failed with %V: %V",
                  &error->name, &t->message);

    if (ngx_http_upload_ctx(t)->late_errors
        && t->error != NGX_HTTP_UPLOAD_E_CLIENT_GONE)
    {
        return ngx_http_upload_conf(t)->api->error(t);
    }

    if (t->request->header_sent
        || ngx_http_upload_header_out(t->request, "X-Upload-Error", "%V",
                                      &error->name)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_conf(t)->api->error(t);
}


static ngx_int_t
ngx_http_upload_begin(ngx_http_upload_task_t *t)
{
    ngx_http_upload_catch(t, ngx_http_upload_report);

    return ngx_http_upload_run(t, ngx_http_upload_dispatch, NULL, NULL);
}


static void
ngx_http_upload_end(ngx_http_upload_task_t *t)
{
    ngx_int_t            rc;
    ngx_connection_t    *c;
    ngx_http_request_t  *r;

    r = t->request;
    c = r->connection;

    rc = ngx_http_upload_ctx(t)->rc;

    if (t->error) {
        ngx_http_upload_intake_stop(t);
        rc = r->header_sent ? NGX_ERROR : NGX_HTTP_INTERNAL_SERVER_ERROR;
    }

    ngx_http_upload_task_close(t);

    ngx_http_finalize_request(r, rc);
    ngx_http_run_posted_requests(c);
}


ngx_int_t
ngx_http_upload_handler(ngx_http_request_t *r)
{
    ngx_http_cleanup_t           *cln;
    ngx_http_upload_ctx_t        *ctx;
    ngx_http_upload_task_t       *t;
    ngx_http_upload_loc_conf_t   *conf;
    ngx_http_upload_main_conf_t  *umcf;

    if (r != r->main) {
        ngx_log_error(NGX_LOG_ERR, r->connection->log, 0,
                      "\"upload_api\" does not serve subrequests");
        return NGX_HTTP_INTERNAL_SERVER_ERROR;
    }

    umcf = ngx_http_get_module_main_conf(r, ngx_http_upload_module);
    conf = ngx_http_get_module_loc_conf(r, ngx_http_upload_module);

    ctx = ngx_pcalloc(r->pool, sizeof(ngx_http_upload_ctx_t));
    if (ctx == NULL) {
        return NGX_HTTP_INTERNAL_SERVER_ERROR;
    }

    t = &ctx->client.task;

    ctx->conf = conf;
    ctx->rc = NGX_HTTP_INTERNAL_SERVER_ERROR;
    ctx->data = ngx_pcalloc(r->pool, conf->api->data_size);

    cln = ngx_http_cleanup_add(r, 0);

    if (ctx->data == NULL || cln == NULL
        || ngx_http_upload_task_init(t, &umcf->engine, r->pool,
                                     r->connection->log)
           != NGX_OK)
    {
        return NGX_HTTP_INTERNAL_SERVER_ERROR;
    }

    cln->handler = ngx_http_upload_task_close;
    cln->data = t;

    t->request = r;
    t->ref.api = conf->api->name;
    t->ref.store = conf->store;

    ngx_http_upload_intake_init(t, conf->max_body);
    ngx_http_set_ctx(r, ctx, ngx_http_upload_module);

    /*
     * The client is heeded only while its body is read: a commit that has begun
     * runs to its end.
     */

    r->read_event_handler = ngx_http_block_reading;
    r->write_event_handler = ngx_http_request_empty_handler;
    r->log_handler = ngx_http_upload_log_handler;
    r->connection->log->action = NULL;      /* as "auth_request" has left it */

    /* conditions are the fronts' to judge */
    r->disable_not_modified = 1;

    r->main->count++;

    ngx_http_upload_task_start(t, ngx_http_upload_begin, NULL,
                               ngx_http_upload_end);

    return NGX_DONE;
}
