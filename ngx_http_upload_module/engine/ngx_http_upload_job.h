
/*
 * Jobs: rows of work that any worker may claim, and run as a task under a
 * lease.  A job can be cut off anywhere and run again.
 */


#ifndef _NGX_HTTP_UPLOAD_JOB_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_JOB_H_INCLUDED_


#include "ngx_http_upload_json.h"
#include "ngx_http_upload_task.h"


/*
 * A storage or a receiver of messages.  A worker claims only the jobs of its
 * own targets, and a few of each at a time, so that a dead one delays no other.
 */

typedef struct {
    ngx_str_t                   name;       /* "storage:NAME" and the like */
    ngx_http_upload_store_t    *store;      /* of a storage */
    void                       *data;       /* of any other */
    ngx_uint_t                  running;    /* its jobs in this worker */
} ngx_http_upload_target_t;


typedef struct {
    ngx_http_upload_task_t      task;
    ngx_log_t                   log;

    int64_t                     id;
    int64_t                     upload_id;  /* or -1 */
    ngx_str_t                   kind;
    ngx_http_upload_target_t   *target;
    json_t                     *args;
    ngx_uint_t                  failures;   /* of earlier runs */
    time_t                      age;

    /*
     * A job's first step may set these before it fails: the pause before the
     * next run, in place of the usual backoff, or that there is to be none.
     * NGX_HTTP_UPLOAD_E_BUSY does not count as a failure.
     */
    ngx_msec_t                  delay;
    unsigned                    give_up:1;

    unsigned                    polled:1;   /* the poller has started it */
    unsigned                    now:1;      /* it is claimed even if not due */
} ngx_http_upload_job_t;


#define ngx_http_upload_job(t)  ((ngx_http_upload_job_t *) (t))


/* a request that waits for a job */

typedef struct {
    int64_t                     upload_id;  /* one of these two is set */
    int64_t                     job_id;
    ngx_event_t                *wake;
    ngx_queue_t                 queue;
    unsigned                    listed:1;
    unsigned                    ran:1;      /* a run has ended in this worker */
} ngx_http_upload_waiter_t;


/* finds or adds the target named "KIND:NAME"; NULL without memory */
ngx_http_upload_target_t *ngx_http_upload_target_add(ngx_conf_t *cf,
    ngx_http_upload_engine_t *engine, const char *kind, ngx_str_t *name);

void ngx_http_upload_jobs_init_process(ngx_cycle_t *cycle,
    ngx_http_upload_engine_t *engine);

/*
 * Runs here, unless another worker has it: a job, or an upload's finishing or
 * cleaning; the other id is 0.  "now" cuts a pause after a failure short.
 */
void ngx_http_upload_jobs_kick(int64_t job_id, int64_t upload_id,
    ngx_uint_t now);

/* looks for due jobs now, rather than within a second */
void ngx_http_upload_jobs_poll(void);

/* The waiter is memory of the task's pool, and is listed as long as that. */
ngx_int_t ngx_http_upload_jobs_watch(ngx_http_upload_task_t *t,
    ngx_http_upload_waiter_t *waiter);

/* whether a long job should leave the rest to a worker that is not quitting */
ngx_uint_t ngx_http_upload_job_should_stop(ngx_http_upload_job_t *job);

/* starts t->query with the job's fence as its first parameter */
ngx_http_upload_query_t *ngx_http_upload_job_sql(ngx_http_upload_task_t *t,
    const ngx_http_upload_sql_t *sql);

/* aborts a multipart upload, if it has an id and still exists */
ngx_int_t ngx_http_upload_abort_multipart(ngx_http_upload_task_t *t,
    ngx_str_t *key, ngx_str_t *id, ngx_http_upload_step_pt then);

/* a step that ends once the lease allows a write, or fails */
ngx_int_t ngx_http_upload_job_confirm(ngx_http_upload_task_t *t);


/*
 * The kinds' first steps.  NGX_OK ends the job.  One whose own statement has
 * done that forgets its lease first.
 */

ngx_int_t ngx_http_upload_finish_job(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_clean_job(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_discard_job(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_delete_job(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_event_job(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_callback_job(ngx_http_upload_task_t *t);


#endif /* _NGX_HTTP_UPLOAD_JOB_H_INCLUDED_ */
