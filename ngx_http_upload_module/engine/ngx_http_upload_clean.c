
/*
 * The jobs that remove things from the store: what an ended upload has left,
 * one staged object or multipart upload, and a deleted object.
 */


#include "ngx_http_upload_engine.h"
#include "ngx_http_upload_job.h"


/* how far the store's clock may be from the database's */
#define NGX_HTTP_UPLOAD_CLOCK_SKEW  900


typedef struct {
    ngx_array_t   strays;       /* of ngx_str_t: multipart uploads to look at */
    ngx_uint_t    stray;        /* the current one */
    time_t        last_create;

    unsigned      staged:1;
    unsigned      unaccounted:1;    /* a Create's answer was never recorded */
} ngx_http_upload_clean_t;


static ngx_int_t ngx_http_upload_clean_multipart(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_clean_strays(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_clean_strays_listed(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_clean_stray(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_clean_stray_owner(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_clean_stray_parts(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_clean_staged(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_clean_staged_listed(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_clean_object(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_clean_record(ngx_http_upload_task_t *t);


static ngx_int_t
ngx_http_upload_on_key(ngx_http_upload_task_t *t,
    ngx_http_upload_op_type_e type, ngx_str_t *key,
    ngx_http_upload_step_pt then)
{
    ngx_http_upload_op_args_t  args;

    ngx_memzero(&args, sizeof(ngx_http_upload_op_args_t));

    args.type = type;
    args.key = *key;

    return ngx_http_upload_perform(t, &args, then);
}


static ngx_int_t
ngx_http_upload_multipart_gone(ngx_http_upload_task_t *t)
{
    if (t->op->outcome == NGX_HTTP_UPLOAD_OUTCOME_OK
        || t->op->outcome == NGX_HTTP_UPLOAD_OUTCOME_NO_UPLOAD)
    {
        return NGX_OK;
    }

    return ngx_http_upload_fail_op(t, t->op);
}


static ngx_int_t
ngx_http_upload_multipart_abort(ngx_http_upload_task_t *t)
{
    ngx_http_upload_op_args_t  *args = t->data;

    if (args->upload_id.len == 0) {
        return NGX_OK;
    }

    return ngx_http_upload_attempt(t, args, ngx_http_upload_multipart_gone);
}


ngx_int_t
ngx_http_upload_abort_multipart(ngx_http_upload_task_t *t, ngx_str_t *key,
    ngx_str_t *id, ngx_http_upload_step_pt then)
{
    ngx_http_upload_op_args_t  *args;

    args = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_op_args_t));
    if (args == NULL) {
        return NGX_ERROR;
    }

    args->type = NGX_HTTP_UPLOAD_OP_ABORT;
    args->key = *key;
    args->upload_id = *id;

    return ngx_http_upload_run(t, ngx_http_upload_multipart_abort, args, then);
}


ngx_int_t
ngx_http_upload_clean_job(ngx_http_upload_task_t *t)
{
    t->data = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_clean_t));
    if (t->data == NULL) {
        return NGX_ERROR;
    }

    (void) ngx_http_upload_job_sql(t, &ngx_http_upload_sql_leftovers);

    return ngx_http_upload_ask_upload(t, ngx_http_upload_clean_multipart);
}


static ngx_int_t
ngx_http_upload_clean_multipart(ngx_http_upload_task_t *t)
{
    ngx_http_upload_clean_t  *c = t->data;

    c->staged = ngx_http_upload_row_bool(t->query, 0, "staged");
    c->unaccounted = ngx_http_upload_row_bool(t->query, 0, "strays");
    c->last_create = ngx_http_upload_row_int(t->query, 0, "last_create");

    return ngx_http_upload_abort_multipart(t, &t->upload.key,
                                           &t->upload.multipart_id,
                                           ngx_http_upload_clean_strays);
}


/*
 * A multipart upload whose id never reached the database.  Under a key that
 * others may use too, it is one that began when ours was asked for, that no
 * upload has recorded, and that has no parts.
 */

static ngx_int_t
ngx_http_upload_clean_strays(ngx_http_upload_task_t *t)
{
    ngx_http_upload_clean_t  *c = t->data;

    if (!c->unaccounted) {
        return ngx_http_upload_go(t, ngx_http_upload_clean_staged);
    }

    return ngx_http_upload_on_key(t, NGX_HTTP_UPLOAD_OP_LIST_UPLOADS,
                                  &t->upload.key,
                                  ngx_http_upload_clean_strays_listed);
}


static ngx_int_t
ngx_http_upload_clean_strays_listed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_clean_t  *c = t->data;

    ngx_str_t                   *id;
    ngx_uint_t                   i;
    ngx_http_upload_t           *u;
    ngx_http_upload_op_entry_t  *entry;

    u = &t->upload;
    entry = t->op->entries.elts;

    if (ngx_array_init(&c->strays, t->pool, 2, sizeof(ngx_str_t)) != NGX_OK) {
        return NGX_ERROR;
    }

    /* the key itself sorts before all others that begin with it */

    for (i = 0; i < t->op->entries.nelts; i++, entry++) {

        if (entry->key.len != u->key.len
            || ngx_strncmp(entry->key.data, u->key.data, u->key.len) != 0
            || (u->named
                && (entry->time < u->created_at - NGX_HTTP_UPLOAD_CLOCK_SKEW
                    || entry->time
                       > c->last_create + NGX_HTTP_UPLOAD_CLOCK_SKEW)))
        {
            continue;
        }

        id = ngx_array_push(&c->strays);
        if (id == NULL) {
            return NGX_ERROR;
        }

        id->len = entry->upload_id.len;
        id->data = ngx_pstrdup(t->pool, &entry->upload_id);
        if (id->data == NULL) {
            return NGX_ERROR;
        }
    }

    return ngx_http_upload_go(t, ngx_http_upload_clean_stray);
}


#define ngx_http_upload_stray_id(c)                                           \
    (&((ngx_str_t *) (c)->strays.elts)[(c)->stray - 1])


static ngx_int_t
ngx_http_upload_clean_stray(ngx_http_upload_task_t *t)
{
    ngx_http_upload_clean_t  *c = t->data;

    ngx_http_upload_query_t  *q;

    if (c->stray++ == c->strays.nelts) {
        return ngx_http_upload_go(t, ngx_http_upload_clean_staged);
    }

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_multipart_owner);
    ngx_http_upload_query_int(q, t->upload.id);
    ngx_http_upload_query_text(q, ngx_http_upload_stray_id(c));

    return ngx_http_upload_ask_checked(t, ngx_http_upload_clean_stray_owner);
}


static ngx_int_t
ngx_http_upload_clean_stray_owner(ngx_http_upload_task_t *t)
{
    ngx_http_upload_clean_t  *c = t->data;

    ngx_http_upload_op_args_t  args;

    if (ngx_http_upload_row_bool(t->query, 0, "owned")) {
        return ngx_http_upload_go(t, ngx_http_upload_clean_stray);
    }

    ngx_memzero(&args, sizeof(ngx_http_upload_op_args_t));

    args.type = NGX_HTTP_UPLOAD_OP_LIST_PARTS;
    args.key = t->upload.key;
    args.upload_id = *ngx_http_upload_stray_id(c);
    args.limit = 1;

    return ngx_http_upload_attempt(t, &args, ngx_http_upload_clean_stray_parts);
}


static ngx_int_t
ngx_http_upload_clean_stray_parts(ngx_http_upload_task_t *t)
{
    ngx_http_upload_clean_t  *c = t->data;

    if (ngx_http_upload_multipart_gone(t) != NGX_OK) {
        return NGX_ERROR;
    }

    if (t->op->entries.nelts) {
        return ngx_http_upload_go(t, ngx_http_upload_clean_stray);
    }

    return ngx_http_upload_abort_multipart(t, &t->upload.key,
                                           ngx_http_upload_stray_id(c),
                                           ngx_http_upload_clean_stray);
}


/* by listing, since attempts that never committed have left objects too */

static ngx_int_t
ngx_http_upload_clean_staged(ngx_http_upload_task_t *t)
{
    ngx_http_upload_clean_t  *c = t->data;

    u_char     buf[NGX_HTTP_UPLOAD_STAGED_KEY_LEN];
    ngx_str_t  folder;

    if (!c->staged) {
        return ngx_http_upload_go(t, ngx_http_upload_clean_object);
    }

    if (ngx_http_upload_job_should_stop(ngx_http_upload_job(t))) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BUSY, NULL);
    }

    folder.data = buf;
    folder.len = ngx_snprintf(buf, sizeof(buf), NGX_HTTP_UPLOAD_STAGING "%V/",
                              &t->upload.public_id)
                 - buf;

    return ngx_http_upload_on_key(t, NGX_HTTP_UPLOAD_OP_LIST, &folder,
                                  ngx_http_upload_clean_staged_listed);
}


static ngx_int_t
ngx_http_upload_clean_staged_listed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_clean_t  *c = t->data;

    size_t                       len;
    ngx_int_t                    rc;
    ngx_str_t                   *key, *id;
    ngx_uint_t                   i;
    ngx_array_t                  keys;
    ngx_http_upload_op_args_t    args;
    ngx_http_upload_op_entry_t  *entry;

    entry = t->op->entries.elts;
    id = &t->upload.public_id;
    len = sizeof(NGX_HTTP_UPLOAD_STAGING) - 1;

    if (ngx_array_init(&keys, t->pool, NGX_HTTP_UPLOAD_STORE_BATCH_MAX,
                       sizeof(ngx_str_t))
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    key = keys.elts;

    /* a store that ignores the prefix must not get anything else deleted */

    for (i = 0; i < t->op->entries.nelts && keys.nelts < keys.nalloc; i++) {
        if (entry[i].key.len > len + id->len
            && ngx_strncmp(entry[i].key.data, NGX_HTTP_UPLOAD_STAGING, len) == 0
            && ngx_strncmp(entry[i].key.data + len, id->data, id->len) == 0)
        {
            key[keys.nelts++] = entry[i].key;
        }
    }

    if (keys.nelts == 0) {
        return ngx_http_upload_go(t, ngx_http_upload_clean_object);
    }

    c->staged = t->op->truncated;

    ngx_memzero(&args, sizeof(ngx_http_upload_op_args_t));

    args.type = NGX_HTTP_UPLOAD_OP_DELETE_MANY;
    args.keys = &keys;

    rc = ngx_http_upload_perform(t, &args, ngx_http_upload_clean_staged);

    (void) ngx_pfree(t->pool, keys.elts);

    return rc;
}


/* under a key of its own, an aborted upload may have got as far as an object */

static ngx_int_t
ngx_http_upload_clean_object(ngx_http_upload_task_t *t)
{
    ngx_http_upload_t  *u = &t->upload;

    if (u->state != NGX_HTTP_UPLOAD_ABORTED || u->named || u->partial) {
        return ngx_http_upload_go(t, ngx_http_upload_clean_record);
    }

    return ngx_http_upload_on_key(t, NGX_HTTP_UPLOAD_OP_DELETE, &u->key,
                                  ngx_http_upload_clean_record);
}


static ngx_int_t
ngx_http_upload_clean_record(ngx_http_upload_task_t *t)
{
    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_job_sql(t, &ngx_http_upload_sql_cleaned);
    ngx_http_upload_query_bool(q, json_object_get(ngx_http_upload_job(t)->args,
                                                  "prune")
                                  != NULL);

    return ngx_http_upload_ask(t, ngx_http_upload_released);
}


ngx_int_t
ngx_http_upload_discard_job(ngx_http_upload_task_t *t)
{
    ngx_str_t  key, id;

    key = ngx_http_upload_json_text(ngx_http_upload_job(t)->args, "key");
    id = ngx_http_upload_json_text(ngx_http_upload_job(t)->args, "multipart");

    if (id.data) {
        return ngx_http_upload_abort_multipart(t, &key, &id, NULL);
    }

    return ngx_http_upload_on_key(t, NGX_HTTP_UPLOAD_OP_DELETE, &key, NULL);
}


static ngx_int_t
ngx_http_upload_delete_locked(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_row_bool(t->query, 0, "replaced")) {
        return NGX_OK;
    }

    return ngx_http_upload_run(t, ngx_http_upload_job_confirm, NULL,
                               ngx_http_upload_discard_job);
}


ngx_int_t
ngx_http_upload_delete_job(ngx_http_upload_task_t *t)
{
    (void) ngx_http_upload_job_sql(t, &ngx_http_upload_sql_begin_delete);

    return ngx_http_upload_ask_checked(t, ngx_http_upload_delete_locked);
}
