
/*
 * A webhook's secret file: what is accepted is within its limits.
 */


#include "fuzz.h"
#include "ngx_http_upload_secrets.h"


int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    ngx_uint_t                 i;
    ngx_http_upload_lines_t    lines;
    ngx_http_upload_secrets_t  secrets;

    ngx_http_upload_lines_init(&lines, (u_char *) data, size);

    if (ngx_http_upload_secrets_parse(&lines, &secrets) != NGX_OK) {
        fuzz_assert(lines.reason != NULL);
        return 0;
    }

    fuzz_assert(secrets.count && secrets.count <= countof(secrets.list));

    for (i = 0; i < secrets.count; i++) {
        fuzz_assert(secrets.list[i].len >= NGX_HTTP_UPLOAD_SECRET_MIN);
        fuzz_assert(secrets.list[i].len <= NGX_HTTP_UPLOAD_SECRET_MAX);
    }

    return 0;
}
