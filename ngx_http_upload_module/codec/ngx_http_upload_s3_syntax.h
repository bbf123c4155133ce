
/*
 * The small grammars in an S3 client's request.  Results point into the input,
 * and each function returns NGX_ERROR if that has another form.
 */


#ifndef _NGX_HTTP_UPLOAD_S3_SYNTAX_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_S3_SYNTAX_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_sum.h"


/* "crc64nvme:" or "sha256:", base64, and "-10000" */
#define NGX_HTTP_UPLOAD_S3_CHECKSUM_LEN  64


/* what a client says of its signature; version 2 has only "id" and "value" */

typedef struct {
    ngx_str_t   id;             /* the access key */
    ngx_str_t   scope;          /* date/region/s3/aws4_request */
    ngx_str_t   headers;        /* the signed names, with semicolons */
    ngx_str_t   value;
} ngx_http_upload_s3_claim_t;


typedef struct {
    ngx_uint_t  kind;           /* NGX_HTTP_UPLOAD_SUM_NONE if there is none */
    ngx_uint_t  parts;          /* 0 unless it is a checksum of checksums */
    u_char      digest[NGX_HTTP_UPLOAD_SUM_MAX];
} ngx_http_upload_s3_checksum_t;


/* what follows the scheme in Authorization: "AWS4-HMAC-SHA256" or "AWS" */
ngx_int_t ngx_http_upload_s3_parse_v4(ngx_str_t text,
    ngx_http_upload_s3_claim_t *claim);
ngx_int_t ngx_http_upload_s3_parse_v2(ngx_str_t text,
    ngx_http_upload_s3_claim_t *claim);

/* "ID/SCOPE" */
ngx_int_t ngx_http_upload_s3_parse_credential(ngx_str_t text,
    ngx_http_upload_s3_claim_t *claim);

/* "20130524T000000Z"; "Mon, 1 Nov 2010 20:34:56 GMT", or with "+0000" */
time_t ngx_http_upload_s3_parse_stamp(ngx_str_t text);
time_t ngx_http_upload_s3_parse_date(ngx_str_t text);

/* "bytes=FIRST-LAST", with both ends and in that order */
ngx_int_t ngx_http_upload_s3_parse_range(ngx_str_t text, off_t *first,
    off_t *last);

/* "BASE64", or "BASE64-PARTS", of a checksum of that kind */
ngx_int_t ngx_http_upload_s3_parse_checksum(ngx_str_t text, ngx_uint_t kind,
    ngx_http_upload_s3_checksum_t *checksum);


#endif /* _NGX_HTTP_UPLOAD_S3_SYNTAX_H_INCLUDED_ */
