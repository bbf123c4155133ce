
/*
 * The store's replies: what is accepted is whole, bounded and printable.
 */


#include "fuzz.h"
#include "../unit/xml.h"
#include "ngx_http_upload_store_reply.h"


static void
check_text(ngx_str_t *s, size_t max)
{
    size_t  i;

    fuzz_assert(s->len <= max);

    for (i = 0; i < s->len; i++) {
        fuzz_assert(s->data[i] >= ' ' && s->data[i] < 0x7f);
    }
}


static ngx_int_t
check_entry(ngx_http_upload_store_reply_t *reply)
{
    size_t  len;

    fuzz_assert(reply->number || (reply->key.len && reply->time > 0));
    fuzz_assert(reply->size >= 0);

    check_text(&reply->etag, NGX_HTTP_UPLOAD_STORE_ETAG_MAX);
    check_text(&reply->upload_id, NGX_HTTP_UPLOAD_STORE_ID_MAX);

    len = reply->key.len;

    if (len) {
        ngx_http_upload_store_reply_key(&reply->key);
        fuzz_assert(reply->key.len <= len && 3 * reply->key.len >= len);
    }

    return NGX_OK;
}


int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    off_t                          offset, length, total;
    ngx_str_t                      s;
    ngx_uint_t                     listing;
    ngx_http_upload_store_reply_t  reply;

    for (listing = 0; listing < 2; listing++) {
        memset(&reply, 0, sizeof(reply));

        reply.root = "R";
        reply.entry = listing ? check_entry : NULL;

        (void) xml_run(ngx_http_upload_store_reply_element, &reply, data, size,
                       fuzz_seed(data, size));

        fuzz_assert(!reply.success || !reply.failure);

        check_text(&reply.etag, NGX_HTTP_UPLOAD_STORE_ETAG_MAX);
        check_text(&reply.upload_id, NGX_HTTP_UPLOAD_STORE_ID_MAX);
    }

    s.len = size;
    s.data = (u_char *) data;

    if (ngx_http_upload_store_reply_range(&s, &offset, &length, &total)
        == NGX_OK)
    {
        fuzz_assert(offset >= 0 && length > 0 && length <= total - offset);
    }

    return 0;
}
