
/*
 * Appends a request's body to a stream, one piece after another.  The database
 * says where each piece goes and how long it may be.  One statement takes the
 * lock and places the first piece; each further one records a piece, and places
 * the next or releases the lock.
 */


#include "ngx_http_upload_job.h"
#include "ngx_http_upload_metrics.h"
#include "ngx_http_upload_piece.h"


static ngx_int_t ngx_http_upload_append_guard(ngx_http_upload_task_t *t);
static void ngx_http_upload_append_add_length(ngx_http_upload_query_t *q,
    off_t length);
static ngx_int_t ngx_http_upload_append_lock(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_locked(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_start_sums(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_place(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_judge(ngx_http_upload_task_t *t);
static ngx_uint_t ngx_http_upload_append_matches(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_undo(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_commit(ngx_http_upload_task_t *t);
static void ngx_http_upload_append_add_piece(ngx_http_upload_query_t *q,
    ngx_http_upload_appender_t *a);
static ngx_int_t ngx_http_upload_append_committed(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_unlocked(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_late(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_failed(ngx_http_upload_task_t *t);


ngx_int_t
ngx_http_upload_append(ngx_http_upload_task_t *t,
    ngx_http_upload_append_t *append, ngx_http_upload_step_pt then)
{
    off_t                        declared;
    ngx_http_upload_appender_t  *a;

    a = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_appender_t));

    if (a == NULL || ngx_http_upload_writer_init(&a->writer, t) != NGX_OK) {
        return NGX_ERROR;
    }

    declared = ngx_http_upload_intake(t)->declared;

    if (declared > NGX_MAX_OFF_T_VALUE - append->offset) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_TOO_LARGE, NULL);
    }

    a->append = append;
    a->end = (declared == -1) ? -1 : append->offset + declared;
    a->start = append->offset;
    a->stride = NGX_HTTP_UPLOAD_PIECE_MIN_STRIDE;

    if (append->last && a->end != -1) {
        if (append->size != -1 && append->size != a->end) {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_WRONG_LENGTH,
                                        "the body does not end the file");
        }

        append->size = a->end;
    }

    /* a stream's first bytes can wait long for the rest of their piece */
    ngx_http_upload_count_taken(t, 0);

    return ngx_http_upload_run(t, ngx_http_upload_append_guard, a, then);
}


static ngx_int_t
ngx_http_upload_append_guard(ngx_http_upload_task_t *t)
{
    ngx_http_upload_catch(t, ngx_http_upload_append_failed);

    return ngx_http_upload_run(t, ngx_http_upload_append_lock, t->data, NULL);
}


static void
ngx_http_upload_append_add_length(ngx_http_upload_query_t *q, off_t length)
{
    if (length < 0) {
        ngx_http_upload_query_null(q);

    } else {
        ngx_http_upload_query_int(q, length);
    }
}


static ngx_int_t
ngx_http_upload_append_lock(ngx_http_upload_task_t *t)
{
    ngx_http_upload_query_t     *q;
    ngx_http_upload_appender_t  *a;

    a = t->data;

    if (ngx_http_upload_lease_want(&t->lease, &t->wake) != NGX_OK) {
        return NGX_ERROR;
    }

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_begin_append);
    ngx_http_upload_query_ref(q, &t->ref);
    ngx_http_upload_query_int(q, t->lease.fence);
    ngx_http_upload_query_int(q, a->start);
    ngx_http_upload_append_add_length(q, a->end - a->start);
    ngx_http_upload_append_add_length(q, a->append->size);

    return ngx_http_upload_ask_upload(t, ngx_http_upload_append_locked);
}


static ngx_int_t
ngx_http_upload_append_locked(ngx_http_upload_task_t *t)
{
    ngx_http_upload_appender_t  *a;

    a = t->data;

    if (t->upload.state != NGX_HTTP_UPLOAD_OPEN) {
        ngx_http_upload_lease_forget(&t->lease);
        return ngx_http_upload_await(t, 0, ngx_http_upload_append_late);
    }

    if (ngx_http_upload_row_bool(t->query, 0, "waiting")) {
        ngx_http_upload_lease_forget(&t->lease);
        return ngx_http_upload_stream_pause(t, &a->paused,
                                            ngx_http_upload_append_lock);
    }

    ngx_http_upload_lease_hold(&t->lease, t->upload.lock_timeout);

    a->careful = ngx_http_upload_row_bool(t->query, 0, "careful");
    a->capacity = ngx_http_upload_row_int(t->query, 0, "capacity");

    if (ngx_http_upload_append_start_sums(t) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_append_place(t);
}


static ngx_int_t
ngx_http_upload_append_start_sums(ngx_http_upload_task_t *t)
{
    ssize_t                      n;
    ngx_http_upload_appender_t  *a;
    u_char                       state[NGX_HTTP_UPLOAD_MD5_STATE];

    a = t->data;

    if (a->append->sum == NGX_HTTP_UPLOAD_SUM_MD5) {
        ngx_http_upload_md5_init(&a->body_md5);
        a->lanes[1] = &a->body_md5;

    } else {
        ngx_http_upload_sum_init(&ngx_http_upload_intake(t)->sums[0],
                                 a->append->sum);
    }

    if (!t->upload.digest) {
        return NGX_OK;
    }

    ngx_http_upload_md5_init(&a->file_md5);
    a->lanes[0] = &a->file_md5;

    n = ngx_http_upload_row_bytes(t->query, 0, "md5_state", state,
                                  sizeof(state));

    if ((n != -1 && ngx_http_upload_md5_load(&a->file_md5, state, n) != NGX_OK)
        || a->file_md5.bytes != (uint64_t) a->start)
    {
        ngx_log_error(NGX_LOG_ALERT, t->log, 0,
                      "the MD5 state of upload %V is not at its offset",
                      &t->upload.public_id);
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_INTERNAL, NULL);
    }

    return NGX_OK;
}


/* takes the next piece's place from the last query */

static ngx_int_t
ngx_http_upload_append_place(ngx_http_upload_task_t *t)
{
    ngx_str_t                    key;
    ngx_http_upload_appender_t  *a;

    a = t->data;

    key = ngx_http_upload_row_text(t->query, 0, "staged");

    if (key.len > sizeof(a->key_data)) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_INTERNAL, NULL);
    }

    a->key.data = a->key_data;
    a->key.len = key.len;

    if (key.len) {
        ngx_memcpy(a->key_data, key.data, key.len);
    }

    a->slot = (ngx_int_t) ngx_http_upload_row_int(t->query, 0, "slot");

    a->room = ngx_http_upload_row_int(t->query, 0, "part_length");
    a->room = ngx_min(a->room, a->capacity - a->start);

    if (a->careful) {
        a->room = ngx_min(a->room, a->stride);
    }

    a->size = 0;
    a->waited = 0;

    return ngx_http_upload_run(t, ngx_http_upload_piece_receive, a,
                               ngx_http_upload_append_judge);
}


/* decides whether what has come may be kept */

static ngx_int_t
ngx_http_upload_append_judge(ngx_http_upload_task_t *t)
{
    ngx_http_upload_appender_t  *a;

    a = t->data;

    if (a->ended && a->append->last
        && (t->upload.size != -1 || a->append->size != -1)
        && a->start + a->size != a->capacity)
    {
        a->ended = 0;
        a->stop = NGX_HTTP_UPLOAD_E_WRONG_LENGTH;
    }

    if (ngx_http_upload_append_atomic(a)) {

        if (a->stop != NGX_HTTP_UPLOAD_E_NONE) {
            return ngx_http_upload_fail(t, a->stop, NULL);
        }

        if (a->ended && !ngx_http_upload_append_matches(t)) {
            ngx_http_upload_writer_close(&a->writer);
            (void) ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_PART_CHECKSUM,
                                        NULL);
            return ngx_http_upload_unwind(t, ngx_http_upload_append_undo);
        }
    }

    if (a->size == 0) {
        return ngx_http_upload_append_commit(t);
    }

    return ngx_http_upload_run(t, ngx_http_upload_piece_store, a,
                               ngx_http_upload_append_commit);
}


static ngx_uint_t
ngx_http_upload_append_matches(ngx_http_upload_task_t *t)
{
    ngx_http_upload_appender_t  *a;
    u_char                       digest[NGX_HTTP_UPLOAD_SUM_MAX];

    a = t->data;

    if (a->append->sum == NGX_HTTP_UPLOAD_SUM_MD5) {
        ngx_http_upload_md5_final(&a->body_md5, digest);

    } else {
        (void) ngx_http_upload_sum_final(&ngx_http_upload_intake(t)->sums[0],
                                         digest);
    }

    return ngx_memcmp(digest, a->append->expected,
                      ngx_http_upload_sum_size(a->append->sum))
           == 0;
}


static ngx_int_t
ngx_http_upload_append_undo(ngx_http_upload_task_t *t)
{
    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_undo_append);
    ngx_http_upload_query_int(q, t->upload.id);
    ngx_http_upload_query_int(q, t->lease.fence);

    return ngx_http_upload_ask(t, ngx_http_upload_released);
}


static ngx_int_t
ngx_http_upload_append_commit(ngx_http_upload_task_t *t)
{
    off_t                        reached;
    const char                  *next;
    ngx_http_upload_query_t     *q;
    ngx_http_upload_appender_t  *a;

    a = t->data;
    reached = a->start + a->size;

    if (ngx_http_upload_append_drained(a)) {
        next = (a->ended && !a->slow) ? "done" : "stop";

    } else {
        next = ngx_http_upload_append_atomic(a) ? "hold" : "more";
    }

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_commit_piece);
    ngx_http_upload_query_int(q, t->upload.id);
    ngx_http_upload_query_int(q, t->lease.fence);
    ngx_http_upload_append_add_piece(q, a);
    ngx_http_upload_query_cstr(q, next);
    ngx_http_upload_append_add_length(q, a->end - reached);
    ngx_http_upload_query_bool(q, a->careful);
    ngx_http_upload_query_bool(q, a->ended && (a->append->last
                                               || reached == a->append->size));

    return ngx_http_upload_ask_upload(t, ngx_http_upload_append_committed);
}


/* adds the parameters from p_size to p_file_md5 */

static void
ngx_http_upload_append_add_piece(ngx_http_upload_query_t *q,
    ngx_http_upload_appender_t *a)
{
    ngx_http_upload_md5_t     *file;
    ngx_http_upload_writer_t  *w;
    u_char                     md5[16], state[NGX_HTTP_UPLOAD_MD5_STATE];

    w = &a->writer;

    ngx_http_upload_append_add_length(q, a->size ? a->size : -1);
    ngx_http_upload_query_bytes(q, a->md5, 16);

    ngx_http_upload_md5_final(&w->md5, md5);
    ngx_http_upload_query_bytes(q, a->size < w->length ? md5 : NULL, 16);

    ngx_http_upload_query_text(q, a->size ? &w->op->etag : NULL);
    ngx_http_upload_query_bool(q, a->size && w->op->uncertain);

    /* a piece that was dropped has run the file's MD5 past the offset */

    file = a->lanes[0];

    if (file == NULL || file->bytes != (uint64_t) (a->start + a->size)) {
        ngx_http_upload_query_null(q);
        ngx_http_upload_query_null(q);
        return;
    }

    ngx_http_upload_query_bytes(q, state,
                                ngx_http_upload_md5_save(file, state));

    ngx_http_upload_md5_final(file, md5);
    ngx_http_upload_query_bytes(q, md5, 16);
}


static ngx_int_t
ngx_http_upload_append_committed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_appender_t  *a;

    a = t->data;

    ngx_http_upload_writer_close(&a->writer);
    t->lease.written = 0;

    if (a->size) {
        ngx_http_upload_count_part(t, a->size);

        t->part = t->upload.parts_done;
        (void) ngx_hex_dump(t->part_md5, a->md5, 16);
    }

    if (ngx_http_upload_row_bool(t->query, 0, "packing")) {
        ngx_http_upload_jobs_kick(0, t->upload.id, 0);
    }

    if (ngx_http_upload_append_drained(a)) {
        return ngx_http_upload_append_unlocked(t);
    }

    a->start += a->size;

    return ngx_http_upload_append_place(t);
}


static ngx_int_t
ngx_http_upload_append_unlocked(ngx_http_upload_task_t *t)
{
    ngx_http_upload_appender_t  *a;

    a = t->data;

    ngx_http_upload_lease_forget(&t->lease);

    if (t->upload.state != NGX_HTTP_UPLOAD_OPEN) {
        ngx_http_upload_follow_up(t);

        if (a->ended) {
            return ngx_http_upload_await(t, 0, NULL);
        }
    }

    if (a->stop == NGX_HTTP_UPLOAD_E_LOCKED) {
        return ngx_http_upload_fail(t, a->stop,
                                    "another request has taken over");
    }

    return a->ended ? NGX_OK : ngx_http_upload_fail(t, a->stop, NULL);
}


/* A completed upload takes nothing, but only at its end. */

static ngx_int_t
ngx_http_upload_append_late(ngx_http_upload_task_t *t)
{
    ngx_int_t                    rc;
    ngx_buf_t                   *b;
    ngx_http_upload_appender_t  *a;

    a = t->data;

    if (t->upload.state != NGX_HTTP_UPLOAD_COMPLETED) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_ABORTED, NULL);
    }

    if (a->start != t->upload.size) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_WRONG_OFFSET, NULL);
    }

    if (a->append->size != -1 && a->append->size != t->upload.size) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_WRONG_LENGTH, NULL);
    }

    rc = (a->end > a->start) ? NGX_OK : ngx_http_upload_intake_read(t, &b);

    if (rc == NGX_OK) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_TOO_LARGE, NULL);
    }

    return (rc == NGX_DONE) ? NGX_OK : rc;
}


static ngx_int_t
ngx_http_upload_append_failed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_appender_t  *a;

    a = t->data;

    ngx_http_upload_writer_close(&a->writer);

    return ngx_http_upload_unwind(t, ngx_http_upload_release);
}
