
/*
 * Checks and conversions of text.
 */


#include "tap.h"
#include "ngx_http_upload_text.h"

#include <openssl/evp.h>


#define text(s)  (const u_char *) (s), strlen(s)


/* writes a code point in n bytes, whether or not that is its proper form */

static void
encode(u_char *p, uint32_t code, size_t n)
{
    size_t  i;

    for (i = n - 1; i; i--, code >>= 6) {
        p[i] = (u_char) (0x80 | (code & 0x3f));
    }

    p[0] = (u_char) (n == 1 ? code : (0xff00 >> n | code));
}


static void
test_utf8(void)
{
    int       pass, proper;
    size_t    n;
    u_char    p[4];
    uint32_t  code;

    static const uint32_t  limits[] = { 0, 0x80, 0x800, 0x10000, 0x200000 };

    pass = 1;

    for (n = 1; n <= 4; n++) {
        for (code = 0; code < limits[n]; code++) {
            encode(p, code, n);

            proper = code >= limits[n - 1] && code <= 0x10ffff
                     && (code < 0xd800 || code > 0xdfff);

            pass &= (int) ngx_http_upload_utf8_valid(p, n) == proper;
            pass &= n == 1 || !ngx_http_upload_utf8_valid(p, n - 1);
            pass &= n == 1 || !ngx_http_upload_utf8_valid(p + 1, n - 1);
        }
    }

    ok(pass, "UTF-8: each code point in each form, whole and cut");
    ok(!ngx_http_upload_utf8_valid(text("\xe4\xb8z")), "UTF-8: a bad ending");
}


static void
test_buckets(void)
{
    size_t  i;
    u_char  name[64];

    static const char *const  bad[] = {
        "", ".a", "-a", "_a", "a/b", "a b", "a*", "a@", "a[", "caf\xc3\xa9"
    };

    for (i = 0; i < countof(bad); i++) {
        ok(!ngx_http_upload_bucket_valid(text(bad[i])), "no bucket: %s",
           bad[i]);
    }

    memset(name, 'z', sizeof(name));

    ok(ngx_http_upload_bucket_valid(text("0aZ._-")), "a bucket's characters");
    ok(ngx_http_upload_bucket_valid(name, 63), "a bucket of 63 characters");
    ok(!ngx_http_upload_bucket_valid(name, 64), "no bucket of 64");
}


static void
test_names(void)
{
    size_t       i, len;
    u_char       label[12];
    const char  *reason;

    static const struct {
        const char  *name;
        const char  *reason;
        const char  *label;
    } cases[] = {
        { "a/b c.txt", "", "a/b c.txt" },
        { ".a/.../b..", "", ".a/.../b.." },
        { "\xe4\xb8\xad%?+\\", "", "\xe4\xb8\xad%?+\\" },
        { "/a//b/", "", "_a/_b_" },
        { "0123456789a\xc3\xa9", "", "0123456789a" },
        { "012345678/..b", "", "012345678/__" },
        { "", "is empty", "_" },
        { ".", "has a \".\" or \"..\" segment", "_" },
        { "../../a", "has a \".\" or \"..\" segment", "__/__/a" },
        { "a/./b", "has a \".\" or \"..\" segment", "a/_/b" },
        { "a/..", "has a \".\" or \"..\" segment", "a/__" },
        { "a\r\nb", "has a control character", "a__b" },
        { "a\x7f", "has a control character", "a_" },
        { "a\xc2\x85\xc2\xa0", "has a control character", "a_\xc2\xa0" },
        { "a\xef\xbf\xbd\xef\xbf\xbe\xef\xbf\xbf", "has a control character",
          "a\xef\xbf\xbd__" },
        { "caf\xe9s", "is not valid UTF-8", "caf_s" }
    };

    for (i = 0; i < countof(cases); i++) {
        reason = ngx_http_upload_name_check(text(cases[i].name));
        reason = reason ? reason : "";
        is_text(reason, strlen(reason), cases[i].reason, "name %zu", i);

        len = ngx_http_upload_label_safe(label, sizeof(label),
                                         text(cases[i].name));
        is_text(label, len, cases[i].label, "label %zu", i);
    }
}


static void
test_random_labels(void)
{
    int     pass;
    size_t  round, i, size, len;
    u_char  src[12], label[12];

    static const char  alphabet[] = "..//a\0\xc2\x85\xa0";

    pass = 1;

    for (round = 0; round < 100000; round++) {
        for (i = 0; i < sizeof(src); i++) {
            src[i] = (u_char) alphabet[tap_below(sizeof(alphabet) - 1)];
        }

        size = 1 + tap_below(sizeof(label));
        len = ngx_http_upload_label_safe(label, size, src, tap_below(13));

        pass &= len <= size && ngx_http_upload_name_check(label, len) == NULL;
    }

    ok(pass, "a safe label is a good name");
}


static void
test_encodings(void)
{
    int     hex, base64;
    size_t  len, n, i;
    u_char  data[40], coded[81], back[40];

    static const char *const  bad[] = {
        "QQ", "QQ=", "Q===", "====", "QR==", "QUJ=", "Q=Q=", "QQ==QQ==",
        "QUJ\n", "-_-_", "QUJDRA=="
    };

    hex = 1;
    base64 = 1;

    for (len = 0; len <= sizeof(data); len++) {
        tap_fill(data, len);

        n = ngx_http_upload_hex_encode(coded, data, len) - coded;
        hex &= ngx_http_upload_hex_decode(back, len, coded, n) == NGX_OK
               && tap_same_mem(back, len, data, len);

        n = EVP_EncodeBlock(coded, data, (int) len);
        base64 &= ngx_http_upload_base64_decode(back, len, coded, n)
                  == (ssize_t) len
                  && tap_same_mem(back, len, data, len);
    }

    ok(hex, "hex comes back");
    ok(base64, "OpenSSL's base64 comes back");

    ok(ngx_http_upload_hex_decode(back, 2, text("aF09")) == NGX_OK
       && memcmp(back, "\xaf\x09", 2) == 0, "hex of either case");
    is_int(ngx_http_upload_hex_decode(back, 1, text("0g")), NGX_ERROR, "0g");
    is_int(ngx_http_upload_hex_decode(back, 1, text("000")), NGX_ERROR, "000");

    for (i = 0; i < countof(bad); i++) {
        is_int(ngx_http_upload_base64_decode(back, 3, text(bad[i])), NGX_ERROR,
               "bad base64 %zu", i);
    }
}


static void
test_words(void)
{
    ngx_str_t  rest, item;

    ok(ngx_http_upload_secret_equal(text("abc"), text("abc")), "equal secrets");
    ok(!ngx_http_upload_secret_equal(text("abc"), text("abd")), "unequal");
    ok(!ngx_http_upload_secret_equal(text("ab"), text("abc")), "a prefix");

    is_int(ngx_http_upload_decimal(text("007")), 7, "leading zeros");
    is_int(ngx_http_upload_decimal(text("9223372036854775807")), INT64_MAX,
           "the largest number");
    is_int(ngx_http_upload_decimal(text("9223372036854775808")), NGX_ERROR,
           "one more");
    is_int(ngx_http_upload_decimal(text("+1")), NGX_ERROR, "a sign");
    is_int(ngx_http_upload_decimal(text("")), NGX_ERROR, "no digit");

    rest = tap_str(" \ta b\t ,");

    ok(ngx_http_upload_split(&rest, ',', &item), "a separator");
    ngx_http_upload_trim(&item);
    is_text(item.data, item.len, "a b", "the item before it, trimmed");
    ok(!ngx_http_upload_split(&rest, ',', &item) && item.len == 0,
       "the empty item after it");
}


int
main(void)
{
    test_utf8();
    test_buckets();
    test_names();
    test_random_labels();
    test_encodings();
    test_words();

    return done_testing();
}
