
/*
 * The text of policies, and prefixes of URLs.
 */


#include "fuzz.h"
#include "ngx_http_upload_policy.h"
#include "ngx_http_upload_prefix.h"


/* quoting only adds quotes, and leaves no number for a second time */

static void
quoting(const uint8_t *data, size_t size)
{
    u_char  *once, *twice;
    size_t   len, i, j;

    once = tap_alloc(ngx_http_upload_policy_quoted_size(size));
    len = ngx_http_upload_policy_quote(once, data, size);

    for (i = 0, j = 0; i < len; i++) {
        if (j < size && once[i] == data[j]) {
            j++;

        } else {
            fuzz_assert(once[i] == '"');
        }
    }

    fuzz_assert(j == size);

    twice = tap_alloc(ngx_http_upload_policy_quoted_size(len));
    fuzz_assert(ngx_http_upload_policy_quote(twice, once, len) == len);

    free(once);
    free(twice);
}


int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    off_t      min, max;
    u_char    *bytes;
    ngx_str_t  text, prefix;

    quoting(data, size);

    text = tap_piece(data, size, 0);
    prefix = tap_str("/hook");

    if (ngx_http_upload_prefix_covers(&prefix, &text)
        && memchr(data, '?', size) == NULL)
    {
        fuzz_assert(memmem(data, size, "/..", 3) == NULL);
        fuzz_assert(size == prefix.len || data[prefix.len] == '/');
    }

    if (ngx_http_upload_policy_range(&text, &min, &max) == NGX_OK) {
        fuzz_assert(0 <= min && min <= max);
    }

    fuzz_assert(!ngx_http_upload_policy_is_result(&text) || data[0] == 'c');

    bytes = tap_alloc(size);

    ngx_http_upload_policy_restore(&text);
    fuzz_assert(ngx_http_upload_policy_decode(bytes, &text)
                <= (ssize_t) (size * 3 / 4));

    free(bytes);
    free(text.data);

    return 0;
}
