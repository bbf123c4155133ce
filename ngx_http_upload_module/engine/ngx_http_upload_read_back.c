
/*
 * Reading an object back, from where the file's MD5 is not yet known.
 *
 * A mismatch deletes the object, and a byte can also be damaged on its way
 * here; so a digest that the client has not given counts only when a second
 * reading gives it again.
 */


#include "ngx_http_upload_finish.h"
#include "ngx_http_upload_hasher.h"
#include "ngx_http_upload_text.h"


/* progress is saved after this many bytes */
#define NGX_HTTP_UPLOAD_READ_BACK_STEP  ((off_t) 256 << 20)


typedef struct {
    ngx_http_upload_finish_t  *finish;
    ngx_http_upload_md5_t      md5;
    ngx_http_upload_hash_t     hash;
    ngx_buf_t                 *window;      /* being hashed, or NULL */

    /* the unconfirmed digest that the last reading gave */
    u_char                     suspect[NGX_HTTP_UPLOAD_MD5_SIZE];
    unsigned                   suspicious:1;
} ngx_http_upload_read_back_t;


static ngx_int_t ngx_http_upload_read_back_get(ngx_http_upload_task_t *t);


static ngx_int_t
ngx_http_upload_read_back_save(ngx_http_upload_task_t *t)
{
    ngx_http_upload_read_back_t  *rb = t->data;

    u_char                    state[NGX_HTTP_UPLOAD_MD5_STATE], json[320];
    size_t                    len;
    ngx_http_upload_query_t  *q;

    len = ngx_http_upload_md5_save(&rb->md5, state);

    ngx_sprintf(json, "{\"read\": \"%*xs\", \"suspect\": \"%*xs\"}%Z",
                len, state,
                rb->suspicious ? sizeof(rb->suspect) : 0, rb->suspect);

    q = ngx_http_upload_job_sql(t, &ngx_http_upload_sql_save_progress);
    ngx_http_upload_query_cstr(q, (char *) json);

    return ngx_http_upload_ask_checked(t, ngx_http_upload_read_back_get);
}


static void
ngx_http_upload_read_back_load(ngx_http_upload_read_back_t *rb, json_t *args)
{
    u_char     state[NGX_HTTP_UPLOAD_MD5_STATE];
    ngx_str_t  hex;

    rb->md5 = rb->finish->md5;

    hex = ngx_http_upload_json_text(args, "read");

    if (hex.len && hex.len <= 2 * sizeof(state)
        && ngx_http_upload_hex_decode(state, hex.len / 2, hex.data, hex.len)
           == NGX_OK)
    {
        (void) ngx_http_upload_md5_load(&rb->md5, state, hex.len / 2);
    }

    hex = ngx_http_upload_json_text(args, "suspect");

    rb->suspicious = (ngx_http_upload_hex_decode(rb->suspect,
                                                 sizeof(rb->suspect),
                                                 hex.data, hex.len)
                      == NGX_OK);
}


static ngx_int_t
ngx_http_upload_read_back_end(ngx_http_upload_task_t *t)
{
    ngx_http_upload_read_back_t  *rb = t->data;

    u_char      md5[NGX_HTTP_UPLOAD_MD5_SIZE];
    ngx_str_t  *expected;

    expected = &t->upload.md5;

    ngx_http_upload_md5_final(&rb->md5, md5);

    if ((expected->len && ngx_memcmp(md5, expected->data, sizeof(md5)) == 0)
        || (rb->suspicious && ngx_memcmp(md5, rb->suspect, sizeof(md5)) == 0))
    {
        rb->finish->md5 = rb->md5;
        return NGX_OK;
    }

    if (++rb->finish->rounds > 4) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_STORE,
                                    "the store gives other bytes each time");
    }

    ngx_memcpy(rb->suspect, md5, sizeof(md5));
    rb->suspicious = 1;
    rb->md5 = rb->finish->md5;

    return ngx_http_upload_read_back_save(t);
}


static ngx_int_t
ngx_http_upload_read_back_hash(ngx_http_upload_task_t *t)
{
    ngx_http_upload_read_back_t  *rb = t->data;

    ngx_int_t   rc;
    ngx_buf_t  *b;

    while (!rb->hash.queued) {

        if (rb->window) {
            rb->window->pos += rb->hash.len;
            rb->window = NULL;
        }

        rc = ngx_http_upload_op_read(t->op, &b);

        if (rc == NGX_AGAIN) {
            break;
        }

        if (rc == NGX_ERROR) {
            return ngx_http_upload_fail_op(t, t->op);
        }

        if (rc == NGX_DONE) {
            return ((off_t) rb->md5.bytes < t->upload.size)
                   ? ngx_http_upload_read_back_save(t)
                   : ngx_http_upload_read_back_end(t);
        }

        rb->window = b;
        ngx_http_upload_hash(&rb->hash, b->pos, b->last - b->pos);
    }

    return NGX_AGAIN;
}


static ngx_int_t
ngx_http_upload_read_back_get(ngx_http_upload_task_t *t)
{
    ngx_http_upload_read_back_t  *rb = t->data;

    ngx_http_upload_op_args_t  args;

    if (ngx_http_upload_job_should_stop(ngx_http_upload_job(t))) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BUSY, NULL);
    }

    ngx_memzero(&args, sizeof(ngx_http_upload_op_args_t));

    args.type = NGX_HTTP_UPLOAD_OP_GET;
    args.key = t->upload.key;
    args.offset = rb->md5.bytes;
    args.size = ngx_min(t->upload.size - args.offset,
                        NGX_HTTP_UPLOAD_READ_BACK_STEP);

    return ngx_http_upload_perform(t, &args, ngx_http_upload_read_back_hash);
}


static void
ngx_http_upload_read_back_cleanup(void *data)
{
    ngx_http_upload_read_back_t  *rb = data;

    ngx_http_upload_hash_cancel(&rb->hash);
}


ngx_int_t
ngx_http_upload_read_back(ngx_http_upload_task_t *t,
    ngx_http_upload_finish_t *f, ngx_http_upload_step_pt then)
{
    ngx_pool_cleanup_t           *cln;
    ngx_http_upload_read_back_t  *rb;

    cln = ngx_pool_cleanup_add(t->pool, sizeof(ngx_http_upload_read_back_t));
    if (cln == NULL) {
        return NGX_ERROR;
    }

    rb = cln->data;
    ngx_memzero(rb, sizeof(ngx_http_upload_read_back_t));

    cln->handler = ngx_http_upload_read_back_cleanup;

    rb->finish = f;
    rb->hash.states[0] = &rb->md5;
    rb->hash.wake = &t->wake;

    f->rounds = 0;

    ngx_http_upload_read_back_load(rb, ngx_http_upload_job(t)->args);

    return ngx_http_upload_run(t, ngx_http_upload_read_back_get, rb, then);
}
