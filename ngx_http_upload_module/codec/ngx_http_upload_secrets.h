
/*
 * A webhook's secret file: a line "whsec_BASE64" for each secret, as in the
 * Standard Webhooks specification.  A lone secret may lack the prefix.
 */


#ifndef _NGX_HTTP_UPLOAD_SECRETS_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_SECRETS_H_INCLUDED_


#include "ngx_http_upload_lines.h"


#define NGX_HTTP_UPLOAD_SECRETS_MAX  4

/* in bytes, after decoding */
#define NGX_HTTP_UPLOAD_SECRET_MIN   16
#define NGX_HTTP_UPLOAD_SECRET_MAX   192


typedef struct {
    size_t                    len;
    u_char                    bytes[NGX_HTTP_UPLOAD_SECRET_MAX];
} ngx_http_upload_secret_t;


typedef struct {
    ngx_uint_t                count;
    ngx_http_upload_secret_t  list[NGX_HTTP_UPLOAD_SECRETS_MAX];
} ngx_http_upload_secrets_t;


/* After NGX_ERROR "lines" has the reason, and the line's number or 0. */
ngx_int_t ngx_http_upload_secrets_parse(ngx_http_upload_lines_t *lines,
    ngx_http_upload_secrets_t *secrets);


#endif /* _NGX_HTTP_UPLOAD_SECRETS_H_INCLUDED_ */
