
/*
 * Counters that all workers share, and that outlive a reload.  Each is changed
 * by one atomic addition, so nothing waits for a lock.
 */


#ifndef _NGX_HTTP_UPLOAD_METRICS_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_METRICS_H_INCLUDED_


#include "ngx_http_upload_task.h"


#define NGX_HTTP_UPLOAD_METRICS_APIS     8
#define NGX_HTTP_UPLOAD_METRICS_BUCKETS  15


/* the first group is what the database signals */

typedef enum {
    NGX_HTTP_UPLOAD_COUNT_STARTED = 0,
    NGX_HTTP_UPLOAD_COUNT_COMPLETED,
    NGX_HTTP_UPLOAD_COUNT_ABORTED,
    NGX_HTTP_UPLOAD_COUNT_EXPIRED,
    NGX_HTTP_UPLOAD_COUNT_FAILED,
    NGX_HTTP_UPLOAD_COUNT_FILE_CHECKSUM,
    NGX_HTTP_UPLOAD_COUNT_CONFLICT,

    NGX_HTTP_UPLOAD_COUNT_PART_CHECKSUM,
    NGX_HTTP_UPLOAD_COUNT_PARTS_STORED,
    NGX_HTTP_UPLOAD_COUNT_PARTS_FAILED,
    NGX_HTTP_UPLOAD_COUNT_BYTES_STORED,
    NGX_HTTP_UPLOAD_COUNT_BYTES_FAILED,

    /* one for each error, from here on */
    NGX_HTTP_UPLOAD_COUNT_ERRORS
} ngx_http_upload_count_e;


#define NGX_HTTP_UPLOAD_COUNTS                                                \
    ((ngx_uint_t) NGX_HTTP_UPLOAD_COUNT_ERRORS + NGX_HTTP_UPLOAD_E_COUNT)


/* the upper bound of a histogram's bucket */

typedef struct {
    ngx_uint_t                    usec;
    const char                   *label;    /* in seconds */
} ngx_http_upload_bound_t;


typedef struct {
    /* not cumulative; the last is for what is above every bound */
    ngx_atomic_t                  buckets[NGX_HTTP_UPLOAD_METRICS_BUCKETS + 1];
    ngx_atomic_t                  usec;
    ngx_atomic_t                  failures;
} ngx_http_upload_histogram_t;


/* a gauge is kept for each worker, so that its share can die with it */

typedef struct {
    ngx_pid_t                     pid;
    ngx_atomic_t                  transfers[NGX_HTTP_UPLOAD_METRICS_APIS];
} ngx_http_upload_gauges_t;


typedef struct {
    ngx_atomic_t                  counts[NGX_HTTP_UPLOAD_METRICS_APIS]
                                        [NGX_HTTP_UPLOAD_COUNTS];
    ngx_http_upload_histogram_t   database;
    ngx_http_upload_histogram_t   store;
    ngx_http_upload_gauges_t      workers[NGX_MAX_PROCESSES];
} ngx_http_upload_metrics_t;


/* "name" gives the protocols' names by number, and NULL after the last */
ngx_int_t ngx_http_upload_metrics_init_conf(ngx_conf_t *cf,
    ngx_http_upload_engine_t *engine, ngx_str_t *(*name)(ngx_uint_t api));
void ngx_http_upload_metrics_init_process(ngx_http_upload_engine_t *engine);

/* counts what the database has signalled as "PROTOCOL WHAT" */
void ngx_http_upload_count_signal(ngx_str_t *signal);

/* counts t->error, as a request's answer */
void ngx_http_upload_count_error(ngx_http_upload_task_t *t);

/*
 * A request is in flight from the first call for it to its end.  Bytes
 * that it has taken since its last part then count as a part that has failed.
 * A job is never in flight.
 */
void ngx_http_upload_count_taken(ngx_http_upload_task_t *t, off_t size);
void ngx_http_upload_count_part(ngx_http_upload_task_t *t, off_t size);
void ngx_http_upload_count_end(ngx_http_upload_task_t *t);

/* the requests of a protocol that are in flight in all living workers */
ngx_uint_t ngx_http_upload_metrics_transfers(ngx_http_upload_metrics_t *metrics,
    ngx_uint_t api);


extern const ngx_http_upload_bound_t  ngx_http_upload_metrics_bounds[];


#endif /* _NGX_HTTP_UPLOAD_METRICS_H_INCLUDED_ */
