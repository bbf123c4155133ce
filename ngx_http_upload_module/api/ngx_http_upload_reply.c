
/*
 * Answering a request.
 */


#include "ngx_http_upload_api.h"


#define NGX_HTTP_UPLOAD_FORMAT_MAX  16384


/* statuses that some nginx has no words for */

static ngx_str_t  ngx_http_upload_status_lines[] = {
    ngx_string("205 Reset Content"),
    ngx_string("422 Unprocessable Content"),
    ngx_string("423 Locked"),
    ngx_string("460 Checksum Mismatch"),
    ngx_null_string
};


static ngx_int_t
ngx_http_upload_vformat(ngx_pool_t *pool, ngx_str_t *dst, const char *fmt,
    va_list args)
{
    u_char     buf[NGX_HTTP_UPLOAD_FORMAT_MAX];
    ngx_str_t  text;

    text.data = buf;
    text.len = ngx_vslprintf(buf, buf + sizeof(buf), fmt, args) - buf;

    if (text.len == sizeof(buf)) {
        return NGX_ERROR;
    }

    dst->len = text.len;
    dst->data = ngx_pstrdup(pool, &text);

    return dst->data ? NGX_OK : NGX_ERROR;
}


ngx_int_t
ngx_http_upload_format(ngx_pool_t *pool, ngx_str_t *dst, const char *fmt, ...)
{
    va_list    args;
    ngx_int_t  rc;

    va_start(args, fmt);
    rc = ngx_http_upload_vformat(pool, dst, fmt, args);
    va_end(args);

    return rc;
}


ngx_int_t
ngx_http_upload_header_out(ngx_http_request_t *r, const char *name,
    const char *fmt, ...)
{
    size_t            i;
    va_list           args;
    ngx_int_t         rc;
    ngx_str_t         value;
    ngx_table_elt_t  *h;

    va_start(args, fmt);
    rc = ngx_http_upload_vformat(r->pool, &value, fmt, args);
    va_end(args);

    if (rc != NGX_OK) {
        return NGX_ERROR;
    }

    for (i = 0; i < value.len; i++) {
        if (value.data[i] < ' ' || value.data[i] == 0x7f) {
            value.data[i] = ' ';
        }
    }

    h = ngx_list_push(&r->headers_out.headers);
    if (h == NULL) {
        return NGX_ERROR;
    }

    ngx_memzero(h, sizeof(ngx_table_elt_t));

    h->hash = 1;
    h->key.data = (u_char *) name;
    h->key.len = ngx_strlen(name);
    h->value = value;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_send_header(ngx_http_upload_task_t *t, ngx_uint_t status,
    const char *type, off_t length)
{
    ngx_int_t               rc;
    ngx_str_t              *line;
    ngx_http_request_t     *r;
    ngx_http_upload_ctx_t  *ctx;

    r = t->request;
    ctx = ngx_http_upload_ctx(t);

    ngx_http_upload_intake_stop(t);

    r->headers_out.status = status;
    r->headers_out.content_length_n = length;

    for (line = ngx_http_upload_status_lines; line->len; line++) {
        if (ngx_atoi(line->data, 3) == (ngx_int_t) status) {
            r->headers_out.status_line = *line;
        }
    }

    if (type) {
        r->headers_out.content_type.data = (u_char *) type;
        r->headers_out.content_type.len = ngx_strlen(type);
        r->headers_out.content_type_len = r->headers_out.content_type.len;
    }

    if ((status == NGX_HTTP_SERVICE_UNAVAILABLE || status == 423
         || status == NGX_HTTP_TOO_MANY_REQUESTS)
        && ngx_http_upload_header_out(r, "Retry-After", "1") != NGX_OK)
    {
        return NGX_DONE;
    }

    rc = ngx_http_send_header(r);
    ctx->rc = rc;

    return (rc == NGX_ERROR || rc > NGX_OK || r->header_only) ? NGX_DONE
                                                              : NGX_OK;
}


ngx_int_t
ngx_http_upload_send_body(ngx_http_upload_task_t *t, ngx_str_t *body,
    ngx_uint_t last)
{
    ngx_chain_t             out;
    ngx_http_upload_ctx_t  *ctx;

    ctx = ngx_http_upload_ctx(t);
    ctx->rc = NGX_ERROR;

    out.next = NULL;
    out.buf = ngx_calloc_buf(t->pool);
    if (out.buf == NULL) {
        return NGX_ERROR;
    }

    if (body && body->len) {
        out.buf->memory = 1;
        out.buf->pos = body->data;
        out.buf->last = body->data + body->len;
    }

    out.buf->flush = !last;
    out.buf->last_buf = (last != 0);

    ctx->rc = ngx_http_output_filter(t->request, &out);

    return (ctx->rc == NGX_ERROR)
           ? ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_CLIENT_GONE, NULL)
           : NGX_OK;
}


ngx_int_t
ngx_http_upload_reply(ngx_http_upload_task_t *t, ngx_uint_t status,
    const char *type, ngx_str_t *body)
{
    if (ngx_http_upload_send_header(t, status, type,
                                    body ? (off_t) body->len : 0)
        != NGX_OK)
    {
        return NGX_OK;
    }

    return ngx_http_upload_send_body(t, body, 1);
}


ngx_int_t
ngx_http_upload_reply_json(ngx_http_upload_task_t *t, ngx_uint_t status,
    json_t *value)
{
    ngx_int_t  rc;
    ngx_str_t  body;

    rc = ngx_http_upload_json_dump(t->pool, value, &body);
    json_decref(value);

    if (rc != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_reply(t, status, "application/json", &body);
}


ngx_int_t
ngx_http_upload_not_allowed(ngx_http_upload_task_t *t, const char *methods)
{
    if (ngx_http_upload_header_out(t->request, "Allow", "%s", methods)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_METHOD, NULL);
}


ngx_uint_t
ngx_http_upload_error_status(ngx_http_upload_task_t *t)
{
    ngx_http_upload_ctx_t  *ctx = ngx_http_upload_ctx(t);

    return ctx->status ? ctx->status : ngx_http_upload_errors[t->error].status;
}
