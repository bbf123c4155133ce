
/*
 * The driver of tasks, and the steps that wait for the database and the store.
 */


#include "ngx_http_upload_metrics.h"


#define NGX_HTTP_UPLOAD_GUARD_TIME  60000


/* an error that is put aside while a step tidies up */

typedef struct {
    ngx_http_upload_error_e  error;
    ngx_str_t                message;
} ngx_http_upload_unwind_t;


static void ngx_http_upload_task_handler(ngx_event_t *ev);
static ngx_uint_t ngx_http_upload_task_return(ngx_http_upload_task_t *t,
    ngx_uint_t failed);
static void ngx_http_upload_task_guard(ngx_event_t *ev);
static ngx_int_t ngx_http_upload_unwind_end(ngx_http_upload_task_t *t);


ngx_int_t
ngx_http_upload_task_init(ngx_http_upload_task_t *t,
    ngx_http_upload_engine_t *engine, ngx_pool_t *pool, ngx_log_t *log)
{
    ngx_pool_cleanup_t  *cln;

    cln = ngx_pool_cleanup_add(pool, 0);
    if (cln == NULL) {
        return NGX_ERROR;
    }

    cln->handler = ngx_http_upload_task_close;
    cln->data = t;

    t->engine = engine;
    t->pool = pool;
    t->log = log;

    t->wake.handler = ngx_http_upload_task_handler;
    t->wake.data = t;
    t->wake.log = log;

    t->timer = t->wake;
    t->guard = t->wake;
    t->guard.handler = ngx_http_upload_task_guard;

    return NGX_OK;
}


void
ngx_http_upload_task_start(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt step, void *data,
    void (*end)(ngx_http_upload_task_t *t))
{
    t->step = step;
    t->data = data;
    t->end = end;

    ngx_http_upload_task_guard(&t->guard);
    ngx_http_upload_wake(&t->wake);
}


/* a quitting worker waits for timers, but not for sockets or posted events */

static void
ngx_http_upload_task_guard(ngx_event_t *ev)
{
    ngx_add_timer(ev, NGX_HTTP_UPLOAD_GUARD_TIME);
}


void
ngx_http_upload_task_close(void *task)
{
    ngx_http_upload_task_t  *t = task;

    t->step = NULL;

    ngx_http_upload_count_end(t);

    if (t->query) {
        ngx_http_upload_query_close(t->query);
        t->query = NULL;
    }

    if (t->op) {
        ngx_http_upload_op_close(t->op);
        t->op = NULL;
    }

    if (t->lease.wanted) {

        /* a writer may be closed only later, with the pool */
        t->lease.written = 1;

        ngx_http_upload_lease_abandon(&t->lease);
    }

    if (t->timer.timer_set) {
        ngx_del_timer(&t->timer);
    }

    if (t->guard.timer_set) {
        ngx_del_timer(&t->guard);
    }

    if (t->wake.posted) {
        ngx_delete_posted_event(&t->wake);
    }
}


void
ngx_http_upload_wake(ngx_event_t *ev)
{
    ngx_post_event(ev, &ngx_posted_events);
}


static void
ngx_http_upload_task_handler(ngx_event_t *ev)
{
    ngx_int_t                rc;
    ngx_http_upload_task_t  *t;

    t = ev->data;

    while (t->step) {
        rc = t->step(t);

        if (rc != NGX_ERROR) {
            t->error = NGX_HTTP_UPLOAD_E_NONE;

        } else if (t->error == NGX_HTTP_UPLOAD_E_NONE) {
            (void) ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_INTERNAL, NULL);
        }

        if (rc == NGX_AGAIN) {
            return;
        }

        if (rc == NGX_DECLINED
            || ngx_http_upload_task_return(t, rc == NGX_ERROR))
        {
            continue;
        }

        t->step = NULL;
        t->end(t);

        return;
    }
}


/* finds the step that follows an operation's end; 0 if there is none */

static ngx_uint_t
ngx_http_upload_task_return(ngx_http_upload_task_t *t, ngx_uint_t failed)
{
    ngx_http_upload_frame_t  *frame;

    /* an operation can fail before it has a frame */

    t->step = failed ? t->otherwise : NULL;
    t->otherwise = NULL;

    while (t->step == NULL && t->depth) {
        frame = &t->frames[--t->depth];

        t->data = frame->data;
        t->step = failed ? frame->otherwise : frame->then;
    }

    return t->step != NULL;
}


ngx_int_t
ngx_http_upload_go(ngx_http_upload_task_t *t, ngx_http_upload_step_pt step)
{
    t->step = step;

    return NGX_DECLINED;
}


ngx_int_t
ngx_http_upload_run(ngx_http_upload_task_t *t, ngx_http_upload_step_pt step,
    void *data, ngx_http_upload_step_pt then)
{
    ngx_http_upload_frame_t  *frame;

    if (t->depth == NGX_HTTP_UPLOAD_TASK_DEPTH) {
        ngx_log_error(NGX_LOG_ALERT, t->log, 0,
                      "upload operations are nested too deeply");

        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_INTERNAL, NULL);
    }

    frame = &t->frames[t->depth++];

    frame->then = then;
    frame->otherwise = t->otherwise;
    frame->data = t->data;

    t->otherwise = NULL;
    t->data = data;

    return ngx_http_upload_go(t, step);
}


ngx_int_t
ngx_http_upload_fail(ngx_http_upload_task_t *t, ngx_http_upload_error_e error,
    const char *fmt, ...)
{
    u_char   *last, text[NGX_HTTP_UPLOAD_MESSAGE_MAX];
    va_list   args;

    t->error = error;

    if (fmt == NULL) {
        t->message = ngx_http_upload_errors[error].message;
        return NGX_ERROR;
    }

    /* the new message may quote the old one */

    va_start(args, fmt);
    last = ngx_vslprintf(text, text + sizeof(text), fmt, args);
    va_end(args);

    t->message.data = t->text;
    t->message.len = last - text;

    ngx_memcpy(t->text, text, t->message.len);

    return NGX_ERROR;
}


ngx_int_t
ngx_http_upload_fail_op(ngx_http_upload_task_t *t, ngx_http_upload_op_t *op)
{
    if (op->outcome == NGX_HTTP_UPLOAD_OUTCOME_BAD_KEY) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_NAME,
                                    "the store cannot have an object of that "
                                    "name");
    }

    if (op->outcome == NGX_HTTP_UPLOAD_OUTCOME_REFUSED) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_INTERNAL,
                                    "the store refused the request");
    }

    return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_STORE, NULL);
}


ngx_int_t
ngx_http_upload_unwind(ngx_http_upload_task_t *t, ngx_http_upload_step_pt step)
{
    void                      *data;
    ngx_http_upload_unwind_t  *saved;

    saved = ngx_palloc(t->pool, sizeof(ngx_http_upload_unwind_t)
                                + t->message.len);
    if (saved == NULL) {
        return NGX_ERROR;
    }

    saved->error = t->error;
    saved->message.data = (u_char *) &saved[1];
    saved->message.len = t->message.len;

    ngx_memcpy(saved->message.data, t->message.data, t->message.len);

    /* the operation is failing, so its state makes way for the error */

    data = t->data;
    t->data = saved;

    ngx_http_upload_catch(t, ngx_http_upload_unwind_end);

    return ngx_http_upload_run(t, step, data, ngx_http_upload_unwind_end);
}


static ngx_int_t
ngx_http_upload_unwind_end(ngx_http_upload_task_t *t)
{
    ngx_http_upload_unwind_t  *saved = t->data;

    t->error = saved->error;
    t->message = saved->message;

    return NGX_ERROR;
}


ngx_int_t
ngx_http_upload_released(ngx_http_upload_task_t *t)
{
    ngx_http_upload_lease_forget(&t->lease);

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_release(ngx_http_upload_task_t *t)
{
    if (!t->lease.wanted) {
        return NGX_OK;
    }

    if (t->query) {
        ngx_http_upload_query_close(t->query);
    }

    t->query = ngx_http_upload_lease_release(&t->lease, &t->wake);

    /* if this fails, closing the task tries again */
    t->lease.wanted = 1;

    return ngx_http_upload_ask(t, ngx_http_upload_released);
}


static ngx_int_t
ngx_http_upload_wait_timer(ngx_http_upload_task_t *t)
{
    return t->timer.timer_set ? NGX_AGAIN : NGX_OK;
}


ngx_int_t
ngx_http_upload_sleep(ngx_http_upload_task_t *t, ngx_msec_t delay,
    ngx_http_upload_step_pt then)
{
    if (t->timer.timer_set) {
        ngx_del_timer(&t->timer);
    }

    ngx_add_timer(&t->timer, delay);

    return ngx_http_upload_run(t, ngx_http_upload_wait_timer, NULL, then);
}


ngx_http_upload_query_t *
ngx_http_upload_sql(ngx_http_upload_task_t *t, const ngx_http_upload_sql_t *sql)
{
    if (t->query) {
        ngx_http_upload_query_close(t->query);
    }

    t->query = ngx_http_upload_query_create(t->engine->db, sql, &t->wake);

    return t->query;
}


static ngx_int_t
ngx_http_upload_wait_query(ngx_http_upload_task_t *t)
{
    ngx_int_t  rc;

    rc = ngx_http_upload_query_result(t->query);

    if (rc != NGX_ERROR) {
        return rc;
    }

    switch (ngx_http_upload_query_failure(t->query)) {

    case NGX_HTTP_UPLOAD_QUERY_UNAVAILABLE:
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_DATABASE, NULL);

    case NGX_HTTP_UPLOAD_QUERY_BAD_INPUT:
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                    "the request has a value that cannot "
                                    "be stored");

    default:
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_INTERNAL, NULL);
    }
}


static ngx_int_t
ngx_http_upload_wait_checked(ngx_http_upload_task_t *t)
{
    ngx_int_t  rc;
    ngx_str_t  name;

    rc = ngx_http_upload_wait_query(t);

    if (rc != NGX_OK) {
        return rc;
    }

    name = ngx_http_upload_row_text(t->query, 0, "error");

    if (name.data) {
        return ngx_http_upload_fail(t, ngx_http_upload_error_find(&name), NULL);
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_wait_upload(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_query_result(t->query) == NGX_OK
        && ngx_http_upload_record_load(&t->upload, t->pool, t->query, 0)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_wait_checked(t);
}


/* a query that cannot be sent has its result at once */

ngx_int_t
ngx_http_upload_ask(ngx_http_upload_task_t *t, ngx_http_upload_step_pt then)
{
    (void) ngx_http_upload_query_send(t->query);

    return ngx_http_upload_run(t, ngx_http_upload_wait_query, NULL, then);
}


ngx_int_t
ngx_http_upload_ask_checked(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then)
{
    (void) ngx_http_upload_query_send(t->query);

    return ngx_http_upload_run(t, ngx_http_upload_wait_checked, NULL, then);
}


ngx_int_t
ngx_http_upload_ask_upload(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then)
{
    (void) ngx_http_upload_query_send(t->query);

    return ngx_http_upload_run(t, ngx_http_upload_wait_upload, NULL, then);
}


static ngx_int_t
ngx_http_upload_wait_op(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_op_result(t->op);
}


static ngx_int_t
ngx_http_upload_wait_success(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_op_result(t->op) == NGX_AGAIN) {
        return NGX_AGAIN;
    }

    if (t->op->outcome != NGX_HTTP_UPLOAD_OUTCOME_OK) {
        return ngx_http_upload_fail_op(t, t->op);
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_open_op(ngx_http_upload_task_t *t,
    ngx_http_upload_op_args_t *args, ngx_http_upload_step_pt wait,
    ngx_http_upload_step_pt then)
{
    ngx_http_upload_op_t  *last;

    /* the arguments may point into the last operation's results */

    last = t->op;

    args->r = t->request;
    t->op = ngx_http_upload_op_open(t->ref.store, args, &t->wake);

    if (last) {
        ngx_http_upload_op_close(last);
    }

    if (t->op == NULL) {
        return NGX_ERROR;
    }

    return ngx_http_upload_run(t, wait, NULL, then);
}


ngx_int_t
ngx_http_upload_attempt(ngx_http_upload_task_t *t,
    ngx_http_upload_op_args_t *args, ngx_http_upload_step_pt then)
{
    return ngx_http_upload_open_op(t, args, ngx_http_upload_wait_op, then);
}


ngx_int_t
ngx_http_upload_perform(ngx_http_upload_task_t *t,
    ngx_http_upload_op_args_t *args, ngx_http_upload_step_pt then)
{
    return ngx_http_upload_open_op(t, args, ngx_http_upload_wait_success, then);
}
