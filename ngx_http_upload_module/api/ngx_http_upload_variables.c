
/*
 * Variables for the access log.
 */


#include "ngx_http_upload_conf.h"


typedef enum {
    NGX_HTTP_UPLOAD_VAR_ID = 0,
    NGX_HTTP_UPLOAD_VAR_PART,
    NGX_HTTP_UPLOAD_VAR_PART_MD5,
    NGX_HTTP_UPLOAD_VAR_KEY_ID,
    NGX_HTTP_UPLOAD_VAR_ERROR,
    NGX_HTTP_UPLOAD_VAR_LANES
} ngx_http_upload_variable_e;


static ngx_int_t ngx_http_upload_variable(ngx_http_request_t *r,
    ngx_http_variable_value_t *v, uintptr_t data);


#define ngx_http_upload_var(name, which)                                      \
    { ngx_string(name), NULL, ngx_http_upload_variable, which,                \
      NGX_HTTP_VAR_NOCACHEABLE, 0 }


static ngx_http_variable_t  ngx_http_upload_variables[] = {
    ngx_http_upload_var("upload_id", NGX_HTTP_UPLOAD_VAR_ID),
    ngx_http_upload_var("upload_part", NGX_HTTP_UPLOAD_VAR_PART),
    ngx_http_upload_var("upload_part_md5", NGX_HTTP_UPLOAD_VAR_PART_MD5),
    ngx_http_upload_var("upload_key_id", NGX_HTTP_UPLOAD_VAR_KEY_ID),
    ngx_http_upload_var("upload_error", NGX_HTTP_UPLOAD_VAR_ERROR),
    ngx_http_upload_var("upload_md5_lanes", NGX_HTTP_UPLOAD_VAR_LANES),
    ngx_http_null_variable
};


static ngx_int_t
ngx_http_upload_variable_text(ngx_http_upload_ctx_t *ctx, uintptr_t which,
    ngx_str_t *text)
{
    ngx_uint_t               number;
    ngx_http_upload_task_t  *t;

    t = &ctx->client.task;

    switch (which) {

    case NGX_HTTP_UPLOAD_VAR_ID:
        *text = t->upload.public_id;
        return NGX_OK;

    case NGX_HTTP_UPLOAD_VAR_PART_MD5:
        text->data = t->part_md5;
        text->len = t->part_md5[0] ? sizeof(t->part_md5) : 0;
        return NGX_OK;

    case NGX_HTTP_UPLOAD_VAR_KEY_ID:
        *text = ctx->key.id.len ? ctx->key.id : t->upload.key_id;
        return NGX_OK;

    case NGX_HTTP_UPLOAD_VAR_ERROR:
        *text = ngx_http_upload_errors[ctx->error].name;
        return NGX_OK;

    default:
        number = (which == NGX_HTTP_UPLOAD_VAR_PART) ? t->part : t->lanes;

        return number ? ngx_http_upload_format(t->pool, text, "%ui", number)
                      : NGX_OK;
    }
}


static ngx_int_t
ngx_http_upload_variable(ngx_http_request_t *r, ngx_http_variable_value_t *v,
    uintptr_t data)
{
    ngx_str_t               text;
    ngx_http_upload_ctx_t  *ctx;

    ctx = ngx_http_get_module_ctx(r, ngx_http_upload_module);
    ngx_str_null(&text);

    if (ctx && ngx_http_upload_variable_text(ctx, data, &text) != NGX_OK) {
        return NGX_ERROR;
    }

    v->len = text.len;
    v->data = text.data;
    v->valid = 1;
    v->no_cacheable = 1;
    v->not_found = (text.len == 0);

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_add_variables(ngx_conf_t *cf)
{
    ngx_http_variable_t  *var, *v;

    for (v = ngx_http_upload_variables; v->name.len; v++) {
        var = ngx_http_add_variable(cf, &v->name, v->flags);
        if (var == NULL) {
            return NGX_ERROR;
        }

        var->get_handler = v->get_handler;
        var->data = v->data;
    }

    return NGX_OK;
}
