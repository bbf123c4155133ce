
/*
 * The aws-chunked framing of S3 request bodies: plain or signed chunks, with
 * or without a checksum in a trailer.
 */


#ifndef _NGX_HTTP_UPLOAD_AWS_CHUNKED_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_AWS_CHUNKED_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_framing.h"
#include "ngx_http_upload_sum.h"


/* the longest chunk header or trailer line, and the longest scope */
#define NGX_HTTP_UPLOAD_AWS_CHUNKED_LINE       256
#define NGX_HTTP_UPLOAD_AWS_CHUNKED_SCOPE      128

/* kinds of error */
#define NGX_HTTP_UPLOAD_AWS_CHUNKED_MALFORMED  1
#define NGX_HTTP_UPLOAD_AWS_CHUNKED_SIGNATURE  2
#define NGX_HTTP_UPLOAD_AWS_CHUNKED_TRAILER    3


typedef struct {
    const char             *reason;     /* after NGX_ERROR: why, */
    ngx_uint_t              error;      /* and the kind of error */

    /* after NGX_DONE: the trailer's checksum, for the caller to compare */
    u_char                  sum[NGX_HTTP_UPLOAD_SUM_MAX];

    /* the rest is the parser's own */

    ngx_uint_t              state;
    ngx_uint_t              sum_kind;   /* what the trailer must carry */
    uint64_t                rest;       /* bytes left in this chunk */
    ngx_uint_t              blanks;     /* line ends after the last chunk */

    size_t                  line_len;   /* the line read so far */
    u_char                  line[NGX_HTTP_UPLOAD_AWS_CHUNKED_LINE];

    ngx_http_upload_sum_t   hash;       /* of this signed chunk or trailer */
    u_char                  key[32];    /* the signing key */
    u_char                  previous[32];   /* the last good signature */
    u_char                  claimed[32];    /* this chunk's signature */

    size_t                  context_len;    /* "DATE\nSCOPE\n" */
    u_char                  context[18 + NGX_HTTP_UPLOAD_AWS_CHUNKED_SCOPE];

    unsigned                sign:1;     /* chunks and trailer are signed */
} ngx_http_upload_aws_chunked_t;


/*
 * sum_kind is the checksum that x-amz-trailer announces, which the trailer
 * must then carry, or NGX_HTTP_UPLOAD_SUM_NONE.
 */
void ngx_http_upload_aws_chunked_init(ngx_http_upload_aws_chunked_t *ac,
    ngx_uint_t sum_kind);

/*
 * After init, demands signatures.  The date is "20130524T000000Z", the scope
 * "20130524/us-east-1/s3/aws4_request", the seed the request's signature in
 * hex.  All are copied.  Returns NGX_ERROR if one has an impossible form.
 *
 * A chunk's payload is handed out before its signature can be checked, so
 * nothing may be published before NGX_DONE.
 */
ngx_int_t ngx_http_upload_aws_chunked_sign(ngx_http_upload_aws_chunked_t *ac,
    const u_char key[32], const ngx_str_t *date, const ngx_str_t *scope,
    const ngx_str_t *seed);

/* an ngx_http_upload_framing_pt */
ngx_int_t ngx_http_upload_aws_chunked_parse(void *state, ngx_str_t *in,
    ngx_str_t *out);


#endif /* _NGX_HTTP_UPLOAD_AWS_CHUNKED_H_INCLUDED_ */
