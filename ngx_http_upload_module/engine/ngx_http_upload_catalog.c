
/*
 * Looking up, listing and deleting objects and buckets.
 */


#include "ngx_http_upload_catalog.h"
#include "ngx_http_upload_job.h"
#include "ngx_http_upload_text.h"


/* how long a request waits for the store to drop an object, and how it polls */
#define NGX_HTTP_UPLOAD_DELETE_WAIT  3000
#define NGX_HTTP_UPLOAD_DELETE_POLL  100


typedef struct {
    ngx_http_upload_waiter_t   waiter;
    ngx_msec_t                 since;       /* when the wait began */
    ngx_uint_t                *existed;     /* the caller's, or NULL */
} ngx_http_upload_deletion_t;


/* a statement whose rows a step is to load into the operation's data */

typedef struct {
    ngx_http_upload_step_pt    load;
    void                      *data;
} ngx_http_upload_inquiry_t;


static ngx_int_t ngx_http_upload_deletion_pause(ngx_http_upload_task_t *t);


static ngx_int_t
ngx_http_upload_inquiry_send(ngx_http_upload_task_t *t)
{
    ngx_http_upload_inquiry_t  *inquiry = t->data;

    t->data = inquiry->data;

    return ngx_http_upload_ask(t, inquiry->load);
}


/* runs t->query, and then "load" with the data, as one operation */

static ngx_int_t
ngx_http_upload_inquire(ngx_http_upload_task_t *t, ngx_http_upload_step_pt load,
    void *data, ngx_http_upload_step_pt then)
{
    ngx_http_upload_inquiry_t  *inquiry;

    inquiry = ngx_palloc(t->pool, sizeof(ngx_http_upload_inquiry_t));
    if (inquiry == NULL) {
        return NGX_ERROR;
    }

    inquiry->load = load;
    inquiry->data = data;

    return ngx_http_upload_run(t, ngx_http_upload_inquiry_send, inquiry, then);
}


/* starts t->query with the storage and one more parameter */

static ngx_http_upload_query_t *
ngx_http_upload_catalog_sql(ngx_http_upload_task_t *t,
    const ngx_http_upload_sql_t *sql, ngx_str_t *second)
{
    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_sql(t, sql);

    ngx_http_upload_query_text(q, &t->ref.store->name);
    ngx_http_upload_query_text(q, second);

    return q;
}


/* whether the database can hold the text; no object has any other name */

static ngx_uint_t
ngx_http_upload_catalog_text(ngx_str_t *text)
{
    return text->len == 0
           || (ngx_http_upload_utf8_valid(text->data, text->len)
               && ngx_strlchr(text->data, text->data + text->len, '\0')
                  == NULL);
}


static ngx_int_t
ngx_http_upload_object_load(ngx_http_upload_task_t *t)
{
    ngx_http_upload_object_t  *o = t->data;

    ngx_pool_t               *pool;
    ngx_http_upload_query_t  *q;

    q = t->query;
    pool = t->pool;

    if (ngx_http_upload_query_rows(q) == 0) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NO_OBJECT, NULL);
    }

    o->size = ngx_http_upload_row_int(q, 0, "size");
    o->created_at = ngx_http_upload_row_int(q, 0, "created_at");
    o->modified_at = ngx_http_upload_row_int(q, 0, "modified_at");

    if (ngx_http_upload_row_copy(q, 0, "public_id", pool, &o->public_id)
        != NGX_OK
        || ngx_http_upload_row_copy(q, 0, "key_id", pool, &o->key_id) != NGX_OK
        || ngx_http_upload_row_copy(q, 0, "etag", pool, &o->etag) != NGX_OK
        || ngx_http_upload_row_copy(q, 0, "md5", pool, &o->md5) != NGX_OK
        || ngx_http_upload_row_copy(q, 0, "checksum", pool, &o->checksum)
           != NGX_OK
        || ngx_http_upload_row_copy(q, 0, "content_type", pool,
                                    &o->content_type)
           != NGX_OK
        || ngx_http_upload_row_copy(q, 0, "headers", pool, &o->headers)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_row_copy(q, 0, "metadata", pool, &o->metadata);
}


ngx_int_t
ngx_http_upload_find_object(ngx_http_upload_task_t *t,
    ngx_http_upload_object_t *object, ngx_http_upload_step_pt then)
{
    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_catalog_sql(t, &ngx_http_upload_sql_find_object,
                                    &object->bucket);

    ngx_http_upload_query_text(q, ngx_http_upload_catalog_text(&object->name)
                                  ? &object->name : NULL);

    return ngx_http_upload_inquire(t, ngx_http_upload_object_load, object,
                                   then);
}


static ngx_int_t
ngx_http_upload_entry_load(ngx_http_upload_entry_t *e, ngx_pool_t *pool,
    ngx_http_upload_query_t *q, ngx_uint_t row)
{
    int64_t  created, modified;

    ngx_memzero(e, sizeof(ngx_http_upload_entry_t));

    created = ngx_http_upload_row_int(q, row, "created_at");
    modified = ngx_http_upload_row_int(q, row, "modified_at");

    e->created_at = ngx_max(created, 0);
    e->modified_at = ngx_max(modified, 0);
    e->folder = ngx_http_upload_row_bool(q, row, "folder");
    e->size = e->folder ? 0 : ngx_http_upload_row_int(q, row, "size");

    if (ngx_http_upload_row_copy(q, row, "name", pool, &e->name) != NGX_OK
        || ngx_http_upload_row_copy(q, row, "key_id", pool, &e->key_id)
           != NGX_OK
        || ngx_http_upload_row_copy(q, row, "token", pool, &e->token) != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_row_copy(q, row, "etag", pool, &e->etag);
}


static ngx_int_t
ngx_http_upload_listing_load(ngx_http_upload_task_t *t)
{
    ngx_http_upload_listing_t  *l = t->data;

    ngx_uint_t                i, rows;
    ngx_pool_t               *pool;
    ngx_http_upload_entry_t  *e;

    pool = l->pool ? l->pool : t->pool;
    rows = ngx_http_upload_query_rows(t->query);

    l->truncated = (l->limit && rows > l->limit);
    rows = ngx_min(rows, l->limit);

    if (ngx_array_init(&l->entries, pool, rows + 1,
                       sizeof(ngx_http_upload_entry_t))
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    for (i = 0; i < rows; i++) {
        e = ngx_array_push(&l->entries);

        if (e == NULL
            || ngx_http_upload_entry_load(e, pool, t->query, i) != NGX_OK)
        {
            return NGX_ERROR;
        }
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_listing_refuse(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                "a listing's prefix, delimiter and markers "
                                "must be UTF-8 text");
}


/* lists buckets by their patterns, or uploads by their protocol, or objects */

static ngx_int_t
ngx_http_upload_list(ngx_http_upload_task_t *t, ngx_http_upload_listing_t *l,
    ngx_str_t *patterns, ngx_str_t *api, ngx_http_upload_step_pt then)
{
    ngx_http_upload_query_t  *q;

    if (!ngx_http_upload_catalog_text(&l->prefix)
        || !ngx_http_upload_catalog_text(&l->delimiter)
        || !ngx_http_upload_catalog_text(&l->after)
        || !ngx_http_upload_catalog_text(&l->after_token))
    {
        return ngx_http_upload_run(t, ngx_http_upload_listing_refuse, l, then);
    }

    l->limit = ngx_min(l->limit, NGX_HTTP_UPLOAD_MAX_PAGE);

    q = ngx_http_upload_catalog_sql(t, patterns
                                       ? &ngx_http_upload_sql_list_buckets
                                       : &ngx_http_upload_sql_list_names,
                                    &l->prefix);

    ngx_http_upload_query_text(q, &l->after);

    /* one more row tells whether there is another page */

    ngx_http_upload_query_int(q, (int64_t) l->limit + 1);

    if (patterns) {
        ngx_http_upload_query_text(q, patterns);

    } else {
        ngx_http_upload_query_text(q, &l->bucket);
        ngx_http_upload_query_text(q, &l->delimiter);
        ngx_http_upload_query_text(q, api);
        ngx_http_upload_query_text(q, api ? &l->after_token : NULL);
    }

    return ngx_http_upload_inquire(t, ngx_http_upload_listing_load, l, then);
}


ngx_int_t
ngx_http_upload_list_objects(ngx_http_upload_task_t *t,
    ngx_http_upload_listing_t *listing, ngx_http_upload_step_pt then)
{
    return ngx_http_upload_list(t, listing, NULL, NULL, then);
}


ngx_int_t
ngx_http_upload_list_uploads(ngx_http_upload_task_t *t,
    ngx_http_upload_listing_t *listing, ngx_http_upload_step_pt then)
{
    return ngx_http_upload_list(t, listing, NULL, &t->ref.api, then);
}


ngx_int_t
ngx_http_upload_list_buckets(ngx_http_upload_task_t *t, ngx_str_t *patterns,
    ngx_http_upload_listing_t *listing, ngx_http_upload_step_pt then)
{
    return ngx_http_upload_list(t, listing, patterns, NULL, then);
}


static ngx_int_t
ngx_http_upload_bucket_load(ngx_http_upload_task_t *t)
{
    ngx_http_upload_bucket_t  *bucket = t->data;

    int64_t  created;

    created = ngx_http_upload_row_int(t->query, 0, "created");

    bucket->created_at = ngx_max(created, 0);
    bucket->fresh = ngx_http_upload_row_bool(t->query, 0, "fresh");

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_find_bucket(ngx_http_upload_task_t *t,
    ngx_http_upload_bucket_t *bucket, ngx_http_upload_step_pt then)
{
    (void) ngx_http_upload_catalog_sql(t, &ngx_http_upload_sql_find_bucket,
                                       &bucket->name);

    return ngx_http_upload_inquire(t, ngx_http_upload_bucket_load, bucket,
                                   then);
}


ngx_int_t
ngx_http_upload_create_bucket(ngx_http_upload_task_t *t,
    ngx_http_upload_bucket_t *bucket, ngx_http_upload_step_pt then)
{
    (void) ngx_http_upload_catalog_sql(t, &ngx_http_upload_sql_create_bucket,
                                       &bucket->name);

    return ngx_http_upload_inquire(t, ngx_http_upload_bucket_load, bucket,
                                   then);
}


ngx_int_t
ngx_http_upload_delete_bucket(ngx_http_upload_task_t *t, ngx_str_t *name,
    ngx_http_upload_step_pt then)
{
    (void) ngx_http_upload_catalog_sql(t, &ngx_http_upload_sql_delete_bucket,
                                       name);

    return ngx_http_upload_ask_checked(t, then);
}


static ngx_int_t
ngx_http_upload_deletion_sql(ngx_http_upload_task_t *t, ngx_str_t *bucket,
    ngx_str_t *names, ngx_uint_t n, ngx_msec_t lock_timeout)
{
    json_t                   *list;
    ngx_str_t                 text;
    ngx_uint_t                i;
    ngx_http_upload_query_t  *q;

    list = ngx_http_upload_json_keep(t->pool, json_array());
    if (list == NULL) {
        return NGX_ERROR;
    }

    for (i = 0; i < n; i++) {
        if (ngx_http_upload_catalog_text(&names[i])
            && json_array_append_new(list,
                                     ngx_http_upload_json_string(&names[i]))
               != 0)
        {
            return NGX_ERROR;
        }
    }

    if (ngx_http_upload_json_dump(t->pool, list, &text) != NGX_OK) {
        return NGX_ERROR;
    }

    q = ngx_http_upload_catalog_sql(t, &ngx_http_upload_sql_delete_objects,
                                    bucket);

    ngx_http_upload_query_text(q, &text);
    ngx_http_upload_query_int(q, (int64_t) lock_timeout);

    return NGX_OK;
}


/* the deletion stands, whatever becomes of the wait for it */

static ngx_int_t
ngx_http_upload_deletion_over(ngx_http_upload_task_t *t)
{
    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_deletion_polled(ngx_http_upload_task_t *t)
{
    ngx_http_upload_deletion_t  *d = t->data;

    if (!ngx_http_upload_row_bool(t->query, 0, "pending")
        || ngx_current_msec - d->since >= NGX_HTTP_UPLOAD_DELETE_WAIT)
    {
        return NGX_OK;
    }

    ngx_add_timer(&t->timer, NGX_HTTP_UPLOAD_DELETE_POLL);

    return ngx_http_upload_go(t, ngx_http_upload_deletion_pause);
}


/* a run in this worker ends the pause; another worker's shows in the table */

static ngx_int_t
ngx_http_upload_deletion_pause(ngx_http_upload_task_t *t)
{
    ngx_http_upload_deletion_t  *d = t->data;

    ngx_http_upload_query_t  *q;

    if (t->timer.timer_set) {
        if (!d->waiter.ran) {
            return NGX_AGAIN;
        }

        ngx_del_timer(&t->timer);
    }

    d->waiter.ran = 0;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_job_pending);
    ngx_http_upload_query_int(q, d->waiter.job_id);

    ngx_http_upload_catch(t, ngx_http_upload_deletion_over);

    return ngx_http_upload_ask(t, ngx_http_upload_deletion_polled);
}


static ngx_int_t
ngx_http_upload_deletion_made(ngx_http_upload_task_t *t)
{
    ngx_http_upload_deletion_t  *d = t->data;

    d->waiter.job_id = ngx_http_upload_row_int(t->query, 0, "job");
    d->waiter.wake = &t->wake;
    d->since = ngx_current_msec;

    if (d->existed) {
        *d->existed = (d->waiter.job_id > 0);
    }

    if (d->waiter.job_id <= 0) {
        return NGX_OK;
    }

    if (ngx_http_upload_jobs_watch(t, &d->waiter) != NGX_OK) {
        return NGX_ERROR;
    }

    ngx_http_upload_jobs_kick(d->waiter.job_id, 0, 0);

    ngx_add_timer(&t->timer, NGX_HTTP_UPLOAD_DELETE_POLL);

    return ngx_http_upload_go(t, ngx_http_upload_deletion_pause);
}


ngx_int_t
ngx_http_upload_delete_object(ngx_http_upload_task_t *t, ngx_str_t *bucket,
    ngx_str_t *name, ngx_msec_t lock_timeout, ngx_uint_t *existed,
    ngx_http_upload_step_pt then)
{
    ngx_http_upload_deletion_t  *d;

    d = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_deletion_t));

    if (d == NULL
        || ngx_http_upload_deletion_sql(t, bucket, name, 1, lock_timeout)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    d->existed = existed;

    return ngx_http_upload_inquire(t, ngx_http_upload_deletion_made, d, then);
}


static ngx_int_t
ngx_http_upload_deletions_made(ngx_http_upload_task_t *t)
{
    ngx_http_upload_jobs_poll();

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_delete_objects(ngx_http_upload_task_t *t, ngx_str_t *bucket,
    ngx_array_t *names, ngx_msec_t lock_timeout, ngx_http_upload_step_pt then)
{
    if (ngx_http_upload_deletion_sql(t, bucket, names->elts, names->nelts,
                                     lock_timeout)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_inquire(t, ngx_http_upload_deletions_made, NULL,
                                   then);
}
