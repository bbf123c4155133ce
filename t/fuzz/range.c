
/*
 * Ranges and lists of entity tags.
 */


#include "fuzz.h"
#include "ngx_http_upload_range.h"


int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    off_t      offset, length;
    size_t     i;
    ngx_str_t  value;

    static const off_t  sizes[] = { 0, 1, 1000, NGX_MAX_OFF_T_VALUE };

    value.len = size;
    value.data = (u_char *) data;

    for (i = 0; i < countof(sizes); i++) {
        if (ngx_http_upload_range_parse(value, sizes[i], &offset, &length)
            == NGX_OK)
        {
            fuzz_assert(offset >= 0 && length > 0);
            fuzz_assert(length <= sizes[i] - offset);
        }
    }

    fuzz_assert(ngx_http_upload_etag_listed(value, tap_str("ab"), 0)
                <= ngx_http_upload_etag_listed(value, tap_str("ab"), 1));

    return 0;
}
