
/*
 * A request's operations on an upload that exists: looking it up, listing and
 * forgetting its parts, and aborting it.
 */


#include "ngx_http_upload_engine.h"
#include "ngx_http_upload_job.h"


void
ngx_http_upload_follow_up(ngx_http_upload_task_t *t)
{
    if (t->upload.state == NGX_HTTP_UPLOAD_FINISHING
        || t->upload.state == NGX_HTTP_UPLOAD_ABORTED)
    {
        ngx_http_upload_jobs_kick(0, t->upload.id, 0);
    }
}


ngx_int_t
ngx_http_upload_look_up(ngx_http_upload_task_t *t, ngx_http_upload_step_pt then)
{
    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_look_up);
    ngx_http_upload_query_ref(q, &t->ref);

    return ngx_http_upload_ask_upload(t, then);
}


static ngx_int_t
ngx_http_upload_aborted(ngx_http_upload_task_t *t)
{
    ngx_http_upload_follow_up(t);

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_abort_begin(ngx_http_upload_task_t *t)
{
    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_cancel);
    ngx_http_upload_query_ref(q, &t->ref);

    return ngx_http_upload_ask_upload(t, ngx_http_upload_aborted);
}


ngx_int_t
ngx_http_upload_abort(ngx_http_upload_task_t *t, ngx_http_upload_step_pt then)
{
    return ngx_http_upload_run(t, ngx_http_upload_abort_begin, NULL, then);
}


static ngx_int_t
ngx_http_upload_reset_done(ngx_http_upload_task_t *t)
{
    ngx_uint_t  *existed = t->data;

    if (existed) {
        *existed = (ngx_http_upload_row_text(t->query, 0, "part_md5").len > 0);
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_reset_ask(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_ask_upload(t, ngx_http_upload_reset_done);
}


ngx_int_t
ngx_http_upload_reset(ngx_http_upload_task_t *t, ngx_uint_t number,
    ngx_uint_t *existed, ngx_http_upload_step_pt then)
{
    ngx_http_upload_query_t  *q;

    t->part = number;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_reset_part);
    ngx_http_upload_query_ref(q, &t->ref);
    ngx_http_upload_query_int(q, ngx_min(number,
                                         NGX_HTTP_UPLOAD_MAX_PARTS + 1));

    return ngx_http_upload_run(t, ngx_http_upload_reset_ask, existed, then);
}


static ngx_int_t
ngx_http_upload_list_done(ngx_http_upload_task_t *t)
{
    ngx_array_t  *parts = t->data;

    ngx_uint_t                i, n;
    ngx_http_upload_part_t   *part;
    ngx_http_upload_query_t  *q;

    q = t->query;
    n = ngx_http_upload_query_rows(q);

    part = ngx_pcalloc(t->pool, (n + 1) * sizeof(ngx_http_upload_part_t));
    if (part == NULL) {
        return NGX_ERROR;
    }

    parts->elts = part;
    parts->nelts = n;
    parts->nalloc = n + 1;
    parts->size = sizeof(ngx_http_upload_part_t);
    parts->pool = t->pool;

    for (i = 0; i < n; i++, part++) {
        part->number = ngx_http_upload_row_int(q, i, "number");
        part->size = ngx_http_upload_row_int(q, i, "size");
        part->stored_at = ngx_http_upload_row_int(q, i, "stored_at");

        part->stored = (ngx_http_upload_row_bytes(q, i, "md5", part->md5,
                                                  sizeof(part->md5))
                        != -1);

        part->locked = (t->upload.layout == NGX_HTTP_UPLOAD_GRID
                        && ngx_http_upload_row_bool(q, i, "locked"));

        if (ngx_http_upload_row_copy(q, i, "checksum", t->pool, &part->checksum)
            != NGX_OK)
        {
            return NGX_ERROR;
        }
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_list_ask(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_ask(t, ngx_http_upload_list_done);
}


ngx_int_t
ngx_http_upload_list_parts(ngx_http_upload_task_t *t, ngx_uint_t after,
    ngx_uint_t limit, ngx_array_t *parts, ngx_http_upload_step_pt then)
{
    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_sql(t, t->upload.layout == NGX_HTTP_UPLOAD_GRID
                               ? &ngx_http_upload_sql_list_grid
                               : &ngx_http_upload_sql_list_parts);

    ngx_http_upload_query_int(q, t->upload.id);
    ngx_http_upload_query_int(q, ngx_min(after, NGX_HTTP_UPLOAD_MAX_PARTS));
    ngx_http_upload_query_int(q, ngx_min(limit, NGX_HTTP_UPLOAD_MAX_PARTS));

    return ngx_http_upload_run(t, ngx_http_upload_list_ask, parts, then);
}


ngx_int_t
ngx_http_upload_combined_etag(ngx_pool_t *pool, ngx_http_upload_part_t *parts,
    ngx_uint_t n, ngx_str_t *etag)
{
    u_char                 digest[NGX_HTTP_UPLOAD_MD5_SIZE];
    ngx_uint_t             i;
    ngx_http_upload_md5_t  md5;

    ngx_http_upload_md5_init(&md5);

    for (i = 0; i < n; i++) {
        ngx_http_upload_md5_update(&md5, parts[i].md5, sizeof(parts[i].md5));
    }

    ngx_http_upload_md5_final(&md5, digest);

    etag->data = ngx_pnalloc(pool, 2 * sizeof(digest) + 1 + NGX_INT_T_LEN);
    if (etag->data == NULL) {
        return NGX_ERROR;
    }

    etag->len = ngx_sprintf(etag->data, "%*xs-%ui", sizeof(digest), digest, n)
                - etag->data;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_number_list(ngx_pool_t *pool, ngx_array_t *numbers,
    ngx_str_t *text)
{
    u_char      *p;
    ngx_uint_t   i, *number;

    ngx_str_null(text);

    if (numbers == NULL) {
        return NGX_OK;
    }

    p = ngx_pnalloc(pool, numbers->nelts * (NGX_INT_T_LEN + 1) + 2);
    if (p == NULL) {
        return NGX_ERROR;
    }

    text->data = p;
    number = numbers->elts;

    *p++ = '{';

    for (i = 0; i < numbers->nelts; i++) {
        p = ngx_sprintf(p, i ? ",%ui" : "%ui", number[i]);
    }

    *p++ = '}';
    text->len = p - text->data;

    return NGX_OK;
}
