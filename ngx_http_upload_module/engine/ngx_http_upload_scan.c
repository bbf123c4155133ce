
/*
 * A look at the file that an open upload's staged parts would make.
 */


#include "ngx_http_upload_scan.h"


/* parts in one query */
#define NGX_HTTP_UPLOAD_SCAN_BATCH  64

/* The first request is for this much only, which is mostly enough. */
#define NGX_HTTP_UPLOAD_SCAN_FIRST  16384


typedef struct {
    ngx_http_upload_scan_pt     look;
    void                       *data;

    ngx_http_upload_op_args_t   args;       /* of the current request */

    /* where the next request begins: a row of t->query, and in its part */
    ngx_uint_t                  row;
    off_t                       offset;

    int64_t                     number;     /* the last part asked for whole */

    unsigned                    begun:1;    /* a request has been made */
    unsigned                    enough:1;   /* "look" wants no more */
} ngx_http_upload_scan_t;


static ngx_int_t ngx_http_upload_scan_list(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_scan_next(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_scan_opened(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_scan_read(ngx_http_upload_task_t *t);


ngx_int_t
ngx_http_upload_scan(ngx_http_upload_task_t *t, ngx_http_upload_scan_pt look,
    void *data, ngx_http_upload_step_pt then)
{
    ngx_http_upload_scan_t  *scan;

    scan = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_scan_t));
    if (scan == NULL) {
        return NGX_ERROR;
    }

    scan->look = look;
    scan->data = data;
    scan->args.type = NGX_HTTP_UPLOAD_OP_GET;

    return ngx_http_upload_run(t, ngx_http_upload_scan_list, scan, then);
}


static ngx_int_t
ngx_http_upload_scan_list(ngx_http_upload_task_t *t)
{
    ngx_http_upload_scan_t   *scan;
    ngx_http_upload_query_t  *q;

    scan = t->data;
    scan->row = 0;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_staged_parts);
    ngx_http_upload_query_int(q, t->upload.id);
    ngx_http_upload_query_int(q, scan->number);
    ngx_http_upload_query_int(q, NGX_HTTP_UPLOAD_SCAN_BATCH);

    return ngx_http_upload_ask(t, ngx_http_upload_scan_next);
}


static ngx_int_t
ngx_http_upload_scan_next(ngx_http_upload_task_t *t)
{
    off_t                    size;
    ngx_http_upload_scan_t  *scan;

    scan = t->data;

    if (scan->row == NGX_HTTP_UPLOAD_SCAN_BATCH) {
        return ngx_http_upload_go(t, ngx_http_upload_scan_list);
    }

    if (scan->row == ngx_http_upload_query_rows(t->query)) {
        return NGX_OK;
    }

    size = ngx_http_upload_row_int(t->query, scan->row, "size");

    scan->args.key = ngx_http_upload_row_text(t->query, scan->row, "staged");
    scan->args.offset = scan->offset;
    scan->args.size = scan->begun ? size - scan->offset
                                  : ngx_min(size, NGX_HTTP_UPLOAD_SCAN_FIRST);

    scan->begun = 1;
    scan->offset += scan->args.size;

    if (scan->offset == size) {
        scan->number = ngx_http_upload_row_int(t->query, scan->row, "number");
        scan->offset = 0;
        scan->row++;
    }

    return ngx_http_upload_attempt(t, &scan->args, ngx_http_upload_scan_opened);
}


static ngx_int_t
ngx_http_upload_scan_opened(ngx_http_upload_task_t *t)
{
    ngx_str_t                 key;
    ngx_http_upload_scan_t   *scan;
    ngx_http_upload_query_t  *q;

    scan = t->data;

    if (t->op->outcome == NGX_HTTP_UPLOAD_OUTCOME_OK) {
        return ngx_http_upload_go(t, ngx_http_upload_scan_read);
    }

    if (t->op->outcome != NGX_HTTP_UPLOAD_OUTCOME_NOT_FOUND) {
        return ngx_http_upload_fail_op(t, t->op);
    }

    /* the key is in the query that the next one replaces */

    key.len = scan->args.key.len;
    key.data = ngx_pstrdup(t->pool, &scan->args.key);
    if (key.data == NULL) {
        return NGX_ERROR;
    }

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_lose_part);
    ngx_http_upload_query_int(q, t->upload.id);
    ngx_http_upload_query_text(q, &key);

    return ngx_http_upload_ask_upload(t, NULL);
}


static ngx_int_t
ngx_http_upload_scan_read(ngx_http_upload_task_t *t)
{
    ngx_buf_t               *b;
    ngx_int_t                rc;
    ngx_http_upload_scan_t  *scan;

    scan = t->data;

    for ( ;; ) {
        rc = ngx_http_upload_op_read(t->op, &b);

        if (rc == NGX_ERROR) {
            return ngx_http_upload_fail_op(t, t->op);
        }

        if (rc == NGX_DONE) {
            return scan->enough
                   ? NGX_OK : ngx_http_upload_go(t, ngx_http_upload_scan_next);
        }

        if (rc != NGX_OK) {
            return rc;
        }

        if (!scan->enough) {
            scan->enough = scan->look(scan->data, b->pos, b->last - b->pos)
                           != NGX_AGAIN;
        }

        b->pos = b->last;

        /* a short answer is read to its end, which keeps its connection */

        if (scan->enough && t->op->length > NGX_HTTP_UPLOAD_SCAN_FIRST) {
            ngx_http_upload_op_close(t->op);
            t->op = NULL;

            return NGX_OK;
        }
    }
}
