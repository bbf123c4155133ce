
/*
 * What is done to a stream apart from appending: asking for its offset, joining
 * partial ones, and revoking its token.
 */


#include "ngx_http_upload_stream.h"


/* the pauses between tries at the lock, and their sum: two holders' grace */
#define NGX_HTTP_UPLOAD_STREAM_MIN_PAUSE  10
#define NGX_HTTP_UPLOAD_STREAM_MAX_PAUSE  100
#define NGX_HTTP_UPLOAD_STREAM_PATIENCE   5000


typedef struct {
    ngx_http_upload_spec_t  *spec;
    ngx_str_t                tokens;    /* a JSON array */
} ngx_http_upload_join_t;


static ngx_int_t ngx_http_upload_settle_ask(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_settle_answered(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_join_measure(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_join_create(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_join_borrow(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_join_frozen(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_join_refused(ngx_http_upload_task_t *t);


ngx_int_t
ngx_http_upload_stream_pause(ngx_http_upload_task_t *t, ngx_msec_t *paused,
    ngx_http_upload_step_pt then)
{
    ngx_msec_t  pause;

    if (*paused >= NGX_HTTP_UPLOAD_STREAM_PATIENCE) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_LOCKED, NULL);
    }

    pause = ngx_min(*paused / 2 + NGX_HTTP_UPLOAD_STREAM_MIN_PAUSE,
                    NGX_HTTP_UPLOAD_STREAM_MAX_PAUSE);
    *paused += pause;

    return ngx_http_upload_sleep(t, pause, then);
}


ngx_int_t
ngx_http_upload_settle(ngx_http_upload_task_t *t, ngx_http_upload_step_pt then)
{
    ngx_msec_t  *paused;

    paused = ngx_pcalloc(t->pool, sizeof(ngx_msec_t));
    if (paused == NULL) {
        return NGX_ERROR;
    }

    return ngx_http_upload_run(t, ngx_http_upload_settle_ask, paused, then);
}


static ngx_int_t
ngx_http_upload_settle_ask(ngx_http_upload_task_t *t)
{
    ngx_http_upload_query_ref(
                  ngx_http_upload_sql(t, &ngx_http_upload_sql_settle), &t->ref);

    return ngx_http_upload_ask_upload(t, ngx_http_upload_settle_answered);
}


static ngx_int_t
ngx_http_upload_settle_answered(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_row_bool(t->query, 0, "waiting")) {
        return ngx_http_upload_stream_pause(t, t->data,
                                            ngx_http_upload_settle_ask);
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_concatenate(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec, json_t *tokens, ngx_http_upload_step_pt then)
{
    ngx_http_upload_join_t  *join;

    join = ngx_palloc(t->pool, sizeof(ngx_http_upload_join_t));

    if (join == NULL
        || ngx_http_upload_json_dump(t->pool, tokens, &join->tokens) != NGX_OK)
    {
        return NGX_ERROR;
    }

    join->spec = spec;

    return ngx_http_upload_run(t, ngx_http_upload_join_measure, join, then);
}


static ngx_int_t
ngx_http_upload_join_measure(ngx_http_upload_task_t *t)
{
    ngx_http_upload_join_t   *join;
    ngx_http_upload_query_t  *q;

    join = t->data;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_lenders);
    ngx_http_upload_query_text(q, &t->ref.api);
    ngx_http_upload_query_text(q, &t->ref.store->name);
    ngx_http_upload_query_text(q, &join->spec->bucket);
    ngx_http_upload_query_text(q, &join->spec->key_id);
    ngx_http_upload_query_text(q, &join->tokens);

    ngx_http_upload_catch(t, ngx_http_upload_join_refused);

    return ngx_http_upload_ask_checked(t, ngx_http_upload_join_create);
}


static ngx_int_t
ngx_http_upload_join_create(ngx_http_upload_task_t *t)
{
    off_t                    total;
    ngx_http_upload_join_t  *join;

    join = t->data;
    total = ngx_http_upload_row_int(t->query, 0, "total");

    if (join->spec->size != -1 && join->spec->size != total) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_WRONG_LENGTH,
                                    "the partial uploads have %O bytes", total);
    }

    join->spec->layout = NGX_HTTP_UPLOAD_PACKED;
    join->spec->size = total;
    join->spec->parts_total = -1;

    return ngx_http_upload_create(t, join->spec, ngx_http_upload_join_borrow);
}


static ngx_int_t
ngx_http_upload_join_borrow(ngx_http_upload_task_t *t)
{
    ngx_http_upload_join_t   *join;
    ngx_http_upload_query_t  *q;

    join = t->data;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_concatenate);
    ngx_http_upload_query_int(q, t->upload.id);
    ngx_http_upload_query_text(q, &join->tokens);

    ngx_http_upload_catch(t, ngx_http_upload_join_refused);

    return ngx_http_upload_ask_upload(t, ngx_http_upload_join_frozen);
}


static ngx_int_t
ngx_http_upload_join_frozen(ngx_http_upload_task_t *t)
{
    ngx_http_upload_follow_up(t);

    return NGX_OK;
}


/* The usual messages would seem to be about the new upload. */

static ngx_int_t
ngx_http_upload_join_refused(ngx_http_upload_task_t *t)
{
    switch (t->error) {

    case NGX_HTTP_UPLOAD_E_NO_UPLOAD:
        ngx_str_set(&t->message, "a partial upload does not exist");
        break;

    case NGX_HTTP_UPLOAD_E_FORBIDDEN:
        ngx_str_set(&t->message, "a partial upload has another bucket or key");
        break;

    case NGX_HTTP_UPLOAD_E_BAD_REQUEST:
        ngx_str_set(&t->message, "only partial uploads can be joined");
        break;

    case NGX_HTTP_UPLOAD_E_MISSING_PARTS:
        ngx_str_set(&t->message, "a partial upload is not finished");
        break;

    default:
        break;
    }

    return NGX_ERROR;
}


ngx_int_t
ngx_http_upload_revoke(ngx_http_upload_task_t *t, ngx_http_upload_step_pt then)
{
    ngx_http_upload_query_int(
       ngx_http_upload_sql(t, &ngx_http_upload_sql_revoke_token), t->upload.id);

    return ngx_http_upload_ask(t, then);
}
