
/*
 * Multipart and urlencoded forms.
 */


#include "framing.h"


#define NAMED(name)  "Content-Disposition: form-data; name=\"" name "\""
#define FIELD(name)  "--xy\r\n" NAMED(name) "\r\n\r\n"
#define END          "\r\n--xy--\r\n"


static const struct {
    const char  *name;
    const char  *body;
    ngx_int_t    rc;
    const char  *want;          /* the fields, or the reason for an error */
} cases[] = {
    { "two fields", FIELD("a") "1\r\n" FIELD("b") "2" END, NGX_DONE,
      "[a]1[b]2" },
    { "empty fields", FIELD("a") "\r\n" FIELD("") END, NGX_DONE, "[a][]" },
    { "no fields", "--xy--", NGX_DONE, "" },
    { "a CRLF first", "\r\n" FIELD("a") "1" END, NGX_DONE, "[a]1" },
    { "no CRLF last", FIELD("a") "1\r\n--xy--", NGX_DONE, "[a]1" },
    { "preamble and epilogue", "--x\r\n" FIELD("a") "1" END FIELD("b"),
      NGX_DONE, "[a]1" },
    { "padding", "--xy \t\r\n" NAMED("a") "\r\n\r\n1" END, NGX_DONE, "[a]1" },
    { "near misses", FIELD("a") "--xy\n--xy\r\r\n\r\n-\r\n--x\r" END, NGX_DONE,
      "[a]--xy\n--xy\r\r\n\r\n-\r\n--x\r" },
    { "a blank after the filename",
      "--xy\r\n" NAMED("a") "; filename=\"file\" \r\n\r\n1" END, NGX_DONE,
      "[a]1" },
    { "a filename first, holding a name",
      "--xy\r\nContent-Disposition: form-data; filename=\"\\\"; name=b\"; "
      "name=\"a\"\r\n\r\n1" END, NGX_DONE, "[a]1" },
    { "case, a token and other headers",
      "--xy\r\nContent-Type: a/b\r\ncontent-disposition:FORM-DATA;x;NAME=a \r\n"
      "content-length: 2\r\n\r\n12" END, NGX_DONE, "[a]12" },
    { "cut short", FIELD("a") "1\r\n--xy", NGX_AGAIN, "[a]1" },

    { "no headers", "--xy\r\n\r\n1" END, NGX_ERROR, "a field has no name" },
    { "only a filename",
      "--xy\r\nContent-Disposition: form-data; filename=\"a\"\r\n\r\n" END,
      NGX_ERROR, "a field has no name" },
    { "an open quote", "--xy\r\n" NAMED("a\\") "\r\n\r\n" END, NGX_ERROR,
      "a field has no name" },
    { "two names", "--xy\r\n" NAMED("a") "\r\n" NAMED("b") "\r\n\r\n" END,
      NGX_ERROR, "a field has two names" },
    { "no colon", "--xy\r\nx\r\n", NGX_ERROR, "a field's header is malformed" },
    { "a longer boundary", FIELD("a") "\r\n--xyz\r\n", NGX_ERROR,
      "a boundary is followed by other text" },
    { "one dash", FIELD("a") "\r\n--xy-\r\n", NGX_ERROR,
      "a boundary is followed by other text" },
    { "less than declared",
      "--xy\r\n" NAMED("a") "\r\nContent-Length: 2\r\n\r\n1" END, NGX_ERROR,
      "a field is not as long as its Content-Length says" },
    { "more than declared",
      "--xy\r\n" NAMED("a") "\r\nContent-Length: 0\r\n\r\n1", NGX_ERROR,
      "a field is not as long as its Content-Length says" },
    { "a negative length", "--xy\r\nContent-Length: -1\r\n", NGX_ERROR,
      "a field's Content-Length is malformed or repeated" },
    { "two lengths", "--xy\r\nContent-Length: 1\r\nContent-Length: 1\r\n",
      NGX_ERROR, "a field's Content-Length is malformed or repeated" }
};

static ngx_http_upload_form_t  form;
static char                    body[32768];


static int
parses(const char *boundary, const char *text, size_t most, ngx_int_t rc,
    const char *want)
{
    int               pass;
    ngx_str_t         got;
    framing_result_t  result;

    got = tap_str(boundary);
    (void) ngx_http_upload_form_init(&form, &got);

    result = framing_run(ngx_http_upload_form_parse, &form, (u_char *) text,
                         strlen(text), most);

    got.data = result.text;
    got.len = result.len;

    if (result.rc == NGX_ERROR) {
        got = tap_str(form.reason);
    }

    pass = tap_same_mem(got.data, got.len, want, strlen(want))
           && tap_same_int(result.rc, rc);

    free(result.text);

    return pass;
}


static void
test_form(const char *name, const char *text, ngx_int_t rc, const char *want)
{
    int     pass;
    size_t  most;

    pass = 1;

    for (most = 0; most < 40 && pass; most++) {
        pass = parses("xy", text, most, rc, want);
    }

    ok(pass, "%s", name);
}


static void
test_limit(const char *before, const char *repeated, size_t times,
    const char *after, const char *reason)
{
    char  *p;

    for (p = stpcpy(body, before); times; times--) {
        p = stpcpy(p, repeated);
    }

    (void) stpcpy(p, after);

    test_form(reason, body, NGX_ERROR, reason);
}


/* a payload made of starts of the delimiter, under a boundary of dashes */

static void
test_random(void)
{
    int     pass;
    char    want[512];
    size_t  round, len, n;

    static const char  delimiter[] = "\r\n---------------b";

    pass = 1;

    for (round = 0; round < 3000 && pass; round++) {
        memcpy(want, "[f]", 4);

        for (len = 3; len < 400 && tap_below(20); len += n) {
            n = tap_below(sizeof(delimiter) - 1);
            memcpy(want + len, delimiter, n);
        }

        want[len] = '\0';

        (void) snprintf(body, sizeof(body), "%s\r\n" NAMED("f") "\r\n"
                        "Content-Length: %zu\r\n\r\n%s%s--",
                        delimiter + 2, len - 3, want + 3, delimiter);

        pass = parses(delimiter + 4, body, tap_below(50), NGX_DONE, want)
               && tap_same_int(form.length, len - 3);
    }

    ok(pass, "random near misses in random pieces");
}


static void
test_boundary(const char *type, ngx_int_t rc, const char *want)
{
    ngx_str_t  header, boundary;

    header = tap_str(type);

    ok(tap_same_int(ngx_http_upload_form_boundary(&header, &boundary), rc)
       && (rc != NGX_OK
           || tap_same_mem(boundary.data, boundary.len, want, strlen(want))),
       "Content-Type: %s", type);
}


static void
test_pairs(const char *text, const char *want)
{
    size_t     len;
    u_char    *copy;
    ngx_str_t  rest, name, value;

    rest = tap_piece((u_char *) text, strlen(text), 0);
    copy = rest.data;
    len = 0;

    while (ngx_http_upload_form_pair(&rest, &name, &value) == NGX_OK) {
        ngx_http_upload_form_unescape(&name);
        ngx_http_upload_form_unescape(&value);

        len += snprintf(body + len, sizeof(body) - len, "[%.*s]%.*s",
                        (int) name.len, name.data, (int) value.len, value.data);
    }

    free(copy);

    is_text(body, len, want, "pairs of \"%s\"", text);
}


int
main(void)
{
    char    type[128];
    size_t  i;

    for (i = 0; i < countof(cases); i++) {
        test_form(cases[i].name, cases[i].body, cases[i].rc, cases[i].want);
    }

    test_limit("", "x", NGX_HTTP_UPLOAD_FORM_HEADERS + 1, "",
               "the form has too much text outside of its fields");
    test_limit("--xy\r\n", "a:\r\n", NGX_HTTP_UPLOAD_FORM_HEADERS / 4, "",
               "the form has too much text outside of its fields");
    test_limit("--xy\r\n", "x", NGX_HTTP_UPLOAD_FORM_LINE, "",
               "a field's header is too long");
    test_limit("--xy\r\nContent-Disposition: form-data; name=", "x",
               NGX_HTTP_UPLOAD_FORM_NAME + 1, "\r\n",
               "a field's name is too long");
    test_limit("", FIELD("a") "\r\n", NGX_HTTP_UPLOAD_FORM_FIELDS + 1, "",
               "the form has too many fields");

    test_random();

    test_boundary("multipart/form-data; boundary=--a", NGX_OK, "--a");
    test_boundary("Multipart/Form-Data;charset=x;Boundary=\"a; b=\";c", NGX_OK,
                  "a; b=");
    test_boundary("multipart/form-data; boundary=a ; charset=x", NGX_OK, "a");
    test_boundary("multipart/form-data", NGX_ERROR, "");
    test_boundary("multipart/form-data; boundary=", NGX_ERROR, "");
    test_boundary("multipart/form-data; xboundary=a", NGX_ERROR, "");
    test_boundary("multipart/mixed; boundary=a", NGX_DECLINED, "");
    test_boundary("", NGX_DECLINED, "");

    (void) snprintf(type, sizeof(type), "multipart/form-data;boundary=%071d",
                    0);
    test_boundary(type, NGX_ERROR, "");

    type[strlen(type) - 1] = '\0';
    test_boundary(type, NGX_OK, strchr(type, '=') + 1);

    test_pairs("a=1&b=x+y%2Bz%3d", "[a]1[b]x y+z=");
    test_pairs("&a=e30==&&b&=c&", "[a]e30==[b][]c");
    test_pairs("%61=%zz%25%32%4", "[a]%zz%2%4");
    test_pairs("", "");

    return done_testing();
}
