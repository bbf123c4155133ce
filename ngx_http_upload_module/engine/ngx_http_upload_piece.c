
/*
 * One piece of an append, on its way from the client to the store.
 *
 * A write to the store declares its length first.  If the client then stops
 * short, a staged piece is padded to that length and kept, and a direct one is
 * lost.  So a client that has broken off before, is slow or declares no length
 * is treated with care: all its pieces are staged, and small.
 */


#include "ngx_http_upload_piece.h"


/*
 * A direct or careful piece starts once this much has come, so that a few bytes
 * are neither lost nor padded.  A client that takes this long over it is slow.
 */
#define NGX_HTTP_UPLOAD_PIECE_GATHER       16384
#define NGX_HTTP_UPLOAD_PIECE_GATHER_TIME  1000

#define NGX_HTTP_UPLOAD_PIECE_MAX_PADDING  ((off_t) 16 << 20)

/* The silence that ends a staged piece, well before a store drops the write. */
#define NGX_HTTP_UPLOAD_PIECE_SILENCE      5000

/* A client is slow too if a piece waits that long, and this long a MiB. */
#define NGX_HTTP_UPLOAD_PIECE_MSEC_A_MIB   4000


static ngx_int_t ngx_http_upload_piece_read(ngx_http_upload_task_t *t,
    ngx_buf_t **b);
static ngx_int_t ngx_http_upload_piece_keep(ngx_pool_t *pool, ngx_buf_t *kept,
    ngx_buf_t *b);
static ngx_int_t ngx_http_upload_piece_open(ngx_http_upload_task_t *t,
    off_t length);
static ngx_int_t ngx_http_upload_piece_relay(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_piece_idle(ngx_http_upload_task_t *t);
static ngx_uint_t ngx_http_upload_piece_paddable(ngx_http_upload_appender_t *a);
static ngx_int_t ngx_http_upload_piece_cut(ngx_http_upload_task_t *t);


/*
 * As ngx_http_upload_intake_read(), but a body that breaks off, or that has to
 * make way for a newcomer, is NGX_DONE too.
 */

static ngx_int_t
ngx_http_upload_piece_read(ngx_http_upload_task_t *t, ngx_buf_t **b)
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

    /* bytes wait for the next turn: the client is neither slow nor silent */

    if (rc == NGX_AGAIN && t->wake.posted) {
        return NGX_AGAIN;
    }

    if (rc == NGX_AGAIN && !t->lease.asked) {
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


/* It starts by waiting until there are bytes enough for a write. */

ngx_int_t
ngx_http_upload_piece_receive(ngx_http_upload_task_t *t)
{
    off_t                        have, enough;
    ngx_int_t                    rc;
    ngx_buf_t                   *b;
    ngx_uint_t                   direct;
    ngx_http_upload_appender_t  *a;

    a = t->data;

    direct = (a->slot != NGX_HTTP_UPLOAD_STAGED);
    enough = (direct || a->careful) ? NGX_HTTP_UPLOAD_PIECE_GATHER : 0;

    for ( ;; ) {
        have = a->gathered.last - a->gathered.pos;

        rc = ngx_http_upload_piece_read(t, &b);

        if (rc == NGX_DONE) {
            break;
        }

        if (rc != NGX_OK) {
            return rc;
        }

        if (a->room == 0) {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_TOO_LARGE, NULL);
        }

        if (have == 0) {
            a->waited = 0;
        }

        if (have + (b->last - b->pos) >= a->room) {
            return ngx_http_upload_piece_open(t, a->room);
        }

        if (direct && a->waited > NGX_HTTP_UPLOAD_PIECE_GATHER_TIME) {
            a->slow = 1;
            break;
        }

        if (have + (b->last - b->pos) >= enough) {
            return ngx_http_upload_piece_open(t, a->room);
        }

        if (ngx_http_upload_piece_keep(t->pool, &a->gathered, b) != NGX_OK) {
            return NGX_ERROR;
        }
    }

    if (have == 0) {
        return NGX_OK;
    }

    if (!direct) {
        return ngx_http_upload_piece_open(t, have);
    }

    /* nothing has been written, so the piece can still get another place */

    a->careful = 1;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_piece_keep(ngx_pool_t *pool, ngx_buf_t *kept, ngx_buf_t *b)
{
    if (kept->start == NULL) {
        kept->start = ngx_pnalloc(pool, NGX_HTTP_UPLOAD_PIECE_GATHER);
        if (kept->start == NULL) {
            return NGX_ERROR;
        }

        kept->temporary = 1;
    }

    if (kept->pos == kept->last) {
        kept->pos = kept->start;
        kept->last = kept->start;
    }

    kept->last = ngx_cpymem(kept->last, b->pos, b->last - b->pos);
    b->pos = b->last;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_piece_open(ngx_http_upload_task_t *t, off_t length)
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

    return ngx_http_upload_go(t, ngx_http_upload_piece_relay);
}


static ngx_int_t
ngx_http_upload_piece_relay(ngx_http_upload_task_t *t)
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
            return ngx_http_upload_piece_cut(t);
        }

        b = &a->gathered;
        rc = (b->pos != b->last) ? NGX_OK : ngx_http_upload_piece_read(t, &b);

        if (rc == NGX_AGAIN) {
            return ngx_http_upload_piece_idle(t);
        }

        if (rc == NGX_DONE) {
            return ngx_http_upload_piece_cut(t);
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
ngx_http_upload_piece_idle(ngx_http_upload_task_t *t)
{
    ngx_msec_t                   silence;
    ngx_http_upload_appender_t  *a;

    a = t->data;

    if (ngx_http_upload_writer_idle(&a->writer) == NGX_ERROR) {
        return NGX_ERROR;
    }

    if (!a->silent || !ngx_http_upload_piece_paddable(a)) {
        return NGX_AGAIN;
    }

    silence = ngx_current_msec - a->silent_since;

    if (silence >= NGX_HTTP_UPLOAD_PIECE_SILENCE) {
        a->silent = 0;
        a->slow = 1;
        return ngx_http_upload_piece_cut(t);
    }

    if (!t->timer.timer_set) {
        ngx_add_timer(&t->timer, NGX_HTTP_UPLOAD_PIECE_SILENCE - silence);
    }

    return NGX_AGAIN;
}


static ngx_uint_t
ngx_http_upload_piece_paddable(ngx_http_upload_appender_t *a)
{
    off_t  missing;

    missing = a->writer.length - a->writer.taken;

    return a->slot == NGX_HTTP_UPLOAD_STAGED && missing > 0
           && missing <= NGX_HTTP_UPLOAD_PIECE_MAX_PADDING;
}


/* ends the piece with the bytes that it has */

static ngx_int_t
ngx_http_upload_piece_cut(ngx_http_upload_task_t *t)
{
    ngx_uint_t                   i;
    ngx_http_upload_writer_t    *w;
    ngx_http_upload_appender_t  *a;

    a = t->data;
    w = &a->writer;

    if (t->timer.timer_set) {
        ngx_del_timer(&t->timer);
    }

    if (w->taken < w->length && !ngx_http_upload_piece_paddable(a)) {
        ngx_http_upload_writer_close(w);
        return NGX_OK;
    }

    a->size = w->taken;
    ngx_http_upload_md5_final(&w->md5, a->md5);

    for (i = 0; i < 2; i++) {
        if (a->lanes[i] && w->hash.states[i + 1] == NULL) {
            *a->lanes[i] = w->md5;
        }

        w->hash.states[i + 1] = NULL;
    }

    if (a->waited > NGX_HTTP_UPLOAD_PIECE_SILENCE
                    + (ngx_msec_t) (a->size >> 20)
                      * NGX_HTTP_UPLOAD_PIECE_MSEC_A_MIB)
    {
        a->slow = 1;
    }

    if (a->slow) {
        a->careful = 1;
    }

    a->stride = (w->taken < w->length)
                ? NGX_HTTP_UPLOAD_PIECE_MIN_STRIDE
                : ngx_min(a->stride * 2, NGX_HTTP_UPLOAD_PIECE_MAX_STRIDE);

    if (t->lease.asked && !ngx_http_upload_append_over(a)) {
        a->stop = NGX_HTTP_UPLOAD_E_LOCKED;
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_piece_store(ngx_http_upload_task_t *t)
{
    ngx_int_t                    rc;
    ngx_http_upload_appender_t  *a;

    a = t->data;

    rc = ngx_http_upload_writer_pad(&a->writer);

    return (rc == NGX_OK) ? ngx_http_upload_writer_finish(&a->writer) : rc;
}
