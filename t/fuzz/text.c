
/*
 * Names, labels, hex and base64.
 */


#include "fuzz.h"
#include "ngx_http_upload_text.h"

#include <openssl/evp.h>


static void
labels(const uint8_t *data, size_t size)
{
    size_t   room, len;
    u_char  *label;

    room = fuzz_seed(data, size);
    label = tap_alloc(room);

    len = ngx_http_upload_label_safe(label, room, data, size);

    fuzz_assert(len <= room && ngx_http_upload_name_check(label, len) == NULL);
    fuzz_assert(ngx_http_upload_utf8_valid(label, len));

    if (ngx_http_upload_bucket_valid(data, size) && size <= room) {
        fuzz_assert(len == size && memcmp(label, data, size) == 0);
    }

    free(label);
}


/* what decodes is spelt the same when it is encoded again */

static void
encodings(const uint8_t *data, size_t size)
{
    u_char   *bytes, *text;
    ssize_t   len;

    bytes = tap_alloc(size * 3 / 4);
    text = tap_alloc(size + 1);

    len = ngx_http_upload_base64_decode(bytes, size * 3 / 4, data, size);

    if (len != NGX_ERROR) {
        fuzz_assert(EVP_EncodeBlock(text, bytes, (int) len) == (int) size);
        fuzz_assert(memcmp(text, data, size) == 0);
    }

    if (ngx_http_upload_hex_decode(bytes, size / 2, data, size) == NGX_OK) {
        *ngx_http_upload_hex_encode(text, bytes, size / 2) = '\0';
        fuzz_assert(ngx_http_upload_word_equal(data, size, (char *) text));
    }

    free(bytes);
    free(text);
}


int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    labels(data, size);
    encodings(data, size);

    return 0;
}
