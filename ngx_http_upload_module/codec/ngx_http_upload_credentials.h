
/*
 * The store's credentials, and the AWS credentials file that holds them.
 */


#ifndef _NGX_HTTP_UPLOAD_CREDENTIALS_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_CREDENTIALS_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


typedef struct {
    ngx_str_t   id;
    ngx_str_t   secret;
    ngx_str_t   token;      /* empty unless the credentials are temporary */
} ngx_http_upload_credentials_t;


/*
 * Both return NULL, or what is wrong in words that quote no secret.
 *
 * The credentials point into the text.  Settings before the first section
 * belong to the profile "default".  "line" is 0 for a fault of the whole file.
 */

const char *ngx_http_upload_credentials_parse(ngx_http_upload_credentials_t *cr,
    ngx_str_t *text, ngx_str_t *profile, ngx_uint_t *line);

const char *ngx_http_upload_credentials_check(
    ngx_http_upload_credentials_t *cr);


#endif /* _NGX_HTTP_UPLOAD_CREDENTIALS_H_INCLUDED_ */
