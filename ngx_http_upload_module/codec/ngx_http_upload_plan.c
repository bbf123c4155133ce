
/*
 * The finishing plan's arithmetic.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_plan.h"


#define NGX_HTTP_UPLOAD_PLAN_STEP   ((off_t) 1 << 20)

/*
 * A piece is read whole, to check its MD5, for each cell that it reaches into.
 * Cells of this many pieces keep what is read twice to a quarter.
 */
#define NGX_HTTP_UPLOAD_PLAN_SPREAD  4


static off_t
ngx_http_upload_plan_units(off_t size, off_t unit)
{
    return size / unit + (size % unit != 0);
}


off_t
ngx_http_upload_plan_part_size(off_t size, off_t wanted)
{
    off_t  least;

    least = ngx_http_upload_plan_units(size, NGX_HTTP_UPLOAD_MAX_CELLS);

    if (least <= wanted) {
        return wanted;
    }

    return ngx_http_upload_plan_units(least, NGX_HTTP_UPLOAD_PLAN_STEP)
           * NGX_HTTP_UPLOAD_PLAN_STEP;
}


off_t
ngx_http_upload_plan_cell_size(off_t size, off_t wanted, off_t largest,
    ngx_uint_t uniform)
{
    off_t  cell, least;

    least = ngx_http_upload_plan_part_size(size, NGX_HTTP_UPLOAD_MIN_CELL);

    if (least > NGX_HTTP_UPLOAD_MAX_CELL) {
        return NGX_ERROR;
    }

    largest = ngx_min(largest, NGX_HTTP_UPLOAD_MAX_CELL);

    if (uniform && largest >= least) {
        return largest;
    }

    cell = ngx_max(ngx_min(wanted, NGX_HTTP_UPLOAD_MAX_CELL), least);

    if (uniform && largest > 0) {
        cell = ngx_http_upload_plan_units(cell, largest) * largest;

    } else {
        cell = ngx_max(cell, largest * NGX_HTTP_UPLOAD_PLAN_SPREAD);
    }

    return ngx_min(cell, NGX_HTTP_UPLOAD_MAX_CELL);
}


ngx_uint_t
ngx_http_upload_plan_overlap(const ngx_http_upload_range_t *cell,
    const ngx_http_upload_range_t *piece, ngx_http_upload_range_t *use)
{
    off_t  start, end;

    start = ngx_max(cell->start, piece->start);
    end = ngx_min(cell->start + cell->size, piece->start + piece->size);

    use->start = start - piece->start;
    use->size = ngx_max(end - start, 0);

    return use->size == cell->size && use->size == piece->size;
}
