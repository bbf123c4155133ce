
/*
 * The XML reader: what it reports, what it refuses, and escaping.
 */


#include "xml.h"


static const struct {
    const char  *name;
    const char  *text;
    ngx_int_t    rc;
    const char  *events;
} documents[] = {
    { "paths and text", "<a> <b>1</b> x <c><d/></c>\n</a>", NGX_OK,
      "a/b=1;a/c/d=;a/c=;a=;" },
    { "blanks around the declaration", " \r\n<?xml version=\"1.0\"?>\n \n<a/>",
      NGX_OK, "a=;" },
    { "namespaces", "<s:a xmlns:s=\"u\"><b xmlns=\"v\">1</b></s:a>", NGX_OK,
      "a/b=1;a=;" },
    { "references", "<a>&quot;&#34;\"&amp;<![CDATA[<]]><!-- c -->&#xe9;</a>",
      NGX_OK, "a=\"\"\"&<\xc3\xa9;" },
    { "the greatest depth",
      "<a><a><a><a><a><a><a><a>stop</a></a></a></a></a></a></a></a>",
      NGX_ABORT, "a/a/a/a/a/a/a/a=stop;" },
    { "one level more", "<a><a><a><a><a><a><a><a><a/></a></a></a></a></a>"
      "</a></a></a>", NGX_DECLINED, "" },
    { "a DTD", "<!DOCTYPE a [<!ENTITY e \"x\">]><a>&e;</a>", NGX_DECLINED, "" },
    { "an unknown entity", "<a>&e;</a>", NGX_DECLINED, "" },
    { "nothing", "", NGX_DECLINED, "" },
    { "a cut document", "<a><b>1</b>", NGX_DECLINED, "a/b=1;" },
    { "a second root", "<a/><b/>", NGX_DECLINED, "a=;" },
    { "bad UTF-8", "<a>\xff</a>", NGX_DECLINED, "" }
};


static void
test_documents(size_t piece)
{
    char        *events;
    ngx_uint_t   i;

    for (i = 0; i < countof(documents); i++) {
        is_int(xml_events(&events, documents[i].text, strlen(documents[i].text),
                          piece),
               documents[i].rc, "%s, in pieces of %zu", documents[i].name,
               piece);
        is_text(events, strlen(events), documents[i].events, "its elements");
        free(events);
    }
}


/* reads a document that has n times the byte between its two ends */

static ngx_int_t
padded(const char *head, int byte, size_t n, const char *tail)
{
    char       *text, *events;
    size_t      len;
    ngx_int_t   rc;

    len = strlen(head) + n + strlen(tail);
    text = tap_alloc(len + 1);

    (void) snprintf(text, len + 1, "%s%*s%s", head, (int) n, "", tail);
    memset(text + strlen(head), byte, n);

    rc = xml_events(&events, text, len, 5000);

    free(events);
    free(text);

    return rc;
}


static void
test_limits(void)
{
    size_t  token;

    token = NGX_HTTP_UPLOAD_XML_TOKEN_MAX;

    is_int(padded("<a>", 'x', NGX_HTTP_UPLOAD_XML_TEXT_MAX, "</a>"), NGX_OK,
           "the longest text");
    is_int(padded("<a>", 'x', NGX_HTTP_UPLOAD_XML_TEXT_MAX + 1, "</a>"),
           NGX_DECLINED, "a byte more");
    is_int(padded("<", 'a', NGX_HTTP_UPLOAD_XML_PATH_MAX, "/>"), NGX_DECLINED,
           "a long name");
    is_int(padded("<a b='", 'x', token - 16, "'/>"), NGX_OK, "a long tag");
    is_int(padded("<a b='", 'x', 5 * token, "'/>"), NGX_DECLINED,
           "a far longer tag");
    is_int(padded("<a>", ' ', 8 * token, "<b/></a>"), NGX_OK,
           "many blanks before a child");
    is_int(padded("<?xml version='1.0'?>", ' ', 8 * token, "<a/>"), NGX_OK,
           "many blanks before the root, as a slow Complete sends");
    is_int(padded("<a/>", '\n', XML_TEST_SIZE_MAX - 4, ""), NGX_OK,
           "the largest document");
    is_int(padded("<a/>", '\n', XML_TEST_SIZE_MAX - 3, ""), NGX_DECLINED,
           "a byte more");
}


static void
test_escape(const char *in, const char *want, ngx_uint_t holds)
{
    u_char     text[64], *p;
    ngx_str_t  s;

    s = tap_str(in);
    p = (u_char *) ngx_http_upload_xml_escape(text, s.data, s.len);

    is_text(text, p - text, want, "escapes");
    is_int(ngx_http_upload_xml_escape(NULL, s.data, s.len), p - text,
           "to the size that it foretold");
    is_int(ngx_http_upload_xml_holds(s.data, s.len), holds,
           "and knows whether anything was lost");
}


int
main(void)
{
    test_documents(0);
    test_documents(1);
    test_limits();

    test_escape("<&>\"\r\n\t\xf0\x9f\x98\x80",
                "&lt;&amp;&gt;&quot;&#13;\n\t\xf0\x9f\x98\x80", 1);
    test_escape("x\x01y", "x\xef\xbf\xbdy", 0);
    test_escape("x\xc3", "x\xef\xbf\xbd", 0);
    test_escape("\xef\xbf\xbf", "\xef\xbf\xbd\xef\xbf\xbd\xef\xbf\xbd", 0);

    return done_testing();
}
