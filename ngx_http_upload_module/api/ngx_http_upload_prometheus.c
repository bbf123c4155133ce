
/*
 * The metrics in Prometheus's text format.
 */


#include "ngx_http_upload_metrics.h"
#include "ngx_http_upload_status.h"


#define NGX_HTTP_UPLOAD_METRIC_LINE  256


typedef struct {
    ngx_array_t                 text;   /* of u_char */
    ngx_http_upload_metrics_t  *metrics;
    unsigned                    failed:1;
} ngx_http_upload_page_t;


/* a counter's series in each protocol */

typedef struct {
    const char                 *name;
    const char                 *help;   /* NULL after the name's first row */
    const char                 *labels;
    ngx_http_upload_count_e     count;
} ngx_http_upload_series_t;


#define ngx_http_upload_series(name, help, labels, count)                     \
    { name, help, labels, NGX_HTTP_UPLOAD_COUNT_##count }

#define ngx_http_upload_outcome(word)  ",outcome=\"" word "\""


static const ngx_http_upload_series_t  ngx_http_upload_counters[] = {
    ngx_http_upload_series("uploads_started_total", "Uploads created.",
        "", STARTED),

    ngx_http_upload_series("uploads_total", "Uploads that have ended.",
        ngx_http_upload_outcome("completed"), COMPLETED),
    ngx_http_upload_series("uploads_total", NULL,
        ngx_http_upload_outcome("aborted"), ABORTED),
    ngx_http_upload_series("uploads_total", NULL,
        ngx_http_upload_outcome("expired"), EXPIRED),
    ngx_http_upload_series("uploads_total", NULL,
        ngx_http_upload_outcome("failed"), FAILED),

    ngx_http_upload_series("parts_total", "Parts taken from clients.",
        ngx_http_upload_outcome("stored"), PARTS_STORED),
    ngx_http_upload_series("parts_total", NULL,
        ngx_http_upload_outcome("failed"), PARTS_FAILED),

    ngx_http_upload_series("bytes_total", "Bytes of parts taken from clients.",
        ngx_http_upload_outcome("stored"), BYTES_STORED),
    ngx_http_upload_series("bytes_total", NULL,
        ngx_http_upload_outcome("failed"), BYTES_FAILED),

    ngx_http_upload_series("checksum_failures_total",
        "Data that did not match the client's checksum.",
        ",scope=\"part\"", PART_CHECKSUM),
    ngx_http_upload_series("checksum_failures_total", NULL,
        ",scope=\"file\"", FILE_CHECKSUM),

    ngx_http_upload_series("lock_conflicts_total",
        "Requests that met another's lock.", "", CONFLICT),

    ngx_http_upload_series(NULL, NULL, NULL, ERRORS)
};


/* the census's gauges, by the names in its column "metric" */

static const char  *ngx_http_upload_gauges[][2] = {
    { "uploads_unfinished", "Uploads that have not ended, on all nodes." },
    { "jobs", "Jobs in the database, on all nodes." },
    { "job_age_seconds", "Age of the oldest job that is not given up on." },
    { NULL, NULL }
};


static void
ngx_http_upload_print(ngx_http_upload_page_t *page, const char *fmt, ...)
{
    u_char   *p, *last;
    va_list   args;

    p = ngx_array_push_n(&page->text, NGX_HTTP_UPLOAD_METRIC_LINE);
    if (p == NULL) {
        page->failed = 1;
        return;
    }

    last = p + NGX_HTTP_UPLOAD_METRIC_LINE;

    va_start(args, fmt);
    p = ngx_vslprintf(p, last - 1, fmt, args);
    va_end(args);

    *p++ = LF;
    page->text.nelts -= last - p;
}


static void
ngx_http_upload_print_head(ngx_http_upload_page_t *page, const char *name,
    const char *type, const char *help)
{
    ngx_http_upload_print(page, "# HELP nginx_upload_%s %s", name, help);
    ngx_http_upload_print(page, "# TYPE nginx_upload_%s %s", name, type);
}


static void
ngx_http_upload_print_counters(ngx_http_upload_page_t *page)
{
    ngx_str_t                       *api;
    ngx_uint_t                       i;
    const ngx_http_upload_series_t  *s;

    for (s = ngx_http_upload_counters; s->name; s++) {

        if (s->help) {
            ngx_http_upload_print_head(page, s->name, "counter", s->help);
        }

        for (i = 0; (api = ngx_http_upload_api_name(i)); i++) {
            ngx_http_upload_print(page,
                                  "nginx_upload_%s{protocol=\"%V\"%s} %uA",
                                  s->name, api, s->labels,
                                  page->metrics->counts[i][s->count]);
        }
    }
}


static void
ngx_http_upload_print_requests(ngx_http_upload_page_t *page)
{
    ngx_str_t     *api;
    ngx_uint_t     i, e;
    ngx_atomic_t  *errors;

    ngx_http_upload_print_head(page, "errors_total", "counter",
                               "Requests that failed, by their cause.");

    for (i = 0; (api = ngx_http_upload_api_name(i)); i++) {
        errors = &page->metrics->counts[i][NGX_HTTP_UPLOAD_COUNT_ERRORS];

        for (e = 1; e < NGX_HTTP_UPLOAD_E_COUNT; e++) {

            /* an alert on the server's own faults must see their first rise */

            if (errors[e] || e <= NGX_HTTP_UPLOAD_E_STORE) {
                ngx_http_upload_print(page, "nginx_upload_errors_total"
                                      "{protocol=\"%V\",error=\"%V\"} %uA", api,
                                      &ngx_http_upload_errors[e].name,
                                      errors[e]);
            }
        }
    }

    ngx_http_upload_print_head(page, "uploads_in_flight", "gauge",
                               "Requests that are bringing an upload's data.");

    for (i = 0; (api = ngx_http_upload_api_name(i)); i++) {
        ngx_http_upload_print(page,
                      "nginx_upload_uploads_in_flight{protocol=\"%V\"} %ui",
                      api, ngx_http_upload_metrics_transfers(page->metrics, i));
    }
}


static void
ngx_http_upload_print_latency(ngx_http_upload_page_t *page, const char *of,
    ngx_http_upload_histogram_t *h)
{
    char               name[64];
    ngx_uint_t         i;
    ngx_atomic_uint_t  count, usec;

    ngx_sprintf((u_char *) name, "%s_failures_total%Z", of);
    ngx_http_upload_print_head(page, name, "counter", "Calls that failed.");
    ngx_http_upload_print(page, "nginx_upload_%s %uA", name, h->failures);

    ngx_sprintf((u_char *) name, "%s_duration_seconds%Z", of);
    ngx_http_upload_print_head(page, name, "histogram",
                               "Time from a whole request to its answer.");
    count = 0;

    for (i = 0; i < NGX_HTTP_UPLOAD_METRICS_BUCKETS; i++) {
        count += h->buckets[i];

        ngx_http_upload_print(page, "nginx_upload_%s_bucket{le=\"%s\"} %uA",
                              name, ngx_http_upload_metrics_bounds[i].label,
                              count);
    }

    count += h->buckets[i];
    usec = h->usec;

    ngx_http_upload_print(page, "nginx_upload_%s_bucket{le=\"+Inf\"} %uA",
                          name, count);
    ngx_http_upload_print(page, "nginx_upload_%s_sum %uA.%06uA",
                          name, usec / 1000000, usec % 1000000);
    ngx_http_upload_print(page, "nginx_upload_%s_count %uA", name, count);
}


static void
ngx_http_upload_print_census(ngx_http_upload_page_t *page,
    ngx_http_upload_query_t *q)
{
    ngx_str_t    metric, labels;
    ngx_uint_t   i, row;
    const char  *name;

    for (i = 0; (name = ngx_http_upload_gauges[i][0]); i++) {
        ngx_http_upload_print_head(page, name, "gauge",
                                   ngx_http_upload_gauges[i][1]);

        for (row = 0; row < ngx_http_upload_query_rows(q); row++) {
            metric = ngx_http_upload_row_text(q, row, "metric");
            labels = ngx_http_upload_row_text(q, row, "labels");

            if (ngx_http_upload_word_equal(metric.data, metric.len, name)) {
                ngx_http_upload_print(page, "nginx_upload_%s{%V} %L",
                                      name, &labels,
                                      ngx_http_upload_row_int(q, row, "value"));
            }
        }
    }
}


ngx_int_t
ngx_http_upload_prometheus(ngx_http_upload_task_t *t,
    ngx_http_upload_query_t *census, ngx_str_t *text)
{
    ngx_http_upload_page_t  page;

    if (ngx_array_init(&page.text, t->pool, 32768, 1) != NGX_OK) {
        return NGX_ERROR;
    }

    page.metrics = t->engine->metrics->data;
    page.failed = 0;

    ngx_http_upload_print_counters(&page);
    ngx_http_upload_print_requests(&page);
    ngx_http_upload_print_latency(&page, "store", &page.metrics->store);
    ngx_http_upload_print_latency(&page, "database", &page.metrics->database);

    ngx_http_upload_print_head(&page, "database_up", "gauge",
                               "Whether the database answered this scrape.");
    ngx_http_upload_print(&page, "nginx_upload_database_up %d", census != NULL);

    if (census) {
        ngx_http_upload_print_census(&page, census);
    }

    text->data = page.text.elts;
    text->len = page.text.nelts;

    return page.failed ? NGX_ERROR : NGX_OK;
}
