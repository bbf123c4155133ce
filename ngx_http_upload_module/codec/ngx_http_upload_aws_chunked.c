
/*
 * The aws-chunked framing of S3 request bodies:
 *
 *     SIZE[;chunk-signature=HEX] CRLF DATA CRLF      any number of times
 *     0[;chunk-signature=HEX] CRLF
 *     x-amz-checksum-KIND:BASE64 CRLF                if announced
 *     x-amz-trailer-signature:HEX CRLF               if announced and signed
 *     CRLF
 *
 * Each signature covers the one before, starting from the request's own.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include <openssl/evp.h>
#include <openssl/hmac.h>

#include "ngx_http_upload_aws_chunked.h"
#include "ngx_http_upload_bytes.h"
#include "ngx_http_upload_text.h"


/* minio-go adds empty lines inside the trailer, and after it */
#define NGX_HTTP_UPLOAD_AWS_CHUNKED_BLANKS  8

#define NGX_HTTP_UPLOAD_AWS_CHUNKED_SUM     "x-amz-checksum-"

/* a chunk is signed as if it had headers: this is the SHA-256 of none */
#define NGX_HTTP_UPLOAD_AWS_CHUNKED_EMPTY                                     \
    "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855\n"

#define ngx_http_upload_aws_chunked_malformed(ac, reason)                     \
    ngx_http_upload_aws_chunked_fail(ac,                                      \
                                NGX_HTTP_UPLOAD_AWS_CHUNKED_MALFORMED, reason)

#define ngx_http_upload_aws_chunked_bad_trailer(ac, reason)                   \
    ngx_http_upload_aws_chunked_fail(ac,                                      \
                                NGX_HTTP_UPLOAD_AWS_CHUNKED_TRAILER, reason)


/* what comes next; all but the data are lines */

enum {
    sw_header = 0,
    sw_data,
    sw_data_end,
    sw_checksum,
    sw_signature,
    sw_end,
    sw_done
};


static void ngx_http_upload_aws_chunked_after(
    ngx_http_upload_aws_chunked_t *ac, ngx_str_t *in);
static ngx_int_t ngx_http_upload_aws_chunked_line(
    ngx_http_upload_aws_chunked_t *ac, ngx_str_t *line, ngx_uint_t crlf);
static ngx_int_t ngx_http_upload_aws_chunked_header(
    ngx_http_upload_aws_chunked_t *ac, ngx_str_t *line);
static ngx_int_t ngx_http_upload_aws_chunked_size(
    ngx_http_upload_aws_chunked_t *ac, const ngx_str_t *text);
static ngx_int_t ngx_http_upload_aws_chunked_trailer(
    ngx_http_upload_aws_chunked_t *ac, ngx_str_t *line);
static ngx_int_t ngx_http_upload_aws_chunked_checksum(
    ngx_http_upload_aws_chunked_t *ac, const ngx_str_t *name,
    const ngx_str_t *value);
static ngx_int_t ngx_http_upload_aws_chunked_verify(
    ngx_http_upload_aws_chunked_t *ac);
static ngx_int_t ngx_http_upload_aws_chunked_fail(
    ngx_http_upload_aws_chunked_t *ac, ngx_uint_t error, const char *reason);


void
ngx_http_upload_aws_chunked_init(ngx_http_upload_aws_chunked_t *ac,
    ngx_uint_t sum_kind)
{
    ngx_memzero(ac, sizeof(ngx_http_upload_aws_chunked_t));

    ac->sum_kind = sum_kind;
}


ngx_int_t
ngx_http_upload_aws_chunked_sign(ngx_http_upload_aws_chunked_t *ac,
    const u_char key[32], const ngx_str_t *date, const ngx_str_t *scope,
    const ngx_str_t *seed)
{
    u_char  *p;

    if (date->len != sizeof("20130524T000000Z") - 1
        || scope->len == 0
        || scope->len > NGX_HTTP_UPLOAD_AWS_CHUNKED_SCOPE
        || ngx_http_upload_hex_decode(ac->previous, sizeof(ac->previous),
                                      seed->data, seed->len)
           != NGX_OK)
    {
        return ngx_http_upload_aws_chunked_fail(ac,
                        NGX_HTTP_UPLOAD_AWS_CHUNKED_SIGNATURE,
                        "the request's date, scope or signature is malformed");
    }

    p = ngx_cpymem(ac->context, date->data, date->len);
    *p++ = LF;
    p = ngx_cpymem(p, scope->data, scope->len);
    *p++ = LF;

    ac->context_len = p - ac->context;

    ngx_memcpy(ac->key, key, sizeof(ac->key));
    ngx_http_upload_sum_init(&ac->hash, NGX_HTTP_UPLOAD_SUM_SHA256);
    ac->sign = 1;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_aws_chunked_parse(void *state, ngx_str_t *in, ngx_str_t *out)
{
    ngx_int_t                       rc;
    ngx_str_t                       line;
    ngx_uint_t                      crlf;
    ngx_http_upload_aws_chunked_t  *ac;

    ac = state;

    while (in->len && ac->reason == NULL) {

        if (ac->state == sw_data) {
            ngx_http_upload_framing_take(in, out, ac->rest);
            ngx_http_upload_sum_update(&ac->hash, out->data, out->len);

            ac->rest -= out->len;
            ac->state = ac->rest ? sw_data : sw_data_end;

            return NGX_OK;
        }

        if (ac->state == sw_done) {
            ngx_http_upload_aws_chunked_after(ac, in);
            continue;
        }

        rc = ngx_http_upload_framing_line(in, ac->line, sizeof(ac->line),
                                          &ac->line_len, &line);

        if (rc == NGX_ERROR) {
            return ngx_http_upload_aws_chunked_malformed(ac,
                       ac->state == sw_data_end
                       ? "a chunk is longer than its header says"
                       : "a chunk header or trailer line is too long");
        }

        if (rc == NGX_OK) {
            crlf = (ac->line[line.len] == CR);
            (void) ngx_http_upload_aws_chunked_line(ac, &line, crlf);
        }
    }

    if (ac->reason) {
        return NGX_ERROR;
    }

    return (ac->state == sw_done) ? NGX_DONE : NGX_AGAIN;
}


static void
ngx_http_upload_aws_chunked_after(ngx_http_upload_aws_chunked_t *ac,
    ngx_str_t *in)
{
    if ((*in->data != CR && *in->data != LF)
        || ac->blanks++ >= NGX_HTTP_UPLOAD_AWS_CHUNKED_BLANKS)
    {
        (void) ngx_http_upload_aws_chunked_malformed(ac,
                                                "data follows the last chunk");
    }

    in->data++;
    in->len--;
}


static ngx_int_t
ngx_http_upload_aws_chunked_line(ngx_http_upload_aws_chunked_t *ac,
    ngx_str_t *line, ngx_uint_t crlf)
{
    switch (ac->state) {

    case sw_header:

        if (!crlf) {
            return ngx_http_upload_aws_chunked_malformed(ac,
                                        "a chunk header does not end in CRLF");
        }

        return ngx_http_upload_aws_chunked_header(ac, line);

    case sw_data_end:

        /* with a bare LF allowed, a chunk one byte short would gain a CR */

        if (line->len || !crlf) {
            return ngx_http_upload_aws_chunked_malformed(ac,
                                  "a chunk is not as long as its header says");
        }

        ac->state = sw_header;

        return ngx_http_upload_aws_chunked_verify(ac);

    default:
        return ngx_http_upload_aws_chunked_trailer(ac, line);
    }
}


static ngx_int_t
ngx_http_upload_aws_chunked_header(ngx_http_upload_aws_chunked_t *ac,
    ngx_str_t *line)
{
    ngx_str_t  size, name;

    (void) ngx_http_upload_split(line, ';', &size);

    if (ngx_http_upload_aws_chunked_size(ac, &size) != NGX_OK) {
        return ngx_http_upload_aws_chunked_malformed(ac,
                                      "a chunk's size is not a number in hex");
    }

    /* an unsigned chunk's extensions mean nothing, as in HTTP */

    (void) ngx_http_upload_split(line, '=', &name);

    if (ac->sign
        && (!ngx_http_upload_word_equal(name.data, name.len, "chunk-signature")
            || ngx_http_upload_hex_decode(ac->claimed, sizeof(ac->claimed),
                                          line->data, line->len)
               != NGX_OK))
    {
        return ngx_http_upload_aws_chunked_malformed(ac,
                                "a chunk's signature is missing or malformed");
    }

    if (ac->rest) {
        ac->state = sw_data;
        return NGX_OK;
    }

    if (ngx_http_upload_aws_chunked_verify(ac) != NGX_OK) {
        return NGX_ERROR;
    }

    ac->state = ac->sum_kind ? sw_checksum : sw_end;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_aws_chunked_size(ngx_http_upload_aws_chunked_t *ac,
    const ngx_str_t *text)
{
    u_char  digits[16], number[8];

    if (text->len == 0 || text->len > sizeof(digits)) {
        return NGX_ERROR;
    }

    ngx_memset(digits, '0', sizeof(digits));
    ngx_memcpy(digits + sizeof(digits) - text->len, text->data, text->len);

    if (ngx_http_upload_hex_decode(number, sizeof(number), digits,
                                   sizeof(digits))
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    ac->rest = ngx_http_upload_get_be(number, sizeof(number));

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_aws_chunked_trailer(ngx_http_upload_aws_chunked_t *ac,
    ngx_str_t *line)
{
    ngx_str_t  name;

    if (line->len == 0 && ac->state != sw_checksum
        && ac->blanks++ < NGX_HTTP_UPLOAD_AWS_CHUNKED_BLANKS)
    {
        ac->state = (ac->state == sw_signature) ? sw_signature : sw_done;
        return NGX_OK;
    }

    (void) ngx_http_upload_split(line, ':', &name);
    ngx_http_upload_trim(line);

    switch (ac->state) {

    case sw_checksum:
        return ngx_http_upload_aws_chunked_checksum(ac, &name, line);

    case sw_signature:

        if (!ngx_http_upload_word_equal(name.data, name.len,
                                        "x-amz-trailer-signature")
            || ngx_http_upload_hex_decode(ac->claimed, sizeof(ac->claimed),
                                          line->data, line->len)
               != NGX_OK)
        {
            return ngx_http_upload_aws_chunked_bad_trailer(ac,
                            "the trailer's signature is missing or malformed");
        }

        if (ngx_http_upload_aws_chunked_verify(ac) != NGX_OK) {
            return NGX_ERROR;
        }

        ac->state = sw_end;

        return NGX_OK;

    default: /* sw_end */
        return ngx_http_upload_aws_chunked_bad_trailer(ac,
                          "the trailer has more than x-amz-trailer announces");
    }
}


static ngx_int_t
ngx_http_upload_aws_chunked_checksum(ngx_http_upload_aws_chunked_t *ac,
    const ngx_str_t *name, const ngx_str_t *value)
{
    size_t            n, size;
    const ngx_str_t  *kind;

    n = sizeof(NGX_HTTP_UPLOAD_AWS_CHUNKED_SUM) - 1;

    if (name->len < n
        || !ngx_http_upload_word_equal(name->data, n,
                                       NGX_HTTP_UPLOAD_AWS_CHUNKED_SUM)
        || ngx_http_upload_sum_kind(name->data + n, name->len - n)
           != ac->sum_kind)
    {
        return ngx_http_upload_aws_chunked_bad_trailer(ac,
                "the trailer lacks the checksum that x-amz-trailer announces");
    }

    size = ngx_http_upload_sum_size(ac->sum_kind);

    if (ngx_http_upload_base64_decode(ac->sum, size, value->data, value->len)
        != (ssize_t) size)
    {
        return ngx_http_upload_aws_chunked_bad_trailer(ac,
                                        "the trailer's checksum is malformed");
    }

    /* what is signed is "name:value\n", with the name in lower case */

    kind = ngx_http_upload_sum_name(ac->sum_kind);

    ngx_http_upload_sum_update(&ac->hash,
                               (u_char *) NGX_HTTP_UPLOAD_AWS_CHUNKED_SUM, n);
    ngx_http_upload_sum_update(&ac->hash, kind->data, kind->len);
    ngx_http_upload_sum_update(&ac->hash, (u_char *) ":", 1);
    ngx_http_upload_sum_update(&ac->hash, value->data, value->len);
    ngx_http_upload_sum_update(&ac->hash, (u_char *) "\n", 1);

    ac->state = ac->sign ? sw_signature : sw_end;

    return NGX_OK;
}


/* checks the signature of the chunk or trailer that has just ended */

static ngx_int_t
ngx_http_upload_aws_chunked_verify(ngx_http_upload_aws_chunked_t *ac)
{
    u_char      *p, digest[NGX_HTTP_UPLOAD_SUM_MAX];
    u_char       text[sizeof("AWS4-HMAC-SHA256-PAYLOAD\n") + sizeof(ac->context)
                      + 3 * sizeof(NGX_HTTP_UPLOAD_AWS_CHUNKED_EMPTY)];
    ngx_uint_t   trailer;

    if (!ac->sign) {
        return NGX_OK;
    }

    trailer = (ac->state == sw_signature);

    p = ngx_cpymem(text, trailer ? "AWS4-HMAC-SHA256-TRAILER\n"
                                 : "AWS4-HMAC-SHA256-PAYLOAD\n",
                   sizeof("AWS4-HMAC-SHA256-PAYLOAD\n") - 1);

    p = ngx_cpymem(p, ac->context, ac->context_len);
    p = ngx_http_upload_hex_encode(p, ac->previous, sizeof(ac->previous));
    *p++ = LF;

    if (!trailer) {
        p = ngx_cpymem(p, NGX_HTTP_UPLOAD_AWS_CHUNKED_EMPTY,
                       sizeof(NGX_HTTP_UPLOAD_AWS_CHUNKED_EMPTY) - 1);
    }

    p = ngx_http_upload_hex_encode(p, digest,
                                  ngx_http_upload_sum_final(&ac->hash, digest));

    ngx_http_upload_sum_init(&ac->hash, NGX_HTTP_UPLOAD_SUM_SHA256);

    if (HMAC(EVP_sha256(), ac->key, sizeof(ac->key), text, p - text,
             ac->previous, NULL)
        == NULL
        || !ngx_http_upload_secret_equal(ac->previous, sizeof(ac->previous),
                                         ac->claimed, sizeof(ac->claimed)))
    {
        return ngx_http_upload_aws_chunked_fail(ac,
                          NGX_HTTP_UPLOAD_AWS_CHUNKED_SIGNATURE,
                          trailer ? "the trailer's signature does not match"
                                  : "a chunk's signature does not match");
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_aws_chunked_fail(ngx_http_upload_aws_chunked_t *ac,
    ngx_uint_t error, const char *reason)
{
    ac->error = error;
    ac->reason = reason;

    return NGX_ERROR;
}
