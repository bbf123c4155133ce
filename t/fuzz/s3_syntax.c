
/*
 * The grammars of an S3 request: what they give back lies within the input,
 * and a time that is accepted is the C library's.
 */


#include "fuzz.h"
#include "ngx_http_upload_s3_syntax.h"
#include "ngx_http_upload_text.h"


static void
within(ngx_str_t part, ngx_str_t whole)
{
    fuzz_assert(part.data >= whole.data
                && part.data + part.len <= whole.data + whole.len);
}


static void
check_stamp(ngx_str_t text, time_t when)
{
    char       copy[17];
    struct tm  tm;

    memset(&tm, 0, sizeof(tm));
    memcpy(copy, text.data, 16);
    copy[16] = '\0';

    fuzz_assert(strptime(copy, "%Y%m%dT%H%M%SZ", &tm) && timegm(&tm) == when);
}


int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    off_t                          first, last;
    time_t                         when;
    ngx_str_t                      bare, text;
    ngx_uint_t                     kind;
    ngx_http_upload_s3_claim_t     claim;
    ngx_http_upload_s3_checksum_t  checksum;

    text.data = (u_char *) data;
    text.len = size;

    if (ngx_http_upload_s3_parse_v4(text, &claim) == NGX_OK) {
        within(claim.id, text);
        within(claim.scope, text);
        within(claim.headers, text);
        within(claim.value, text);

        fuzz_assert(claim.id.len && claim.scope.data[8] == '/');
    }

    if (ngx_http_upload_s3_parse_v2(text, &claim) == NGX_OK) {
        within(claim.id, text);
        within(claim.value, text);
    }

    when = ngx_http_upload_s3_parse_stamp(text);

    if (when != NGX_ERROR) {
        check_stamp(text, when);
    }

    fuzz_assert(ngx_http_upload_s3_parse_date(text) >= NGX_ERROR);

    if (ngx_http_upload_s3_parse_range(text, &first, &last) == NGX_OK) {
        fuzz_assert(first >= 0 && first <= last);
    }

    for (kind = 0; kind <= NGX_HTTP_UPLOAD_SUM_CRC64NVME; kind++) {
        if (ngx_http_upload_s3_parse_checksum(text, kind, &checksum) == NGX_OK)
        {
            fuzz_assert(kind && checksum.parts <= 10000);
        }
    }

    bare = text;
    ngx_http_upload_unquote(&bare);
    within(bare, text);

    return 0;
}
