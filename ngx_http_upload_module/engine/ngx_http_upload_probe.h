
/*
 * Asking the database and the storages how they are.  Both operations leave
 * their query in t->query, and succeed within three seconds whatever is down.
 */


#ifndef _NGX_HTTP_UPLOAD_PROBE_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_PROBE_H_INCLUDED_


#include "ngx_http_upload_task.h"


typedef struct {
    ngx_http_upload_store_t  *store;
    ngx_http_upload_op_t     *op;
    unsigned                  up:1;
} ngx_http_upload_ping_t;


/* fills a zeroed array with a ping for each storage; close it with the task */
ngx_int_t ngx_http_upload_probe(ngx_http_upload_task_t *t, ngx_array_t *pings,
    ngx_http_upload_step_pt then);
void ngx_http_upload_probe_close(void *pings);

/* the rows of the statement "census" */
ngx_int_t ngx_http_upload_census(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then);

#define ngx_http_upload_database_up(t)                                        \
    (ngx_http_upload_query_result((t)->query) == NGX_OK)


#endif /* _NGX_HTTP_UPLOAD_PROBE_H_INCLUDED_ */
