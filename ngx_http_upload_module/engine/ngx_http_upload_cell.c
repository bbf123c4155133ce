
/*
 * A cell is copied by the store if it is one staged part, and is otherwise
 * streamed from GETs into a PUT.  Every part is read whole, also where only
 * some of it belongs here, so that its recorded MD5 can be checked before the
 * end of the cell is let out.
 */


#include "ngx_http_upload_cell.h"


#define NGX_HTTP_UPLOAD_CELL_TRIES  3
#define NGX_HTTP_UPLOAD_CELL_PAGE   128


#define ngx_http_upload_cell(t)  ((ngx_http_upload_cell_t *) (t))


static ngx_int_t ngx_http_upload_cell_try(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_cell_failed(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_cell_begin(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_cell_page(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_cell_next(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_cell_copy(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_cell_copied(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_cell_opened(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_cell_relay(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_cell_check(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_cell_finish(ngx_http_upload_task_t *t);


static void
ngx_http_upload_cell_end(ngx_http_upload_task_t *t)
{
    ngx_http_upload_cell_t  *cell = ngx_http_upload_cell(t);

    cell->done = 1;
    ngx_http_upload_wake(&cell->job->wake);
}


static void
ngx_http_upload_cell_stop(void *data)
{
    ngx_http_upload_cell_t  *cell = data;

    ngx_http_upload_hash_cancel(&cell->skip);
    ngx_http_upload_writer_close(&cell->writer);
}


ngx_http_upload_cell_t *
ngx_http_upload_cell_start(ngx_http_upload_task_t *job,
    ngx_http_upload_finish_t *f, ngx_int_t slot, ngx_http_upload_range_t *range)
{
    ngx_pool_t              *pool;
    ngx_pool_cleanup_t      *cln;
    ngx_http_upload_cell_t  *cell;

    pool = ngx_create_pool(1024, job->log);
    if (pool == NULL) {
        return NULL;
    }

    cell = ngx_pcalloc(pool, sizeof(ngx_http_upload_cell_t));

    if (cell == NULL
        || ngx_http_upload_task_init(&cell->task, job->engine, pool, job->log)
           != NGX_OK
        || ngx_http_upload_writer_init(&cell->writer, &cell->task) != NGX_OK)
    {
        goto failed;
    }

    cln = ngx_pool_cleanup_add(pool, 0);
    if (cln == NULL) {
        goto failed;
    }

    cln->handler = ngx_http_upload_cell_stop;
    cln->data = cell;

    cell->task.ref = job->ref;
    cell->job = job;
    cell->finish = f;
    cell->slot = slot;
    cell->range = *range;

    cell->writer.lease = &job->lease;
    cell->writer.hash.states[1] = &cell->md5;

    cell->skip.states[0] = &cell->md5;
    cell->skip.wake = &cell->task.wake;

    ngx_http_upload_task_start(&cell->task, ngx_http_upload_cell_try, NULL,
                               ngx_http_upload_cell_end);

    return cell;

failed:

    ngx_destroy_pool(pool);

    return NULL;
}


static ngx_int_t
ngx_http_upload_cell_try(ngx_http_upload_task_t *t)
{
    ngx_http_upload_catch(t, ngx_http_upload_cell_failed);

    return ngx_http_upload_run(t, ngx_http_upload_cell_begin, NULL, NULL);
}


static ngx_int_t
ngx_http_upload_cell_failed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_cell_t  *cell = ngx_http_upload_cell(t);

    ngx_http_upload_op_t  *op;

    op = cell->writer.op;

    if (op && ngx_http_upload_op_result(op) == NGX_OK
        && op->outcome == NGX_HTTP_UPLOAD_OUTCOME_NO_UPLOAD)
    {
        cell->suspect = 0;
        (void) ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_DATA_LOST, NULL);
    }

    ngx_http_upload_cell_stop(cell);

    if (t->error != NGX_HTTP_UPLOAD_E_STORE
        || ++cell->tries == NGX_HTTP_UPLOAD_CELL_TRIES)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_go(t, ngx_http_upload_cell_try);
}


static ngx_int_t
ngx_http_upload_cell_begin(ngx_http_upload_task_t *t)
{
    ngx_http_upload_cell_t  *cell = ngx_http_upload_cell(t);

    cell->file = cell->finish->md5;
    cell->number = 0;
    cell->skipping = 0;

    if (ngx_http_upload_writer_open(&cell->writer, &cell->job->upload,
                                    cell->slot, NULL, cell->range.size)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_go(t, cell->range.size
                                 ? ngx_http_upload_cell_page
                                 : ngx_http_upload_cell_finish);
}


static ngx_int_t
ngx_http_upload_cell_page(ngx_http_upload_task_t *t)
{
    ngx_http_upload_cell_t  *cell = ngx_http_upload_cell(t);

    ngx_http_upload_query_t  *q;

    cell->row = 0;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_pieces);
    ngx_http_upload_query_int(q, cell->job->upload.id);
    ngx_http_upload_query_int(q, cell->range.start + cell->writer.taken);
    ngx_http_upload_query_int(q, cell->range.start + cell->range.size);
    ngx_http_upload_query_int(q, NGX_HTTP_UPLOAD_CELL_PAGE);

    return ngx_http_upload_ask(t, ngx_http_upload_cell_next);
}


static ngx_int_t
ngx_http_upload_cell_broken(ngx_http_upload_task_t *t)
{
    ngx_log_error(NGX_LOG_ALERT, t->log, 0, "staged parts do not fill slot %i",
                  ngx_http_upload_cell(t)->slot);

    return NGX_ERROR;
}


/* if the job has been taken over, the parts may have changed with good cause */

static ngx_int_t
ngx_http_upload_cell_gap(ngx_http_upload_task_t *t)
{
    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_save_progress);
    ngx_http_upload_query_int(q, ngx_http_upload_cell(t)->job->lease.fence);
    ngx_http_upload_query_cstr(q, "{}");

    return ngx_http_upload_ask_checked(t, ngx_http_upload_cell_broken);
}


static ngx_int_t
ngx_http_upload_cell_next(ngx_http_upload_task_t *t)
{
    ngx_http_upload_cell_t  *cell = ngx_http_upload_cell(t);

    off_t                       at;
    ngx_uint_t                  row, padded, whole;
    ngx_http_upload_query_t    *q;
    ngx_http_upload_range_t     piece;
    ngx_http_upload_op_args_t   args;

    q = t->query;
    row = cell->row;

    if (row == ngx_http_upload_query_rows(q)) {
        return row ? ngx_http_upload_go(t, ngx_http_upload_cell_page)
                   : ngx_http_upload_cell_gap(t);
    }

    ngx_memzero(&args, sizeof(ngx_http_upload_op_args_t));

    args.type = NGX_HTTP_UPLOAD_OP_GET;
    args.key = ngx_http_upload_row_text(q, row, "staged");

    piece.start = ngx_http_upload_row_int(q, row, "start");
    piece.size = ngx_http_upload_row_int(q, row, "size");
    padded = ngx_http_upload_row_bool(q, row, "padded");

    whole = ngx_http_upload_plan_overlap(&cell->range, &piece, &cell->use);
    at = cell->range.start + cell->writer.taken;

    if (args.key.data == NULL || cell->use.size == 0
        || piece.start + cell->use.start != at)
    {
        return ngx_http_upload_cell_gap(t);
    }

    cell->number = ngx_http_upload_row_int(q, row, "number");
    cell->size = piece.size;
    cell->read = 0;

    (void) ngx_http_upload_row_bytes(q, row, "md5", cell->expected,
                                     sizeof(cell->expected));
    ngx_http_upload_md5_init(&cell->md5);

    cell->writer.hash.states[2] = (cell->finish->ordered
                                   && (off_t) cell->file.bytes == at)
                                  ? &cell->file : NULL;

    /* a copy is checked by its ETag, and adds nothing to the file's MD5 */

    if (whole && !padded && cell->tries == 0 && !t->ref.store->no_copy
        && !t->ref.store->etag_opaque && cell->writer.hash.states[2] == NULL)
    {
        return ngx_http_upload_go(t, ngx_http_upload_cell_copy);
    }

    args.size = padded ? piece.size : 0;

    return ngx_http_upload_attempt(t, &args, ngx_http_upload_cell_opened);
}


static ngx_int_t
ngx_http_upload_cell_copy(ngx_http_upload_task_t *t)
{
    ngx_http_upload_cell_t  *cell = ngx_http_upload_cell(t);

    ngx_int_t                  rc;
    ngx_http_upload_op_args_t  args;

    rc = ngx_http_upload_check_lease(t, &cell->job->lease);

    if (rc != NGX_OK) {
        return rc;
    }

    args = cell->writer.args;

    args.type = NGX_HTTP_UPLOAD_OP_COPY_PART;
    args.source = ngx_http_upload_row_text(t->query, cell->row, "staged");

    return ngx_http_upload_attempt(t, &args, ngx_http_upload_cell_copied);
}


static ngx_int_t
ngx_http_upload_cell_recorded(ngx_http_upload_task_t *t)
{
    ngx_http_upload_cell_t  *cell = ngx_http_upload_cell(t);

    if (cell->finish->ordered) {
        cell->finish->md5 = cell->file;
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_cell_record(ngx_http_upload_task_t *t, ngx_str_t *etag)
{
    ngx_http_upload_cell_t  *cell = ngx_http_upload_cell(t);

    u_char                    state[NGX_HTTP_UPLOAD_MD5_STATE];
    size_t                    len;
    ngx_http_upload_query_t  *q;

    len = ngx_http_upload_md5_save(&cell->file, state);

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_fill_slot);
    ngx_http_upload_query_int(q, cell->job->lease.fence);
    ngx_http_upload_query_int(q, cell->slot);
    ngx_http_upload_query_text(q, etag);
    ngx_http_upload_query_bytes(q, cell->finish->ordered ? state : NULL, len);

    ngx_http_upload_writer_close(&cell->writer);

    return ngx_http_upload_ask_checked(t, ngx_http_upload_cell_recorded);
}


/* whatever goes wrong with a copy, the next try streams and finds the cause */

static ngx_int_t
ngx_http_upload_cell_copied(ngx_http_upload_task_t *t)
{
    ngx_http_upload_cell_t  *cell = ngx_http_upload_cell(t);

    if (t->op->outcome != NGX_HTTP_UPLOAD_OUTCOME_OK) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_STORE, NULL);
    }

    if (ngx_http_upload_check_etag(t, t->op, cell->expected) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_cell_record(t, &t->op->etag);
}


/*
 * Damage on the way here differs each time.  A part that reads wrong in the
 * same way twice is wrong in the store.
 */

static ngx_int_t
ngx_http_upload_cell_wrong(ngx_http_upload_task_t *t, const char *how)
{
    ngx_http_upload_cell_t  *cell = ngx_http_upload_cell(t);

    u_char  md5[NGX_HTTP_UPLOAD_MD5_SIZE];

    ngx_http_upload_md5_final(&cell->md5, md5);

    ngx_log_error(NGX_LOG_ERR, t->log, 0, "staged part %ui %s",
                  cell->number, how);

    if (cell->suspect == cell->number
        && ngx_memcmp(cell->suspect_md5, md5, sizeof(md5)) == 0)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_DATA_LOST, NULL);
    }

    cell->suspect = cell->number;
    ngx_memcpy(cell->suspect_md5, md5, sizeof(md5));

    return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_STORE,
                                "a staged part %s", how);
}


static ngx_int_t
ngx_http_upload_cell_opened(ngx_http_upload_task_t *t)
{
    ngx_http_upload_cell_t  *cell = ngx_http_upload_cell(t);

    if (t->op->outcome == NGX_HTTP_UPLOAD_OUTCOME_NOT_FOUND) {
        return ngx_http_upload_cell_wrong(t, "is not in the store");
    }

    if (t->op->outcome != NGX_HTTP_UPLOAD_OUTCOME_OK) {
        return ngx_http_upload_fail_op(t, t->op);
    }

    if (t->op->length != cell->size) {
        return ngx_http_upload_cell_wrong(t, "has another size in the store");
    }

    return ngx_http_upload_go(t, ngx_http_upload_cell_relay);
}


/* consumes from the window up to the next edge of the bytes that belong here */

static ngx_int_t
ngx_http_upload_cell_pass(ngx_http_upload_cell_t *cell, ngx_buf_t *b)
{
    off_t       end;
    u_char     *pos;
    ngx_int_t   rc;

    pos = b->pos;
    end = cell->use.start + cell->use.size;

    if (cell->read >= cell->use.start && cell->read < end) {

        /* either the part ends with these bytes, or the cell does */
        rc = ngx_http_upload_writer_write(&cell->writer, b);

        cell->read += b->pos - pos;

        return rc;
    }

    if (cell->skipping == 0) {
        end = (cell->read < end) ? cell->use.start : cell->size;
        cell->skipping = ngx_min(b->last - pos, end - cell->read);

        ngx_http_upload_hash(&cell->skip, pos, cell->skipping);
    }

    if (cell->skip.queued) {
        return NGX_AGAIN;
    }

    b->pos += cell->skipping;
    cell->read += cell->skipping;
    cell->skipping = 0;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_cell_relay(ngx_http_upload_task_t *t)
{
    ngx_http_upload_cell_t  *cell = ngx_http_upload_cell(t);

    ngx_int_t   rc;
    ngx_buf_t  *b;

    if (cell->job->lease.lost) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_LOCK_LOST, NULL);
    }

    do {
        rc = ngx_http_upload_op_read(t->op, &b);

        switch (rc) {

        case NGX_OK:
            break;

        case NGX_AGAIN:
            return ngx_http_upload_writer_idle(&cell->writer);

        case NGX_DONE:
            return ngx_http_upload_go(t, ngx_http_upload_cell_check);

        default:
            return ngx_http_upload_fail_op(t, t->op);
        }

        rc = ngx_http_upload_cell_pass(cell, b);

    } while (rc == NGX_OK);

    return rc;
}


static ngx_int_t
ngx_http_upload_cell_check(ngx_http_upload_task_t *t)
{
    ngx_http_upload_cell_t  *cell = ngx_http_upload_cell(t);

    u_char  md5[NGX_HTTP_UPLOAD_MD5_SIZE];

    ngx_http_upload_md5_final(&cell->md5, md5);

    if (ngx_memcmp(md5, cell->expected, sizeof(md5)) != 0) {
        return ngx_http_upload_cell_wrong(t, "does not match its MD5");
    }

    cell->row++;

    return ngx_http_upload_go(t, cell->writer.taken < cell->range.size
                                 ? ngx_http_upload_cell_next
                                 : ngx_http_upload_cell_finish);
}


static ngx_int_t
ngx_http_upload_cell_finish(ngx_http_upload_task_t *t)
{
    ngx_http_upload_cell_t  *cell = ngx_http_upload_cell(t);

    ngx_int_t  rc;

    rc = ngx_http_upload_writer_finish(&cell->writer);

    if (rc != NGX_OK) {
        return rc;
    }

    return ngx_http_upload_cell_record(t, &cell->writer.op->etag);
}
