
/*
 * A response body that is made no faster than the client takes it.
 */


#ifndef _NGX_HTTP_UPLOAD_OUTPUT_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_OUTPUT_H_INCLUDED_


#include "ngx_http_upload_api.h"


/*
 * A buffer in the request's pool, since HTTP/2 may point into it for as long as
 * the request lives.  NULL without memory.
 */
ngx_chain_t *ngx_http_upload_output_create(ngx_http_upload_task_t *t,
    size_t size);

/*
 * Sends what the buffer holds, after ngx_http_upload_send_header().  When
 * "then" runs, the buffer is empty and may be filled again.  With "last" it
 * does not wait: ctx->rc is set, and the request's steps only have to end.
 */
ngx_int_t ngx_http_upload_output(ngx_http_upload_task_t *t, ngx_chain_t *out,
    ngx_uint_t last, ngx_http_upload_step_pt then);


#endif /* _NGX_HTTP_UPLOAD_OUTPUT_H_INCLUDED_ */
