
/*
 * Reading an upload from a query's row.
 */


#include "ngx_http_upload_record.h"


typedef struct {
    const char  *name;
    size_t       offset;
} ngx_http_upload_column_t;


#define ngx_http_upload_column(field)                                         \
    { #field, offsetof(ngx_http_upload_t, field) }


static ngx_http_upload_column_t  ngx_http_upload_text_columns[] = {
    ngx_http_upload_column(public_id),
    ngx_http_upload_column(token),
    ngx_http_upload_column(api),
    ngx_http_upload_column(key_id),
    ngx_http_upload_column(bucket),
    ngx_http_upload_column(name),
    ngx_http_upload_column(path),
    ngx_http_upload_column(store_url),
    ngx_http_upload_column(store_prefix),
    ngx_http_upload_column(content_type),
    ngx_http_upload_column(headers),
    ngx_http_upload_column(metadata),
    ngx_http_upload_column(options),
    ngx_http_upload_column(multipart_id),
    ngx_http_upload_column(etag),
    ngx_http_upload_column(store_etag),
    ngx_http_upload_column(checksum),
    { NULL, 0 }
};


/* each in the order of its enum */

const char *const  ngx_http_upload_layouts[] = {
    "grid", "numbered", "packed", "stream", NULL
};

static const char *const  ngx_http_upload_states[] = {
    "open", "finishing", "completed", "aborted", NULL
};

static const char *const  ngx_http_upload_abort_reasons[] = {
    "request", "expiry", "failure", NULL
};


static ngx_int_t
ngx_http_upload_assign(ngx_pool_t *pool, ngx_str_t *dst, u_char *data,
    size_t len)
{
    if (data == NULL) {
        ngx_str_null(dst);
        return NGX_OK;
    }

    if (dst->data && dst->len == len && ngx_memcmp(dst->data, data, len) == 0) {
        return NGX_OK;
    }

    dst->len = 0;
    dst->data = ngx_pnalloc(pool, len + 1);
    if (dst->data == NULL) {
        return NGX_ERROR;
    }

    *ngx_cpymem(dst->data, data, len) = '\0';
    dst->len = len;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_row_copy(ngx_http_upload_query_t *q, ngx_uint_t row,
    const char *column, ngx_pool_t *pool, ngx_str_t *dst)
{
    ngx_str_t  value;

    value = ngx_http_upload_row_text(q, row, column);

    return ngx_http_upload_assign(pool, dst, value.data, value.len);
}


static ngx_int_t
ngx_http_upload_row_copy_bytes(ngx_http_upload_query_t *q, ngx_uint_t row,
    const char *column, ngx_pool_t *pool, ngx_str_t *dst)
{
    u_char   bytes[NGX_HTTP_UPLOAD_MAX_PARTS / 8];
    ssize_t  n;

    n = ngx_http_upload_row_bytes(q, row, column, bytes, sizeof(bytes));

    return ngx_http_upload_assign(pool, dst, n < 0 ? NULL : bytes, (size_t) n);
}


static ngx_uint_t
ngx_http_upload_row_enum(ngx_http_upload_query_t *q, ngx_uint_t row,
    const char *column, const char *const *names)
{
    ngx_str_t   value;
    ngx_uint_t  i;

    value = ngx_http_upload_row_text(q, row, column);

    for (i = 0; value.data && names[i]; i++) {
        if (ngx_strcmp(value.data, names[i]) == 0) {
            return i;
        }
    }

    return 0;
}


static void
ngx_http_upload_record_numbers(ngx_http_upload_t *u, ngx_http_upload_query_t *q,
    ngx_uint_t row)
{
    ngx_str_t  refusal;

    u->layout = ngx_http_upload_row_enum(q, row, "layout",
                                         ngx_http_upload_layouts);
    u->state = ngx_http_upload_row_enum(q, row, "state",
                                        ngx_http_upload_states);
    u->abort_reason = ngx_http_upload_row_enum(q, row, "abort_reason",
                                               ngx_http_upload_abort_reasons);

    refusal = ngx_http_upload_row_text(q, row, "refusal");
    u->refusal = refusal.data ? ngx_http_upload_error_find(&refusal)
                              : NGX_HTTP_UPLOAD_E_NONE;

    u->size = ngx_http_upload_row_int(q, row, "size");
    u->max_size = ngx_http_upload_row_int(q, row, "max_size");
    u->part_size = ngx_http_upload_row_int(q, row, "part_size");
    u->parts_total = ngx_http_upload_row_int(q, row, "parts_total");
    u->cell_size = ngx_http_upload_row_int(q, row, "cell_size");
    u->lock_timeout = ngx_http_upload_row_int(q, row, "lock_ms");
    u->revision = ngx_http_upload_row_int(q, row, "revision");
    u->parts_done = ngx_http_upload_row_int(q, row, "parts_done");
    u->bytes_done = ngx_http_upload_row_int(q, row, "bytes_done");
    u->created_at = ngx_http_upload_row_int(q, row, "created_at");
    u->ended_at = ngx_http_upload_row_int(q, row, "ended_at");
    u->expires_at = ngx_http_upload_row_int(q, row, "expires_at");

    u->named = ngx_http_upload_row_bool(q, row, "named");
    u->partial = ngx_http_upload_row_bool(q, row, "partial");
    u->digest = ngx_http_upload_row_bool(q, row, "digest");
    u->verify = ngx_http_upload_row_bool(q, row, "verify");
}


ngx_int_t
ngx_http_upload_record_load(ngx_http_upload_t *u, ngx_pool_t *pool,
    ngx_http_upload_query_t *q, ngx_uint_t row)
{
    u_char                     key[NGX_HTTP_UPLOAD_STORE_KEY_MAX], *last;
    int64_t                    id;
    ngx_http_upload_column_t  *c;

    id = ngx_http_upload_row_int(q, row, "id");

    if (id == -1) {
        return NGX_OK;
    }

    for (c = ngx_http_upload_text_columns; c->name; c++) {
        if (ngx_http_upload_row_copy(q, row, c->name, pool,
                                     (ngx_str_t *) ((u_char *) u + c->offset))
            != NGX_OK)
        {
            return NGX_ERROR;
        }
    }

    last = ngx_snprintf(key, sizeof(key), "%V/%V", &u->bucket, &u->path);

    if (ngx_http_upload_assign(pool, &u->key, key, last - key) != NGX_OK
        || ngx_http_upload_row_copy_bytes(q, row, "md5", pool, &u->md5)
           != NGX_OK
        || ngx_http_upload_row_copy_bytes(q, row, "computed_md5", pool,
                                          &u->computed_md5)
           != NGX_OK
        || ngx_http_upload_row_copy_bytes(q, row, "present", pool, &u->present)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    ngx_http_upload_record_numbers(u, q, row);
    u->id = id;

    return NGX_OK;
}


void
ngx_http_upload_query_ref(ngx_http_upload_query_t *q,
    ngx_http_upload_ref_t *ref)
{
    ngx_http_upload_query_text(q, &ref->api);
    ngx_http_upload_query_text(q, &ref->store->name);
    ngx_http_upload_query_text(q, &ref->token);
    ngx_http_upload_query_text(q, &ref->bucket);
    ngx_http_upload_query_text(q, &ref->name);
    ngx_http_upload_query_text(q, &ref->key_id);
}
