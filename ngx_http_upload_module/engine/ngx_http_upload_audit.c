
/*
 * Comparing an upload's slots with the parts that the store has.
 */


#include "ngx_http_upload_finish.h"


typedef struct {
    ngx_array_t   numbers;
    json_t       *etags;
    ngx_uint_t    gone;
} ngx_http_upload_audit_t;


static ngx_int_t ngx_http_upload_audit_listed(ngx_http_upload_task_t *t);


static ngx_int_t
ngx_http_upload_audit_compare(ngx_http_upload_task_t *t)
{
    ngx_http_upload_audit_t  *a = t->data;

    ngx_str_t                 numbers, etags;
    ngx_http_upload_query_t  *q;

    if (ngx_http_upload_number_list(t->pool, a->gone ? NULL : &a->numbers,
                                    &numbers)
        != NGX_OK
        || ngx_http_upload_json_dump(t->pool, a->etags, &etags) != NGX_OK)
    {
        return NGX_ERROR;
    }

    q = ngx_http_upload_job_sql(t, &ngx_http_upload_sql_audit);
    ngx_http_upload_query_text(q, &numbers);
    ngx_http_upload_query_text(q, &etags);

    return ngx_http_upload_ask_checked(t, NULL);
}


static ngx_int_t
ngx_http_upload_audit_list(ngx_http_upload_task_t *t)
{
    ngx_http_upload_audit_t  *a = t->data;

    ngx_http_upload_op_args_t  args;

    ngx_memzero(&args, sizeof(ngx_http_upload_op_args_t));

    args.type = NGX_HTTP_UPLOAD_OP_LIST_PARTS;
    args.key = t->upload.key;
    args.upload_id = t->upload.multipart_id;

    if (a->numbers.nelts) {
        args.marker = t->op->next_marker;
    }

    return ngx_http_upload_attempt(t, &args, ngx_http_upload_audit_listed);
}


static ngx_int_t
ngx_http_upload_audit_listed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_audit_t  *a = t->data;

    ngx_uint_t                   i, *number;
    ngx_http_upload_op_t        *op;
    ngx_http_upload_op_entry_t  *entry;

    op = t->op;

    if (op->outcome == NGX_HTTP_UPLOAD_OUTCOME_NO_UPLOAD) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NO_UPLOAD, NULL);
    }

    if (op->outcome != NGX_HTTP_UPLOAD_OUTCOME_OK
        || (op->truncated && op->entries.nelts == 0)
        || a->numbers.nelts + op->entries.nelts > NGX_HTTP_UPLOAD_MAX_CELLS)
    {
        return ngx_http_upload_fail_op(t, op);
    }

    entry = op->entries.elts;

    for (i = 0; i < op->entries.nelts; i++) {
        number = ngx_array_push(&a->numbers);

        if (number == NULL
            || json_array_append_new(a->etags,
                                  ngx_http_upload_json_string(&entry[i].etag)))
        {
            return NGX_ERROR;
        }

        *number = entry[i].number;
    }

    return ngx_http_upload_go(t, op->truncated ? ngx_http_upload_audit_list
                                               : ngx_http_upload_audit_compare);
}


ngx_int_t
ngx_http_upload_audit(ngx_http_upload_task_t *t, ngx_uint_t gone,
    ngx_http_upload_step_pt then)
{
    ngx_http_upload_audit_t  *a;

    a = ngx_palloc(t->pool, sizeof(ngx_http_upload_audit_t));

    if (a == NULL
        || ngx_array_init(&a->numbers, t->pool, 64, sizeof(ngx_uint_t))
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    a->gone = gone;

    a->etags = ngx_http_upload_json_keep(t->pool, json_array());
    if (a->etags == NULL) {
        return NGX_ERROR;
    }

    return ngx_http_upload_run(t, gone ? ngx_http_upload_audit_compare
                                       : ngx_http_upload_audit_list, a, then);
}
