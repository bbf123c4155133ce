
/*
 * An S3 request's body: its framing, and the checks that it has to pass.
 */


#include "ngx_http_upload_s3.h"


#define NGX_HTTP_UPLOAD_S3_SIGNED_CHUNKS  "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"

/* the intake's sums */
#define NGX_HTTP_UPLOAD_S3_SIGNED_SUM  0
#define NGX_HTTP_UPLOAD_S3_CHECK_SUM   1


typedef struct {
    ngx_http_upload_xml_t  *xml;        /* NULL if the content is not wanted */
    ngx_int_t               rc;         /* the reader's */
    ngx_http_upload_sum_t   md5;
} ngx_http_upload_s3_document_t;


static ngx_int_t
ngx_http_upload_s3_expect_trailer(ngx_http_upload_task_t *t, ngx_uint_t trailer)
{
    size_t                 len;
    ngx_str_t             *name;
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);
    name = ngx_http_upload_s3_header(t, "x-amz-trailer");
    len = sizeof(NGX_HTTP_UPLOAD_S3_CHECKSUM) - 1;

    if (name == NULL) {
        return NGX_OK;
    }

    if (!trailer || s3->claimed.kind) {
        return ngx_http_upload_s3_reject(t, "InvalidRequest",
                                         "x-amz-trailer needs a payload with a "
                                         "trailer, and no other checksum");
    }

    if (name->len > len
        && ngx_http_upload_word_equal(name->data, len,
                                      NGX_HTTP_UPLOAD_S3_CHECKSUM))
    {
        s3->trailer = ngx_http_upload_s3_kind(name->data + len,
                                              name->len - len);
    }

    if (s3->trailer == NGX_HTTP_UPLOAD_SUM_NONE) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_IMPLEMENTED,
                                    "the trailer \"%V\" is not implemented",
                                    name);
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_expect_chunks(ngx_http_upload_task_t *t, ngx_uint_t sign)
{
    ngx_str_t             *length;
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);
    length = ngx_http_upload_s3_header(t, "x-amz-decoded-content-length");

    s3->size = length ? ngx_http_upload_decimal(length->data, length->len) : -1;

    /* minio-go frames an empty file, but does not declare that as a body */

    if (s3->size == 0 && !ngx_http_upload_s3_has_body(t->request)) {
        s3->trailer = NGX_HTTP_UPLOAD_SUM_NONE;

        t->request->keepalive = 0;
        t->request->lingering_close = 1;

        return NGX_OK;
    }

    s3->chunked = ngx_palloc(t->pool, sizeof(ngx_http_upload_aws_chunked_t));
    if (s3->chunked == NULL) {
        return NGX_ERROR;
    }

    ngx_http_upload_aws_chunked_init(s3->chunked, s3->trailer);

    if (sign
        && (s3->signature.len == 0
            || ngx_http_upload_aws_chunked_sign(s3->chunked, s3->signer.key,
                                                &s3->signer.time,
                                                &s3->signer.scope,
                                                &s3->signature)
               != NGX_OK))
    {
        return ngx_http_upload_s3_reject(t, "InvalidRequest",
                                         "signed chunks need a signature of "
                                         "version 4");
    }

    ngx_http_upload_intake(t)->framing = ngx_http_upload_aws_chunked_parse;
    ngx_http_upload_intake(t)->framing_state = s3->chunked;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_expect_hash(ngx_http_upload_task_t *t, ngx_str_t *hex)
{
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);

    s3->sha256 = ngx_pnalloc(t->pool, SHA256_DIGEST_LENGTH);
    if (s3->sha256 == NULL) {
        return NGX_ERROR;
    }

    if (ngx_http_upload_hex_decode(s3->sha256, SHA256_DIGEST_LENGTH, hex->data,
                                   hex->len)
        != NGX_OK)
    {
        return ngx_http_upload_s3_reject(t, "InvalidArgument",
                                         "x-amz-content-sha256 must be a "
                                         "SHA-256, UNSIGNED-PAYLOAD or a known "
                                         "STREAMING-* value");
    }

    ngx_http_upload_sum_init(
        &ngx_http_upload_intake(t)->sums[NGX_HTTP_UPLOAD_S3_SIGNED_SUM],
        NGX_HTTP_UPLOAD_SUM_SHA256);

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_expect_payload(ngx_http_upload_task_t *t)
{
    ngx_str_t   *form, *encoding;
    ngx_uint_t   sign, trailer;

    static ngx_str_t  plain = ngx_string(NGX_HTTP_UPLOAD_SIGV4_UNSIGNED);

    /* a URL of version 4 signs the parameter, and perhaps not the header */

    form = ngx_http_upload_s3(t)->signature.len
           ? ngx_http_upload_s3_param(t, "X-Amz-Content-Sha256") : NULL;

    if (form == NULL
        || ngx_http_upload_is(form, NGX_HTTP_UPLOAD_SIGV4_UNSIGNED))
    {
        form = ngx_http_upload_s3_header(t, "x-amz-content-sha256");
        form = form ? form : &plain;
    }

    sign = ngx_http_upload_is(form, NGX_HTTP_UPLOAD_S3_SIGNED_CHUNKS);
    trailer = ngx_http_upload_is(form, "STREAMING-UNSIGNED-PAYLOAD-TRAILER");

    if (ngx_http_upload_is(form, NGX_HTTP_UPLOAD_S3_SIGNED_CHUNKS "-TRAILER")) {
        sign = 1;
        trailer = 1;
    }

    if (ngx_http_upload_s3_expect_trailer(t, trailer) != NGX_OK) {
        return NGX_ERROR;
    }

    if (sign || trailer) {
        return ngx_http_upload_s3_expect_chunks(t, sign);
    }

    /* or else the framing would be stored as if it were the data */

    encoding = ngx_http_upload_s3_header(t, "content-encoding");

    if (t->request->method == NGX_HTTP_PUT && encoding
        && ngx_strlcasestrn(encoding->data, encoding->data + encoding->len,
                            (u_char *) "aws-chunked", 11 - 1))
    {
        return ngx_http_upload_s3_reject(t, "InvalidRequest",
                                         "aws-chunked needs a STREAMING-* "
                                         "value in x-amz-content-sha256");
    }

    if (ngx_http_upload_is(form, NGX_HTTP_UPLOAD_SIGV4_UNSIGNED)) {
        return NGX_OK;
    }

    return ngx_http_upload_s3_expect_hash(t, form);
}


/*
 * The JavaScript SDK signs URLs without a body, and puts the checksum of that
 * into them.  It says nothing of what will be sent.
 */

static void
ngx_http_upload_s3_drop_placeholder(ngx_http_upload_task_t *t)
{
    ngx_http_upload_sum_t           sum;
    ngx_http_upload_s3_checksum_t   empty, *claimed;

    claimed = &ngx_http_upload_s3(t)->claimed;

    if (claimed->kind == NGX_HTTP_UPLOAD_SUM_NONE
        || !ngx_http_upload_s3_param(t,
                           ngx_http_upload_s3_algorithms[claimed->kind].header))
    {
        return;
    }

    empty.kind = claimed->kind;
    empty.parts = 0;

    ngx_http_upload_sum_init(&sum, empty.kind);
    (void) ngx_http_upload_sum_final(&sum, empty.digest);

    if (ngx_http_upload_s3_checksum_equal(claimed, &empty)) {
        claimed->kind = NGX_HTTP_UPLOAD_SUM_NONE;
    }
}


ngx_int_t
ngx_http_upload_s3_expect(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);
    s3->size = t->request->headers_in.content_length_n;

    if (ngx_http_upload_content_md5(t, &s3->md5) != NGX_OK) {
        return ngx_http_upload_s3_reject(t, "InvalidDigest",
                                         "Content-MD5 is not valid");
    }

    if (ngx_http_upload_s3_claimed(t, &s3->claimed) != NGX_OK) {
        return NGX_ERROR;
    }

    ngx_http_upload_s3_drop_placeholder(t);

    return ngx_http_upload_s3_expect_payload(t);
}


static void
ngx_http_upload_s3_compute(ngx_http_upload_task_t *t, ngx_uint_t kind)
{
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);
    s3->checksum.kind = kind;

    /* a SHA-256 that is wanted twice is worked out once */

    ngx_http_upload_sum_init(
        &ngx_http_upload_intake(t)->sums[NGX_HTTP_UPLOAD_S3_CHECK_SUM],
        s3->sha256 && kind == NGX_HTTP_UPLOAD_SUM_SHA256
        ? NGX_HTTP_UPLOAD_SUM_NONE : kind);
}


/* also sets s3->checksum, and the receipt's record of it */

static ngx_int_t
ngx_http_upload_s3_verify(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_t   *s3;
    ngx_http_upload_sum_t  *sums;

    s3 = ngx_http_upload_s3(t);
    sums = ngx_http_upload_intake(t)->sums;

    if (s3->sha256) {
        (void) ngx_http_upload_sum_final(&sums[NGX_HTTP_UPLOAD_S3_SIGNED_SUM],
                                         s3->checksum.digest);

        if (ngx_memcmp(s3->checksum.digest, s3->sha256, SHA256_DIGEST_LENGTH)
            != 0)
        {
            return ngx_http_upload_refuse(t, NGX_HTTP_UPLOAD_E_PART_CHECKSUM,
                                          NGX_HTTP_BAD_REQUEST,
                                          "XAmzContentSHA256Mismatch",
                                          "the body does not match "
                                          "x-amz-content-sha256");
        }
    }

    (void) ngx_http_upload_sum_final(&sums[NGX_HTTP_UPLOAD_S3_CHECK_SUM],
                                     s3->checksum.digest);

    if (s3->trailer) {
        s3->claimed.kind = s3->trailer;
        ngx_memcpy(s3->claimed.digest, s3->chunked->sum,
                   NGX_HTTP_UPLOAD_SUM_MAX);
    }

    if (s3->claimed.kind
        && !ngx_http_upload_s3_checksum_equal(&s3->claimed, &s3->checksum))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_PART_CHECKSUM,
                           "the body does not match its %s",
                           ngx_http_upload_s3_name(s3->claimed.kind));
    }

    return ngx_http_upload_s3_checksum_save(t->pool, &s3->checksum,
                                            &s3->receipt.checksum);
}


/* the kind of checksum that the request gives for its body */

static ngx_uint_t
ngx_http_upload_s3_given_kind(ngx_http_upload_s3_t *s3)
{
    return s3->trailer ? s3->trailer : s3->claimed.kind;
}


/*
 * Every part needs the upload's kind of checksum, which is known only once the
 * engine has found the upload.  That is still before "100 Continue".
 */

static ngx_int_t
ngx_http_upload_s3_follow_scheme(ngx_http_upload_task_t *t)
{
    ngx_uint_t                   given;
    ngx_http_upload_s3_scheme_t  scheme;

    if (ngx_http_upload_s3_scheme_load(t, &scheme) != NGX_OK) {
        return NGX_ERROR;
    }

    if (scheme.kind == NGX_HTTP_UPLOAD_SUM_NONE) {
        return NGX_OK;
    }

    given = ngx_http_upload_s3_given_kind(ngx_http_upload_s3(t));

    if (given && given != scheme.kind) {
        return ngx_http_upload_s3_reject(t, "InvalidRequest",
                                "the upload's checksums are %s, not %s",
                                ngx_http_upload_s3_name(scheme.kind),
                                ngx_http_upload_s3_name(given));
    }

    ngx_http_upload_s3_compute(t, scheme.kind);

    return NGX_OK;
}


/* the kind of checksum that the body is to have, whether or not it is given */

static ngx_int_t
ngx_http_upload_s3_wanted_kind(ngx_http_upload_task_t *t, ngx_uint_t *kind)
{
    ngx_uint_t  given;

    if (ngx_http_upload_s3_algorithm(t, "x-amz-sdk-checksum-algorithm", kind)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    given = ngx_http_upload_s3_given_kind(ngx_http_upload_s3(t));

    if (given) {
        *kind = given;
        return NGX_OK;
    }

    if (*kind == NGX_HTTP_UPLOAD_SUM_NONE) {
        return ngx_http_upload_s3_algorithm(t, "x-amz-checksum-algorithm",
                                            kind);
    }

    /*
     * An SDK's header promises a value.  But a URL is signed before its body
     * is known, and the trailer of an undeclared empty body is not read.
     */

    if (ngx_http_upload_s3_header(t, "authorization")
        && ngx_http_upload_s3_header(t, "x-amz-trailer") == NULL)
    {
        return ngx_http_upload_s3_reject(t, "InvalidRequest",
                                         "x-amz-sdk-checksum-algorithm needs "
                                         "an x-amz-checksum-* header or "
                                         "trailer");
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_s3_receipt(ngx_http_upload_task_t *t)
{
    ngx_uint_t             kind;
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);

    if (s3->size < 0) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_LENGTH_REQUIRED, NULL);
    }

    if (ngx_http_upload_s3_wanted_kind(t, &kind) != NGX_OK) {
        return NGX_ERROR;
    }

    ngx_http_upload_s3_compute(t, kind);

    s3->receipt.size = s3->size;
    s3->receipt.expected = s3->md5;
    s3->receipt.admit = ngx_http_upload_s3_follow_scheme;
    s3->receipt.check = ngx_http_upload_s3_verify;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_s3_stored(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);

    if (ngx_http_upload_header_out(t->request, "ETag", "\"%*xs\"",
                                   sizeof(s3->receipt.md5), s3->receipt.md5)
        != NGX_OK
        || ngx_http_upload_s3_checksum_header(t, &s3->checksum,
                                              t->upload.state
                                              == NGX_HTTP_UPLOAD_COMPLETED)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_reply_empty(t, NGX_HTTP_OK);
}


/* a body that was changed on its way is reported as that, not as bad XML */

static ngx_int_t
ngx_http_upload_s3_document_end(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_t           *s3;
    ngx_http_upload_s3_document_t  *doc;
    u_char                          md5[NGX_HTTP_UPLOAD_SUM_MAX];

    s3 = ngx_http_upload_s3(t);
    doc = t->data;

    if (ngx_http_upload_s3_verify(t) != NGX_OK) {
        return NGX_ERROR;
    }

    if (doc->md5.kind
        && ngx_memcmp(md5, s3->md5, ngx_http_upload_sum_final(&doc->md5, md5))
           != 0)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_PART_CHECKSUM,
                                    "the body does not match Content-MD5");
    }

    if (doc->xml && doc->rc == NGX_OK) {
        doc->rc = ngx_http_upload_xml_feed(doc->xml, (u_char *) "", 0, 1);
    }

    if (doc->rc == NGX_OK || doc->rc == NGX_ERROR) {
        return doc->rc;
    }

    return ngx_http_upload_s3_reject(t, "MalformedXML",
                                     "the XML is not valid: %s",
                                     doc->rc == NGX_DECLINED
                                     ? ngx_http_upload_xml_error(doc->xml)
                                     : "it does not fit the schema");
}


static ngx_int_t
ngx_http_upload_s3_too_long(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_refuse(t, NGX_HTTP_UPLOAD_E_TOO_LARGE,
                                  NGX_HTTP_BAD_REQUEST,
                                  "MaxMessageLengthExceeded",
                                  "the body is longer than %d bytes",
                                  NGX_HTTP_UPLOAD_S3_MAX_XML);
}


static ngx_int_t
ngx_http_upload_s3_document_read(ngx_http_upload_task_t *t)
{
    size_t                          len;
    ngx_int_t                       rc;
    ngx_buf_t                      *b;
    ngx_http_upload_s3_document_t  *doc;

    doc = t->data;

    while ((rc = ngx_http_upload_intake_read(t, &b)) == NGX_OK) {

        if (ngx_http_upload_intake(t)->received > NGX_HTTP_UPLOAD_S3_MAX_XML) {
            return ngx_http_upload_s3_too_long(t);
        }

        len = b->last - b->pos;
        ngx_http_upload_sum_update(&doc->md5, b->pos, len);

        if (doc->xml && doc->rc == NGX_OK) {
            doc->rc = ngx_http_upload_xml_feed(doc->xml, b->pos, len, 0);
        }

        b->pos = b->last;
    }

    return rc == NGX_DONE ? ngx_http_upload_s3_document_end(t) : rc;
}


ngx_int_t
ngx_http_upload_s3_read_xml(ngx_http_upload_task_t *t,
    ngx_http_upload_xml_handler_pt handler, ngx_http_upload_step_pt then)
{
    ngx_uint_t                      sent;
    ngx_pool_cleanup_t             *cln;
    ngx_http_upload_s3_t           *s3;
    ngx_http_upload_s3_document_t  *doc;

    s3 = ngx_http_upload_s3(t);

    if (s3->size > NGX_HTTP_UPLOAD_S3_MAX_XML) {
        return ngx_http_upload_s3_too_long(t);
    }

    doc = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_s3_document_t));
    if (doc == NULL) {
        return NGX_ERROR;
    }

    if (handler) {
        cln = ngx_pool_cleanup_add(t->pool, 0);
        if (cln == NULL) {
            return NGX_ERROR;
        }

        doc->xml = ngx_http_upload_xml_create(NGX_HTTP_UPLOAD_S3_MAX_XML,
                                              handler, t);
        if (doc->xml == NULL) {
            return NGX_ERROR;
        }

        cln->handler = ngx_http_upload_xml_free;
        cln->data = doc->xml;
    }

    sent = ngx_http_upload_s3_has_body(t->request);

    /* some clients give the whole file's MD5 when they create an upload */

    ngx_http_upload_sum_init(&doc->md5, s3->md5 && sent
                                        ? NGX_HTTP_UPLOAD_SUM_MD5
                                        : NGX_HTTP_UPLOAD_SUM_NONE);

    ngx_http_upload_s3_compute(t, ngx_http_upload_s3_given_kind(s3));

    return ngx_http_upload_run(t, sent ? ngx_http_upload_s3_document_read
                                       : ngx_http_upload_s3_document_end,
                               doc, then);
}
