
/*
 * The aws-chunked framing.  The first byte chooses the trailer's checksum,
 * and a capital letter there asks for signatures.
 */


#include "fuzz.h"
#include "ngx_http_upload_aws_chunked.h"


static void
start(ngx_http_upload_aws_chunked_t *ac, u_char mode)
{
    ngx_str_t  date, scope, seed;

    static const u_char  key[32];

    ngx_http_upload_aws_chunked_init(ac, mode % 7);

    if (mode >= 'A' && mode <= 'Z') {
        date = tap_str("20260101T000000Z");
        scope = tap_str("20260101/us-east-1/s3/aws4_request");
        seed = tap_str("00000000000000000000000000000000"
                       "00000000000000000000000000000000");

        fuzz_assert(ngx_http_upload_aws_chunked_sign(ac, key, &date, &scope,
                                                     &seed)
                    == NGX_OK);
    }
}


int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    ngx_http_upload_aws_chunked_t  whole, split;

    if (size == 0) {
        return 0;
    }

    start(&whole, data[0]);
    start(&split, data[0]);

    fuzz_framing(ngx_http_upload_aws_chunked_parse, &whole, &split, data + 1,
                 size - 1);

    fuzz_assert(whole.reason == split.reason && whole.error == split.error);
    fuzz_assert(memcmp(whole.sum, split.sum, sizeof(whole.sum)) == 0);

    return 0;
}
