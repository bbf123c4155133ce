
/*
 * The values of tus's headers, and of the IETF draft's.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_text.h"
#include "ngx_http_upload_tus_fields.h"


/* takes the next item that is not blank off a list; 0 if there is none */

static ngx_uint_t
ngx_http_upload_tus_item(ngx_str_t *rest, u_char separator, ngx_str_t *item)
{
    while (rest->len) {
        (void) ngx_http_upload_split(rest, separator, item);
        ngx_http_upload_trim(item);

        if (item->len) {
            return 1;
        }
    }

    return 0;
}


ngx_int_t
ngx_http_upload_tus_pair(ngx_str_t *rest, ngx_str_t *key, ngx_str_t *value)
{
    size_t     i;
    ssize_t    n;
    ngx_str_t  item;

    if (!ngx_http_upload_tus_item(rest, ',', &item)) {
        return NGX_DONE;
    }

    (void) ngx_http_upload_split(&item, ' ', key);
    ngx_http_upload_trim(&item);

    for (i = 0; i < key->len; i++) {
        if (key->data[i] < 0x20 || key->data[i] == 0x7f) {
            return NGX_ERROR;
        }
    }

    n = ngx_http_upload_base64_decode(value->data, item.len, item.data,
                                      item.len);

    if (n == NGX_ERROR || !ngx_http_upload_utf8_valid(key->data, key->len)) {
        return NGX_ERROR;
    }

    value->len = n;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_tus_md5(const ngx_str_t *text, u_char md5[16])
{
    if (text->len == 16) {
        ngx_memcpy(md5, text->data, 16);
        return NGX_OK;
    }

    if (ngx_http_upload_hex_decode(md5, 16, text->data, text->len) != NGX_ERROR
        || ngx_http_upload_base64_decode(md5, 16, text->data, text->len) == 16)
    {
        return NGX_OK;
    }

    return NGX_ERROR;
}


ngx_int_t
ngx_http_upload_tus_checksum(const ngx_str_t *text, ngx_uint_t *kind,
    u_char digest[NGX_HTTP_UPLOAD_SUM_MAX])
{
    size_t     size;
    ngx_str_t  rest, name;

    rest = *text;

    (void) ngx_http_upload_split(&rest, ' ', &name);
    ngx_http_upload_trim(&rest);

    *kind = ngx_http_upload_sum_kind(name.data, name.len);

    if (*kind == NGX_HTTP_UPLOAD_SUM_NONE || *kind > NGX_HTTP_UPLOAD_SUM_CRC32)
    {
        return NGX_DECLINED;
    }

    size = ngx_http_upload_sum_size(*kind);

    return ngx_http_upload_base64_decode(digest, size, rest.data, rest.len)
           == (ssize_t) size ? NGX_OK : NGX_ERROR;
}


ngx_uint_t
ngx_http_upload_tus_is_token(const ngx_str_t *text)
{
    u_char  bytes[NGX_HTTP_UPLOAD_TUS_TOKEN / 2];

    return ngx_http_upload_hex_decode(bytes, sizeof(bytes), text->data,
                                      text->len)
           != NGX_ERROR;
}


ngx_int_t
ngx_http_upload_tus_url(ngx_str_t *rest, ngx_str_t *token)
{
    ngx_str_t  url, path;

    if (!ngx_http_upload_tus_item(rest, ' ', &url)) {
        return NGX_DONE;
    }

    (void) ngx_http_upload_split(&url, '?', &path);

    do {
        (void) ngx_http_upload_split(&path, '/', token);
    } while (path.len);

    return ngx_http_upload_tus_is_token(token) ? NGX_OK : NGX_ERROR;
}


ngx_int_t
ngx_http_upload_tus_boolean(const ngx_str_t *text)
{
    if (text->len < 2 || text->data[0] != '?'
        || (text->data[1] != '0' && text->data[1] != '1')
        || (text->len > 2 && text->data[2] != ';'))
    {
        return NGX_ERROR;
    }

    return text->data[1] == '1';
}
