
/*
 * Appends a request's body to a stream, one piece after another.  The database
 * says where each piece goes and how long it may be.
 *
 * A write to the store declares its length first.  If the client then stops
 * short, a staged piece is padded to that length and kept, and a direct one is
 * lost.  So a client that has broken off before, is slow or declares no length
 * is treated with care: all its pieces are staged, and small.
 */


#include "ngx_http_upload_metrics.h"
#include "ngx_http_upload_stream.h"
#include "ngx_http_upload_job.h"
#include "ngx_http_upload_writer.h"


/*
 * A careful piece starts once this much has come, or else has its exact length,
 * so that a few bytes never cost a whole piece of padding.
 */
#define NGX_HTTP_UPLOAD_APPEND_GATHER       16384

/* Careful pieces double while they fill up. */
#define NGX_HTTP_UPLOAD_APPEND_MIN_STRIDE   ((off_t) 512 << 10)
#define NGX_HTTP_UPLOAD_APPEND_MAX_STRIDE   ((off_t) 4 << 20)

#define NGX_HTTP_UPLOAD_APPEND_MAX_PADDING  ((off_t) 16 << 20)

/* The silence that ends a staged piece, well before a store drops the write. */
#define NGX_HTTP_UPLOAD_APPEND_SILENCE      5000

/* A client is slow if a piece waits for it that long, and this long a MiB. */
#define NGX_HTTP_UPLOAD_APPEND_MSEC_A_MIB   4000

#define NGX_HTTP_UPLOAD_APPEND_KEY_MAX      128


typedef struct {
    ngx_http_upload_append_t  *append;
    ngx_http_upload_writer_t   writer;
    ngx_msec_t                 paused;      /* so far, for the lock */

    off_t                      end;         /* of the body; -1 if not known */
    off_t                      capacity;    /* the file cannot go beyond it */
    off_t                      stride;      /* the next careful piece's length */

    /* the current piece */
    off_t                      start;
    off_t                      room;        /* the longest that it may be */
    off_t                      size;        /* without padding; 0 for none */
    ngx_int_t                  slot;
    ngx_str_t                  key;         /* if it is staged */
    u_char                     key_data[NGX_HTTP_UPLOAD_APPEND_KEY_MAX];
    u_char                     md5[16];     /* without padding */
    ngx_buf_t                  gathered;    /* its first bytes, if careful */
    ngx_buf_t                  padding;
    ngx_msec_t                 waited;      /* for the client */
    ngx_msec_t                 silent_since;

    /* running MD5s, of the file and of the body; NULL if not wanted */
    ngx_http_upload_md5_t     *lanes[2];
    ngx_http_upload_md5_t      file_md5;
    ngx_http_upload_md5_t      body_md5;

    /* why the body was not read to its end */
    ngx_http_upload_error_e    stop;

    unsigned                   ended:1;     /* it was read to its end */
    unsigned                   silent:1;    /* the client is being waited for */
    unsigned                   careful:1;
    unsigned                   slow:1;      /* later appends need care too */
} ngx_http_upload_appender_t;


#define ngx_http_upload_append_atomic(a)                                      \
    ((a)->append->sum != NGX_HTTP_UPLOAD_SUM_NONE)

#define ngx_http_upload_append_over(a)                                        \
    ((a)->ended || (a)->stop != NGX_HTTP_UPLOAD_E_NONE)


static ngx_int_t ngx_http_upload_append_guard(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_lock(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_locked(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_start_sums(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_place(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_read(ngx_http_upload_task_t *t,
    ngx_buf_t **b);
static ngx_int_t ngx_http_upload_append_gather(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_open(ngx_http_upload_task_t *t,
    off_t length);
static ngx_int_t ngx_http_upload_append_relay(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_idle(ngx_http_upload_task_t *t);
static ngx_uint_t ngx_http_upload_append_paddable(
    ngx_http_upload_appender_t *a);
static ngx_int_t ngx_http_upload_append_cut(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_judge(ngx_http_upload_task_t *t);
static ngx_uint_t ngx_http_upload_append_matches(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_undo(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_store(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_commit(ngx_http_upload_task_t *t);
static void ngx_http_upload_append_add_piece(ngx_http_upload_query_t *q,
    ngx_http_upload_appender_t *a);
static ngx_int_t ngx_http_upload_append_committed(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_unlocked(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_late(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_append_failed(ngx_http_upload_task_t *t);


static u_char  ngx_http_upload_append_zeros[65536];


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
    a->stride = NGX_HTTP_UPLOAD_APPEND_MIN_STRIDE;

    if (append->last && a->end != -1) {
        if (append->size != -1 && append->size != a->end) {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_WRONG_LENGTH,
                                        "the body does not end the file");
        }

        append->size = a->end;
    }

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
    ngx_http_upload_query_bool(q, ngx_http_upload_append_atomic(a));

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
    a->gathered.pos = a->gathered.start;
    a->gathered.last = a->gathered.start;

    return ngx_http_upload_go(t, ngx_http_upload_append_gather);
}


/*
 * As ngx_http_upload_intake_read(), but a body that breaks off, or that has to
 * make way for a newcomer, is NGX_DONE too.
 */

static ngx_int_t
ngx_http_upload_append_read(ngx_http_upload_task_t *t, ngx_buf_t **b)
{
    ngx_int_t                    rc;
    ngx_http_upload_appender_t  *a;

    a = t->data;

    if (t->lease.lost) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_LOCK_LOST, NULL);
    }

    if (ngx_http_upload_append_over(a)) {
        return NGX_DONE;
    }

    rc = ngx_http_upload_intake_read(t, b);

    /* a posted task has bytes waiting, which are saved before it yields */

    if (rc == NGX_AGAIN && (!t->lease.asked || t->wake.posted)) {
        if (!a->silent) {
            a->silent = 1;
            a->silent_since = ngx_current_msec;
        }

        return NGX_AGAIN;
    }

    if (a->silent) {
        a->silent = 0;
        a->waited += ngx_current_msec - a->silent_since;
    }

    switch (rc) {

    case NGX_OK:
        return NGX_OK;

    case NGX_DONE:
        a->ended = 1;
        return NGX_DONE;

    case NGX_AGAIN:
        a->stop = NGX_HTTP_UPLOAD_E_LOCKED;
        return NGX_DONE;

    default:
        if (t->error == NGX_HTTP_UPLOAD_E_NONE) {
            return NGX_ERROR;
        }

        a->stop = t->error;
        t->error = NGX_HTTP_UPLOAD_E_NONE;
        return NGX_DONE;
    }
}


/* waits until there are bytes enough to start a write */

static ngx_int_t
ngx_http_upload_append_gather(ngx_http_upload_task_t *t)
{
    off_t                        have, enough;
    ngx_int_t                    rc;
    ngx_buf_t                   *b, *g;
    ngx_http_upload_appender_t  *a;

    a = t->data;
    g = &a->gathered;

    enough = a->careful ? ngx_min(a->room, NGX_HTTP_UPLOAD_APPEND_GATHER) : 0;

    for ( ;; ) {
        have = g->last - g->pos;

        rc = ngx_http_upload_append_read(t, &b);

        if (rc == NGX_DONE) {
            return have ? ngx_http_upload_append_open(t, have)
                        : ngx_http_upload_append_judge(t);
        }

        if (rc != NGX_OK) {
            return rc;
        }

        if (a->room == 0) {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_TOO_LARGE, NULL);
        }

        if (have + (b->last - b->pos) >= enough) {
            return ngx_http_upload_append_open(t, a->room);
        }

        if (g->start == NULL) {
            g->start = ngx_pnalloc(t->pool, NGX_HTTP_UPLOAD_APPEND_GATHER);
            if (g->start == NULL) {
                return NGX_ERROR;
            }

            g->pos = g->start;
            g->last = g->start;
            g->temporary = 1;
        }

        g->last = ngx_cpymem(g->last, b->pos, b->last - b->pos);
        b->pos = b->last;
    }
}


static ngx_int_t
ngx_http_upload_append_open(ngx_http_upload_task_t *t, off_t length)
{
    ngx_uint_t                   i;
    ngx_http_upload_appender_t  *a;

    a = t->data;

    if (ngx_http_upload_writer_open(&a->writer, &t->upload, a->slot, &a->key,
                                    length)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    /* an MD5 that starts with this piece is the writer's own, and is copied */

    for (i = 0; i < 2; i++) {
        a->writer.hash.states[i + 1] = (a->lanes[i] && a->lanes[i]->bytes)
                                       ? a->lanes[i] : NULL;
    }

    return ngx_http_upload_go(t, ngx_http_upload_append_relay);
}


static ngx_int_t
ngx_http_upload_append_relay(ngx_http_upload_task_t *t)
{
    off_t                        reached;
    ngx_int_t                    rc;
    ngx_buf_t                   *b;
    ngx_http_upload_writer_t    *w;
    ngx_http_upload_appender_t  *a;

    a = t->data;
    w = &a->writer;

    for ( ;; ) {
        reached = a->start + w->taken;

        /* a piece that must be the last one waits for the body's end */

        if (w->taken == w->length && reached != a->end
            && reached != a->capacity)
        {
            return ngx_http_upload_append_cut(t);
        }

        b = &a->gathered;
        rc = (b->pos != b->last) ? NGX_OK : ngx_http_upload_append_read(t, &b);

        if (rc == NGX_AGAIN) {
            return ngx_http_upload_append_idle(t);
        }

        if (rc == NGX_DONE) {
            return ngx_http_upload_append_cut(t);
        }

        if (rc != NGX_OK) {
            return rc;
        }

        if (w->taken == w->length) {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_TOO_LARGE, NULL);
        }

        rc = ngx_http_upload_writer_write(w, b);

        if (rc != NGX_OK) {
            return rc;
        }
    }
}


/* The client has nothing for now.  If that lasts, the piece ends here. */

static ngx_int_t
ngx_http_upload_append_idle(ngx_http_upload_task_t *t)
{
    ngx_msec_t                   silence;
    ngx_http_upload_appender_t  *a;

    a = t->data;

    if (ngx_http_upload_writer_idle(&a->writer) == NGX_ERROR) {
        return NGX_ERROR;
    }

    if (!ngx_http_upload_append_paddable(a)) {
        return NGX_AGAIN;
    }

    silence = ngx_current_msec - a->silent_since;

    if (silence >= NGX_HTTP_UPLOAD_APPEND_SILENCE) {
        a->silent = 0;
        a->slow = 1;
        return ngx_http_upload_append_cut(t);
    }

    if (!t->timer.timer_set) {
        ngx_add_timer(&t->timer, NGX_HTTP_UPLOAD_APPEND_SILENCE - silence);
    }

    return NGX_AGAIN;
}


static ngx_uint_t
ngx_http_upload_append_paddable(ngx_http_upload_appender_t *a)
{
    off_t  missing;

    missing = a->writer.length - a->writer.taken;

    return a->slot == NGX_HTTP_UPLOAD_STAGED && missing > 0
           && missing <= NGX_HTTP_UPLOAD_APPEND_MAX_PADDING;
}


/* ends the piece with the bytes that it has */

static ngx_int_t
ngx_http_upload_append_cut(ngx_http_upload_task_t *t)
{
    ngx_uint_t                   i;
    ngx_http_upload_writer_t    *w;
    ngx_http_upload_appender_t  *a;

    a = t->data;
    w = &a->writer;

    if (t->timer.timer_set) {
        ngx_del_timer(&t->timer);
    }

    if (w->taken < w->length && !ngx_http_upload_append_paddable(a)) {
        ngx_http_upload_writer_close(w);
        return ngx_http_upload_append_judge(t);
    }

    a->size = w->taken;
    ngx_http_upload_md5_final(&w->md5, a->md5);

    for (i = 0; i < 2; i++) {
        if (a->lanes[i] && w->hash.states[i + 1] == NULL) {
            *a->lanes[i] = w->md5;
        }

        w->hash.states[i + 1] = NULL;
    }

    if (a->waited > NGX_HTTP_UPLOAD_APPEND_SILENCE
                    + (ngx_msec_t) (a->size >> 20)
                      * NGX_HTTP_UPLOAD_APPEND_MSEC_A_MIB)
    {
        a->slow = 1;
    }

    if (a->slow) {
        a->careful = 1;
    }

    a->stride = (w->taken < w->length)
                ? NGX_HTTP_UPLOAD_APPEND_MIN_STRIDE
                : ngx_min(a->stride * 2, NGX_HTTP_UPLOAD_APPEND_MAX_STRIDE);

    if (t->lease.asked && !ngx_http_upload_append_over(a)) {
        a->stop = NGX_HTTP_UPLOAD_E_LOCKED;
    }

    return ngx_http_upload_append_judge(t);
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

    return ngx_http_upload_go(t, a->size ? ngx_http_upload_append_store
                                         : ngx_http_upload_append_commit);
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
ngx_http_upload_append_undone(ngx_http_upload_task_t *t)
{
    ngx_http_upload_lease_forget(&t->lease);

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_append_undo(ngx_http_upload_task_t *t)
{
    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_undo_append);
    ngx_http_upload_query_int(q, t->upload.id);
    ngx_http_upload_query_int(q, t->lease.fence);

    return ngx_http_upload_ask(t, ngx_http_upload_append_undone);
}


/* pads the piece if it is short, and has the store accept it */

static ngx_int_t
ngx_http_upload_append_store(ngx_http_upload_task_t *t)
{
    ngx_int_t                    rc;
    ngx_buf_t                   *b;
    ngx_http_upload_writer_t    *w;
    ngx_http_upload_appender_t  *a;

    a = t->data;
    w = &a->writer;
    b = &a->padding;

    while (w->taken < w->length) {

        if (b->pos == b->last) {
            b->pos = ngx_http_upload_append_zeros;
            b->last = b->pos + sizeof(ngx_http_upload_append_zeros);
            b->memory = 1;
        }

        rc = ngx_http_upload_writer_write(w, b);

        if (rc != NGX_OK) {
            return rc;
        }
    }

    rc = ngx_http_upload_writer_finish(w);

    if (rc != NGX_OK) {
        return rc;
    }

    return ngx_http_upload_append_commit(t);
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

    if (ngx_http_upload_append_over(a)) {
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

    if (ngx_http_upload_append_over(a)) {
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
