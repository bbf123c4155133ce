
/*
 * The values of tus's headers, and of the IETF draft's.
 */


#ifndef _NGX_HTTP_UPLOAD_TUS_FIELDS_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_TUS_FIELDS_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_sum.h"


#define NGX_HTTP_UPLOAD_TUS_TOKEN  32


/*
 * Takes the next pair off Upload-Metadata, and decodes its value into
 * value->data, which must have room for rest->len bytes.  A key is UTF-8 with
 * no control character.  Returns NGX_OK, NGX_DONE or NGX_ERROR.
 */
ngx_int_t ngx_http_upload_tus_pair(ngx_str_t *rest, ngx_str_t *key,
    ngx_str_t *value);

/* An MD5 in hex, in base64 or as it is: NGX_OK or NGX_ERROR. */
ngx_int_t ngx_http_upload_tus_md5(const ngx_str_t *text, u_char md5[16]);

/* Upload-Checksum: NGX_OK, NGX_DECLINED for another algorithm, or NGX_ERROR. */
ngx_int_t ngx_http_upload_tus_checksum(const ngx_str_t *text, ngx_uint_t *kind,
    u_char digest[NGX_HTTP_UPLOAD_SUM_MAX]);

/* Returns 1 if the text has the form of a token. */
ngx_uint_t ngx_http_upload_tus_is_token(const ngx_str_t *text);

/*
 * Takes the next URL off a list with spaces, and finds the token that ends its
 * path.  Returns NGX_OK, NGX_DONE or NGX_ERROR.
 */
ngx_int_t ngx_http_upload_tus_url(ngx_str_t *rest, ngx_str_t *token);

/* A boolean of RFC 9651: 1, 0 or NGX_ERROR. */
ngx_int_t ngx_http_upload_tus_boolean(const ngx_str_t *text);


#endif /* _NGX_HTTP_UPLOAD_TUS_FIELDS_H_INCLUDED_ */
