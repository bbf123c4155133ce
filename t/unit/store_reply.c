
/*
 * The store's replies, in the forms that AWS, Ceph and Swift give them.
 */


#include "xml.h"
#include "ngx_http_upload_store_reply.h"


#define WHEN  "2024-02-29T12:00:01.500Z"

#define show(s)  (int) (s).len, (s).len ? (char *) (s).data : ""


static ngx_http_upload_store_reply_t  reply;
static char                           entries[1024];


static const struct {
    const char  *name;
    const char  *text;      /* "R" is the root of a success */
    const char  *result;    /* success, failure, code, message, etag, id */
} results[] = {
    { "an upload id", "<R><Key>k</Key><UploadId>2~a+/=</UploadId></R>",
      "1 0 |||2~a+/=" },
    { "a quoted ETag", "<R><ETag>&quot;e-2&quot;</ETag></R>", "1 0 ||e-2|" },
    { "a bare ETag", "<R><ETag>e</ETag></R>", "1 0 ||e|" },
    { "an empty ETag", "<R><ETag></ETag></R>", "1 0 |||" },
    { "an ETag with a line feed", "<R><ETag>a\nb</ETag></R>", "0 0 |||" },
    { "an error after blanks", "<?xml version=\"1.0\"?>\n \n<Error><Code>C"
      "</Code><Message>m</Message><UploadId>u</UploadId></Error>",
      "0 1 C|m||" },
    { "another root", "<Root><ETag>e</ETag></Root>", "0 0 |||" },
    { "a cut body", "<R><ETag>e</ETag>", "0 0 ||e|" },
    { "a key that was gone already",
      "<R><Error><Code>NoSuchKey</Code></Error></R>", "1 0 |||" },
    { "a key that was not deleted",
      "<R><Error><Code>AccessDenied</Code></Error>"
      "<Error><Code>NoSuchKey</Code></Error></R>", "0 1 AccessDenied|||" }
};


static const struct {
    const char  *name;
    const char  *text;
    const char  *entries;   /* key, id, etag, number, size, time; or NULL */
} listings[] = {
    { "objects", "<R><Contents><Key>a</Key><LastModified>" WHEN
      "</LastModified><ETag>\"e\"</ETag><Size>5</Size><Owner><Key>x</Key>"
      "</Owner></Contents><Contents><LastModified>2100-03-01T00:00:00Z"
      "</LastModified><Key>b</Key></Contents></R>",
      "a||e|0|5|1709208001;b|||0|0|4107542400;" },
    { "uploads", "<R><UploadIdMarker>m</UploadIdMarker><Upload><Key>a</Key>"
      "<UploadId>u</UploadId><Initiated>" WHEN "</Initiated></Upload></R>",
      "a|u||0|0|1709208001;" },
    { "parts", "<R><Key>k</Key><UploadId>u</UploadId><Part><PartNumber>7"
      "</PartNumber><ETag>e</ETag></Part><Part><PartNumber>8</PartNumber>"
      "<ETag>\"\"</ETag></Part></R>", "||e|7|0|0;|||8|0|0;" },
    { "an object with no time", "<R><Contents><Key>a</Key></Contents></R>",
      NULL },
    { "a bad time", "<R><Contents><Key>a</Key><LastModified>2024-13-01T00:00:00"
      "</LastModified></Contents></R>", NULL },
    { "a bad size", "<R><Part><PartNumber>1</PartNumber><Size>-1</Size></Part>"
      "</R>", NULL },
    { "an upload with no id", "<R><Upload><Key>a</Key><Initiated>" WHEN
      "</Initiated></Upload></R>", NULL }
};


static ngx_int_t
entry(ngx_http_upload_store_reply_t *r)
{
    size_t  len;

    len = strlen(entries);

    (void) snprintf(entries + len, sizeof(entries) - len,
                    "%.*s|%.*s|%.*s|%d|%lld|%lld;", show(r->key),
                    show(r->upload_id), show(r->etag), (int) r->number,
                    (long long) r->size, (long long) r->time);
    return NGX_OK;
}


static ngx_int_t
parse(const char *text, ngx_http_upload_store_reply_entry_pt handler)
{
    memset(&reply, 0, sizeof(reply));

    reply.root = "R";
    reply.entry = handler;
    entries[0] = '\0';

    return xml_run(ngx_http_upload_store_reply_element, &reply, text,
                   strlen(text), 7);
}


static void
test_bodies(void)
{
    char        got[256];
    ngx_int_t   rc;
    ngx_uint_t  i;

    for (i = 0; i < countof(results); i++) {
        (void) parse(results[i].text, NULL);
        (void) snprintf(got, sizeof(got), "%d %d %.*s|%.*s|%.*s|%.*s",
                        (int) reply.success, (int) reply.failure,
                        show(reply.code), show(reply.message), show(reply.etag),
                        show(reply.upload_id));

        is_text(got, strlen(got), results[i].result, "%s", results[i].name);
    }

    for (i = 0; i < countof(listings); i++) {
        rc = parse(listings[i].text, entry);

        if (listings[i].entries == NULL) {
            ok(rc == NGX_DECLINED && !reply.success, "%s", listings[i].name);
            continue;
        }

        ok(reply.success && !reply.truncated && !reply.url_encoded, "a page");
        is_text(entries, strlen(entries), listings[i].entries, "of %s",
                listings[i].name);
    }

    (void) parse("<R><IsTruncated>true</IsTruncated>"
                 "<EncodingType>url</EncodingType></R>", entry);

    ok(reply.truncated && reply.url_encoded, "a page's flags");
}


static void
test_ranges(void)
{
    off_t       offset, length, size;
    ngx_str_t   s;
    ngx_uint_t  i;

    static const char  *bad[] = {
        "", "bytes ", "bytes */9", "bytes 0-9/*", "bytes 5-4/9", "bytes 0-9/9",
        "bytes 0-3", "bytes -3/9", "bytes 0-3/9x", "items 0-3/9",
        "bytes 0-3/99999999999999999999"
    };

    s = tap_str("bytes 5-5368709119/5368709121");

    ok(ngx_http_upload_store_reply_range(&s, &offset, &length, &size) == NGX_OK
       && offset == 5 && length == 5368709115 && size == 5368709121,
       "a range");

    for (i = 0; i < countof(bad); i++) {
        s = tap_str(bad[i]);

        is_int(ngx_http_upload_store_reply_range(&s, &offset, &length, &size),
               NGX_DECLINED, "\"%s\" is no range", bad[i]);
    }
}


int
main(void)
{
    u_char     text[] = "a+b%20%2B%2525%c3%A9%";
    ngx_str_t  key = ngx_string(text);

    test_bodies();
    test_ranges();

    ngx_http_upload_store_reply_key(&key);
    is_text(key.data, key.len, "a b +%25\xc3\xa9%", "a listed key is decoded");

    return done_testing();
}
