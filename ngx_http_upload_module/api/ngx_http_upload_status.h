
/*
 * The pages of "upload_status".
 */


#ifndef _NGX_HTTP_UPLOAD_STATUS_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_STATUS_H_INCLUDED_


#include "ngx_http_upload_conf.h"


char *ngx_http_upload_set_status(ngx_conf_t *cf, ngx_command_t *cmd,
    void *conf);

/* Prometheus text, with the census's figures unless that is NULL */
ngx_int_t ngx_http_upload_prometheus(ngx_http_upload_task_t *t,
    ngx_http_upload_query_t *census, ngx_str_t *text);


#endif /* _NGX_HTTP_UPLOAD_STATUS_H_INCLUDED_ */
