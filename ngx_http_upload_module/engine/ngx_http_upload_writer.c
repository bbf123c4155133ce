
/*
 * One write to the store, with its end held back.
 *
 * What is held is a copy.  Holding on to the owner's buffer would deadlock
 * when a trailer that decides on the payload has to pass through that buffer.
 */


#include "ngx_http_upload_metrics.h"
#include "ngx_http_upload_engine.h"
#include "ngx_http_upload_text.h"
#include "ngx_http_upload_writer.h"


/* a body up to this size is held whole: it saves a round trip to the store */
#define NGX_HTTP_UPLOAD_SMALL_BODY  32768

#define NGX_HTTP_UPLOAD_LEASE_POLL  100


#define ngx_http_upload_writer_small(w)                                       \
    ((w)->length <= NGX_HTTP_UPLOAD_SMALL_BODY)


ngx_int_t
ngx_http_upload_writer_init(ngx_http_upload_writer_t *w,
    ngx_http_upload_task_t *t)
{
    ngx_pool_cleanup_t  *cln;

    cln = ngx_pool_cleanup_add(t->pool, 0);
    if (cln == NULL) {
        return NGX_ERROR;
    }

    cln->handler = ngx_http_upload_writer_close;
    cln->data = w;

    w->task = t;
    w->lease = &t->lease;

    w->hash.states[0] = &w->md5;
    w->hash.wake = &t->wake;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_writer_open(ngx_http_upload_writer_t *w, ngx_http_upload_t *u,
    ngx_int_t slot, ngx_str_t *staged, off_t length)
{
    ngx_http_upload_op_args_t  *args;

    ngx_http_upload_writer_close(w);
    ngx_http_upload_md5_init(&w->md5);

    w->length = length;
    w->taken = 0;
    w->hashed = 0;
    w->released = 0;

    w->held.temporary = 1;
    w->held.pos = &w->last;

    if (ngx_http_upload_writer_small(w) && length > 1) {
        w->held.start = ngx_alloc((size_t) length, w->task->log);
        if (w->held.start == NULL) {
            return NGX_ERROR;
        }

        w->held.pos = w->held.start;
    }

    w->held.last = w->held.pos;

    args = &w->args;
    ngx_memzero(args, sizeof(ngx_http_upload_op_args_t));

    args->type = (slot > 0) ? NGX_HTTP_UPLOAD_OP_PART : NGX_HTTP_UPLOAD_OP_PUT;
    args->key = (slot == NGX_HTTP_UPLOAD_STAGED) ? *staged : u->key;
    args->r = w->task->request;

    if (slot > 0) {
        args->upload_id = u->multipart_id;
        args->part = slot;

    } else if (slot == 0) {

        /* a late first attempt must not replace what a later one made */
        args->if_absent = (length > 0);

        args->headers = ngx_http_upload_object_headers(w->task->pool, u, 1);
        if (args->headers == NULL) {
            return NGX_ERROR;
        }
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_writer_connect(ngx_http_upload_writer_t *w)
{
    w->op = ngx_http_upload_op_open(w->task->ref.store, &w->args,
                                    &w->task->wake);

    return w->op ? NGX_OK : NGX_ERROR;
}


static ngx_int_t
ngx_http_upload_writer_send(ngx_http_upload_writer_t *w, ngx_buf_t *b)
{
    ngx_int_t  rc;

    if (w->op == NULL) {
        w->args.length = w->length;

        if (ngx_http_upload_writer_connect(w) != NGX_OK) {
            return NGX_ERROR;
        }
    }

    rc = ngx_http_upload_op_write(w->op, b);

    return (rc == NGX_ERROR) ? ngx_http_upload_fail_op(w->task, w->op) : rc;
}


/* passes on bytes that are hashed: to the store, or to be held */

static ngx_int_t
ngx_http_upload_writer_pass(ngx_http_upload_writer_t *w, ngx_buf_t *b)
{
    off_t      streamed;
    ngx_int_t  rc;
    ngx_buf_t  piece;

    streamed = ngx_http_upload_writer_small(w) ? 0 : w->length - 1;

    ngx_memzero(&piece, sizeof(ngx_buf_t));

    piece.temporary = 1;
    piece.pos = b->pos;
    piece.last = b->pos + w->hashed;

    rc = NGX_OK;

    if (w->dry) {
        piece.pos = piece.last;

    } else if (w->taken < streamed) {
        piece.last = b->pos + ngx_min((off_t) w->hashed, streamed - w->taken);
        rc = ngx_http_upload_writer_send(w, &piece);

    } else {
        w->held.last = ngx_cpymem(w->held.last, b->pos, w->hashed);
        piece.pos = piece.last;
    }

    w->taken += piece.pos - b->pos;
    w->hashed -= piece.pos - b->pos;
    b->pos = piece.pos;

    return rc;
}


ngx_int_t
ngx_http_upload_writer_write(ngx_http_upload_writer_t *w, ngx_buf_t *b)
{
    ngx_int_t  rc;

    while (b->pos < b->last && w->taken < w->length) {

        if (w->hashed == 0) {
            w->hashed = ngx_min(b->last - b->pos, w->length - w->taken);
            ngx_http_upload_hash(&w->hash, b->pos, w->hashed);
            ngx_http_upload_count_taken(w->task, w->dry ? 0 : w->hashed);
        }

        if (w->hash.queued) {
            return NGX_AGAIN;
        }

        w->task->lanes = w->hash.widest;

        rc = ngx_http_upload_writer_pass(w, b);

        if (rc != NGX_OK) {
            return rc;
        }
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_writer_pad(ngx_http_upload_writer_t *w)
{
    ngx_int_t  rc;
    ngx_buf_t  b;

    static u_char  zeros[65536];

    for (rc = NGX_OK; rc == NGX_OK && w->taken < w->length; /* void */ ) {
        b.pos = zeros;
        b.last = zeros + sizeof(zeros);

        rc = ngx_http_upload_writer_write(w, &b);
    }

    return rc;
}


ngx_int_t
ngx_http_upload_writer_idle(ngx_http_upload_writer_t *w)
{
    if (w->op && ngx_http_upload_op_result(w->op) == NGX_OK) {
        return ngx_http_upload_fail_op(w->task, w->op);
    }

    return NGX_AGAIN;
}


ngx_int_t
ngx_http_upload_check_lease(ngx_http_upload_task_t *t,
    ngx_http_upload_lease_t *lease)
{
    ngx_int_t  rc;

    rc = ngx_http_upload_lease_good(lease);

    if (rc == NGX_ERROR) {
        return ngx_http_upload_fail(t, lease->doubted && !lease->lost
                                       ? NGX_HTTP_UPLOAD_E_DATABASE
                                       : NGX_HTTP_UPLOAD_E_LOCK_LOST, NULL);
    }

    if (rc == NGX_AGAIN && !t->timer.timer_set) {
        ngx_add_timer(&t->timer, NGX_HTTP_UPLOAD_LEASE_POLL);
    }

    return rc;
}


/* the lease is checked anew for as long as the store has not taken the end */

static ngx_int_t
ngx_http_upload_writer_release(ngx_http_upload_writer_t *w, u_char *md5)
{
    ngx_int_t  rc;

    rc = ngx_http_upload_check_lease(w->task, w->lease);

    if (rc != NGX_OK) {
        return rc;
    }

    if (ngx_http_upload_writer_small(w)) {
        w->args.body.data = w->held.pos;
        w->args.body.len = w->held.last - w->held.pos;
        w->args.md5 = md5;

        rc = ngx_http_upload_writer_connect(w);
        w->args.md5 = NULL;

    } else {
        rc = ngx_http_upload_writer_send(w, &w->held);
    }

    if (rc == NGX_OK) {
        w->released = 1;
    }

    return rc;
}


ngx_int_t
ngx_http_upload_writer_finish(ngx_http_upload_writer_t *w)
{
    u_char     md5[NGX_HTTP_UPLOAD_MD5_SIZE];
    ngx_int_t  rc;

    ngx_http_upload_md5_final(&w->md5, md5);

    if (!w->released) {
        rc = ngx_http_upload_writer_release(w, md5);

        if (rc != NGX_OK) {
            return rc;
        }
    }

    if (ngx_http_upload_op_result(w->op) == NGX_AGAIN) {
        return NGX_AGAIN;
    }

    if (w->op->outcome != NGX_HTTP_UPLOAD_OUTCOME_OK) {
        return ngx_http_upload_fail_op(w->task, w->op);
    }

    w->lease->written = 1;

    return ngx_http_upload_check_etag(w->task, w->op, md5);
}


ngx_int_t
ngx_http_upload_check_etag(ngx_http_upload_task_t *t, ngx_http_upload_op_t *op,
    u_char *md5)
{
    u_char  theirs[NGX_HTTP_UPLOAD_MD5_SIZE];

    if (!op->etag_is_md5) {
        return NGX_OK;
    }

    if (ngx_http_upload_hex_decode(theirs, sizeof(theirs), op->etag.data,
                                   op->etag.len)
        == NGX_OK
        && ngx_memcmp(theirs, md5, sizeof(theirs)) == 0)
    {
        return NGX_OK;
    }

    ngx_log_error(NGX_LOG_ERR, t->log, 0,
                  "store \"%V\" gave an ETag that is not the MD5 %*xs of the "
                  "bytes sent; if it never does, set \"etag=opaque\"",
                  &t->ref.store->name, sizeof(theirs), md5);

    return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_STORE,
                                "the store received other bytes than were "
                                "sent");
}


void
ngx_http_upload_writer_close(void *writer)
{
    ngx_http_upload_writer_t  *w = writer;

    ngx_http_upload_op_t  *op;

    ngx_http_upload_hash_cancel(&w->hash);

    op = w->op;

    if (op) {

        /*
         * A slot that the store has lost, or has filled already, counts as
         * written too: the next attempt then does not go direct.
         */

        if (ngx_http_upload_op_result(op) == NGX_AGAIN
            ? w->released
            : (op->uncertain
               || op->outcome == NGX_HTTP_UPLOAD_OUTCOME_NO_UPLOAD
               || op->outcome == NGX_HTTP_UPLOAD_OUTCOME_PRECONDITION))
        {
            w->lease->written = 1;
        }

        ngx_http_upload_op_close(op);
        w->op = NULL;
    }

    ngx_free(w->held.start);
    w->held.start = NULL;
}
