
/*
 * A request's side of finishing: asking for it, and waiting for the job.
 */


#include "ngx_http_upload_engine.h"
#include "ngx_http_upload_job.h"


/* how often to look, in case the job runs on another worker */
#define NGX_HTTP_UPLOAD_AWAIT_POLL   250

/* after this long, a client that has closed its side is taken to be gone */
#define NGX_HTTP_UPLOAD_AWAIT_CLOSE  5000


typedef struct {
    ngx_http_upload_waiter_t    waiter;
    ngx_msec_t                  began;
    ngx_msec_t                  patience;
    int64_t                     failures;   /* the job's at first, or -1 */
} ngx_http_upload_await_t;


typedef struct {
    ngx_http_upload_spec_t     *spec;
    ngx_http_upload_receipt_t  *part;
    ngx_http_upload_ending_t   *ending;
} ngx_http_upload_put_t;


static ngx_int_t ngx_http_upload_await_judge(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_await_pause(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_await_polled(ngx_http_upload_task_t *t);


ngx_int_t
ngx_http_upload_await(ngx_http_upload_task_t *t, ngx_msec_t patience,
    ngx_http_upload_step_pt then)
{
    ngx_http_upload_await_t  *a;

    a = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_await_t));
    if (a == NULL) {
        return NGX_ERROR;
    }

    a->waiter.upload_id = t->upload.id;
    a->began = ngx_current_msec;
    a->patience = patience;
    a->failures = -1;

    return ngx_http_upload_run(t, ngx_http_upload_await_judge, a, then);
}


static ngx_int_t
ngx_http_upload_await_judge(ngx_http_upload_task_t *t)
{
    ngx_http_upload_await_t  *a = t->data;

    ngx_msec_t          waited;
    ngx_connection_t   *c;
    ngx_http_upload_t  *u;

    u = &t->upload;

    if (u->state != NGX_HTTP_UPLOAD_FINISHING) {

        if (u->refusal) {
            return ngx_http_upload_fail(t, u->refusal, NULL);
        }

        if (u->state == NGX_HTTP_UPLOAD_ABORTED) {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_ABORTED, NULL);
        }

        return NGX_OK;
    }

    c = t->request->connection;
    waited = ngx_current_msec - a->began;

    if (c->error
        || (c->read->pending_eof && waited > NGX_HTTP_UPLOAD_AWAIT_CLOSE))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_CLIENT_GONE, NULL);
    }

    if (a->patience && waited >= a->patience) {
        return NGX_OK;
    }

    if (!a->waiter.listed) {
        if (ngx_http_upload_jobs_watch(t, &a->waiter) != NGX_OK) {
            return NGX_ERROR;
        }

        ngx_http_upload_jobs_kick(0, u->id, 1);

    } else if (!a->waiter.ran) {
        ngx_http_upload_jobs_kick(0, u->id, 0);
    }

    a->waiter.ran = 0;
    ngx_add_timer(&t->timer, NGX_HTTP_UPLOAD_AWAIT_POLL);

    return ngx_http_upload_go(t, ngx_http_upload_await_pause);
}


static ngx_int_t
ngx_http_upload_await_pause(ngx_http_upload_task_t *t)
{
    ngx_http_upload_await_t  *a = t->data;

    ngx_http_upload_query_t  *q;

    if (t->timer.timer_set) {
        if (!a->waiter.ran) {
            return NGX_AGAIN;
        }

        ngx_del_timer(&t->timer);
    }

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_progress);
    ngx_http_upload_query_int(q, t->upload.id);

    return ngx_http_upload_ask_upload(t, ngx_http_upload_await_polled);
}


static ngx_int_t
ngx_http_upload_await_polled(ngx_http_upload_task_t *t)
{
    ngx_http_upload_await_t  *a = t->data;

    int64_t  failures;

    failures = ngx_http_upload_row_int(t->query, 0, "failures");

    if (a->failures == -1) {
        a->failures = a->waiter.ran ? 0 : failures;
    }

    if (t->upload.state == NGX_HTTP_UPLOAD_FINISHING
        && failures > a->failures)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_STORE,
                                    "the store is not available; the upload "
                                    "will be finished when it is");
    }

    return ngx_http_upload_go(t, ngx_http_upload_await_judge);
}


/* what the job needs of an ending */

static json_t *
ngx_http_upload_ending_json(ngx_http_upload_ending_t *e)
{
    json_t  *args;

    args = json_object();

    if (args == NULL
        || (e->if_absent && json_object_set_new(args, "if_absent", json_true()))
        || (e->if_match.data
            && json_object_set_new(args, "if_match",
                                   ngx_http_upload_json_string(&e->if_match)))
        || (e->callback_url.len
            && json_object_set_new(args, "callback", json_pack(
                "{s:o, s:o, s:o, s:o}",
                "target", ngx_http_upload_json_string(&e->callback_target),
                "url", ngx_http_upload_json_string(&e->callback_url),
                "type", ngx_http_upload_json_string(&e->callback_type),
                "body", ngx_http_upload_json_string(&e->callback_body)))))
    {
        json_decref(args);
        return NULL;
    }

    return args;
}


static ngx_int_t
ngx_http_upload_finish_asked(ngx_http_upload_task_t *t)
{
    ngx_http_upload_ending_t  *e = t->data;

    return ngx_http_upload_await(t, e->patience, NULL);
}


static ngx_int_t
ngx_http_upload_finish_ask(ngx_http_upload_task_t *t)
{
    ngx_http_upload_ending_t  *e = t->data;

    json_t                   *json;
    ngx_str_t                 numbers, options, args;
    ngx_http_upload_query_t  *q;

    json = ngx_http_upload_json_keep(t->pool, ngx_http_upload_ending_json(e));
    ngx_str_null(&options);

    if (ngx_http_upload_check_type(t, &e->content_type) != NGX_OK
        || ngx_http_upload_json_dump(t->pool, json, &args) != NGX_OK
        || ngx_http_upload_number_list(t->pool, e->numbers, &numbers) != NGX_OK
        || (e->options
            && ngx_http_upload_json_dump(t->pool, e->options, &options)
               != NGX_OK))
    {
        return NGX_ERROR;
    }

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_finish);
    ngx_http_upload_query_int(q, t->upload.id);

    if (e->unchanged) {
        ngx_http_upload_query_int(q, t->upload.revision);

    } else {
        ngx_http_upload_query_null(q);
    }

    ngx_http_upload_query_text(q, &numbers);
    ngx_http_upload_query_text(q, &e->checksum);
    ngx_http_upload_query_text(q, e->content_type.len ? &e->content_type
                                                      : NULL);
    ngx_http_upload_query_text(q, &options);
    ngx_http_upload_query_text(q, &args);

    return ngx_http_upload_ask_upload(t, ngx_http_upload_finish_asked);
}


ngx_int_t
ngx_http_upload_finish(ngx_http_upload_task_t *t,
    ngx_http_upload_ending_t *ending, ngx_http_upload_step_pt then)
{
    return ngx_http_upload_run(t, ngx_http_upload_finish_ask, ending, then);
}


static ngx_int_t
ngx_http_upload_put_finish(ngx_http_upload_task_t *t)
{
    ngx_http_upload_put_t  *put = t->data;

    put->ending->checksum = put->part->checksum;

    return ngx_http_upload_finish(t, put->ending, NULL);
}


static ngx_int_t
ngx_http_upload_put_receive(ngx_http_upload_task_t *t)
{
    ngx_http_upload_put_t  *put = t->data;

    return ngx_http_upload_receive(t, put->part, ngx_http_upload_put_finish);
}


static ngx_int_t
ngx_http_upload_put_create(ngx_http_upload_task_t *t)
{
    ngx_http_upload_put_t  *put = t->data;

    return ngx_http_upload_create(t, put->spec, ngx_http_upload_put_receive);
}


ngx_int_t
ngx_http_upload_put(ngx_http_upload_task_t *t, ngx_http_upload_spec_t *spec,
    ngx_http_upload_receipt_t *part, ngx_http_upload_ending_t *ending,
    ngx_http_upload_step_pt then)
{
    ngx_http_upload_put_t  *put;

    if (part->size < 0) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_LENGTH_REQUIRED, NULL);
    }

    put = ngx_palloc(t->pool, sizeof(ngx_http_upload_put_t));
    if (put == NULL) {
        return NGX_ERROR;
    }

    put->spec = spec;
    put->part = part;
    put->ending = ending;

    spec->layout = NGX_HTTP_UPLOAD_NUMBERED;
    spec->size = part->size;
    spec->max_size = ngx_min(spec->max_size, NGX_HTTP_UPLOAD_MAX_CELL);
    spec->named = 1;
    spec->oneshot = 1;
    spec->digest = 1;

    part->number = 1;

    return ngx_http_upload_run(t, ngx_http_upload_put_create, put, then);
}
