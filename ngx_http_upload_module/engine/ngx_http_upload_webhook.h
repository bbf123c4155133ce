
/*
 * Receivers of events.
 */


#ifndef _NGX_HTTP_UPLOAD_WEBHOOK_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_WEBHOOK_H_INCLUDED_


#include "ngx_http_upload_task.h"


/* parses "upload_webhook", and makes it a target of jobs */
char *ngx_http_upload_webhook_create(ngx_conf_t *cf,
    ngx_http_upload_engine_t *engine);

/* NGX_OK, NGX_DECLINED if none has that name, or NGX_ERROR */
ngx_int_t ngx_http_upload_webhook_find(ngx_conf_t *cf,
    ngx_http_upload_engine_t *engine, ngx_str_t *name);


#endif /* _NGX_HTTP_UPLOAD_WEBHOOK_H_INCLUDED_ */
