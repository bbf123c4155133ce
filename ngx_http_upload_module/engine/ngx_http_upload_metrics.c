
/*
 * Counting in shared memory.
 */


#include "ngx_http_upload_job.h"
#include "ngx_http_upload_metrics.h"
#include "ngx_http_upload_text.h"


static ngx_int_t ngx_http_upload_metrics_init_zone(ngx_shm_zone_t *zone,
    void *data);
static void ngx_http_upload_observe_database(uint64_t usec, ngx_uint_t failed);
static void ngx_http_upload_observe_store(ngx_uint_t usec, ngx_uint_t failed);


const ngx_http_upload_bound_t
    ngx_http_upload_metrics_bounds[NGX_HTTP_UPLOAD_METRICS_BUCKETS] =
{
    { 500, "0.0005" }, { 1000, "0.001" }, { 2500, "0.0025" },
    { 5000, "0.005" }, { 10000, "0.01" }, { 25000, "0.025" },
    { 50000, "0.05" }, { 100000, "0.1" }, { 250000, "0.25" },
    { 500000, "0.5" }, { 1000000, "1" }, { 2500000, "2.5" },
    { 5000000, "5" }, { 10000000, "10" }, { 60000000, "60" }
};


static const char  *ngx_http_upload_signals[] = {
    [NGX_HTTP_UPLOAD_COUNT_STARTED] = "started",
    [NGX_HTTP_UPLOAD_COUNT_COMPLETED] = "completed",
    [NGX_HTTP_UPLOAD_COUNT_ABORTED] = "request",
    [NGX_HTTP_UPLOAD_COUNT_EXPIRED] = "expiry",
    [NGX_HTTP_UPLOAD_COUNT_FAILED] = "failure",
    [NGX_HTTP_UPLOAD_COUNT_FILE_CHECKSUM] = "file_checksum",
    [NGX_HTTP_UPLOAD_COUNT_CONFLICT] = "conflict",
    NULL
};


/* a worker's; the function is the same in every configuration */

static ngx_http_upload_metrics_t   *ngx_http_upload_metrics;
static ngx_str_t                 *(*ngx_http_upload_protocol)(ngx_uint_t api);


ngx_int_t
ngx_http_upload_metrics_init_conf(ngx_conf_t *cf,
    ngx_http_upload_engine_t *engine, ngx_str_t *(*name)(ngx_uint_t api))
{
    size_t                      size;
    ngx_uint_t                  i;
    ngx_http_upload_target_t  **target;

    static ngx_str_t  zone = ngx_string("ngx_http_upload_metrics");

    size = ngx_align(sizeof(ngx_http_upload_metrics_t), ngx_pagesize)
           + 8 * ngx_pagesize;

    engine->metrics = ngx_shared_memory_add(cf, &zone, size, &zone);
    if (engine->metrics == NULL) {
        return NGX_ERROR;
    }

    engine->metrics->init = ngx_http_upload_metrics_init_zone;
    engine->db->observe = ngx_http_upload_observe_database;

    target = engine->targets.elts;

    for (i = 0; i < engine->targets.nelts; i++) {
        if (target[i]->store) {
            target[i]->store->observe = ngx_http_upload_observe_store;
        }
    }

    ngx_http_upload_protocol = name;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_metrics_init_zone(ngx_shm_zone_t *zone, void *data)
{
    zone->data = data ? data
                      : ngx_slab_calloc((ngx_slab_pool_t *) zone->shm.addr,
                                        sizeof(ngx_http_upload_metrics_t));

    return zone->data ? NGX_OK : NGX_ERROR;
}


void
ngx_http_upload_metrics_init_process(ngx_http_upload_engine_t *engine)
{
    ngx_http_upload_gauges_t  *own;

    ngx_http_upload_metrics = engine->metrics->data;

    own = &ngx_http_upload_metrics->workers[ngx_process_slot];

    ngx_memzero(own, sizeof(ngx_http_upload_gauges_t));
    own->pid = ngx_pid;
}


static void
ngx_http_upload_observe(ngx_http_upload_histogram_t *h, uint64_t usec,
    ngx_uint_t failed)
{
    ngx_uint_t  i;

    for (i = 0; i < NGX_HTTP_UPLOAD_METRICS_BUCKETS; i++) {
        if (usec <= ngx_http_upload_metrics_bounds[i].usec) {
            break;
        }
    }

    (void) ngx_atomic_fetch_add(&h->buckets[i], 1);
    (void) ngx_atomic_fetch_add(&h->usec, usec);

    if (failed) {
        (void) ngx_atomic_fetch_add(&h->failures, 1);
    }
}


static void
ngx_http_upload_observe_database(uint64_t usec, ngx_uint_t failed)
{
    ngx_http_upload_observe(&ngx_http_upload_metrics->database, usec, failed);
}


static void
ngx_http_upload_observe_store(ngx_uint_t usec, ngx_uint_t failed)
{
    ngx_http_upload_observe(&ngx_http_upload_metrics->store, usec, failed);
}


/* NGX_ERROR for a protocol that only a newer node has */

static ngx_int_t
ngx_http_upload_api_number(ngx_str_t *api)
{
    ngx_int_t   i;
    ngx_str_t  *name;

    for (i = 0; i < NGX_HTTP_UPLOAD_METRICS_APIS; i++) {
        name = ngx_http_upload_protocol(i);

        if (name == NULL) {
            break;
        }

        if (name->len == api->len
            && ngx_strncmp(name->data, api->data, api->len) == 0)
        {
            return i;
        }
    }

    return NGX_ERROR;
}


static void
ngx_http_upload_count(ngx_str_t *api, ngx_uint_t what, off_t n)
{
    ngx_int_t  i;

    i = ngx_http_upload_api_number(api);

    if (i != NGX_ERROR) {
        (void) ngx_atomic_fetch_add(&ngx_http_upload_metrics->counts[i][what],
                                    n);
    }
}


void
ngx_http_upload_count_signal(ngx_str_t *signal)
{
    ngx_str_t   api, what;
    ngx_uint_t  i;

    what = *signal;
    (void) ngx_http_upload_split(&what, ' ', &api);

    for (i = 0; ngx_http_upload_signals[i]; i++) {
        if (ngx_http_upload_word_equal(what.data, what.len,
                                       ngx_http_upload_signals[i]))
        {
            ngx_http_upload_count(&api, i, 1);
        }
    }
}


void
ngx_http_upload_count_error(ngx_http_upload_task_t *t)
{
    ngx_str_t  *api;

    api = &t->ref.api;

    ngx_http_upload_count(api, (ngx_uint_t) NGX_HTTP_UPLOAD_COUNT_ERRORS
                               + t->error, 1);

    if (t->error == NGX_HTTP_UPLOAD_E_PART_CHECKSUM) {
        ngx_http_upload_count(api, NGX_HTTP_UPLOAD_COUNT_PART_CHECKSUM, 1);

    } else if (t->error == NGX_HTTP_UPLOAD_E_LOCKED && !t->in_flight) {

        /* the database has signalled a conflict over a stream */

        ngx_http_upload_count(api, NGX_HTTP_UPLOAD_COUNT_CONFLICT, 1);
    }
}


static void
ngx_http_upload_count_transfer(ngx_http_upload_task_t *t, ngx_atomic_int_t n)
{
    ngx_int_t                  i;
    ngx_http_upload_gauges_t  *own;

    own = &ngx_http_upload_metrics->workers[ngx_process_slot];
    i = ngx_http_upload_api_number(&t->ref.api);

    if (i != NGX_ERROR) {
        (void) ngx_atomic_fetch_add(&own->transfers[i], n);
    }

    t->in_flight = (n > 0);
}


void
ngx_http_upload_count_taken(ngx_http_upload_task_t *t, off_t size)
{
    if (t->request && !t->in_flight) {
        ngx_http_upload_count_transfer(t, 1);
    }

    t->unstored += size;
}


void
ngx_http_upload_count_part(ngx_http_upload_task_t *t, off_t size)
{
    ngx_http_upload_count(&t->ref.api, NGX_HTTP_UPLOAD_COUNT_PARTS_STORED, 1);
    ngx_http_upload_count(&t->ref.api, NGX_HTTP_UPLOAD_COUNT_BYTES_STORED,
                          size);
    t->unstored = 0;
}


void
ngx_http_upload_count_end(ngx_http_upload_task_t *t)
{
    if (!t->in_flight) {
        return;
    }

    ngx_http_upload_count_transfer(t, -1);

    if (t->unstored) {
        ngx_http_upload_count(&t->ref.api, NGX_HTTP_UPLOAD_COUNT_PARTS_FAILED,
                              1);
        ngx_http_upload_count(&t->ref.api, NGX_HTTP_UPLOAD_COUNT_BYTES_FAILED,
                              t->unstored);
    }
}


ngx_uint_t
ngx_http_upload_metrics_transfers(ngx_http_upload_metrics_t *metrics,
    ngx_uint_t api)
{
    ngx_uint_t                 i, n, sum;
    ngx_http_upload_gauges_t  *worker;

    sum = 0;

    for (i = 0; i < NGX_MAX_PROCESSES; i++) {
        worker = &metrics->workers[i];
        n = worker->transfers[api];

        /* nobody takes the place of an old worker that is killed */

        if (n && (kill(worker->pid, 0) == 0 || ngx_errno != NGX_ESRCH)) {
            sum += n;
        }
    }

    return sum;
}
