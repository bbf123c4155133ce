
/*
 * AWS Signature Version 4, for signing requests and for checking them.
 * NGX_ERROR from any function means that OpenSSL has failed.
 */


#ifndef _NGX_HTTP_UPLOAD_SIGV4_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_SIGV4_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


#define NGX_HTTP_UPLOAD_SIGV4_ALGORITHM   "AWS4-HMAC-SHA256"
#define NGX_HTTP_UPLOAD_SIGV4_UNSIGNED    "UNSIGNED-PAYLOAD"

#define NGX_HTTP_UPLOAD_SIGV4_KEY_LEN     32
#define NGX_HTTP_UPLOAD_SIGV4_HEX_LEN     64    /* a hash or a signature */
#define NGX_HTTP_UPLOAD_SIGV4_DATE_LEN    8     /* 20130524 */
#define NGX_HTTP_UPLOAD_SIGV4_TIME_LEN    16    /* 20130524T000000Z */
#define NGX_HTTP_UPLOAD_SIGV4_SECRET_MAX  1024

/* flags of ngx_http_upload_sigv4_escape() */
#define NGX_HTTP_UPLOAD_SIGV4_PATH        0x01  /* keep slashes */
#define NGX_HTTP_UPLOAD_SIGV4_ESCAPED     0x02  /* decode %XX first */


typedef struct {
    ngx_str_t      method;
    ngx_str_t      path;        /* escaped */
    ngx_str_t      query;       /* escaped and sorted */

    /* lower-case names, in order, repeats adjacent; values as on the wire */
    ngx_keyval_t  *headers;
    ngx_uint_t     nheaders;

    ngx_str_t      payload;     /* the value of x-amz-content-sha256 */
} ngx_http_upload_sigv4_request_t;


typedef struct {
    ngx_str_t      time;        /* the value of x-amz-date */
    ngx_str_t      scope;       /* date/region/service/aws4_request */
    u_char         key[NGX_HTTP_UPLOAD_SIGV4_KEY_LEN];
} ngx_http_upload_sigv4_t;


/* writes at most 3 * len bytes, and returns their end */

u_char *ngx_http_upload_sigv4_escape(u_char *dst, u_char *src, size_t len,
    ngx_uint_t flags);

/* reads one byte, plain or as %XX, and returns what follows it */

u_char *ngx_http_upload_sigv4_unescape(u_char *src, u_char *last, u_char *ch);

/*
 * Sorts by name, and keeps repeats in their order.  Both this and the query's
 * sort take quadratic time, so bound a client's "n" to a few hundred.
 */

void ngx_http_upload_sigv4_sort(ngx_keyval_t *headers, ngx_uint_t n);

/* whether a sorted header has the name of the one before it */

ngx_uint_t ngx_http_upload_sigv4_repeats(ngx_keyval_t *headers, ngx_uint_t i);

/*
 * Sorts escaped parameters and joins them into the canonical query.  It writes
 * at most the names, the values and 2 bytes a pair, and returns their end.
 */

u_char *ngx_http_upload_sigv4_query(u_char *dst, ngx_keyval_t *params,
    ngx_uint_t n);

ngx_int_t ngx_http_upload_sigv4_hash(u_char *hex, u_char *data, size_t len);

/* derives sig->key from sig->scope; NGX_DECLINED if the secret is too long */

ngx_int_t ngx_http_upload_sigv4_key(ngx_http_upload_sigv4_t *sig,
    ngx_str_t *secret);

/* the signature of a request */

ngx_int_t ngx_http_upload_sigv4_sign(u_char *hex, ngx_http_upload_sigv4_t *sig,
    ngx_http_upload_sigv4_request_t *request);

/*
 * The signature of any string to sign: the algorithm, the time, the scope and
 * n more lines, as for the chunks and the trailer of aws-chunked.  It gives
 * NGX_DECLINED if that string is longer than 1024 bytes.
 */

ngx_int_t ngx_http_upload_sigv4_sign_lines(u_char *hex,
    ngx_http_upload_sigv4_t *sig, const char *algorithm, ngx_str_t *lines,
    ngx_uint_t n);


#endif /* _NGX_HTTP_UPLOAD_SIGV4_H_INCLUDED_ */
