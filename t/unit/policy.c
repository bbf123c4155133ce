
/*
 * The text of policies, and prefixes of URLs.
 */


#include "tap.h"
#include "ngx_http_upload_policy.h"
#include "ngx_http_upload_prefix.h"


static void
test_decode(void)
{
    u_char     text[] = "eyJwYXRoIjoiL S4reaW\r\nhy5wbmcifQ==\n", out[64];
    ssize_t    n;
    ngx_str_t  policy;

    policy = tap_str((char *) text);
    is_int(ngx_http_upload_policy_decode(out, &policy), NGX_ERROR, "a space");

    ngx_http_upload_policy_restore(&policy);
    n = ngx_http_upload_policy_decode(out, &policy);

    is_text(out, n < 0 ? 0 : n, "{\"path\":\"/\xe4\xb8\xad\xe6\x96\x87.png\"}",
            "a restored plus, and lines");
}


static void
test_quote(void)
{
    u_char  out[128];
    size_t  i, n;

    static const char *const  cases[][2] = {
        { "{\"a\":1,\"b\": -1.50E+3 }", "{\"a\":\"1\",\"b\": \"-1.50E+3\" }" },
        { "{\"a1\":\"2\\\"3\",\"\\\\\":4}",
          "{\"a1\":\"2\\\"3\",\"\\\\\":\"4\"}" },
        { "[true,false,null,0]", "[true,false,null,\"0\"]" },
        { "7", "\"7\"" }
    };

    for (i = 0; i < countof(cases); i++) {
        n = ngx_http_upload_policy_quote(out, (const u_char *) cases[i][0],
                                         strlen(cases[i][0]));
        is_text(out, n, cases[i][1], "quoting %s", cases[i][0]);
    }
}


static void
test_range(void)
{
    off_t      min, max;
    size_t     i;
    ngx_str_t  text;

    static const char *const  bad[] = {
        "", "5", "5,", ",5", "6,5", "-1,5", "1,2,3", "1,99999999999999999999"
    };

    text = tap_str(" 0 , 1024");
    ok(ngx_http_upload_policy_range(&text, &min, &max) == NGX_OK
       && min == 0 && max == 1024, "a range");

    for (i = 0; i < countof(bad); i++) {
        text = tap_str(bad[i]);
        is_int(ngx_http_upload_policy_range(&text, &min, &max), NGX_ERROR,
               "\"%s\" is no range", bad[i]);
    }
}


static void
test_prefix(void)
{
    size_t     i;
    ngx_str_t  prefix, uri;

    static const struct {
        const char  *prefix;
        const char  *uri;
        ngx_uint_t   covers;
    } cases[] = {
        { "/", "/any/thing?x", 1 },
        { "/hook", "/hook", 1 },
        { "/hook", "/hook?to=/../x", 1 },
        { "/hook", "/hook/a..b/.c/./%2", 1 },
        { "/hook/", "/hook/a", 1 },
        { "/hook/", "/hook", 0 },
        { "/hook", "/hooked", 0 },
        { "/hook", "/Hook", 0 },
        { "/hook", "/hook/..", 0 },
        { "/hook", "/hook/%2e%2E/admin", 0 },
        { "/hook", "/hook/a%2f../b", 0 },
        { "/hook", "/hook/a\\..\\b", 0 },
        { "/hook", "/hook/..;/admin", 0 },
        { "/hook", "/hook/%25%32%65./admin", 0 },
        { "/hook", "/hook/.%2%65/admin", 0 },
        { "/hook", "/hook/100%25/a%20b", 1 },
        { "/hook", "/hook/%252e./admin", 0 }
    };

    for (i = 0; i < countof(cases); i++) {
        prefix = tap_str(cases[i].prefix);
        uri = tap_str(cases[i].uri);

        is_int(ngx_http_upload_prefix_covers(&prefix, &uri), cases[i].covers,
               "%s and %s", cases[i].prefix, cases[i].uri);
    }
}


int
main(void)
{
    test_decode();
    test_quote();
    test_range();
    test_prefix();

    return done_testing();
}
