
/*
 * Messages that jobs POST to others, and the URLs that clients may choose.
 */


#ifndef _NGX_HTTP_UPLOAD_NOTIFY_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_NOTIFY_H_INCLUDED_


#include "ngx_http_upload_http.h"
#include "ngx_http_upload_job.h"


/*
 * Adds the arguments of "upload_notify_allow" to an array, or with NULL to
 * a new one.  NULL after a logged error.
 */
ngx_array_t *ngx_http_upload_notify_allow_create(ngx_conf_t *cf,
    ngx_array_t *allow);

/*
 * For a location that serves a protocol, once its core settings are merged:
 * makes each prefix a target, with the location's resolver.
 */
ngx_int_t ngx_http_upload_notify_allow_init(ngx_conf_t *cf,
    ngx_http_upload_engine_t *engine, ngx_array_t *allow);

/*
 * Finds the target whose prefix covers the URL: NGX_OK, NGX_DECLINED or
 * NGX_ERROR.  "allow" may be NULL.
 */
ngx_int_t ngx_http_upload_notify_allowed(ngx_pool_t *pool, ngx_array_t *allow,
    ngx_str_t *url, ngx_str_t *target);

/*
 * For a job's last step to return: POSTs a message, and on any answer but 2xx
 * fails with the next try scheduled.  The endpoint and the body's bytes must
 * last, and the headers are copied.
 */
ngx_int_t ngx_http_upload_notify_post(ngx_http_upload_task_t *t,
    ngx_http_upload_endpoint_t *endpoint, ngx_keyval_t *headers,
    ngx_uint_t nheaders, ngx_str_t *body);


#endif /* _NGX_HTTP_UPLOAD_NOTIFY_H_INCLUDED_ */
