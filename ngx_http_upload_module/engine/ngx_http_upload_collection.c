
/*
 * Collections and their members, in the database.
 */


#include "ngx_http_upload_collection.h"
#include "ngx_http_upload_job.h"


static ngx_http_upload_query_t *ngx_http_upload_shelf_sql(
    ngx_http_upload_task_t *t, ngx_http_upload_shelf_t *s,
    const ngx_http_upload_sql_t *sql);
static void ngx_http_upload_shelf_id(ngx_http_upload_query_t *q, int64_t id);
static ngx_int_t ngx_http_upload_collection_ask(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_collection_found(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_collections_ask(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_collections_found(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_collection_load(ngx_http_upload_task_t *t,
    ngx_uint_t row, ngx_http_upload_collection_t *c);
static ngx_int_t ngx_http_upload_member_ask(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_member_added(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_members_ask(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_members_found(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_member_load(ngx_http_upload_task_t *t,
    ngx_uint_t row, ngx_http_upload_member_t *m);
static ngx_int_t ngx_http_upload_members_remove(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_members_removed(ngx_http_upload_task_t *t);


/* starts t->query with the owner as its first three parameters */

static ngx_http_upload_query_t *
ngx_http_upload_shelf_sql(ngx_http_upload_task_t *t, ngx_http_upload_shelf_t *s,
    const ngx_http_upload_sql_t *sql)
{
    ngx_http_upload_query_t  *q;

    static ngx_str_t  nobody = ngx_string("");

    q = ngx_http_upload_sql(t, sql);

    ngx_http_upload_query_text(q, &t->ref.store->name);
    ngx_http_upload_query_text(q, s->key_id.len ? &s->key_id : &nobody);
    ngx_http_upload_query_text(q, &s->bucket);

    return q;
}


static void
ngx_http_upload_shelf_id(ngx_http_upload_query_t *q, int64_t id)
{
    if (id) {
        ngx_http_upload_query_int(q, id);

    } else {
        ngx_http_upload_query_null(q);
    }
}


ngx_int_t
ngx_http_upload_create_collection(ngx_http_upload_task_t *t,
    ngx_http_upload_shelf_t *s, ngx_http_upload_step_pt then)
{
    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_shelf_sql(t, s, &ngx_http_upload_sql_create_collection);

    ngx_http_upload_query_text(q, &s->collection.title);
    ngx_http_upload_query_text(q, &s->collection.details);

    return ngx_http_upload_run(t, ngx_http_upload_collection_ask, s, then);
}


ngx_int_t
ngx_http_upload_find_collection(ngx_http_upload_task_t *t,
    ngx_http_upload_shelf_t *s, ngx_http_upload_step_pt then)
{
    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_shelf_sql(t, s, &ngx_http_upload_sql_find_collection);

    ngx_http_upload_shelf_id(q, s->collection.id);
    ngx_http_upload_shelf_id(q, s->member);

    return ngx_http_upload_run(t, ngx_http_upload_collection_ask, s, then);
}


static ngx_int_t
ngx_http_upload_collection_ask(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_ask(t, ngx_http_upload_collection_found);
}


static ngx_int_t
ngx_http_upload_collection_found(ngx_http_upload_task_t *t)
{
    ngx_http_upload_shelf_t  *s = t->data;

    if (ngx_http_upload_query_rows(t->query) == 0) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_FOUND, NULL);
    }

    return ngx_http_upload_collection_load(t, 0, &s->collection);
}


ngx_int_t
ngx_http_upload_list_collections(ngx_http_upload_task_t *t,
    ngx_http_upload_shelf_t *s, ngx_http_upload_step_pt then)
{
    return ngx_http_upload_run(t, ngx_http_upload_collections_ask, s, then);
}


static ngx_int_t
ngx_http_upload_collections_ask(ngx_http_upload_task_t *t)
{
    ngx_http_upload_shelf_t  *s = t->data;

    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_shelf_sql(t, s, &ngx_http_upload_sql_list_collections);

    ngx_http_upload_query_int(q, s->offset);
    ngx_http_upload_query_int(q, s->limit);

    return ngx_http_upload_ask(t, ngx_http_upload_collections_found);
}


static ngx_int_t
ngx_http_upload_collections_found(ngx_http_upload_task_t *t)
{
    ngx_http_upload_shelf_t  *s = t->data;

    ngx_uint_t                     i, n;
    ngx_http_upload_collection_t  *c;

    n = ngx_http_upload_query_rows(t->query);

    c = ngx_pcalloc(t->pool, n * sizeof(ngx_http_upload_collection_t));
    if (c == NULL) {
        return NGX_ERROR;
    }

    for (i = 0; i < n; i++) {
        if (ngx_http_upload_collection_load(t, i, &c[i]) != NGX_OK) {
            return NGX_ERROR;
        }
    }

    s->collections = c;
    s->found = n;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_collection_load(ngx_http_upload_task_t *t, ngx_uint_t row,
    ngx_http_upload_collection_t *c)
{
    ngx_http_upload_query_t  *q;

    q = t->query;

    c->id = ngx_http_upload_row_int(q, row, "id");
    c->created_at = ngx_http_upload_row_int(q, row, "created_at");
    c->modified_at = ngx_http_upload_row_int(q, row, "modified_at");

    if (ngx_http_upload_row_copy(q, row, "bucket", t->pool, &c->bucket)
        != NGX_OK
        || ngx_http_upload_row_copy(q, row, "title", t->pool, &c->title)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_row_copy(q, row, "details", t->pool, &c->details);
}


ngx_int_t
ngx_http_upload_add_member(ngx_http_upload_task_t *t,
    ngx_http_upload_shelf_t *s, ngx_http_upload_step_pt then)
{
    return ngx_http_upload_run(t, ngx_http_upload_member_ask, s, then);
}


static ngx_int_t
ngx_http_upload_member_ask(ngx_http_upload_task_t *t)
{
    ngx_http_upload_shelf_t  *s = t->data;

    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_add_member);

    ngx_http_upload_query_int(q, s->collection.id);
    ngx_http_upload_query_int(q, t->upload.id);
    ngx_http_upload_query_int(q, NGX_HTTP_UPLOAD_MAX_MEMBERS);

    return ngx_http_upload_ask_checked(t, ngx_http_upload_member_added);
}


static ngx_int_t
ngx_http_upload_member_added(ngx_http_upload_task_t *t)
{
    ngx_http_upload_shelf_t  *s = t->data;

    s->member = ngx_http_upload_row_int(t->query, 0, "member");

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_list_members(ngx_http_upload_task_t *t,
    ngx_http_upload_shelf_t *s, ngx_http_upload_step_pt then)
{
    return ngx_http_upload_run(t, ngx_http_upload_members_ask, s, then);
}


static ngx_int_t
ngx_http_upload_members_ask(ngx_http_upload_task_t *t)
{
    ngx_http_upload_shelf_t  *s = t->data;

    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_list_members);

    ngx_http_upload_query_int(q, s->collection.id);
    ngx_http_upload_shelf_id(q, s->member);
    ngx_http_upload_query_int(q, s->offset);
    ngx_http_upload_query_int(q, s->limit);

    return ngx_http_upload_ask(t, ngx_http_upload_members_found);
}


static ngx_int_t
ngx_http_upload_members_found(ngx_http_upload_task_t *t)
{
    ngx_http_upload_shelf_t  *s = t->data;

    ngx_uint_t                 i, n;
    ngx_http_upload_member_t  *m;

    n = ngx_http_upload_query_rows(t->query);

    if (n == 0 && s->member) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_FOUND, NULL);
    }

    m = ngx_pcalloc(t->pool, n * sizeof(ngx_http_upload_member_t));
    if (m == NULL) {
        return NGX_ERROR;
    }

    for (i = 0; i < n; i++) {
        if (ngx_http_upload_member_load(t, i, &m[i]) != NGX_OK) {
            return NGX_ERROR;
        }
    }

    s->members = m;
    s->found = n;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_member_load(ngx_http_upload_task_t *t, ngx_uint_t row,
    ngx_http_upload_member_t *m)
{
    ngx_uint_t                i;
    ngx_http_upload_query_t  *q;

    const struct {
        const char  *column;
        ngx_str_t   *dst;
    } texts[] = {
        { "name", &m->name },
        { "path", &m->path },
        { "token", &m->token },
        { "content_type", &m->content_type },
        { "md5", &m->md5 },
        { "computed_md5", &m->computed_md5 }
    };

    q = t->query;

    m->id = ngx_http_upload_row_int(q, row, "id");
    m->size = ngx_http_upload_row_int(q, row, "size");
    m->state = (ngx_http_upload_state_e) ngx_http_upload_row_int(q, row,
                                                                 "state");
    m->failed = ngx_http_upload_row_bool(q, row, "failed");

    for (i = 0; i < sizeof(texts) / sizeof(texts[0]); i++) {
        if (ngx_http_upload_row_copy(q, row, texts[i].column, t->pool,
                                     texts[i].dst)
            != NGX_OK)
        {
            return NGX_ERROR;
        }
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_remove_members(ngx_http_upload_task_t *t,
    ngx_http_upload_shelf_t *s, ngx_msec_t lock_timeout,
    ngx_http_upload_step_pt then)
{
    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_remove_members);

    ngx_http_upload_query_int(q, s->collection.id);
    ngx_http_upload_shelf_id(q, s->member);
    ngx_http_upload_query_int(q, (int64_t) lock_timeout);

    return ngx_http_upload_run(t, ngx_http_upload_members_remove, s, then);
}


static ngx_int_t
ngx_http_upload_members_remove(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_ask_checked(t, ngx_http_upload_members_removed);
}


static ngx_int_t
ngx_http_upload_members_removed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_jobs_poll();

    return NGX_OK;
}
