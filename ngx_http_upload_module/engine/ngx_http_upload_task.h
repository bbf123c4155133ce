
/*
 * A task runs one flow, of a request or of a job, as a chain of steps.
 *
 * Whatever a task waits for only posts its event, and the driver then runs the
 * current step again; so a step must bear being run at any time.  It returns
 *
 *   NGX_AGAIN   to wait;
 *   NGX_OK      when its operation is over: the caller's "then" step follows;
 *   NGX_ERROR   to fail, normally through ngx_http_upload_fail().  Callers are
 *               unwound up to the nearest catch.  With no error set, it means
 *               that memory ran out;
 *
 * or what a function below that takes a step has returned.  Operations have
 * the same form as these: "return ngx_http_upload_foo(t, ..., then)".  A NULL
 * "then" goes back to the caller's caller.
 */


#ifndef _NGX_HTTP_UPLOAD_TASK_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_TASK_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>
#include <ngx_http.h>

#include "ngx_http_upload_lease.h"
#include "ngx_http_upload_record.h"
#include "ngx_http_upload_sql.h"


#define NGX_HTTP_UPLOAD_TASK_DEPTH   10
#define NGX_HTTP_UPLOAD_MESSAGE_MAX  256


typedef struct ngx_http_upload_task_s  ngx_http_upload_task_t;

typedef ngx_int_t (*ngx_http_upload_step_pt)(ngx_http_upload_task_t *t);


/* what the http block configures */

typedef struct {
    ngx_http_upload_db_t        *db;
    ngx_array_t                  targets;   /* ngx_http_upload_target_t * */
    ngx_shm_zone_t              *metrics;
} ngx_http_upload_engine_t;


typedef struct {
    ngx_http_upload_step_pt      then;
    ngx_http_upload_step_pt      otherwise; /* takes errors, if set */
    void                        *data;      /* the caller's */
} ngx_http_upload_frame_t;


struct ngx_http_upload_task_s {
    ngx_http_upload_engine_t    *engine;
    ngx_pool_t                  *pool;
    ngx_log_t                   *log;
    ngx_http_request_t          *request;   /* NULL in a job */

    /* called once, when the first step is over; it may free the task */
    void                       (*end)(ngx_http_upload_task_t *t);

    ngx_event_t                  wake;      /* runs the driver */
    ngx_event_t                  timer;     /* the same, after a while */
    ngx_event_t                  guard;     /* keeps a quitting worker alive */

    ngx_http_upload_step_pt      step;      /* NULL once the task has ended */
    void                        *data;      /* the current operation's state */
    ngx_http_upload_step_pt      otherwise; /* for the next frame */
    ngx_uint_t                   depth;
    ngx_http_upload_frame_t      frames[NGX_HTTP_UPLOAD_TASK_DEPTH];

    /* the last of each; their results last until the next one */
    ngx_http_upload_query_t     *query;
    ngx_http_upload_op_t        *op;

    ngx_http_upload_ref_t        ref;
    ngx_http_upload_t            upload;
    ngx_http_upload_lease_t      lease;

    /*
     * For the log: the part last received, its MD5 in hex, and the most
     * streams that were hashed side by side with it.
     */
    ngx_uint_t                   part;
    u_char                       part_md5[32];
    ngx_uint_t                   lanes;

    /* for the metrics: bytes taken since the last part was stored */
    off_t                        unstored;
    ngx_uint_t                   in_flight; /* unsigned  in_flight:1; */

    ngx_http_upload_error_e      error;
    ngx_str_t                    message;   /* fit for the client's eyes */
    u_char                       text[NGX_HTTP_UPLOAD_MESSAGE_MAX];
};


/* The task is zeroed memory of the pool, and is closed with it. */
ngx_int_t ngx_http_upload_task_init(ngx_http_upload_task_t *t,
    ngx_http_upload_engine_t *engine, ngx_pool_t *pool, ngx_log_t *log);

/* The step runs from the event loop, not from this call. */
void ngx_http_upload_task_start(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt step, void *data,
    void (*end)(ngx_http_upload_task_t *t));

/* Stops it for good and frees what it holds; may be repeated. */
void ngx_http_upload_task_close(void *task);

void ngx_http_upload_wake(ngx_event_t *ev);


/* goes on with another step of the same operation */
ngx_int_t ngx_http_upload_go(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt step);

/* runs an operation, which sees "data" as t->data */
ngx_int_t ngx_http_upload_run(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt step, void *data, ngx_http_upload_step_pt then);

/*
 * If the operation that is started next fails, "otherwise" runs in place of
 * its "then".  It passes the error on by returning NGX_ERROR, and any other
 * return clears the error.
 */
#define ngx_http_upload_catch(t, step)  (t)->otherwise = (step)

/* These return NGX_ERROR.  The format may be NULL, for the usual message. */
ngx_int_t ngx_http_upload_fail(ngx_http_upload_task_t *t,
    ngx_http_upload_error_e error, const char *fmt, ...);
ngx_int_t ngx_http_upload_fail_op(ngx_http_upload_task_t *t,
    ngx_http_upload_op_t *op);

/*
 * For a catch: runs a step that tidies up, and then passes the error on,
 * whatever became of that step.
 */
ngx_int_t ngx_http_upload_unwind(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt step);

/* a step that gives up t->lease, if there is one */
ngx_int_t ngx_http_upload_release(ngx_http_upload_task_t *t);

/* a step that forgets it, after a statement that has left no row of it */
ngx_int_t ngx_http_upload_released(ngx_http_upload_task_t *t);

ngx_int_t ngx_http_upload_sleep(ngx_http_upload_task_t *t, ngx_msec_t delay,
    ngx_http_upload_step_pt then);


/* starts t->query, for the caller to add its parameters; it may be NULL */
ngx_http_upload_query_t *ngx_http_upload_sql(ngx_http_upload_task_t *t,
    const ngx_http_upload_sql_t *sql);

/*
 * These run t->query.  The second also fails if the row's column "error" names
 * an error, and the third first loads the row into t->upload.
 */
ngx_int_t ngx_http_upload_ask(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then);
ngx_int_t ngx_http_upload_ask_checked(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then);
ngx_int_t ngx_http_upload_ask_upload(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then);

/*
 * These run t->op on the storage t->ref.store.  The first leaves its outcome
 * to the caller, and the second fails unless that is OK.
 */
ngx_int_t ngx_http_upload_attempt(ngx_http_upload_task_t *t,
    ngx_http_upload_op_args_t *args, ngx_http_upload_step_pt then);
ngx_int_t ngx_http_upload_perform(ngx_http_upload_task_t *t,
    ngx_http_upload_op_args_t *args, ngx_http_upload_step_pt then);


#endif /* _NGX_HTTP_UPLOAD_TASK_H_INCLUDED_ */
