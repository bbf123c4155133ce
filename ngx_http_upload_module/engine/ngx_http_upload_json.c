
/*
 * jansson's values, tied to nginx's pools.
 */


#include "ngx_http_upload_json.h"
#include "ngx_http_upload_text.h"


static void
ngx_http_upload_json_cleanup(void *value)
{
    json_decref(value);
}


json_t *
ngx_http_upload_json_keep(ngx_pool_t *pool, json_t *value)
{
    ngx_pool_cleanup_t  *cln;

    if (value == NULL) {
        return NULL;
    }

    cln = ngx_pool_cleanup_add(pool, 0);
    if (cln == NULL) {
        json_decref(value);
        return NULL;
    }

    cln->handler = ngx_http_upload_json_cleanup;
    cln->data = value;

    return value;
}


/* jansson recurses, and its own limit is far above what anyone needs */

static ngx_uint_t
ngx_http_upload_json_too_deep(u_char *p, size_t len)
{
    size_t      i;
    ngx_int_t   depth;
    ngx_uint_t  quoted;

    depth = 0;
    quoted = 0;

    for (i = 0; i < len; i++) {

        if (p[i] == '"') {
            quoted = !quoted;

        } else if (quoted) {
            i += (p[i] == '\\');

        } else if (p[i] == '}' || p[i] == ']') {
            depth--;

        } else if ((p[i] == '{' || p[i] == '[')
                   && ++depth > NGX_HTTP_UPLOAD_JSON_DEPTH)
        {
            return 1;
        }
    }

    return 0;
}


static json_t *
ngx_http_upload_json_reject(json_error_t *error, const char *reason)
{
    if (error) {
        ngx_memzero(error, sizeof(json_error_t));
        ngx_cpystrn((u_char *) error->text, (u_char *) reason,
                    sizeof(error->text));
    }

    return NULL;
}


json_t *
ngx_http_upload_json_parse(ngx_pool_t *pool, ngx_str_t *text,
    json_error_t *error)
{
    u_char  *p;
    size_t   len;
    json_t  *value;

    p = text->data;
    len = text->len;

    if (len >= 3 && ngx_memcmp(p, "\xef\xbb\xbf", 3) == 0) {
        p += 3;
        len -= 3;
    }

    if (len == 0) {
        return ngx_http_upload_json_reject(error, "it is empty");
    }

    if (len >= 2 && (p[0] == 0 || p[1] == 0 || p[0] >= 0xfe)) {
        return ngx_http_upload_json_reject(error, "it is UTF-16, not UTF-8");
    }

    if (ngx_http_upload_json_too_deep(p, len)) {
        return ngx_http_upload_json_reject(error, "it is nested too deeply");
    }

    value = json_loadb((char *) p, len, 0, error);

    if (value && !json_is_object(value)) {
        json_decref(value);
        return ngx_http_upload_json_reject(error, "it is not an object");
    }

    return ngx_http_upload_json_keep(pool, value);
}


ngx_int_t
ngx_http_upload_json_dump(ngx_pool_t *pool, json_t *value, ngx_str_t *text)
{
    char  *dump;

    dump = value ? json_dumps(value, JSON_COMPACT|JSON_ENCODE_ANY) : NULL;
    if (dump == NULL) {
        return NGX_ERROR;
    }

    text->len = ngx_strlen(dump);
    text->data = ngx_pnalloc(pool, text->len);

    if (text->data) {
        ngx_memcpy(text->data, dump, text->len);
    }

    ngx_free(dump);

    return text->data ? NGX_OK : NGX_ERROR;
}


ngx_str_t
ngx_http_upload_json_text(json_t *object, const char *name)
{
    json_t     *value;
    ngx_str_t   text;

    value = json_object_get(object, name);

    text.data = (u_char *) json_string_value(value);
    text.len = json_string_length(value);

    return text;
}


json_t *
ngx_http_upload_json_string(const ngx_str_t *text)
{
    if (text->data == NULL) {
        return json_null();
    }

    return json_stringn((char *) text->data, text->len);
}


json_t *
ngx_http_upload_json_hex(const ngx_str_t *digest)
{
    u_char  hex[256];

    if (digest->data == NULL) {
        return json_null();
    }

    if (digest->len > sizeof(hex) / 2) {
        return NULL;
    }

    ngx_http_upload_hex_encode(hex, digest->data, digest->len);

    return json_stringn((char *) hex, 2 * digest->len);
}
