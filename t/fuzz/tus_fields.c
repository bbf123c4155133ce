
/*
 * tus's headers: what is accepted is what the front relies on.
 */


#include "fuzz.h"
#include "ngx_http_upload_text.h"
#include "ngx_http_upload_tus_fields.h"


static void
check_pairs(ngx_str_t rest)
{
    size_t     before;
    u_char     md5[16];
    ngx_int_t  rc;
    ngx_str_t  key, value;

    do {
        before = rest.len;
        value.data = malloc(before ? before : 1);
        fuzz_assert(value.data != NULL);

        rc = ngx_http_upload_tus_pair(&rest, &key, &value);

        if (rc == NGX_OK) {
            fuzz_assert(key.len > 0);
            fuzz_assert(key.len + value.len <= before - rest.len);
            fuzz_assert(memchr(key.data, '\0', key.len) == NULL);
            fuzz_assert(ngx_http_upload_utf8_valid(key.data, key.len));

            fuzz_assert(ngx_http_upload_tus_md5(&value, md5) != NGX_OK
                        || value.len == 16 || value.len == 24
                        || value.len == 32);
        }

        free(value.data);

    } while (rc == NGX_OK);
}


int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    u_char      digest[NGX_HTTP_UPLOAD_SUM_MAX];
    ngx_str_t   text, token;
    ngx_uint_t  kind;

    text.data = (u_char *) data;
    text.len = size;

    check_pairs(text);

    if (ngx_http_upload_tus_checksum(&text, &kind, digest) == NGX_OK) {
        fuzz_assert(ngx_http_upload_sum_size(kind) > 0);
    }

    fuzz_assert(ngx_http_upload_tus_boolean(&text) == NGX_ERROR
                || data[0] == '?');

    while (ngx_http_upload_tus_url(&text, &token) == NGX_OK) {
        fuzz_assert(token.len == NGX_HTTP_UPLOAD_TUS_TOKEN);
        fuzz_assert(ngx_http_upload_utf8_valid(token.data, token.len));
    }

    return 0;
}
