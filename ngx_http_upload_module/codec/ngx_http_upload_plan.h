
/*
 * The finishing plan: how a file's pieces become parts that S3 accepts.
 *
 * The file is cut into cells of one size, the last one no larger.  The plan is
 * worked out a cell at a time, so its memory does not depend on the file.
 */


#ifndef _NGX_HTTP_UPLOAD_PLAN_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_PLAN_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


/* S3's limits on parts */
#define NGX_HTTP_UPLOAD_MIN_CELL   ((off_t) 5 << 20)
#define NGX_HTTP_UPLOAD_MAX_CELL   ((off_t) 5 << 30)
#define NGX_HTTP_UPLOAD_MAX_CELLS  10000


typedef struct {
    off_t   start;
    off_t   size;
} ngx_http_upload_range_t;


/* The least size, from "wanted" up, that covers a file in 10,000 parts. */
off_t ngx_http_upload_plan_part_size(off_t size, off_t wanted);

/*
 * The cell for a file whose largest piece is known; "uniform" says that all
 * but the last are of that size.  Returns NGX_ERROR if S3 cannot hold the file.
 */
off_t ngx_http_upload_plan_cell_size(off_t size, off_t wanted, off_t largest,
    ngx_uint_t uniform);

/*
 * Sets "use" to the bytes of a piece, counted from its own start, that belong
 * in a cell.  Returns 1 if the piece is the cell, which the store can copy.
 */
ngx_uint_t ngx_http_upload_plan_overlap(const ngx_http_upload_range_t *cell,
    const ngx_http_upload_range_t *piece, ngx_http_upload_range_t *use);


#endif /* _NGX_HTTP_UPLOAD_PLAN_H_INCLUDED_ */
