
/*
 * Filling one slot from the staged parts that lie in its range.
 */


#ifndef _NGX_HTTP_UPLOAD_CELL_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_CELL_H_INCLUDED_


#include "ngx_http_upload_finish.h"
#include "ngx_http_upload_writer.h"


typedef struct {
    ngx_http_upload_task_t     task;
    ngx_http_upload_task_t    *job;
    ngx_http_upload_finish_t  *finish;

    ngx_int_t                  slot;
    ngx_http_upload_range_t    range;
    ngx_http_upload_writer_t   writer;
    ngx_http_upload_md5_t      file;        /* the file's MD5, if ordered */

    ngx_uint_t                 tries;
    ngx_uint_t                 row;         /* in the page of parts */

    /* the part being read */
    ngx_uint_t                 number;
    off_t                      size;
    off_t                      read;
    ngx_http_upload_range_t    use;         /* its bytes that belong here */
    u_char                     expected[NGX_HTTP_UPLOAD_MD5_SIZE];
    ngx_http_upload_md5_t      md5;
    ngx_http_upload_hash_t     skip;        /* for its other bytes */
    size_t                     skipping;    /* of the window, being hashed */

    /* the part that last read wrong, and as what */
    ngx_uint_t                 suspect;
    u_char                     suspect_md5[NGX_HTTP_UPLOAD_MD5_SIZE];

    unsigned                   done:1;      /* task.error tells how */
} ngx_http_upload_cell_t;


/* The job is woken when it is done.  NULL means no memory. */
ngx_http_upload_cell_t *ngx_http_upload_cell_start(ngx_http_upload_task_t *job,
    ngx_http_upload_finish_t *f, ngx_int_t slot,
    ngx_http_upload_range_t *range);

#define ngx_http_upload_cell_free(cell)  ngx_destroy_pool((cell)->task.pool)


#endif /* _NGX_HTTP_UPLOAD_CELL_H_INCLUDED_ */
