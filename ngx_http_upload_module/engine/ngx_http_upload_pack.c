
/*
 * Packing: an upload's empty slots are filled, several at a time unless the
 * file's MD5 has to be carried from each to the next.
 */


#include "ngx_http_upload_cell.h"


#define NGX_HTTP_UPLOAD_PACK_WIDTH  4
#define NGX_HTTP_UPLOAD_PACK_PAGE   64


typedef struct {
    ngx_http_upload_finish_t  *finish;
    ngx_http_upload_cell_t    *cells[NGX_HTTP_UPLOAD_PACK_WIDTH];

    ngx_int_t                  slot;        /* the last one started */
    ngx_uint_t                 row;         /* in the page of empty slots */

    /* the first failure; cells that are running get to save their work */
    ngx_http_upload_error_e    error;
    u_char                     message[NGX_HTTP_UPLOAD_MESSAGE_MAX + 1];
} ngx_http_upload_pack_t;


static ngx_int_t ngx_http_upload_pack_run(ngx_http_upload_task_t *t);


static void
ngx_http_upload_pack_cleanup(void *data)
{
    ngx_http_upload_pack_t  *p = data;

    ngx_uint_t  i;

    for (i = 0; i < NGX_HTTP_UPLOAD_PACK_WIDTH; i++) {
        if (p->cells[i]) {
            ngx_http_upload_cell_free(p->cells[i]);
            p->cells[i] = NULL;
        }
    }
}


static void
ngx_http_upload_pack_note(ngx_http_upload_pack_t *p,
    ngx_http_upload_error_e error, ngx_str_t *message)
{
    if (p->error == NGX_HTTP_UPLOAD_E_NONE) {
        p->error = error;
        ngx_snprintf(p->message, NGX_HTTP_UPLOAD_MESSAGE_MAX, "%V%Z",
                     message ? message
                             : &ngx_http_upload_errors[error].message);
    }
}


static ngx_int_t
ngx_http_upload_pack_page_failed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_pack_cleanup(t->data);

    return NGX_ERROR;
}


static ngx_int_t
ngx_http_upload_pack_page(ngx_http_upload_task_t *t)
{
    ngx_http_upload_pack_t  *p = t->data;

    ngx_http_upload_query_t  *q;

    p->row = 0;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_empty_slots);
    ngx_http_upload_query_int(q, t->upload.id);
    ngx_http_upload_query_int(q, p->slot);
    ngx_http_upload_query_int(q, NGX_HTTP_UPLOAD_PACK_PAGE);

    ngx_http_upload_catch(t, ngx_http_upload_pack_page_failed);

    return ngx_http_upload_ask(t, ngx_http_upload_pack_run);
}


static void
ngx_http_upload_pack_collect(ngx_http_upload_pack_t *p, ngx_uint_t i)
{
    ngx_http_upload_cell_t  *cell;

    cell = p->cells[i];

    if (cell == NULL || !cell->done) {
        return;
    }

    if (cell->task.error && p->error == NGX_HTTP_UPLOAD_E_NONE) {
        ngx_http_upload_pack_note(p, cell->task.error, &cell->task.message);
        p->finish->lost_part = cell->suspect;
    }

    ngx_http_upload_cell_free(cell);
    p->cells[i] = NULL;
}


static void
ngx_http_upload_pack_start(ngx_http_upload_task_t *t, ngx_uint_t i)
{
    ngx_http_upload_pack_t  *p = t->data;

    ngx_http_upload_range_t  range;

    if (ngx_http_upload_job_should_stop(ngx_http_upload_job(t))) {
        ngx_http_upload_pack_note(p, NGX_HTTP_UPLOAD_E_BUSY, NULL);
        return;
    }

    p->slot = ngx_http_upload_row_int(t->query, p->row, "number");
    range.start = ngx_http_upload_row_int(t->query, p->row, "start");
    range.size = ngx_http_upload_row_int(t->query, p->row, "size");

    p->row++;
    p->cells[i] = ngx_http_upload_cell_start(t, p->finish, p->slot, &range);

    if (p->cells[i] == NULL) {
        ngx_http_upload_pack_note(p, NGX_HTTP_UPLOAD_E_INTERNAL, NULL);
    }
}


static ngx_int_t
ngx_http_upload_pack_run(ngx_http_upload_task_t *t)
{
    ngx_http_upload_pack_t  *p = t->data;

    ngx_uint_t  i, rows, width, running;

    rows = ngx_http_upload_query_rows(t->query);
    width = p->finish->ordered ? 1 : NGX_HTTP_UPLOAD_PACK_WIDTH;

    for (i = 0; i < width; i++) {
        ngx_http_upload_pack_collect(p, i);
    }

    for (running = 0, i = 0; i < width; i++) {

        if (p->cells[i] == NULL && !p->error && p->row < rows) {
            ngx_http_upload_pack_start(t, i);
        }

        running += (p->cells[i] != NULL);
    }

    if (!p->error && p->row == NGX_HTTP_UPLOAD_PACK_PAGE) {
        return ngx_http_upload_go(t, ngx_http_upload_pack_page);
    }

    if (running) {
        return NGX_AGAIN;
    }

    return p->error ? ngx_http_upload_fail(t, p->error, "%s", p->message)
                    : NGX_OK;
}


ngx_int_t
ngx_http_upload_pack(ngx_http_upload_task_t *t, ngx_http_upload_finish_t *f,
    ngx_http_upload_step_pt then)
{
    ngx_pool_cleanup_t      *cln;
    ngx_http_upload_pack_t  *p;

    cln = ngx_pool_cleanup_add(t->pool, sizeof(ngx_http_upload_pack_t));
    if (cln == NULL) {
        return NGX_ERROR;
    }

    p = cln->data;
    ngx_memzero(p, sizeof(ngx_http_upload_pack_t));

    cln->handler = ngx_http_upload_pack_cleanup;

    p->finish = f;
    p->slot = -1;

    return ngx_http_upload_run(t, ngx_http_upload_pack_page, p, then);
}
