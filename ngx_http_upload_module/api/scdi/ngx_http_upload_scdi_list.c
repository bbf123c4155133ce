
/*
 * SCDI's lists of objects and of buckets.  The protocol has no paging, so the
 * catalog's pages are streamed as one JSON array.
 */


#include "ngx_http_upload_output.h"
#include "ngx_http_upload_scdi.h"


#define NGX_HTTP_UPLOAD_SCDI_LIST_BUFFER  32768

/* room for an entry whose name is escaped throughout, and for the "]" */
#define NGX_HTTP_UPLOAD_SCDI_LIST_ENTRY                                       \
    (6 * NGX_HTTP_UPLOAD_STORE_KEY_MAX + 512)


typedef struct {
    ngx_http_upload_listing_t   listing;    /* a page, in a pool of its own */
    ngx_uint_t                  next;       /* its first unwritten entry */
    ngx_chain_t                *out;
    unsigned                    begun:1;    /* an entry has been written */

    /* the page's last name, which outlives the page */
    u_char                      after[NGX_HTTP_UPLOAD_STORE_KEY_MAX];
} ngx_http_upload_scdi_list_t;


static ngx_int_t ngx_http_upload_scdi_list_page(ngx_http_upload_task_t *t);


static ngx_int_t
ngx_http_upload_scdi_list_entry(ngx_http_upload_task_t *t,
    ngx_http_upload_scdi_list_t *l, ngx_http_upload_entry_t *entry)
{
    size_t      len, room;
    json_t     *value;
    ngx_buf_t  *b;

    b = l->out->buf;

    if (l->begun) {
        *b->last++ = ',';
    }

    l->begun = 1;

    value = t->ref.bucket.len
            ? ngx_http_upload_scdi_object_json(entry)
            : ngx_http_upload_scdi_bucket_json(&entry->name, entry->created_at);

    room = b->end - b->last - 1;
    len = json_dumpb(value, (char *) b->last, room, JSON_COMPACT);

    json_decref(value);

    if (len == 0 || len > room) {
        return NGX_ERROR;
    }

    b->last += len;

    return NGX_OK;
}


/* a list that fits the buffer gets a Content-Length */

static ngx_int_t
ngx_http_upload_scdi_list_send(ngx_http_upload_task_t *t,
    ngx_http_upload_scdi_list_t *l, ngx_http_upload_step_pt then)
{
    if (!t->request->header_sent
        && ngx_http_upload_send_header(t, NGX_HTTP_OK, "application/json",
                                       then ? -1 : ngx_buf_size(l->out->buf))
           != NGX_OK)
    {
        return NGX_OK;
    }

    return ngx_http_upload_output(t, l->out, then == NULL, then);
}


static ngx_int_t
ngx_http_upload_scdi_list_write(ngx_http_upload_task_t *t)
{
    ngx_http_upload_scdi_list_t  *l = t->data;

    ngx_buf_t                *b;
    ngx_str_t                *name;
    ngx_http_upload_entry_t  *entries;

    b = l->out->buf;
    entries = l->listing.entries.elts;

    for ( /* void */ ; l->next < l->listing.entries.nelts; l->next++) {

        if (b->end - b->last < NGX_HTTP_UPLOAD_SCDI_LIST_ENTRY) {
            return ngx_http_upload_scdi_list_send(t, l,
                                               ngx_http_upload_scdi_list_write);
        }

        if (ngx_http_upload_scdi_list_entry(t, l, &entries[l->next]) != NGX_OK)
        {
            return NGX_ERROR;
        }
    }

    if (!l->listing.truncated) {
        *b->last++ = ']';

        return ngx_http_upload_scdi_list_send(t, l, NULL);
    }

    name = &entries[l->next - 1].name;

    l->listing.after.data = l->after;
    l->listing.after.len = ngx_min(name->len, sizeof(l->after));

    ngx_memcpy(l->after, name->data, l->listing.after.len);

    return ngx_http_upload_go(t, ngx_http_upload_scdi_list_page);
}


static ngx_int_t
ngx_http_upload_scdi_list_page(ngx_http_upload_task_t *t)
{
    ngx_http_upload_scdi_list_t  *l = t->data;

    ngx_reset_pool(l->listing.pool);

    l->next = 0;

    if (t->ref.bucket.len) {
        return ngx_http_upload_list_objects(t, &l->listing,
                                            ngx_http_upload_scdi_list_write);
    }

    return ngx_http_upload_list_buckets(t, &ngx_http_upload_ctx(t)->key.buckets,
                                        &l->listing,
                                        ngx_http_upload_scdi_list_write);
}


static void
ngx_http_upload_scdi_list_cleanup(void *data)
{
    ngx_destroy_pool(data);
}


ngx_int_t
ngx_http_upload_scdi_list(ngx_http_upload_task_t *t)
{
    ngx_pool_cleanup_t           *cln;
    ngx_http_upload_scdi_list_t  *l;

    l = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_scdi_list_t));
    cln = ngx_pool_cleanup_add(t->pool, 0);

    if (l == NULL || cln == NULL) {
        return NGX_ERROR;
    }

    l->listing.bucket = t->ref.bucket;
    l->listing.limit = NGX_HTTP_UPLOAD_MAX_PAGE;

    l->listing.pool = ngx_create_pool(NGX_DEFAULT_POOL_SIZE, t->log);
    if (l->listing.pool == NULL) {
        return NGX_ERROR;
    }

    cln->handler = ngx_http_upload_scdi_list_cleanup;
    cln->data = l->listing.pool;

    l->out = ngx_http_upload_output_create(t, NGX_HTTP_UPLOAD_SCDI_LIST_BUFFER);
    if (l->out == NULL) {
        return NGX_ERROR;
    }

    *l->out->buf->last++ = '[';

    return ngx_http_upload_run(t, ngx_http_upload_scdi_list_page, l, NULL);
}
