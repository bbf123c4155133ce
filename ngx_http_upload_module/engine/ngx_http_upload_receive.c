
/*
 * Receiving a numbered part: lock, relay, check, let the end out, commit.
 */


#include "ngx_http_upload_engine.h"
#include "ngx_http_upload_metrics.h"
#include "ngx_http_upload_text.h"
#include "ngx_http_upload_writer.h"


typedef struct {
    ngx_http_upload_receipt_t  *part;
    ngx_http_upload_writer_t    writer;

    u_char                      key[NGX_HTTP_UPLOAD_STAGED_KEY_LEN];

    /* the part's length and MD5, once it has come; padding is in neither */
    off_t                       size;
    ngx_http_upload_md5_t       md5;

    /* the file's MD5, carried through this part, and its saved beginning */
    ngx_http_upload_md5_t       file;
    u_char                      from[NGX_HTTP_UPLOAD_MD5_STATE];
    ssize_t                     from_len;       /* -1 if it is not carried */

    /* in a replay: the MD5 of the part that is in the file */
    u_char                      stored[NGX_HTTP_UPLOAD_MD5_SIZE];
} ngx_http_upload_receive_t;


static ngx_int_t ngx_http_upload_receive_guard(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_receive_failed(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_receive_lock(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_receive_refused(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_receive_locked(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_receive_relay(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_receive_check(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_receive_commit(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_receive_committed(ngx_http_upload_task_t *t);


ngx_int_t
ngx_http_upload_receive(ngx_http_upload_task_t *t,
    ngx_http_upload_receipt_t *part, ngx_http_upload_step_pt then)
{
    ngx_http_upload_receive_t  *rcv;

    if (part->number < 1 || part->number > NGX_HTTP_UPLOAD_MAX_PARTS) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NO_PART, NULL);
    }

    if (part->size > NGX_HTTP_UPLOAD_MAX_CELL) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_TOO_LARGE,
                                    "a part may have at most %O bytes",
                                    NGX_HTTP_UPLOAD_MAX_CELL);
    }

    rcv = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_receive_t));

    if (rcv == NULL || ngx_http_upload_writer_init(&rcv->writer, t) != NGX_OK) {
        return NGX_ERROR;
    }

    if (part->source == NULL) {
        part->source = ngx_http_upload_intake_read;
    }

    rcv->part = part;
    rcv->from_len = -1;

    t->part = part->number;

    return ngx_http_upload_run(t, ngx_http_upload_receive_guard, rcv, then);
}


static ngx_int_t
ngx_http_upload_receive_guard(ngx_http_upload_task_t *t)
{
    ngx_http_upload_catch(t, ngx_http_upload_receive_failed);

    return ngx_http_upload_run(t, ngx_http_upload_receive_lock, t->data, NULL);
}


/* the lock is gone before the client hears, so that it may retry at once */

static ngx_int_t
ngx_http_upload_receive_failed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_receive_t  *rcv = t->data;

    ngx_http_upload_writer_close(&rcv->writer);

    return ngx_http_upload_unwind(t, ngx_http_upload_release);
}


static ngx_int_t
ngx_http_upload_receive_lock(ngx_http_upload_task_t *t)
{
    ngx_http_upload_receive_t  *rcv = t->data;

    ngx_http_upload_query_t  *q;

    if (ngx_http_upload_lease_want(&t->lease, &t->wake) != NGX_OK) {
        return NGX_ERROR;
    }

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_begin_part);
    ngx_http_upload_query_ref(q, &t->ref);
    ngx_http_upload_query_int(q, t->lease.fence);
    ngx_http_upload_query_int(q, rcv->part->number);

    if (rcv->part->size < 0 || rcv->part->at_most) {
        ngx_http_upload_query_null(q);

    } else {
        ngx_http_upload_query_int(q, rcv->part->size);
    }

    ngx_http_upload_catch(t, ngx_http_upload_receive_refused);

    return ngx_http_upload_ask_upload(t, ngx_http_upload_receive_locked);
}


/* how much is to be written, once the lock's query has answered */

static off_t
ngx_http_upload_receive_length(ngx_http_upload_task_t *t)
{
    ngx_http_upload_receive_t  *rcv = t->data;

    return rcv->part->at_most
           ? rcv->part->size
           : ngx_http_upload_row_int(t->query, 0, "part_length");
}


static ngx_int_t
ngx_http_upload_receive_wrong_length(ngx_http_upload_task_t *t, off_t length)
{
    return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_WRONG_LENGTH,
                                "the part must have %O bytes", length);
}


static ngx_int_t
ngx_http_upload_receive_refused(ngx_http_upload_task_t *t)
{
    ngx_http_upload_receive_t  *rcv = t->data;

    off_t                       length;
    ngx_http_upload_receipt_t  *part;

    if (ngx_http_upload_query_result(t->query) != NGX_OK) {

        if (t->query == NULL || !t->query->sent) {
            ngx_http_upload_lease_forget(&t->lease);
        }

        return NGX_ERROR;
    }

    if (t->error == NGX_HTTP_UPLOAD_E_INTERNAL) {
        return NGX_ERROR;
    }

    ngx_http_upload_lease_forget(&t->lease);

    part = rcv->part;
    length = ngx_http_upload_receive_length(t);

    if (t->error == NGX_HTTP_UPLOAD_E_WRONG_LENGTH) {
        return ngx_http_upload_receive_wrong_length(t, length);
    }

    if (t->error != NGX_HTTP_UPLOAD_E_FINISHED || !part->replay
        || (part->size >= 0 && part->size != length)
        || ngx_http_upload_row_bytes(t->query, 0, "part_md5", rcv->stored,
                                     sizeof(rcv->stored))
           != sizeof(rcv->stored))
    {
        return NGX_ERROR;
    }

    rcv->writer.dry = 1;

    if (ngx_http_upload_writer_open(&rcv->writer, &t->upload, 1, NULL, length)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_go(t, ngx_http_upload_receive_relay);
}


void
ngx_http_upload_staged_key(ngx_http_upload_t *u, int64_t number, u_char *buf,
    ngx_str_t *key)
{
    key->data = buf;
    key->len = ngx_snprintf(buf, NGX_HTTP_UPLOAD_STAGED_KEY_LEN,
                            NGX_HTTP_UPLOAD_STAGING "%V/%016xL",
                            &u->public_id, number)
               - buf;
}


static ngx_int_t
ngx_http_upload_receive_locked(ngx_http_upload_task_t *t)
{
    ngx_http_upload_receive_t  *rcv = t->data;

    ngx_str_t                 key;
    ngx_http_upload_query_t  *q;

    q = t->query;

    ngx_http_upload_lease_hold(&t->lease, t->upload.lock_timeout);

    if (rcv->part->admit && rcv->part->admit(t) != NGX_OK) {
        return NGX_ERROR;
    }

    ngx_http_upload_staged_key(&t->upload, t->lease.fence, rcv->key, &key);

    if (ngx_http_upload_writer_open(&rcv->writer, &t->upload,
                                 ngx_http_upload_row_int(q, 0, "slot"), &key,
                                 ngx_http_upload_receive_length(t))
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    rcv->writer.args.md5 = rcv->part->at_most ? NULL : rcv->part->expected;

    rcv->from_len = ngx_http_upload_row_bytes(q, 0, "md5_state", rcv->from,
                                              sizeof(rcv->from));

    if (rcv->from_len != -1
        && ngx_http_upload_md5_load(&rcv->file, rcv->from, rcv->from_len)
           == NGX_OK)
    {
        rcv->writer.hash.states[1] = &rcv->file;

    } else {
        rcv->from_len = -1;
    }

    return ngx_http_upload_go(t, ngx_http_upload_receive_relay);
}


static ngx_int_t
ngx_http_upload_receive_relay(ngx_http_upload_task_t *t)
{
    ngx_http_upload_receive_t  *rcv = t->data;

    ngx_int_t                  rc;
    ngx_buf_t                 *b;
    ngx_http_upload_writer_t  *w;

    w = &rcv->writer;

    if (t->lease.lost) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_LOCK_LOST, NULL);
    }

    for ( ;; ) {
        rc = rcv->part->source(t, &b);

        if (rc == NGX_AGAIN) {
            return ngx_http_upload_writer_idle(w);
        }

        if (rc == NGX_DONE && (w->taken == w->length || rcv->part->at_most)) {
            return ngx_http_upload_go(t, ngx_http_upload_receive_check);
        }

        if (rc == NGX_DONE
            || (rc == NGX_OK && b->last - b->pos > w->length - w->taken))
        {
            return ngx_http_upload_receive_wrong_length(t, w->length);
        }

        if (rc != NGX_OK) {
            return NGX_ERROR;
        }

        rc = ngx_http_upload_writer_write(w, b);

        if (rc != NGX_OK) {
            return rc;
        }
    }
}


static ngx_int_t
ngx_http_upload_receive_check(ngx_http_upload_task_t *t)
{
    ngx_http_upload_receive_t  *rcv = t->data;

    ngx_http_upload_receipt_t  *part;

    part = rcv->part;

    rcv->size = rcv->writer.taken;
    rcv->md5 = rcv->writer.md5;
    rcv->writer.hash.states[1] = NULL;

    ngx_http_upload_md5_final(&rcv->md5, part->md5);
    ngx_http_upload_hex_encode(t->part_md5, part->md5, sizeof(part->md5));

    if (part->expected
        && ngx_memcmp(part->expected, part->md5, sizeof(part->md5)) != 0)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_PART_CHECKSUM,
                                    "the data has the MD5 %*s, not the one "
                                    "given", sizeof(t->part_md5), t->part_md5);
    }

    if (part->check && part->check(t) != NGX_OK) {
        return NGX_ERROR;
    }

    if (!rcv->writer.dry) {
        return ngx_http_upload_go(t, ngx_http_upload_receive_commit);
    }

    if (ngx_memcmp(rcv->stored, part->md5, sizeof(part->md5)) != 0) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_FINISHED, NULL);
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_receive_commit(ngx_http_upload_task_t *t)
{
    ngx_http_upload_receive_t  *rcv = t->data;

    u_char                     state[NGX_HTTP_UPLOAD_MD5_STATE];
    u_char                     padded[NGX_HTTP_UPLOAD_MD5_SIZE];
    size_t                     len;
    ngx_int_t                  rc;
    ngx_http_upload_query_t   *q;
    ngx_http_upload_writer_t  *w;

    w = &rcv->writer;

    rc = ngx_http_upload_writer_pad(w);

    if (rc == NGX_OK) {
        rc = ngx_http_upload_writer_finish(w);
    }

    if (rc != NGX_OK) {
        return rc;
    }

    /* the first part's own state is the file's */

    if (rcv->from_len != -1) {
        len = ngx_http_upload_md5_save(&rcv->file, state);

    } else if (rcv->part->number == 1 && t->upload.digest) {
        len = ngx_http_upload_md5_save(&rcv->md5, state);

    } else {
        len = 0;
    }

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_commit_part);
    ngx_http_upload_query_int(q, t->upload.id);
    ngx_http_upload_query_int(q, t->lease.fence);
    ngx_http_upload_query_int(q, rcv->size);
    ngx_http_upload_query_bytes(q, rcv->part->md5, sizeof(rcv->part->md5));
    ngx_http_upload_query_text(q, &rcv->part->checksum);
    ngx_http_upload_query_text(q, &w->op->etag);
    ngx_http_upload_query_bytes(q, rcv->from_len == -1 ? NULL : rcv->from,
                                rcv->from_len);
    ngx_http_upload_query_bytes(q, len ? state : NULL, len);

    ngx_http_upload_md5_final(&w->md5, padded);
    ngx_http_upload_query_bytes(q, rcv->size < w->length ? padded : NULL,
                                sizeof(padded));
    ngx_http_upload_query_bool(q, w->op->uncertain);

    /* frees the connection to the store for the time of the commit */
    ngx_http_upload_writer_close(w);

    return ngx_http_upload_ask_upload(t, ngx_http_upload_receive_committed);
}


static ngx_int_t
ngx_http_upload_receive_committed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_receive_t  *rcv = t->data;

    ngx_http_upload_count_part(t, rcv->writer.length);
    ngx_http_upload_lease_forget(&t->lease);
    ngx_http_upload_follow_up(t);

    return NGX_OK;
}
