
/*
 * Ranges and lists of entity tags.
 */


#include "tap.h"
#include "ngx_http_upload_range.h"


typedef struct {
    const char  *value;
    off_t        size;
    ngx_int_t    rc;
    off_t        offset;
    off_t        length;
} range_case_t;


static const range_case_t  ranges[] = {
    { "bytes=0-0", 10, NGX_OK, 0, 1 },
    { "BYTES= 2 - 5 ", 10, NGX_OK, 2, 4 },
    { "bytes=9-", 10, NGX_OK, 9, 1 },
    { "bytes=3-10", 10, NGX_OK, 3, 7 },
    { "bytes=3-99999999999999999999", 10, NGX_OK, 3, 7 },
    { "bytes=-3", 10, NGX_OK, 7, 3 },
    { "bytes=-99999999999999999999", 10, NGX_OK, 0, 10 },

    { "bytes=10-", 10, NGX_ERROR, 0, 0 },
    { "bytes=99999999999999999999-", 10, NGX_ERROR, 0, 0 },
    { "bytes=-0", 10, NGX_ERROR, 0, 0 },
    { "bytes=0-", 0, NGX_ERROR, 0, 0 },

    { "bytes=-1", 0, NGX_DECLINED, 0, 0 },
    { "bytes=5-4", 10, NGX_DECLINED, 0, 0 },
    { "bytes=0-1,3-4", 10, NGX_DECLINED, 0, 0 },
    { "bytes=-", 10, NGX_DECLINED, 0, 0 },
    { "bytes=--1", 10, NGX_DECLINED, 0, 0 },
    { "bytes=x-", 10, NGX_DECLINED, 0, 0 },
    { "bytes=1", 10, NGX_DECLINED, 0, 0 },
    { "items=0-1", 10, NGX_DECLINED, 0, 0 },
    { "", 10, NGX_DECLINED, 0, 0 }
};


static void
test_range(const range_case_t *c)
{
    off_t      offset, length;
    ngx_int_t  rc;

    offset = 0;
    length = 0;

    rc = ngx_http_upload_range_parse(tap_str(c->value), c->size, &offset,
                                     &length);

    ok(rc == c->rc && offset == c->offset && length == c->length,
       "\"%s\" of %d bytes", c->value, (int) c->size);
}


static void
test_tags(const char *list, ngx_uint_t strong, ngx_uint_t weak)
{
    ok(ngx_http_upload_etag_listed(tap_str(list), tap_str("ab-2"), 0) == strong
       && ngx_http_upload_etag_listed(tap_str(list), tap_str("ab-2"), 1)
          == weak,
       "the tags <%s>", list);
}


int
main(void)
{
    size_t  i;

    for (i = 0; i < countof(ranges); i++) {
        test_range(&ranges[i]);
    }

    test_tags("\"ab-2\"", 1, 1);
    test_tags("ab-2", 1, 1);
    test_tags("\"x\" ,, \"ab-2\"", 1, 1);
    test_tags(" * ", 1, 1);
    test_tags("W/\"ab-2\"", 0, 1);
    test_tags("\"ab-22\", \"ab\", \"ab-2", 0, 0);
    test_tags("\"*\"", 0, 0);
    test_tags("\"", 0, 0);
    test_tags("", 0, 0);

    return done_testing();
}
