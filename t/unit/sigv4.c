
/*
 * Signature Version 4, against the worked examples of the S3 API reference.
 */


#include "tap.h"
#include "ngx_http_upload_sigv4.h"


#define HEX    NGX_HTTP_UPLOAD_SIGV4_HEX_LEN
#define EMPTY                                                                 \
    "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"

#define pair(name, value)  { ngx_string(name), ngx_string(value) }


static ngx_http_upload_sigv4_t  sig = {
    ngx_string("20130524T000000Z"),
    ngx_string("20130524/us-east-1/s3/aws4_request"),
    { 0 }
};


static void
sign(u_char *hex, const char *path, ngx_str_t query, ngx_keyval_t *headers,
    ngx_uint_t n)
{
    ngx_http_upload_sigv4_request_t  request;

    ngx_http_upload_sigv4_sort(headers, n);

    request.method = tap_str("GET");
    request.path = tap_str(path);
    request.query = query;
    request.headers = headers;
    request.nheaders = n;
    request.payload = tap_str(EMPTY);

    is_int(ngx_http_upload_sigv4_sign(hex, &sig, &request), NGX_OK, "signs");
}


static void
test_requests(void)
{
    u_char     hex[HEX], text[64];
    ngx_str_t  query;

    ngx_keyval_t  headers[] = {
        pair("x-amz-date", "20130524T000000Z"),
        pair("x-amz-content-sha256", EMPTY),
        pair("host", "examplebucket.s3.amazonaws.com"),
        pair("range", "bytes=0-9")
    };

    ngx_keyval_t  params[] = { pair("prefix", "J"), pair("max-keys", "2") };

    query.data = text;
    query.len = ngx_http_upload_sigv4_query(text, params, 2) - text;

    sign(hex, "/", query, headers, 3);
    is_text(hex, HEX,
            "34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7",
            "a listing");

    sign(hex, "/test.txt", tap_str(""), headers, 4);
    is_text(hex, HEX,
            "f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41",
            "a ranged GET");
}


static void
test_headers(void)
{
    u_char  one[HEX], two[HEX];

    ngx_keyval_t  loose[] = {
        pair("b", " z \t y "), pair("ab", ""), pair("a", "1"), pair("b", "x")
    };

    ngx_keyval_t  tidy[] = {
        pair("a", "1"), pair("ab", ""), pair("b", "z y,x")
    };

    sign(one, "/", tap_str(""), loose, countof(loose));
    sign(two, "/", tap_str(""), tidy, countof(tidy));

    is_mem(one, HEX, two, HEX, "blanks collapse, and repeats join in order");
}


static void
test_chunk(void)
{
    u_char     hex[HEX], hash[HEX];
    ngx_str_t  lines[3];

    static u_char  data[65536];

    memset(data, 'a', sizeof(data));

    is_int(ngx_http_upload_sigv4_hash(hash, data, sizeof(data)), NGX_OK,
           "hashes");

    lines[0] = tap_str("4f232c4386841ef735655705268965c4"
                       "4a0e4690baa4adea153f7db9fa80a0a9");
    lines[1] = tap_str(EMPTY);
    lines[2].len = HEX;
    lines[2].data = hash;

    (void) ngx_http_upload_sigv4_sign_lines(hex, &sig,
                                            "AWS4-HMAC-SHA256-PAYLOAD",
                                            lines, 3);
    is_text(hex, HEX,
            "ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648",
            "a chunk");

    lines[0].len = 1024;
    lines[0].data = data;

    is_int(ngx_http_upload_sigv4_sign_lines(hex, &sig, "A", lines, 1),
           NGX_DECLINED, "a string to sign is bounded");

    lines[0].len = NGX_HTTP_UPLOAD_SIGV4_SECRET_MAX + 1;

    is_int(ngx_http_upload_sigv4_key(&sig, &lines[0]), NGX_DECLINED,
           "a secret is bounded");
}


static void
test_escape(void)
{
    u_char      text[128], *p;
    ngx_uint_t  i;

    static const struct {
        const char  *in;
        ngx_uint_t   flags;
        const char  *out;
    } cases[] = {
        { "aZ09-._~", 0, "aZ09-._~" },
        { "a/b c+@[`{\xc3\xa9", 0, "a%2Fb%20c%2B%40%5B%60%7B%C3%A9" },
        { "/a//../%41", NGX_HTTP_UPLOAD_SIGV4_PATH, "/a//../%2541" },
        { "%41%2f%c3%zz%4", NGX_HTTP_UPLOAD_SIGV4_ESCAPED,
          "A%2F%C3%25zz%254" }
    };

    ngx_keyval_t  params[] = {
        pair("uploads", ""), pair("a-b", "1"), pair("a", "2"), pair("a", "10")
    };

    for (i = 0; i < countof(cases); i++) {
        p = ngx_http_upload_sigv4_escape(text, (u_char *) cases[i].in,
                                         strlen(cases[i].in), cases[i].flags);
        is_text(text, p - text, cases[i].out, "escapes to %s", cases[i].out);
    }

    p = ngx_http_upload_sigv4_query(text, params, countof(params));

    is_text(text, p - text, "a=10&a=2&a-b=1&uploads=",
            "a query sorts by name, then by value");
}


int
main(void)
{
    ngx_str_t  secret;

    secret = tap_str("wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY");

    is_int(ngx_http_upload_sigv4_key(&sig, &secret), NGX_OK, "derives a key");

    test_requests();
    test_headers();
    test_chunk();
    test_escape();

    return done_testing();
}
