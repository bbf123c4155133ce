
/*
 * Ranges and lists of entity tags.
 */


#include "ngx_http_upload_range.h"
#include "ngx_http_upload_text.h"


/* a number too large for off_t is still beyond the end of any object */

static off_t
ngx_http_upload_range_position(ngx_str_t *text)
{
    off_t   n;
    size_t  i;

    for (i = 0; i < text->len; i++) {
        if (text->data[i] < '0' || text->data[i] > '9') {
            return NGX_ERROR;
        }
    }

    n = ngx_http_upload_decimal(text->data, text->len);

    return (n == NGX_ERROR && text->len) ? NGX_MAX_OFF_T_VALUE : n;
}


ngx_int_t
ngx_http_upload_range_parse(ngx_str_t value, off_t size, off_t *offset,
    off_t *length)
{
    off_t      first, last;
    ngx_str_t  unit, from;

    if (!ngx_http_upload_split(&value, '=', &unit)
        || !ngx_http_upload_word_equal(unit.data, unit.len, "bytes")
        || !ngx_http_upload_split(&value, '-', &from))
    {
        return NGX_DECLINED;
    }

    ngx_http_upload_trim(&from);
    ngx_http_upload_trim(&value);

    first = ngx_http_upload_range_position(&from);
    last = ngx_http_upload_range_position(&value);

    if (from.len == 0) {

        /* all of an empty object is no range that Content-Range can tell */

        if (last == NGX_ERROR || (last > 0 && size == 0)) {
            return NGX_DECLINED;
        }

        first = size - ngx_min(last, size);
        last = size;

    } else if (value.len == 0) {
        last = NGX_MAX_OFF_T_VALUE;
    }

    if (first == NGX_ERROR || last < first) {
        return NGX_DECLINED;
    }

    if (first >= size) {
        return NGX_ERROR;
    }

    *offset = first;
    *length = ngx_min(last, size - 1) - first + 1;

    return NGX_OK;
}


ngx_uint_t
ngx_http_upload_etag_listed(ngx_str_t list, ngx_str_t etag, ngx_uint_t weak)
{
    ngx_str_t   tag;
    ngx_uint_t  more;

    ngx_http_upload_trim(&list);

    if (list.len == 1 && list.data[0] == '*') {
        return 1;
    }

    do {
        more = ngx_http_upload_split(&list, ',', &tag);
        ngx_http_upload_trim(&tag);

        if (weak && tag.len > 2 && tag.data[0] == 'W' && tag.data[1] == '/') {
            tag.data += 2;
            tag.len -= 2;
        }

        ngx_http_upload_unquote(&tag);

        if (tag.len && tag.len == etag.len
            && ngx_memcmp(tag.data, etag.data, tag.len) == 0)
        {
            return 1;
        }

    } while (more);

    return 0;
}
