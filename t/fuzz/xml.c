
/*
 * The XML reader: pieces make no difference, and escaped text reads back.
 */


#include "fuzz.h"
#include "../unit/xml.h"


static ngx_int_t
compare(void *data, ngx_str_t *path, ngx_str_t *text)
{
    ngx_str_t  *original = data;

    fuzz_assert(!ngx_http_upload_xml_holds(original->data, original->len)
                || (text->len == original->len
                    && memcmp(text->data, original->data, text->len) == 0));

    return NGX_OK;
}


static void
round_trip(ngx_str_t *s)
{
    char    *escaped, *text;
    size_t   len;

    len = ngx_http_upload_xml_escape(NULL, s->data, s->len);
    escaped = tap_alloc(len);

    (void) ngx_http_upload_xml_escape((u_char *) escaped, s->data, s->len);

    fuzz_assert(asprintf(&text, "<a>%.*s</a>", (int) len, len ? escaped : "")
                > 0);
    fuzz_assert(xml_run(compare, s, text, strlen(text), 0) == NGX_OK);

    free(escaped);
    free(text);
}


int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char       *whole, *split;
    ngx_int_t   one, two;
    ngx_str_t   s;

    /* the limit on a tag's length is not exact to the byte */

    size = ngx_min(size, NGX_HTTP_UPLOAD_XML_TOKEN_MAX);

    one = xml_events(&whole, data, size, 0);
    two = xml_events(&split, data, size, fuzz_seed(data, size));

    fuzz_assert((one == NGX_OK) == (two == NGX_OK));
    fuzz_assert(one != NGX_OK || strcmp(whole, split) == 0);

    free(whole);
    free(split);

    s.len = ngx_min(size, NGX_HTTP_UPLOAD_XML_TEXT_MAX / 3);
    s.data = (u_char *) data;

    round_trip(&s);

    return 0;
}
