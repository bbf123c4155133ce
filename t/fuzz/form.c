
/*
 * Forms.  The first line is a Content-Type; the rest is a multipart body if
 * that names a boundary, and urlencoded pairs otherwise.
 */


#include "fuzz.h"
#include "ngx_http_upload_text.h"


static void
multipart(const ngx_str_t *boundary, const ngx_str_t *body)
{
    ngx_http_upload_form_t  whole, split;

    fuzz_assert(ngx_http_upload_form_init(&whole, boundary) == NGX_OK);
    fuzz_assert(ngx_http_upload_form_init(&split, boundary) == NGX_OK);

    fuzz_framing(ngx_http_upload_form_parse, &whole, &split, body->data,
                 body->len);

    fuzz_assert(whole.reason == split.reason && whole.length == split.length);
}


static void
urlencoded(ngx_str_t *body)
{
    size_t     len;
    ngx_str_t  name, value;

    while (ngx_http_upload_form_pair(body, &name, &value) == NGX_OK) {
        fuzz_assert(memchr(name.data, '=', name.len) == NULL);
        fuzz_assert(memchr(value.data, '&', value.len) == NULL);

        len = value.len;
        ngx_http_upload_form_unescape(&value);

        fuzz_assert(value.len <= len && 3 * value.len >= len);
    }
}


int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    ngx_str_t  copy, body, type, boundary;

    copy = tap_piece(data, size, 0);
    body = copy;

    (void) ngx_http_upload_split(&body, LF, &type);

    if (ngx_http_upload_form_boundary(&type, &boundary) == NGX_OK) {
        multipart(&boundary, &body);

    } else {
        urlencoded(&body);
    }

    free(copy.data);

    return 0;
}
