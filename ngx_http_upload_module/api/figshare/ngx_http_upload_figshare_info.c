
/*
 * An upload and its parts, as Figshare's upload service shows them.
 *
 * There may be 10,000 parts, which make megabytes of JSON, so they are printed
 * a batch at a time, as fast as the client reads.
 */


#include "ngx_http_upload_figshare.h"
#include "ngx_http_upload_output.h"
#include "ngx_http_upload_sigv4.h"


#define NGX_HTTP_UPLOAD_FIGSHARE_BATCH  128

#define NGX_HTTP_UPLOAD_FIGSHARE_TIME_LEN                                     \
    (sizeof("1970-01-01T00:00:00+00:00") - 1)

#define NGX_HTTP_UPLOAD_FIGSHARE_PART                                         \
    "{\"partNo\":%ui,\"part_no\":%ui,\"uploadToken\":\"%V\","                 \
    "\"startOffset\":%O,\"endOffset\":%O,\"status\":\"%s\",\"locked\":%s,"    \
    "\"completedAt\":%*s,\"uploadUrl\":%V/%ui\",\"infoUrl\":%V/%ui\"}"

/* a part's text without its token and URLs, and a comma */
#define NGX_HTTP_UPLOAD_FIGSHARE_PART_LEN                                     \
    (sizeof(NGX_HTTP_UPLOAD_FIGSHARE_PART) + 4 * sizeof("10000")              \
     + 2 * NGX_OFF_T_LEN + sizeof("COMPLETE") + sizeof("false")               \
     + NGX_HTTP_UPLOAD_FIGSHARE_TIME_LEN + 2)


/* an answer that has a range of parts in it */

typedef struct {
    ngx_uint_t    next;         /* the number of the part to print next */
    ngx_uint_t    last;
    ngx_uint_t    listed;       /* how many of the front's "parts" are done */
    ngx_str_t     after;        /* the text that follows the last part */
    ngx_str_t     url;          /* the upload's, as JSON with no last quote */
    ngx_chain_t  *out;          /* has room for a batch, and the other text */
} ngx_http_upload_figshare_printer_t;


static json_t *ngx_http_upload_figshare_summary(ngx_http_upload_task_t *t);
static json_t *ngx_http_upload_figshare_outcome(ngx_http_upload_task_t *t);
static json_t *ngx_http_upload_figshare_location(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_send_parts(ngx_http_upload_task_t *t,
    ngx_uint_t status, ngx_str_t *before, ngx_uint_t first, ngx_uint_t last,
    ngx_str_t *after);
static ngx_int_t ngx_http_upload_figshare_stream(ngx_http_upload_task_t *t);
static void ngx_http_upload_figshare_print_batch(ngx_http_upload_task_t *t,
    ngx_http_upload_figshare_printer_t *pr);
static u_char *ngx_http_upload_figshare_print_part(u_char *p,
    ngx_http_upload_t *u, ngx_str_t *url, ngx_http_upload_part_t *part);
static u_char *ngx_http_upload_figshare_print_time(u_char *p, time_t time);


static const char *const  ngx_http_upload_figshare_states[] = {
    [NGX_HTTP_UPLOAD_OPEN] = "PENDING",
    [NGX_HTTP_UPLOAD_FINISHING] = "PENDING",
    [NGX_HTTP_UPLOAD_COMPLETED] = "COMPLETED",
    [NGX_HTTP_UPLOAD_ABORTED] = "ABORTED"
};


static const char *const  ngx_http_upload_figshare_reasons[] = {
    [NGX_HTTP_UPLOAD_BY_REQUEST] = "user-request",
    [NGX_HTTP_UPLOAD_BY_EXPIRY] = "timeout",
    [NGX_HTTP_UPLOAD_BY_FAILURE] = "internal-error"
};


ngx_int_t
ngx_http_upload_figshare_send_upload(ngx_http_upload_task_t *t,
    ngx_uint_t status)
{
    json_t     *info;
    ngx_str_t   before, after;

    info = ngx_http_upload_json_keep(t->pool,
                                     ngx_http_upload_figshare_summary(t));

    if (json_object_update_new(info, ngx_http_upload_figshare_outcome(t)) != 0
        || json_object_set_new(info, "parts", json_array()) != 0
        || ngx_http_upload_json_dump(t->pool, info, &before) != NGX_OK)
    {
        return NGX_ERROR;
    }

    /* members keep their order, so the text ends with the empty array */

    ngx_str_set(&after, "]}");
    before.len -= after.len;

    return ngx_http_upload_figshare_send_parts(t, status, &before, 1,
                                               t->upload.parts_total, &after);
}


ngx_int_t
ngx_http_upload_figshare_send_part(ngx_http_upload_task_t *t)
{
    ngx_str_t   none;
    ngx_uint_t  number;

    ngx_str_set(&none, "");
    number = ngx_http_upload_figshare(t)->receipt.number;

    return ngx_http_upload_figshare_send_parts(t, NGX_HTTP_OK, &none, number,
                                               number, &none);
}


static json_t *
ngx_http_upload_figshare_summary(ngx_http_upload_task_t *t)
{
    json_t             *options, *metadata;
    ngx_http_upload_t  *u;

    u = &t->upload;

    options = ngx_http_upload_json_parse(t->pool, &u->options, NULL);

    metadata = u->metadata.data
               ? ngx_http_upload_json_parse(t->pool, &u->metadata, NULL)
               : ngx_http_upload_json_keep(t->pool, json_object());

    if (options == NULL || metadata == NULL) {
        return NULL;
    }

    return json_pack("{so so sI sO? sO so ss sI}",
                     "token", ngx_http_upload_json_string(&u->token),
                     "name", ngx_http_upload_json_string(&u->name),
                     "size", (json_int_t) u->size,
                     "md5", json_object_get(options, "md5"),
                     "metadata", metadata,
                     "createdAt", ngx_http_upload_figshare_time(u->created_at),
                     "status", ngx_http_upload_figshare_states[u->state],
                     "partsCount", (json_int_t) u->parts_total);
}


/* the members that are null until the upload has ended one way or the other */

static json_t *
ngx_http_upload_figshare_outcome(ngx_http_upload_task_t *t)
{
    ngx_uint_t                completed, aborted;
    ngx_http_upload_t        *u;
    ngx_http_upload_error_t  *cause;

    u = &t->upload;

    completed = (u->state == NGX_HTTP_UPLOAD_COMPLETED);
    aborted = (u->state == NGX_HTTP_UPLOAD_ABORTED);

    cause = (aborted && u->refusal != NGX_HTTP_UPLOAD_E_NONE)
            ? &ngx_http_upload_errors[u->refusal] : NULL;

    return json_pack("{so so so so ss? ss? ss?}",
        "completedAt",
            ngx_http_upload_figshare_time(completed ? u->ended_at : -1),
        "storageLocation",
            completed ? ngx_http_upload_figshare_location(t) : json_null(),
        "storageETag",
            completed ? ngx_http_upload_json_string(&u->store_etag)
                      : json_null(),
        "abortedAt",
            ngx_http_upload_figshare_time(aborted ? u->ended_at : -1),
        "abortReason",
            aborted ? ngx_http_upload_figshare_reasons[u->abort_reason] : NULL,
        "abortCode", cause ? (char *) cause->name.data : NULL,
        "abortMessage", cause ? (char *) cause->message.data : NULL);
}


static json_t *
ngx_http_upload_figshare_location(ngx_http_upload_task_t *t)
{
    u_char             *p;
    ngx_str_t           url;
    ngx_http_upload_t  *u;

    u = &t->upload;

    url.data = ngx_pnalloc(t->pool, u->store_url.len
                                    + 3 * (u->store_prefix.len + u->key.len));
    if (url.data == NULL) {
        return NULL;
    }

    p = ngx_cpymem(url.data, u->store_url.data, u->store_url.len);
    p = ngx_http_upload_sigv4_escape(p, u->store_prefix.data,
                                     u->store_prefix.len,
                                     NGX_HTTP_UPLOAD_SIGV4_PATH);
    p = ngx_http_upload_sigv4_escape(p, u->key.data, u->key.len,
                                     NGX_HTTP_UPLOAD_SIGV4_PATH);
    url.len = p - url.data;

    return ngx_http_upload_json_string(&url);
}


static ngx_int_t
ngx_http_upload_figshare_send_parts(ngx_http_upload_task_t *t,
    ngx_uint_t status, ngx_str_t *before, ngx_uint_t first, ngx_uint_t last,
    ngx_str_t *after)
{
    u_char                              *p;
    size_t                               size;
    ngx_buf_t                           *b;
    ngx_str_t                           *base, body;
    ngx_uint_t                           n;
    ngx_http_upload_figshare_printer_t  *pr;

    base = &ngx_http_upload_figshare(t)->base;

    pr = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_figshare_printer_t));
    p = ngx_pnalloc(t->pool, sizeof("\"/upload/") + 6 * base->len
                             + t->upload.token.len);

    if (pr == NULL || p == NULL) {
        return NGX_ERROR;
    }

    pr->next = first;
    pr->last = last;
    pr->after = *after;
    pr->url.data = p;

    *p++ = '"';
    p = (u_char *) ngx_escape_json(p, base->data, base->len);
    pr->url.len = ngx_sprintf(p, "/upload/%V", &t->upload.token) - pr->url.data;

    n = ngx_min(last + 1 - first, NGX_HTTP_UPLOAD_FIGSHARE_BATCH);
    size = NGX_HTTP_UPLOAD_FIGSHARE_PART_LEN + t->upload.token.len
           + 2 * pr->url.len;

    pr->out = ngx_http_upload_output_create(t, before->len + n * size
                                               + after->len);
    if (pr->out == NULL) {
        return NGX_ERROR;
    }

    b = pr->out->buf;
    b->last = ngx_cpymem(b->last, before->data, before->len);

    if (first + n > last) {
        ngx_http_upload_figshare_print_batch(t, pr);

        body.data = b->pos;
        body.len = b->last - b->pos;

        return ngx_http_upload_reply(t, status, "application/json", &body);
    }

    if (ngx_http_upload_send_header(t, status, "application/json", -1)
        != NGX_OK)
    {
        return NGX_OK;
    }

    return ngx_http_upload_run(t, ngx_http_upload_figshare_stream, pr, NULL);
}


static ngx_int_t
ngx_http_upload_figshare_stream(ngx_http_upload_task_t *t)
{
    ngx_http_upload_figshare_printer_t  *pr = t->data;

    ngx_http_upload_figshare_print_batch(t, pr);

    if (pr->next > pr->last) {
        return ngx_http_upload_output(t, pr->out, 1, NULL);
    }

    return ngx_http_upload_output(t, pr->out, 0,
                                  ngx_http_upload_figshare_stream);
}


/* A part that the engine has not listed is pending. */

static void
ngx_http_upload_figshare_print_batch(ngx_http_upload_task_t *t,
    ngx_http_upload_figshare_printer_t *pr)
{
    u_char                  *p;
    ngx_uint_t               n;
    ngx_array_t             *parts;
    ngx_http_upload_part_t  *listed, *part, pending;

    parts = &ngx_http_upload_figshare(t)->parts;
    listed = parts->elts;
    p = pr->out->buf->last;

    ngx_memzero(&pending, sizeof(ngx_http_upload_part_t));

    for (n = 0; n < NGX_HTTP_UPLOAD_FIGSHARE_BATCH && pr->next <= pr->last; n++)
    {
        pending.number = pr->next++;

        part = (pr->listed < parts->nelts
                && listed[pr->listed].number == pending.number)
               ? &listed[pr->listed++] : &pending;

        p = ngx_http_upload_figshare_print_part(p, &t->upload, &pr->url, part);

        if (pr->next <= pr->last) {
            *p++ = ',';
        }
    }

    if (pr->next > pr->last) {
        p = ngx_cpymem(p, pr->after.data, pr->after.len);
    }

    pr->out->buf->last = p;
}


static u_char *
ngx_http_upload_figshare_print_part(u_char *p, ngx_http_upload_t *u,
    ngx_str_t *url, ngx_http_upload_part_t *part)
{
    off_t        start;
    u_char      *end, time[NGX_HTTP_UPLOAD_FIGSHARE_TIME_LEN + 2];
    ngx_uint_t   n;

    n = part->number;
    start = (off_t) (n - 1) * u->part_size;

    if (part->stored) {
        time[0] = '"';
        end = ngx_http_upload_figshare_print_time(time + 1, part->stored_at);
        *end++ = '"';

    } else {
        end = ngx_cpymem(time, "null", sizeof("null") - 1);
    }

    return ngx_sprintf(p, NGX_HTTP_UPLOAD_FIGSHARE_PART, n, n, &u->token,
                       start, ngx_min(start + u->part_size, u->size) - 1,
                       part->stored ? "COMPLETE" : "PENDING",
                       part->locked ? "true" : "false",
                       (size_t) (end - time), time, url, n, url, n);
}


json_t *
ngx_http_upload_figshare_time(time_t time)
{
    u_char  *end, text[NGX_HTTP_UPLOAD_FIGSHARE_TIME_LEN];

    if (time < 0) {
        return json_null();
    }

    end = ngx_http_upload_figshare_print_time(text, time);

    return json_stringn((char *) text, end - text);
}


static u_char *
ngx_http_upload_figshare_print_time(u_char *p, time_t time)
{
    ngx_tm_t  tm;

    ngx_gmtime(time, &tm);

    return ngx_snprintf(p, NGX_HTTP_UPLOAD_FIGSHARE_TIME_LEN,
                        "%4d-%02d-%02dT%02d:%02d:%02d+00:00",
                        tm.ngx_tm_year, tm.ngx_tm_mon, tm.ngx_tm_mday,
                        tm.ngx_tm_hour, tm.ngx_tm_min, tm.ngx_tm_sec);
}
