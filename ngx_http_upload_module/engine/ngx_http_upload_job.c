
/*
 * Claiming jobs, running them, and recording how their runs end.
 */


#include "ngx_http_upload_job.h"
#include "ngx_http_upload_writer.h"


#define NGX_HTTP_UPLOAD_JOBS_TICK      1000

/* jobs of one target at a time: found by polling, and in all */
#define NGX_HTTP_UPLOAD_JOBS_POLLED    8
#define NGX_HTTP_UPLOAD_JOBS_MAX       64

#define NGX_HTTP_UPLOAD_JOBS_REAP      200

/* pauses: for a job that has to wait its turn, and after failures */
#define NGX_HTTP_UPLOAD_JOB_BUSY       100
#define NGX_HTTP_UPLOAD_JOB_BACKOFF    500
#define NGX_HTTP_UPLOAD_JOB_MAX_PAUSE  30000


typedef struct {
    const char                *name;
    ngx_http_upload_step_pt    start;
} ngx_http_upload_job_kind_t;


typedef struct {
    ngx_http_upload_engine_t  *engine;
    ngx_queue_t                waiters;
    ngx_event_t                timer;
    ngx_uint_t                 turn;        /* the target to ask for first */

    unsigned                   reaping:1;
    unsigned                   polling:1;   /* a claim by polling is running */
    unsigned                   again:1;     /* and another is wanted after it */
} ngx_http_upload_jobs_t;


static void ngx_http_upload_jobs_tick(ngx_event_t *ev);
static ngx_int_t ngx_http_upload_job_claimed(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_job_done(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_job_failed(ngx_http_upload_task_t *t);


static ngx_http_upload_job_kind_t  ngx_http_upload_job_kinds[] = {
    { "finish", ngx_http_upload_finish_job },
    { "clean", ngx_http_upload_clean_job },
    { "discard", ngx_http_upload_discard_job },
    { "delete", ngx_http_upload_delete_job },
    { "callback", ngx_http_upload_callback_job },
    { "event", ngx_http_upload_event_job },
    { NULL, NULL }
};


static ngx_http_upload_jobs_t  ngx_http_upload_jobs;


static ngx_http_upload_target_t *
ngx_http_upload_target_find(ngx_http_upload_engine_t *engine, ngx_str_t *name)
{
    ngx_uint_t                  i;
    ngx_http_upload_target_t  **target;

    target = engine->targets.elts;

    for (i = 0; i < engine->targets.nelts; i++) {
        if (target[i]->name.len == name->len
            && ngx_strncmp(target[i]->name.data, name->data, name->len) == 0)
        {
            return target[i];
        }
    }

    return NULL;
}


ngx_http_upload_target_t *
ngx_http_upload_target_add(ngx_conf_t *cf, ngx_http_upload_engine_t *engine,
    const char *kind, ngx_str_t *name)
{
    ngx_str_t                  full;
    ngx_http_upload_target_t  *target, **slot;

    full.len = ngx_strlen(kind) + 1 + name->len;
    full.data = ngx_pnalloc(cf->pool, full.len);
    if (full.data == NULL) {
        return NULL;
    }

    ngx_sprintf(full.data, "%s:%V", kind, name);

    target = ngx_http_upload_target_find(engine, &full);
    if (target) {
        return target;
    }

    target = ngx_pcalloc(cf->pool, sizeof(ngx_http_upload_target_t));
    if (target == NULL) {
        return NULL;
    }

    slot = ngx_array_push(&engine->targets);
    if (slot == NULL) {
        return NULL;
    }

    target->name = full;
    *slot = target;

    return target;
}


/* the targets with room for a job, as an SQL array; each is first in turn */

static ngx_int_t
ngx_http_upload_target_list(ngx_pool_t *pool, ngx_uint_t limit, ngx_str_t *list)
{
    u_char                     *p;
    size_t                      k, len;
    ngx_uint_t                  i, n;
    ngx_http_upload_target_t   *target, **targets;

    targets = ngx_http_upload_jobs.engine->targets.elts;
    n = ngx_http_upload_jobs.engine->targets.nelts;

    for (len = 2, i = 0; i < n; i++) {
        len += 2 * targets[i]->name.len + 3;
    }

    p = ngx_pnalloc(pool, len);
    if (p == NULL) {
        return NGX_ERROR;
    }

    list->data = p;
    *p++ = '{';

    for (i = 0; i < n; i++) {
        target = targets[(ngx_http_upload_jobs.turn + i) % n];

        if (target->running >= limit) {
            continue;
        }

        p = ngx_sprintf(p, p == list->data + 1 ? "\"" : ",\"");

        for (k = 0; k < target->name.len; k++) {
            if (target->name.data[k] == '"' || target->name.data[k] == '\\') {
                *p++ = '\\';
            }

            *p++ = target->name.data[k];
        }

        *p++ = '"';
    }

    *p++ = '}';
    list->len = p - list->data;

    ngx_http_upload_jobs.turn++;

    return NGX_OK;
}


static u_char *
ngx_http_upload_job_log(ngx_log_t *log, u_char *buf, size_t len)
{
    ngx_http_upload_job_t  *job = log->data;

    u_char  *last;

    last = buf + len;

    if (job->target) {
        buf = ngx_slprintf(buf, last, ", job: %V %L", &job->kind, job->id);
    }

    if (job->task.upload.id) {
        buf = ngx_slprintf(buf, last, ", upload: %V",
                           &job->task.upload.public_id);
    }

    return buf;
}


static ngx_http_upload_job_t *
ngx_http_upload_job_start(ngx_http_upload_step_pt step,
    void (*end)(ngx_http_upload_task_t *t))
{
    ngx_pool_t             *pool;
    ngx_http_upload_job_t  *job;

    pool = ngx_create_pool(4096, ngx_cycle->log);
    if (pool == NULL) {
        return NULL;
    }

    job = ngx_pcalloc(pool, sizeof(ngx_http_upload_job_t));

    if (job == NULL
        || ngx_http_upload_task_init(&job->task, ngx_http_upload_jobs.engine,
                                     pool, &job->log)
           != NGX_OK)
    {
        ngx_destroy_pool(pool);
        return NULL;
    }

    job->log = *ngx_cycle->log;
    job->log.handler = ngx_http_upload_job_log;
    job->log.data = job;

    ngx_http_upload_task_start(&job->task, step, NULL, end);

    return job;
}


static void
ngx_http_upload_job_end(ngx_http_upload_task_t *t)
{
    ngx_uint_t                 again;
    ngx_queue_t               *q;
    ngx_http_upload_job_t     *job;
    ngx_http_upload_jobs_t    *jobs;
    ngx_http_upload_waiter_t  *waiter;

    job = ngx_http_upload_job(t);
    jobs = &ngx_http_upload_jobs;

    again = 0;

    if (job->polled) {
        jobs->polling = 0;
        again = jobs->again;
    }

    if (job->target) {
        again = (job->target->running-- >= NGX_HTTP_UPLOAD_JOBS_POLLED);

        for (q = ngx_queue_head(&jobs->waiters);
             q != ngx_queue_sentinel(&jobs->waiters);
             q = ngx_queue_next(q))
        {
            waiter = ngx_queue_data(q, ngx_http_upload_waiter_t, queue);

            if (waiter->job_id == job->id
                || waiter->upload_id == job->upload_id)
            {
                waiter->ran = 1;
                ngx_http_upload_wake(waiter->wake);
            }
        }
    }

    ngx_destroy_pool(t->pool);

    if (again) {
        ngx_http_upload_jobs_poll();
    }
}


static void
ngx_http_upload_query_id(ngx_http_upload_query_t *q, int64_t id)
{
    if (id > 0) {
        ngx_http_upload_query_int(q, id);

    } else {
        ngx_http_upload_query_null(q);
    }
}


static ngx_int_t
ngx_http_upload_job_claim(ngx_http_upload_task_t *t)
{
    ngx_str_t                 targets;
    ngx_http_upload_job_t    *job;
    ngx_http_upload_query_t  *q;

    job = ngx_http_upload_job(t);

    if (ngx_http_upload_target_list(t->pool,
                                    job->polled ? NGX_HTTP_UPLOAD_JOBS_POLLED
                                                : NGX_HTTP_UPLOAD_JOBS_MAX,
                                    &targets)
        != NGX_OK
        || ngx_http_upload_lease_want(&t->lease, &t->wake) != NGX_OK)
    {
        return NGX_ERROR;
    }

    q = ngx_http_upload_job_sql(t, &ngx_http_upload_sql_claim);
    ngx_http_upload_query_text(q, &targets);
    ngx_http_upload_query_id(q, job->id);
    ngx_http_upload_query_id(q, job->upload_id);
    ngx_http_upload_query_bool(q, job->now);

    /* if a claim that fails has taken effect, its lease will lapse */

    ngx_http_upload_catch(t, ngx_http_upload_released);

    return ngx_http_upload_ask(t, ngx_http_upload_job_claimed);
}


static ngx_int_t
ngx_http_upload_job_run(ngx_http_upload_task_t *t)
{
    ngx_str_t                    args;
    ngx_http_upload_job_t       *job;
    ngx_http_upload_job_kind_t  *kind;

    job = ngx_http_upload_job(t);

    args = ngx_http_upload_row_text(t->query, 0, "args");
    job->args = ngx_http_upload_json_parse(t->pool, &args, NULL);

    if (job->args == NULL
        || ngx_http_upload_row_copy(t->query, 0, "kind", t->pool, &job->kind)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    for (kind = ngx_http_upload_job_kinds; kind->name; kind++) {
        if (ngx_strcmp(kind->name, job->kind.data) == 0) {
            return ngx_http_upload_go(t, kind->start);
        }
    }

    return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_IMPLEMENTED,
                                "it needs a newer version of the module");
}


static ngx_int_t
ngx_http_upload_job_claimed(ngx_http_upload_task_t *t)
{
    ngx_str_t                 name;
    ngx_http_upload_job_t    *job;
    ngx_http_upload_query_t  *q;

    job = ngx_http_upload_job(t);
    q = t->query;

    if (ngx_http_upload_query_rows(q) == 0) {
        return ngx_http_upload_released(t);
    }

    name = ngx_http_upload_row_text(q, 0, "target");

    job->target = ngx_http_upload_target_find(t->engine, &name);
    if (job->target == NULL) {
        return NGX_ERROR;
    }

    job->target->running++;

    job->id = ngx_http_upload_row_int(q, 0, "id");
    job->upload_id = ngx_http_upload_row_int(q, 0, "upload_id");
    job->failures = ngx_http_upload_row_int(q, 0, "failures");
    job->age = ngx_http_upload_row_int(q, 0, "age");

    t->ref.store = job->target->store;

    ngx_http_upload_lease_hold(&t->lease,
                               ngx_http_upload_row_int(q, 0, "ttl_ms"));

    /* where there was one, there may be more */

    if (job->polled) {
        job->polled = 0;
        ngx_http_upload_jobs.polling = 0;
        ngx_http_upload_jobs_poll();
    }

    ngx_http_upload_catch(t, ngx_http_upload_job_failed);

    return ngx_http_upload_run(t, ngx_http_upload_job_run, NULL,
                               ngx_http_upload_job_done);
}


static ngx_int_t
ngx_http_upload_job_done(ngx_http_upload_task_t *t)
{
    ngx_http_upload_query_t  *q;

    if (!t->lease.wanted) {
        return NGX_OK;
    }

    q = ngx_http_upload_job_sql(t, &ngx_http_upload_sql_end_run);
    ngx_http_upload_query_null(q);
    ngx_http_upload_query_null(q);

    ngx_http_upload_lease_forget(&t->lease);

    return ngx_http_upload_ask(t, NULL);
}


static ngx_int_t
ngx_http_upload_job_failed(ngx_http_upload_task_t *t)
{
    ngx_uint_t                busy;
    ngx_http_upload_job_t    *job;
    ngx_http_upload_query_t  *q;

    job = ngx_http_upload_job(t);
    busy = (t->error == NGX_HTTP_UPLOAD_E_BUSY
            || t->error == NGX_HTTP_UPLOAD_E_LOCK_LOST);

    if (busy) {
        job->delay = NGX_HTTP_UPLOAD_JOB_BUSY;

    } else if (job->give_up) {
        ngx_log_error(NGX_LOG_ERR, t->log, 0, "job is given up on: %V",
                      &t->message);

    } else {
        if (job->delay == 0) {
            job->delay = ngx_min((ngx_msec_t) NGX_HTTP_UPLOAD_JOB_BACKOFF
                                 << ngx_min(job->failures, 10),
                                 NGX_HTTP_UPLOAD_JOB_MAX_PAUSE);
        }

        ngx_log_error(NGX_LOG_ERR, t->log, 0,
                      "job failed and will run again in %Mms: %V",
                      job->delay, &t->message);
    }

    q = ngx_http_upload_job_sql(t, &ngx_http_upload_sql_end_run);
    ngx_http_upload_query_id(q, (busy || !job->give_up) ? (int64_t) job->delay
                                                        : 0);
    ngx_http_upload_query_text(q, busy ? NULL : &t->message);

    ngx_http_upload_lease_forget(&t->lease);

    return ngx_http_upload_ask(t, NULL);
}


void
ngx_http_upload_jobs_kick(int64_t job_id, int64_t upload_id, ngx_uint_t now)
{
    ngx_http_upload_job_t  *job;

    /* without memory the job is left to polling */

    job = ngx_http_upload_job_start(ngx_http_upload_job_claim,
                                    ngx_http_upload_job_end);
    if (job) {
        job->id = job_id;
        job->upload_id = upload_id;
        job->now = now;
    }
}


void
ngx_http_upload_jobs_poll(void)
{
    ngx_http_upload_job_t   *job;
    ngx_http_upload_jobs_t  *jobs = &ngx_http_upload_jobs;

    jobs->again = jobs->polling;

    if (jobs->polling || ngx_exiting) {
        return;
    }

    job = ngx_http_upload_job_start(ngx_http_upload_job_claim,
                                    ngx_http_upload_job_end);
    if (job) {
        job->polled = 1;
        jobs->polling = 1;
    }
}


static ngx_int_t ngx_http_upload_reap(ngx_http_upload_task_t *t);


static ngx_int_t
ngx_http_upload_reaped(ngx_http_upload_task_t *t)
{
    ngx_http_upload_jobs_poll();

    if (ngx_http_upload_row_bool(t->query, 0, "more") && !ngx_exiting) {
        return ngx_http_upload_go(t, ngx_http_upload_reap);
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_reap(ngx_http_upload_task_t *t)
{
    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_reap);
    ngx_http_upload_query_int(q, NGX_HTTP_UPLOAD_JOBS_REAP);

    return ngx_http_upload_ask(t, ngx_http_upload_reaped);
}


static void
ngx_http_upload_reap_end(ngx_http_upload_task_t *t)
{
    ngx_http_upload_jobs.reaping = 0;
    ngx_destroy_pool(t->pool);
}


static void
ngx_http_upload_jobs_tick(ngx_event_t *ev)
{
    ngx_http_upload_jobs_t  *jobs = &ngx_http_upload_jobs;

    if (ngx_exiting) {
        return;
    }

    if (!jobs->reaping) {
        jobs->reaping = (ngx_http_upload_job_start(ngx_http_upload_reap,
                                                   ngx_http_upload_reap_end)
                         != NULL);
    }

    ngx_add_timer(ev, NGX_HTTP_UPLOAD_JOBS_TICK);
}


void
ngx_http_upload_jobs_init_process(ngx_cycle_t *cycle,
    ngx_http_upload_engine_t *engine)
{
    ngx_http_upload_jobs_t  *jobs = &ngx_http_upload_jobs;

    jobs->engine = engine;
    ngx_queue_init(&jobs->waiters);

    jobs->timer.handler = ngx_http_upload_jobs_tick;
    jobs->timer.log = cycle->log;
    jobs->timer.cancelable = 1;

    ngx_add_timer(&jobs->timer, 1);
}


static void
ngx_http_upload_jobs_unwatch(void *data)
{
    ngx_http_upload_waiter_t  *waiter = data;

    ngx_queue_remove(&waiter->queue);
}


ngx_int_t
ngx_http_upload_jobs_watch(ngx_http_upload_task_t *t,
    ngx_http_upload_waiter_t *waiter)
{
    ngx_pool_cleanup_t  *cln;

    cln = ngx_pool_cleanup_add(t->pool, 0);
    if (cln == NULL) {
        return NGX_ERROR;
    }

    cln->handler = ngx_http_upload_jobs_unwatch;
    cln->data = waiter;

    waiter->wake = &t->wake;
    waiter->listed = 1;

    ngx_queue_insert_tail(&ngx_http_upload_jobs.waiters, &waiter->queue);

    return NGX_OK;
}


/* a request that waits for the job may have no other worker to turn to */

ngx_uint_t
ngx_http_upload_job_should_stop(ngx_http_upload_job_t *job)
{
    ngx_queue_t               *q, *waiters;
    ngx_http_upload_waiter_t  *waiter;

    if (!ngx_exiting) {
        return 0;
    }

    waiters = &ngx_http_upload_jobs.waiters;

    for (q = ngx_queue_head(waiters);
         q != ngx_queue_sentinel(waiters);
         q = ngx_queue_next(q))
    {
        waiter = ngx_queue_data(q, ngx_http_upload_waiter_t, queue);

        if (waiter->upload_id == job->upload_id) {
            return 0;
        }
    }

    return 1;
}


ngx_http_upload_query_t *
ngx_http_upload_job_sql(ngx_http_upload_task_t *t,
    const ngx_http_upload_sql_t *sql)
{
    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_sql(t, sql);
    ngx_http_upload_query_int(q, t->lease.fence);

    return q;
}


ngx_int_t
ngx_http_upload_job_confirm(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_check_lease(t, &t->lease);
}
