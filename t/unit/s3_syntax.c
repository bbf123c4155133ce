
/*
 * The grammars of an S3 request.
 */


#include "tap.h"
#include "ngx_http_upload_s3_syntax.h"


#define SCOPE  "20130524/eu-west-1/s3/aws4_request"


static void
test_claims(void)
{
    size_t                      i;
    ngx_http_upload_s3_claim_t  c;

    static const char *const  bad[] = {
        "",
        "Credential=a/" SCOPE ",SignedHeaders=host",
        "Credential=/" SCOPE ",SignedHeaders=host,Signature=1",
        "Credential=a/2013/r/s3/aws4_request,SignedHeaders=host,Signature=1",
        "Credential=a/" SCOPE ",SignedHeaders=host,Signature=1,Signature=2",
        "Credential=a/" SCOPE ",SignedHeaders=host,Signature=1,Other=2",
        "SignedHeaders=host,Signature=1"
    };

    is_int(ngx_http_upload_s3_parse_v4(tap_str(" Signature=12, Credential=a/b/"
                                               SCOPE ",SignedHeaders=h;x"), &c),
           NGX_OK, "version 4, in any order");
    is_text(c.id.data, c.id.len, "a/b", "an ID with a slash");
    is_text(c.scope.data, c.scope.len, SCOPE, "the scope");
    is_text(c.headers.data, c.headers.len, "h;x", "the headers");
    is_text(c.value.data, c.value.len, "12", "the signature");

    for (i = 0; i < countof(bad); i++) {
        is_int(ngx_http_upload_s3_parse_v4(tap_str(bad[i]), &c), NGX_ERROR,
               "not \"%s\"", bad[i]);
    }

    is_int(ngx_http_upload_s3_parse_v2(tap_str("a:b:c="), &c), NGX_OK,
           "version 2");
    is_text(c.id.data, c.id.len, "a:b", "an ID with a colon");
}


static void
test_times(void)
{
    char       text[64];
    size_t     i, wrong;
    time_t     when;
    struct tm  tm;

    static const char *const  bad[] = {
        "", "Mon, 1 Nov 2010 20:34:56", "Mon, 1 Nov 2010 20:34:56 +0200",
        "Mon, 1 Now 2010 20:34:56 GMT", "Mon, 1 Nov 2010 24:34:56 GMT",
        "Mon, 1 Nov 99999999999999999 20:34:56 GMT", "20131324T000000Z"
    };

    for (i = 0, wrong = 0; i < 10000; i++) {
        when = (time_t) tap_below(0x7fffffff);
        (void) gmtime_r(&when, &tm);

        (void) strftime(text, sizeof(text), "%Y%m%dT%H%M%SZ", &tm);
        wrong += ngx_http_upload_s3_parse_stamp(tap_str(text)) != when;

        (void) strftime(text, sizeof(text), "%a, %d %b %Y %T +0000", &tm);
        wrong += ngx_http_upload_s3_parse_date(tap_str(text)) != when;
    }

    is_int(wrong, 0, "times agree with the C library");
    is_int(ngx_http_upload_s3_parse_date(
               tap_str("Mon, 1 Nov 2010 20:34:56 GMT")),
           1288643696, "a day of one digit");

    for (i = 0; i < countof(bad); i++) {
        ok(ngx_http_upload_s3_parse_date(tap_str(bad[i])) == NGX_ERROR
           && ngx_http_upload_s3_parse_stamp(tap_str(bad[i])) == NGX_ERROR,
           "not \"%s\"", bad[i]);
    }
}


static void
test_checksums(void)
{
    size_t                         i;
    ngx_http_upload_s3_checksum_t  c;

    static const char *const  bad[] = {
        "", "y/Q5", "y/Q5JgA=", "y/Q5Jg==-", "y/Q5Jg==-0", "y/Q5Jg==-10001"
    };

    is_int(ngx_http_upload_s3_parse_checksum(tap_str("y/Q5Jg==-12"),
                                             NGX_HTTP_UPLOAD_SUM_CRC32, &c),
           NGX_OK, "a composite checksum");
    is_mem(c.digest, 4, "\xcb\xf4\x39\x26", 4, "its digest");
    is_int(c.parts, 12, "its parts");

    for (i = 0; i < countof(bad); i++) {
        is_int(ngx_http_upload_s3_parse_checksum(tap_str(bad[i]),
                                                 NGX_HTTP_UPLOAD_SUM_CRC32, &c),
               NGX_ERROR, "not \"%s\"", bad[i]);
    }
}


int
main(void)
{
    test_claims();
    test_times();
    test_checksums();

    return done_testing();
}
