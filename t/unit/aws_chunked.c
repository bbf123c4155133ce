
/*
 * The aws-chunked framing.  The signatures are those of the two examples in
 * S3's API reference: 66,560 times "a", without and with a trailer.
 */


#include "framing.h"
#include "ngx_http_upload_aws_chunked.h"


#define NONE       NGX_HTTP_UPLOAD_SUM_NONE
#define CRC32      NGX_HTTP_UPLOAD_SUM_CRC32
#define MALFORMED  NGX_HTTP_UPLOAD_AWS_CHUNKED_MALFORMED
#define SIGNATURE  NGX_HTTP_UPLOAD_AWS_CHUNKED_SIGNATURE
#define TRAILER    NGX_HTTP_UPLOAD_AWS_CHUNKED_TRAILER

#define SUM        "x-amz-checksum-crc32:AQIDBA=="
#define PAYLOAD    66560
#define BODY       (PAYLOAD + 1024)


typedef struct {
    ngx_uint_t   sum_kind;
    const char  *seed;
    const char  *chunks[3];
} example_t;


static const struct {
    const char  *name;
    ngx_uint_t   sum_kind;
    const char  *body;
    ngx_int_t    rc;            /* or the kind of error */
    const char  *payload;
} cases[] = {
    { "two chunks", NONE, "2\r\nab\r\nA\r\n\r\n0\r\n\r\nxyz\r\n0\r\n\r\n",
      NGX_DONE, "ab\r\n0\r\n\r\nxyz" },
    { "a trailer", CRC32, "1\r\na\r\n0\r\n" SUM "\r\n\r\n", NGX_DONE, "a" },
    { "an empty file", CRC32, "0\r\n" SUM "\r\n\r\n", NGX_DONE, "" },
    { "minio-go's line ends", CRC32, "0\r\n" SUM "\n\r\n\r\n", NGX_DONE, "" },
    { "case and blanks", CRC32, "0\r\nX-Amz-Checksum-CRC32: AQIDBA== \r\n\r\n",
      NGX_DONE, "" },
    { "an extension", NONE, "01;x=y\r\na\r\n0\r\n\r\n", NGX_DONE, "a" },
    { "cut in a chunk", NONE, "ffffffffffffffff\r\nab", NGX_AGAIN, "ab" },
    { "cut in the trailer", CRC32, "0\r\n" SUM "\r\n", NGX_AGAIN, "" },

    { "no size", NONE, "\r\n", MALFORMED, "" },
    { "a sign", NONE, "-1\r\n", MALFORMED, "" },
    { "a size of 65 bits", NONE, "10000000000000001\r\na", MALFORMED, "" },
    { "a bare LF", NONE, "1\na\r\n", MALFORMED, "" },
    { "a long chunk", NONE, "1\r\nab\r\n0\r\n\r\n", MALFORMED, "a" },
    { "a short chunk", NONE, "2\r\na\r\n0\r\n\r\n", MALFORMED, "a\r" },
    { "data after the end", NONE, "0\r\n\r\nx", MALFORMED, "" },
    { "endless line ends", NONE, "0\r\n\r\n\n\n\n\n\n\n\n\n", MALFORMED, "" },
    { "no trailer", CRC32, "0\r\n\r\n", TRAILER, "" },
    { "an unannounced trailer", NONE, "0\r\n" SUM "\r\n\r\n", TRAILER, "" },
    { "two checksums", CRC32, "0\r\n" SUM "\r\n" SUM "\r\n\r\n", TRAILER, "" },
    { "another kind", CRC32, "0\r\nx-amz-checksum-crc32c:AQIDBA==\r\n\r\n",
      TRAILER, "" },
    { "a short checksum", CRC32, "0\r\nx-amz-checksum-crc32:AQID\r\n\r\n",
      TRAILER, "" }
};

static const example_t  plain = {
    NONE,
    "4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9",
    { "ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648",
      "0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497",
      "b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9" }
};

static const example_t  trailed = {
    NGX_HTTP_UPLOAD_SUM_CRC32C,
    "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e",
    { "b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
      "1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
      "2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992" }
};

#define TRAILED_SUM  "x-amz-checksum-crc32c:sOO8/Q=="
#define TRAILED_SIGNATURE                                                     \
    "x-amz-trailer-signature:"                                                \
    "d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435\r\n\r\n"

/* the examples' signing key */

static const u_char  key[] =
    "\xdb\xb8\x93\xac\xc0\x10\x96\x49\x18\xf1\xfd\x43\x3a\xdd\x87\xc7"
    "\x0e\x8b\x0d\xb6\xbe\x30\xc1\xfb\xea\xfe\xfa\x5e\xc6\xba\x83\x78";

static ngx_http_upload_aws_chunked_t  ac;
static char                           payload[PAYLOAD + 1];
static char                           body[BODY];


/* returns NGX_DONE, NGX_AGAIN or the kind of error; 0 for a wrong payload */

static ngx_int_t
run(const char *text, size_t most, const char *want)
{
    int               same;
    framing_result_t  result;

    result = framing_run(ngx_http_upload_aws_chunked_parse, &ac,
                         (u_char *) text, strlen(text), most);

    same = !want || tap_same_mem(result.text, result.len, want, strlen(want));
    free(result.text);

    if (!same) {
        return 0;
    }

    return (result.rc == NGX_ERROR) ? (ngx_int_t) ac.error : result.rc;
}


static void
test_unsigned(void)
{
    int     pass;
    size_t  i, most;

    for (i = 0; i < countof(cases); i++) {
        pass = 1;

        for (most = 0; most < 40 && pass; most++) {
            ngx_http_upload_aws_chunked_init(&ac, cases[i].sum_kind);

            pass = tap_same_int(run(cases[i].body, most, cases[i].payload),
                                cases[i].rc);

            if (cases[i].sum_kind && cases[i].rc == NGX_DONE) {
                pass &= tap_same_mem(ac.sum, 4, "\1\2\3\4", 4);
            }
        }

        ok(pass, "%s", cases[i].name);
    }

    ngx_http_upload_aws_chunked_init(&ac, NONE);
    is_int(run(payload, 100, ""), MALFORMED, "an endless line");
}


static ngx_int_t
start_signed(const example_t *example, const char *seed)
{
    ngx_str_t  date, scope, signature;

    date = tap_str("20130524T000000Z");
    scope = tap_str("20130524/us-east-1/s3/aws4_request");
    signature = tap_str(seed);

    ngx_http_upload_aws_chunked_init(&ac, example->sum_kind);

    return ngx_http_upload_aws_chunked_sign(&ac, key, &date, &scope,
                                            &signature);
}


static ngx_int_t
run_signed(const example_t *example, size_t most, const char *want)
{
    (void) start_signed(example, example->seed);

    return run(body, most, want);
}


static void
compose(const example_t *example, const char *trailer)
{
    (void) snprintf(body, sizeof(body),
                    "10000;chunk-signature=%s\r\n%.65536s\r\n"
                    "400;chunk-signature=%s\r\n%.1024s\r\n"
                    "0;chunk-signature=%s\r\n%s",
                    example->chunks[0], payload, example->chunks[1], payload,
                    example->chunks[2], trailer);
}


static void
test_signed(const char *name, const example_t *example, const char *trailer)
{
    int     pass;
    size_t  i, len;

    compose(example, trailer);

    is_int(run_signed(example, 0, payload), NGX_DONE, "%s", name);
    is_int(run_signed(example, 9, payload), NGX_DONE, "%s, in pieces", name);

    /* every byte of the framing, and some of the payload */

    len = strlen(body);
    pass = 1;

    for (i = 0; i < len; i++) {
        if (strncmp(body + i, "aaaa", 4) == 0 && tap_below(1000)) {
            continue;
        }

        body[i] ^= 1;
        pass &= run_signed(example, 0, NULL) != NGX_DONE;
        body[i] ^= 1;
    }

    ok(pass, "%s: no changed byte passes", name);

    body[1000] = 'b';
    is_int(run_signed(example, 0, NULL), SIGNATURE, "%s: other data", name);
}


int
main(void)
{
    memset(payload, 'a', PAYLOAD);

    test_unsigned();

    test_signed("signed", &plain, "\r\n");
    test_signed("signed trailer", &trailed, TRAILED_SUM "\r\n"
                TRAILED_SIGNATURE);
    test_signed("minio-go's signed trailer", &trailed, TRAILED_SUM "\n\r\n"
                TRAILED_SIGNATURE);

    compose(&trailed, TRAILED_SUM "\r\n\r\n");
    is_int(run_signed(&trailed, 0, NULL), NGX_AGAIN,
           "a trailer has not ended before its signature");

    compose(&plain, "\r\n");
    (void) start_signed(&plain, trailed.seed);
    is_int(run(body, 0, NULL), SIGNATURE, "another request's chunks");

    (void) start_signed(&plain, plain.seed);
    is_int(run(strstr(body, "400;"), 0, NULL), SIGNATURE, "a chunk left out");

    (void) start_signed(&plain, plain.seed);
    is_int(run("0\r\n\r\n", 0, ""), MALFORMED, "a chunk with no signature");

    is_int(start_signed(&plain, "00"), NGX_ERROR, "a malformed seed");
    is_int(run("0\r\n\r\n", 0, ""), SIGNATURE, "and nothing passes after it");

    return done_testing();
}
