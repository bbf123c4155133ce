
/*
 * Reading an object.  The store has a new object a moment before the database
 * has its record, so each reply's marker is compared with the record's.
 */


#include "ngx_http_upload_engine.h"
#include "ngx_http_upload_reader.h"


/* the pauses between look-ups double from this, to 1.6 seconds in all */
#define NGX_HTTP_UPLOAD_READER_PAUSE    25
#define NGX_HTTP_UPLOAD_READER_TRIES    7

/* new connections for one stream, less one for each that brought this much */
#define NGX_HTTP_UPLOAD_READER_RESUMES  3
#define NGX_HTTP_UPLOAD_READER_HEADWAY  (1024 * 1024)


static ngx_int_t ngx_http_upload_reader_find(ngx_http_upload_task_t *t);


void
ngx_http_upload_reader_close(void *reader)
{
    ngx_http_upload_reader_t  *rd = reader;

    if (rd->op) {
        ngx_http_upload_op_close(rd->op);
    }

    rd->op = NULL;
    rd->window = NULL;
    rd->checked = 0;
}


/* asks the store for what has not been handed out yet */

static ngx_int_t
ngx_http_upload_reader_ask(ngx_http_upload_task_t *t,
    ngx_http_upload_reader_t *rd)
{
    u_char                     key[NGX_HTTP_UPLOAD_STORE_KEY_MAX + 1];
    ngx_http_upload_op_args_t  args;

    ngx_http_upload_reader_close(rd);

    ngx_memzero(&args, sizeof(ngx_http_upload_op_args_t));

    args.type = NGX_HTTP_UPLOAD_OP_GET;
    args.r = t->request;
    args.offset = rd->offset + rd->given;
    args.size = (rd->length - rd->given == rd->object.size)
                ? 0 : rd->length - rd->given;

    /* a key that is cut short here is still too long for the store client */

    args.key.data = key;
    args.key.len = ngx_snprintf(key, sizeof(key), "%V/%V", &rd->object.bucket,
                                &rd->object.name)
                   - key;

    rd->asked_at = rd->given;
    rd->op = ngx_http_upload_op_open(t->ref.store, &args, &t->wake);

    return rd->op ? NGX_OK : NGX_ERROR;
}


/* NGX_DECLINED: the store has another object under the name, or none */

static ngx_int_t
ngx_http_upload_reader_check(ngx_http_upload_task_t *t,
    ngx_http_upload_reader_t *rd)
{
    ngx_str_t  *marker, *id;

    if (ngx_http_upload_op_result(rd->op) == NGX_AGAIN) {
        return NGX_AGAIN;
    }

    /* a range is refused if the object has become shorter */

    if (rd->op->outcome == NGX_HTTP_UPLOAD_OUTCOME_NOT_FOUND
        || rd->op->outcome == NGX_HTTP_UPLOAD_OUTCOME_REFUSED)
    {
        return NGX_DECLINED;
    }

    if (rd->op->outcome != NGX_HTTP_UPLOAD_OUTCOME_OK) {
        return ngx_http_upload_fail_op(t, rd->op);
    }

    marker = ngx_http_upload_op_header(rd->op, NGX_HTTP_UPLOAD_MARKER);
    id = &rd->object.public_id;

    if (marker == NULL
        || ngx_memn2cmp(marker->data, id->data, marker->len, id->len) != 0
        || rd->op->size != rd->object.size)
    {
        return NGX_DECLINED;
    }

    rd->checked = 1;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_reader_give_up(ngx_http_upload_task_t *t,
    ngx_http_upload_reader_t *rd)
{
    ngx_uint_t  missing;

    if (rd->op->outcome == NGX_HTTP_UPLOAD_OUTCOME_REFUSED
        && rd->op->status != NGX_HTTP_RANGE_NOT_SATISFIABLE)
    {
        return ngx_http_upload_fail_op(t, rd->op);
    }

    missing = (rd->op->outcome == NGX_HTTP_UPLOAD_OUTCOME_NOT_FOUND);

    ngx_log_error(NGX_LOG_ERR, t->log, 0,
                  "storage \"%V\" has %s object in place of \"%V/%V\" "
                  "of upload %V",
                  &t->ref.store->name, missing ? "no" : "another",
                  &rd->object.bucket, &rd->object.name, &rd->object.public_id);

    ngx_http_upload_reader_close(rd);

    if (missing) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NO_OBJECT,
                                    "the store no longer has the object");
    }

    return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_CHANGED,
                                "the object is being replaced");
}


static ngx_int_t
ngx_http_upload_reader_answered(ngx_http_upload_task_t *t)
{
    ngx_http_upload_reader_t  *rd = t->data;

    ngx_int_t   rc;
    ngx_msec_t  pause;

    rc = ngx_http_upload_reader_check(t, rd);

    if (rc == NGX_OK) {
        rd->tries = 0;
    }

    if (rc != NGX_DECLINED) {
        return rc;
    }

    pause = (ngx_msec_t) NGX_HTTP_UPLOAD_READER_PAUSE << rd->tries;

    if (++rd->tries == NGX_HTTP_UPLOAD_READER_TRIES) {
        return ngx_http_upload_reader_give_up(t, rd);
    }

    ngx_http_upload_reader_close(rd);

    return ngx_http_upload_sleep(t, pause, ngx_http_upload_reader_find);
}


static ngx_int_t
ngx_http_upload_reader_found(ngx_http_upload_task_t *t)
{
    ngx_http_upload_reader_t  *rd = t->data;

    rd->offset = 0;
    rd->length = rd->object.size;

    if (rd->choose && rd->choose(t, rd) != NGX_OK) {
        return NGX_ERROR;
    }

    if (rd->length == 0) {
        return NGX_OK;
    }

    if (ngx_http_upload_reader_ask(t, rd) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_go(t, ngx_http_upload_reader_answered);
}


static ngx_int_t
ngx_http_upload_reader_find(ngx_http_upload_task_t *t)
{
    ngx_http_upload_reader_t  *rd = t->data;

    return ngx_http_upload_find_object(t, &rd->object,
                                       ngx_http_upload_reader_found);
}


ngx_int_t
ngx_http_upload_reader_open(ngx_http_upload_task_t *t,
    ngx_http_upload_reader_t *reader, ngx_http_upload_step_pt then)
{
    ngx_pool_cleanup_t  *cln;

    cln = ngx_pool_cleanup_add(t->pool, 0);
    if (cln == NULL) {
        return NGX_ERROR;
    }

    cln->handler = ngx_http_upload_reader_close;
    cln->data = reader;

    return ngx_http_upload_run(t, ngx_http_upload_reader_find, reader, then);
}


/* stores drop a connection whose reader is slow, among other reasons */

static ngx_int_t
ngx_http_upload_reader_resume(ngx_http_upload_task_t *t,
    ngx_http_upload_reader_t *rd)
{
    if (rd->given - rd->asked_at < NGX_HTTP_UPLOAD_READER_HEADWAY
        && ++rd->tries > NGX_HTTP_UPLOAD_READER_RESUMES)
    {
        return ngx_http_upload_fail_op(t, rd->op);
    }

    return (ngx_http_upload_reader_ask(t, rd) == NGX_OK) ? NGX_AGAIN
                                                         : NGX_ERROR;
}


ngx_int_t
ngx_http_upload_reader_read(ngx_http_upload_task_t *t,
    ngx_http_upload_reader_t *rd, ngx_buf_t **b)
{
    ngx_int_t  rc;

    if (rd->window && rd->window->pos < rd->window->last) {
        *b = rd->window;
        return NGX_OK;
    }

    rd->window = NULL;

    if (rd->op == NULL) {
        return (rd->given == rd->length) ? NGX_DONE : NGX_ERROR;
    }

    rc = rd->checked ? NGX_OK : ngx_http_upload_reader_check(t, rd);

    if (rc == NGX_DECLINED) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_CHANGED,
                                    "the object changed while it was read");
    }

    if (rc != NGX_OK) {
        return rc;
    }

    rc = ngx_http_upload_op_read(rd->op, b);

    if (rc == NGX_OK) {
        rd->window = *b;
        rd->given += (*b)->last - (*b)->pos;

    } else if (rc != NGX_AGAIN) {

        if (rd->given < rd->length) {
            return ngx_http_upload_reader_resume(t, rd);
        }

        ngx_http_upload_reader_close(rd);

        return NGX_DONE;
    }

    return rc;
}
