
/*
 * The AWS credentials file: what is accepted can be signed with, and cannot
 * break out of a header.
 */


#include "fuzz.h"
#include "ngx_http_upload_credentials.h"
#include "ngx_http_upload_sigv4.h"


static void
check(ngx_str_t *s, ngx_str_t *text)
{
    size_t  i;

    for (i = 0; i < s->len; i++) {
        fuzz_assert(s->data + i >= text->data
                    && s->data + i < text->data + text->len);
        fuzz_assert(s->data[i] > ' ');
    }
}


int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    ngx_str_t                      text, profile;
    ngx_uint_t                     line;
    ngx_http_upload_sigv4_t        sig;
    ngx_http_upload_credentials_t  cr;

    text.len = size;
    text.data = (u_char *) data;

    profile = tap_str("default");

    if (ngx_http_upload_credentials_parse(&cr, &text, &profile, &line)) {
        fuzz_assert(line <= size + 1);
        return 0;
    }

    check(&cr.id, &text);
    check(&cr.token, &text);

    sig.scope = tap_str("20240229/auto/s3/aws4_request");

    fuzz_assert(cr.id.len && cr.secret.len);
    fuzz_assert(ngx_http_upload_sigv4_key(&sig, &cr.secret) == NGX_OK);

    return 0;
}
