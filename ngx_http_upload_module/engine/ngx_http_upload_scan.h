
/*
 * A look at the file that an open upload's staged parts would make.
 */


#ifndef _NGX_HTTP_UPLOAD_SCAN_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_SCAN_H_INCLUDED_


#include "ngx_http_upload_task.h"


/* takes the file's next bytes, and returns NGX_AGAIN while it wants more */

typedef ngx_int_t (*ngx_http_upload_scan_pt)(void *data, u_char *p, size_t len);


/*
 * Shows the parts of t->upload, which is packed, in order.  Parts may change
 * meanwhile: whoever relies on what was seen finishes with "unchanged".  It may
 * fail with NGX_HTTP_UPLOAD_E_CHANGED itself, and t->upload is then fresh.
 */
ngx_int_t ngx_http_upload_scan(ngx_http_upload_task_t *t,
    ngx_http_upload_scan_pt look, void *data, ngx_http_upload_step_pt then);


#endif /* _NGX_HTTP_UPLOAD_SCAN_H_INCLUDED_ */
