
/*
 * The headers that an object gets in the store.
 *
 * The record in the database has all of the metadata.  The object gets as much
 * of it as every store takes, so that none of them refuses the upload for it.
 */


#include "ngx_http_upload_engine.h"


#define NGX_HTTP_UPLOAD_META_PREFIX   "x-amz-meta-"
#define NGX_HTTP_UPLOAD_META_NAME     128
#define NGX_HTTP_UPLOAD_META_VALUE    256

/* all of an object's headers; with 48 Swift's Complete answers 503 */
#define NGX_HTTP_UPLOAD_META_COUNT    32

/* S3's 2 KB, less the module's own markers */
#define NGX_HTTP_UPLOAD_META_TOTAL    1900

#define NGX_HTTP_UPLOAD_HEADER_VALUE  1024


static ngx_uint_t
ngx_http_upload_printable(ngx_str_t *s)
{
    size_t  i;

    for (i = 0; i < s->len; i++) {
        if (s->data[i] < ' ' || s->data[i] > '~') {
            return 0;
        }
    }

    return 1;
}


ngx_int_t
ngx_http_upload_check_type(ngx_http_upload_task_t *t, ngx_str_t *type)
{
    if (type->len > NGX_HTTP_UPLOAD_MAX_TYPE
        || !ngx_http_upload_printable(type))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                    "the content type must be ASCII of at "
                                    "most %d characters",
                                    NGX_HTTP_UPLOAD_MAX_TYPE);
    }

    return NGX_OK;
}


/* the first header of a name stands */

static ngx_int_t
ngx_http_upload_add_header(ngx_array_t *headers, const char *name,
    ngx_str_t *value)
{
    ngx_uint_t     i;
    ngx_keyval_t  *h;

    h = headers->elts;

    for (i = 0; i < headers->nelts; i++) {
        if (ngx_strcmp(h[i].key.data, name) == 0) {
            return NGX_OK;
        }
    }

    h = ngx_array_push(headers);
    if (h == NULL) {
        return NGX_ERROR;
    }

    h->key.data = (u_char *) name;
    h->key.len = ngx_strlen(name);
    h->value = *value;

    return NGX_OK;
}


/* the header's name: NGX_DECLINED if the key cannot be part of one */

static ngx_int_t
ngx_http_upload_meta_name(ngx_pool_t *pool, const char *key, char **name)
{
    u_char  *p;
    size_t   len;

    len = ngx_strlen(key);

    if (len == 0 || len > NGX_HTTP_UPLOAD_META_NAME
        || strspn(key, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
                       "0123456789._-")
           != len)
    {
        return NGX_DECLINED;
    }

    *name = ngx_pnalloc(pool, sizeof(NGX_HTTP_UPLOAD_META_PREFIX) + len);
    if (*name == NULL) {
        return NGX_ERROR;
    }

    p = ngx_sprintf((u_char *) *name, NGX_HTTP_UPLOAD_META_PREFIX);
    ngx_strlow(p, (u_char *) key, len + 1);

    return ngx_strncmp(*name, NGX_HTTP_UPLOAD_MARKER,
                       sizeof(NGX_HTTP_UPLOAD_MARKER) - 1)
           == 0 ? NGX_DECLINED : NGX_OK;
}


/* anything but ASCII is encoded as RFC 2047 has it, which is what S3 does */

static ngx_int_t
ngx_http_upload_meta_value(ngx_pool_t *pool, json_t *json, ngx_str_t *value)
{
    ngx_str_t  text, base64;

    text.data = (u_char *) json_string_value(json);
    text.len = json_string_length(json);

    if (text.data == NULL
        && ngx_http_upload_json_dump(pool, json, &text) != NGX_OK)
    {
        return NGX_ERROR;
    }

    *value = text;

    if (!ngx_http_upload_printable(&text)) {
        value->data = ngx_pnalloc(pool, sizeof("=?UTF-8?B?" "?=")
                                        + ngx_base64_encoded_length(text.len));
        if (value->data == NULL) {
            return NGX_ERROR;
        }

        base64.data = ngx_sprintf(value->data, "=?UTF-8?B?");
        ngx_encode_base64(&base64, &text);

        value->len = ngx_sprintf(base64.data + base64.len, "?=") - value->data;
    }

    return (value->len == 0 || value->len > NGX_HTTP_UPLOAD_META_VALUE)
           ? NGX_DECLINED : NGX_OK;
}


static ngx_int_t
ngx_http_upload_add_metadata(ngx_array_t *headers, json_t *metadata)
{
    char        *name;
    size_t       room;
    json_t      *json;
    ngx_int_t    rc;
    ngx_str_t    value;
    const char  *key;

    room = NGX_HTTP_UPLOAD_META_TOTAL;

    json_object_foreach(metadata, key, json) {

        rc = ngx_http_upload_meta_name(headers->pool, key, &name);

        if (rc == NGX_OK) {
            rc = ngx_http_upload_meta_value(headers->pool, json, &value);
        }

        if (rc == NGX_OK && ngx_strlen(key) + value.len <= room
            && headers->nelts < NGX_HTTP_UPLOAD_META_COUNT)
        {
            room -= ngx_strlen(key) + value.len;
            rc = ngx_http_upload_add_header(headers, name, &value);
        }

        if (rc == NGX_ERROR) {
            return NGX_ERROR;
        }
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_add_standard(ngx_array_t *headers, json_t *standard)
{
    json_t      *json;
    ngx_str_t    value;
    const char  *name;

    json_object_foreach(standard, name, json) {

        value.data = (u_char *) json_string_value(json);
        value.len = json_string_length(json);

        if (value.len && value.len <= NGX_HTTP_UPLOAD_HEADER_VALUE
            && ngx_http_upload_printable(&value)
            && ngx_http_upload_add_header(headers, name, &value) != NGX_OK)
        {
            return NGX_ERROR;
        }
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_add_json(ngx_array_t *headers, ngx_str_t *text,
    ngx_int_t (*add)(ngx_array_t *headers, json_t *object))
{
    json_t  *object;

    if (text->data == NULL) {
        return NGX_OK;
    }

    object = ngx_http_upload_json_parse(headers->pool, text, NULL);

    return object ? add(headers, object) : NGX_ERROR;
}


ngx_array_t *
ngx_http_upload_object_headers(ngx_pool_t *pool, ngx_http_upload_t *u,
    ngx_uint_t whole)
{
    ngx_array_t  *headers;

    static ngx_str_t  yes = ngx_string("1");
    static ngx_str_t  binary = ngx_string("application/octet-stream");

    headers = ngx_array_create(pool, 4, sizeof(ngx_keyval_t));

    if (headers == NULL
        || ngx_http_upload_add_header(headers, NGX_HTTP_UPLOAD_MARKER,
                                      &u->public_id)
           != NGX_OK
        || (whole
            && ngx_http_upload_add_header(headers, NGX_HTTP_UPLOAD_MARKER_WHOLE,
                                          &yes)
               != NGX_OK)
        || ngx_http_upload_add_header(headers, "content-type",
                                      u->content_type.len ? &u->content_type
                                                          : &binary)
           != NGX_OK
        || ngx_http_upload_add_json(headers, &u->headers,
                                    ngx_http_upload_add_standard)
           != NGX_OK
        || ngx_http_upload_add_json(headers, &u->metadata,
                                    ngx_http_upload_add_metadata)
           != NGX_OK)
    {
        return NULL;
    }

    return headers;
}
