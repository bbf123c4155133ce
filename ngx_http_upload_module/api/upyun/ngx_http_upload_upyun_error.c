
/*
 * UPYUN's errors.
 */


#include "ngx_http_upload_upyun.h"


typedef struct {
    const char               *code;
    const char               *message;
} ngx_http_upload_upyun_message_t;


static const char *const
    ngx_http_upload_upyun_codes[NGX_HTTP_UPLOAD_E_COUNT] =
{
    [NGX_HTTP_UPLOAD_E_UNAUTHORIZED] = "40101",
    [NGX_HTTP_UPLOAD_E_MISSING_PARTS] = "40304",
    [NGX_HTTP_UPLOAD_E_PART_CHECKSUM] = "40305",
    [NGX_HTTP_UPLOAD_E_FILE_CHECKSUM] = "40306",
    [NGX_HTTP_UPLOAD_E_INVALID_PART] = "40307",
    [NGX_HTTP_UPLOAD_E_DATA_LOST] = "40307",
    [NGX_HTTP_UPLOAD_E_NOT_FOUND] = "40401",
    [NGX_HTTP_UPLOAD_E_NO_UPLOAD] = "40402",
    [NGX_HTTP_UPLOAD_E_ABORTED] = "40402",
    [NGX_HTTP_UPLOAD_E_EXPIRED] = "40402"
};


/* the codes whose text the protocol fixes */

static const ngx_http_upload_upyun_message_t
    ngx_http_upload_upyun_messages[] =
{
    { "40101", "Auth failed." },
    { "40301", "Form API disabled." },
    { "40302", "Invalid file blocks." },
    { "40303", "Invalid file hash." },
    { "40304", "Missing file." },
    { "40305", "Block hash error." },
    { "40306", "File hash error." },
    { "40307", "Process failed." },
    { "40401", "Bucket NotFound." },
    { "40402", "Blocks NotFound." },
    { NULL, NULL }
};


/* It is nginx's $request_id, so that a log can have it too. */

ngx_int_t
ngx_http_upload_upyun_identify(ngx_http_upload_task_t *t)
{
    ngx_str_t                   name = ngx_string("request_id");
    ngx_http_upload_upyun_t    *up;
    ngx_http_variable_value_t  *v;

    up = ngx_http_upload_front(t);

    if (up->id.data) {
        return NGX_OK;
    }

    v = ngx_http_get_variable(t->request, &name,
                              ngx_hash_key(name.data, name.len));
    if (v == NULL || v->not_found) {
        return NGX_ERROR;
    }

    up->id.data = v->data;
    up->id.len = v->len;

    return ngx_http_upload_header_out(t->request, "X-Request-Id", "%V",
                                      &up->id);
}


/* An error that has no code of its own has its status, and two zeros. */

static ngx_int_t
ngx_http_upload_upyun_code(ngx_http_upload_task_t *t, ngx_str_t *text)
{
    ngx_uint_t   status;
    const char  *code;

    code = ngx_http_upload_ctx(t)->code;

    if (code == NULL) {
        code = ngx_http_upload_upyun_codes[t->error];
    }

    if (code) {
        return ngx_http_upload_format(t->pool, text, "%s", code);
    }

    status = ngx_http_upload_error_status(t);

    return ngx_http_upload_format(t->pool, text, "%ui0%d", status,
                                  status == NGX_HTTP_BAD_REQUEST);
}


static json_t *
ngx_http_upload_upyun_detail(ngx_http_upload_task_t *t)
{
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    if (t->error == NGX_HTTP_UPLOAD_E_FRAMING
        && up->form.parser
        && up->form.parser->reason)
    {
        return json_string(up->form.parser->reason);
    }

    return ngx_http_upload_json_string(&t->message);
}


/* The body has the protocol's first shape and its later one side by side. */

ngx_int_t
ngx_http_upload_upyun_error(ngx_http_upload_task_t *t)
{
    json_t                                 *detail;
    ngx_str_t                               code;
    const char                             *message;
    ngx_http_upload_upyun_t                *up;
    const ngx_http_upload_upyun_message_t  *m;

    up = ngx_http_upload_front(t);

    detail = ngx_http_upload_json_keep(t->pool,
                                       ngx_http_upload_upyun_detail(t));

    if (detail == NULL
        || ngx_http_upload_upyun_code(t, &code) != NGX_OK
        || ngx_http_upload_upyun_identify(t) != NGX_OK)
    {
        return NGX_ERROR;
    }

    message = json_string_value(detail);

    for (m = ngx_http_upload_upyun_messages; m->code; m++) {
        if (ngx_http_upload_word_equal(code.data, code.len, m->code)) {
            message = m->message;
        }
    }

    if (up->path.data == NULL) {
        ngx_str_set(&up->path, "");
    }

    return ngx_http_upload_reply_json(t, ngx_atoi(code.data, 3),
               json_pack("{so so ss si ss so sO}",
                         "error_code", ngx_http_upload_json_string(&code),
                         "path", ngx_http_upload_json_string(&up->path),
                         "message", message,
                         "code", (int) ngx_atoi(code.data, code.len),
                         "msg", message,
                         "id", ngx_http_upload_json_string(&up->id),
                         "detail", detail));
}
