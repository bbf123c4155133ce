
/*
 * A directive's parameters of the form "name=value".
 */


#ifndef _NGX_HTTP_UPLOAD_PARAMS_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_PARAMS_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


typedef struct {
    const char  *name;      /* NULL ends a table */
    size_t       offset;    /* of its ngx_str_t */
} ngx_http_upload_param_t;


/*
 * Reads the arguments from "first" on into a zeroed struct.  A failure is
 * logged as a configuration error.
 */
ngx_int_t ngx_http_upload_params(ngx_conf_t *cf, ngx_uint_t first,
    const ngx_http_upload_param_t *known, void *params);


#endif /* _NGX_HTTP_UPLOAD_PARAMS_H_INCLUDED_ */
