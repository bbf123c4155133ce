
/*
 * What a response of the store means for an operation.
 */


#include <ngx_http_upload_op.h>


#define NGX_HTTP_UPLOAD_OP_EMPTY_MD5  "d41d8cd98f00b204e9800998ecf8427e"


/* an error that is known by its code, or by its status if it has no code */

typedef struct {
    ngx_str_t                   code;
    ngx_uint_t                  status;
    ngx_http_upload_outcome_e   outcome;
    ngx_http_upload_op_cure_e   cure;
} ngx_http_upload_op_error_t;


#define ngx_http_upload_op_by_code(code, outcome, cure)                       \
    { ngx_string(code), 0, NGX_HTTP_UPLOAD_OUTCOME_##outcome,                 \
      ngx_http_upload_op_##cure }

#define ngx_http_upload_op_by_status(status, outcome, cure)                   \
    { ngx_null_string, status, NGX_HTTP_UPLOAD_OUTCOME_##outcome,             \
      ngx_http_upload_op_##cure }


/* the first match counts; each of these says that nothing was done */

static const ngx_http_upload_op_error_t  ngx_http_upload_op_errors[] = {
    ngx_http_upload_op_by_code("NoSuchKey", NOT_FOUND, stop),
    ngx_http_upload_op_by_code("NoSuchUpload", NO_UPLOAD, stop),
    ngx_http_upload_op_by_code("InvalidPart", INVALID_PART, stop),
    ngx_http_upload_op_by_code("PreconditionFailed", PRECONDITION, stop),
    ngx_http_upload_op_by_code("NotImplemented", UNSUPPORTED, stop),

    ngx_http_upload_op_by_code("EntityTooSmall", REFUSED, stop),
    ngx_http_upload_op_by_code("EntityTooLarge", REFUSED, stop),
    ngx_http_upload_op_by_code("InvalidPartOrder", REFUSED, stop),

    ngx_http_upload_op_by_code("KeyTooLongError", BAD_KEY, stop),
    ngx_http_upload_op_by_code("InvalidObjectName", BAD_KEY, stop),
    ngx_http_upload_op_by_code("XMinioInvalidObjectName", BAD_KEY, stop),
    ngx_http_upload_op_by_code("XMinioObjectExistsAsDirectory", BAD_KEY, stop),
    ngx_http_upload_op_by_code("XMinioParentIsObject", BAD_KEY, stop),

    ngx_http_upload_op_by_code("ExpiredToken", UNAVAILABLE, renew),
    ngx_http_upload_op_by_code("InvalidToken", UNAVAILABLE, renew),
    ngx_http_upload_op_by_code("TokenRefreshRequired", UNAVAILABLE, renew),
    ngx_http_upload_op_by_code("AuthorizationHeaderMalformed", UNAVAILABLE,
                               renew),

    ngx_http_upload_op_by_code("BadDigest", UNAVAILABLE, retry),
    ngx_http_upload_op_by_code("ConditionalRequestConflict", UNAVAILABLE,
                               retry),
    ngx_http_upload_op_by_code("IncompleteBody", UNAVAILABLE, retry),
    ngx_http_upload_op_by_code("OperationAborted", UNAVAILABLE, retry),
    ngx_http_upload_op_by_code("RequestTimeout", UNAVAILABLE, retry),
    ngx_http_upload_op_by_code("SlowDown", UNAVAILABLE, retry),
    ngx_http_upload_op_by_code("XAmzContentSHA256Mismatch", UNAVAILABLE, retry),

    ngx_http_upload_op_by_status(304, PRECONDITION, stop),
    ngx_http_upload_op_by_status(401, UNAVAILABLE, renew),
    ngx_http_upload_op_by_status(403, UNAVAILABLE, renew),

    /* the bucket is missing, or this is not the store's own 404 */
    ngx_http_upload_op_by_status(404, UNAVAILABLE, stop),

    ngx_http_upload_op_by_status(405, UNSUPPORTED, stop),
    ngx_http_upload_op_by_status(408, UNAVAILABLE, retry),
    ngx_http_upload_op_by_status(412, PRECONDITION, stop),
    ngx_http_upload_op_by_status(417, UNAVAILABLE, retry),
    ngx_http_upload_op_by_status(429, UNAVAILABLE, retry),
    ngx_http_upload_op_by_status(501, UNSUPPORTED, stop)
};


static ngx_int_t
ngx_http_upload_op_keep(ngx_http_upload_op_ctx_t *ctx, ngx_str_t *dst,
    ngx_str_t *src)
{
    dst->len = 0;

    if (src->len) {
        dst->data = ngx_pstrdup(ctx->pool, src);
        if (dst->data == NULL) {
            return NGX_ERROR;
        }

        dst->len = src->len;
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_op_entry(ngx_http_upload_store_reply_t *reply)
{
    ngx_http_upload_op_ctx_t  *ctx = reply->data;

    ngx_http_upload_op_entry_t  *entry;

    entry = ngx_array_push(&ctx->op.entries);
    if (entry == NULL) {
        return NGX_ERROR;
    }

    ngx_memzero(entry, sizeof(ngx_http_upload_op_entry_t));

    entry->number = reply->number;
    entry->size = reply->size;
    entry->time = reply->time;

    if (ngx_http_upload_op_keep(ctx, &entry->key, &reply->key) != NGX_OK
        || ngx_http_upload_op_keep(ctx, &entry->etag, &reply->etag) != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_op_keep(ctx, &entry->upload_id, &reply->upload_id);
}


ngx_int_t
ngx_http_upload_op_parser(ngx_http_upload_op_ctx_t *ctx)
{
    if (ctx->reply == NULL) {
        ctx->reply = ngx_palloc(ctx->pool,
                                sizeof(ngx_http_upload_store_reply_t));
        if (ctx->reply == NULL) {
            return NGX_ERROR;
        }
    }

    ngx_memzero(ctx->reply, offsetof(ngx_http_upload_store_reply_t, code_data));

    ctx->reply->root = ctx->kind->root;
    ctx->reply->data = ctx;
    ctx->parsed = 1;

    if (ctx->kind->listing) {
        ctx->reply->entry = ngx_http_upload_op_entry;

        if (ngx_array_init(&ctx->op.entries, ctx->pool, 16,
                           sizeof(ngx_http_upload_op_entry_t))
            != NGX_OK)
        {
            return NGX_ERROR;
        }
    }

    ctx->xml = ngx_http_upload_xml_create(NGX_HTTP_UPLOAD_STORE_REPLY_MAX,
                                          ngx_http_upload_store_reply_element,
                                          ctx->reply);

    return ctx->xml ? NGX_OK : NGX_ERROR;
}


/*
 * The functions that take results from a success return NULL, or what is wrong
 * with it.  That is worth a retry unless they set another outcome.
 */

static const char *
ngx_http_upload_op_etag(ngx_http_upload_op_ctx_t *ctx)
{
    ngx_str_t  *header, etag;

    header = ngx_http_upload_call_header(ctx->call, "etag");

    if (header == NULL) {
        return NULL;
    }

    etag = *header;

    if (ngx_http_upload_store_reply_etag(&etag) != NGX_OK) {
        return "its ETag is not valid";
    }

    ctx->op.etag = etag;

    return NULL;
}


static const char *
ngx_http_upload_op_stored(ngx_http_upload_op_ctx_t *ctx)
{
    ngx_str_t             *cipher;
    ngx_http_upload_op_t  *op;

    op = &ctx->op;

    if (op->etag.len == 0) {
        return "its response has no ETag";
    }

    cipher = ngx_http_upload_call_header(ctx->call,
                                         "x-amz-server-side-encryption");

    op->etag_is_md5 = !ctx->store->etag_opaque
                      && (cipher == NULL || cipher->len < 7
                          || ngx_strncmp(cipher->data, "aws:kms", 7) != 0);

    if (op->etag_is_md5) {
        ngx_strlow(op->etag.data, op->etag.data, op->etag.len);
    }

    return NULL;
}


static const char *
ngx_http_upload_op_extent(ngx_http_upload_op_ctx_t *ctx, off_t length)
{
    off_t                  offset;
    ngx_str_t             *range;
    ngx_http_upload_op_t  *op;

    op = &ctx->op;

    op->length = length;
    op->size = length;
    offset = 0;

    if (op->status == NGX_HTTP_PARTIAL_CONTENT) {
        range = ngx_http_upload_call_header(ctx->call, "content-range");

        if (range == NULL
            || ngx_http_upload_store_reply_range(range, &offset, &op->length,
                                                 &op->size)
               != NGX_OK
            || (length != -1 && length != op->length))
        {
            return "its Content-Range is not valid";
        }
    }

    if (op->length == -1) {
        return "its response has no length";
    }

    if (ctx->type == NGX_HTTP_UPLOAD_OP_HEAD) {
        return NULL;
    }

    if (ctx->offset + ctx->size > op->size) {
        op->outcome = NGX_HTTP_UPLOAD_OUTCOME_REFUSED;
        return "the object is shorter than expected";
    }

    if (offset != ctx->offset
        || op->length != (ctx->size ? ctx->size : op->size - offset))
    {
        return "it did not send the range that was asked for";
    }

    return NULL;
}


/* takes the prefix off each key, and the markers from the last entry */

static const char *
ngx_http_upload_op_page(ngx_http_upload_op_ctx_t *ctx)
{
    u_char                      *p;
    ngx_uint_t                   i;
    ngx_http_upload_op_t        *op;
    ngx_http_upload_op_entry_t  *entry;

    op = &ctx->op;
    entry = op->entries.elts;

    for (i = 0; ctx->kind->bucket && i < op->entries.nelts; i++) {

        if (ctx->reply->url_encoded) {
            ngx_http_upload_store_reply_key(&entry[i].key);
        }

        if (entry[i].key.len < ctx->key.len
            || ngx_memcmp(entry[i].key.data, ctx->key.data, ctx->key.len) != 0)
        {
            return "it listed a key from outside the prefix";
        }

        entry[i].key.len -= ctx->store->prefix.len;
        entry[i].key.data += ctx->store->prefix.len;
    }

    if (!ctx->reply->truncated) {
        return NULL;
    }

    if (op->entries.nelts == 0) {
        return "it cut a listing short before its first entry";
    }

    entry += op->entries.nelts - 1;

    op->truncated = 1;
    op->next_marker = entry->key;
    op->next_upload_marker = entry->upload_id;

    if (ctx->type == NGX_HTTP_UPLOAD_OP_LIST_PARTS) {
        p = ngx_pnalloc(ctx->pool, NGX_INT_T_LEN);
        if (p == NULL) {
            return "no memory";
        }

        op->next_marker.len = ngx_sprintf(p, "%ui", entry->number) - p;
        op->next_marker.data = p;
    }

    return NULL;
}


/* only the expected root element is a success: an empty body is not one */

static const char *
ngx_http_upload_op_document(ngx_http_upload_op_ctx_t *ctx)
{
    ngx_http_upload_op_t           *op;
    ngx_http_upload_store_reply_t  *reply;

    op = &ctx->op;
    reply = ctx->reply;

    if (!ctx->parsed || !reply->success) {

        /* a store that ignores the copy's headers has stored an empty part */

        if (ctx->type == NGX_HTTP_UPLOAD_OP_COPY_PART && ctx->received == 0
            && ngx_http_upload_xml_is(&op->etag, NGX_HTTP_UPLOAD_OP_EMPTY_MD5))
        {
            op->outcome = NGX_HTTP_UPLOAD_OUTCOME_UNSUPPORTED;
            ctx->store->no_copy = 1;

            return "it ignores the source";
        }

        return "its response does not hold a result";
    }

    if (ctx->kind->listing) {
        return ngx_http_upload_op_page(ctx);
    }

    op->etag = reply->etag;
    op->upload_id = reply->upload_id;

    if (ctx->type == NGX_HTTP_UPLOAD_OP_CREATE && op->upload_id.len == 0) {
        return "its response has no upload id";
    }

    if (ctx->type == NGX_HTTP_UPLOAD_OP_COPY_PART) {
        return ngx_http_upload_op_stored(ctx);
    }

    return NULL;
}


static const char *
ngx_http_upload_op_success(ngx_http_upload_op_ctx_t *ctx)
{
    const char                    *error;
    ngx_http_upload_call_state_t  *state;

    state = ngx_http_upload_call_state(ctx->call);

    if (!state->sent) {
        return "it answered before it had the whole request";
    }

    error = ngx_http_upload_op_etag(ctx);
    if (error) {
        return error;
    }

    switch (ctx->type) {

    case NGX_HTTP_UPLOAD_OP_PUT:
    case NGX_HTTP_UPLOAD_OP_PART:
        return ngx_http_upload_op_stored(ctx);

    case NGX_HTTP_UPLOAD_OP_GET:
    case NGX_HTTP_UPLOAD_OP_HEAD:
        return ngx_http_upload_op_extent(ctx, state->length);

    default:
        return ctx->kind->root ? ngx_http_upload_op_document(ctx) : NULL;
    }
}


static void
ngx_http_upload_op_classify(ngx_http_upload_op_ctx_t *ctx)
{
    ngx_uint_t                         i, n;
    ngx_http_upload_op_t              *op;
    const ngx_http_upload_op_error_t  *e;

    op = &ctx->op;
    n = sizeof(ngx_http_upload_op_errors) / sizeof(ngx_http_upload_op_error_t);

    for (i = 0; i < n; i++) {
        e = &ngx_http_upload_op_errors[i];

        if (e->status ? e->status == op->status
                      : (e->code.len == op->code.len
                         && ngx_memcmp(e->code.data, op->code.data, e->code.len)
                            == 0))
        {
            op->outcome = e->outcome;
            ctx->cure = e->cure;
            ctx->refused = 1;
            return;
        }
    }

    op->outcome = NGX_HTTP_UPLOAD_OUTCOME_UNAVAILABLE;

    if (op->status < NGX_HTTP_SPECIAL_RESPONSE
        || op->status >= NGX_HTTP_INTERNAL_SERVER_ERROR)
    {
        ctx->cure = ngx_http_upload_op_retry;
        return;
    }

    /* a redirect means a wrong region; with no code, a 4xx may be anything */

    ctx->refused = 1;

    if (op->status == NGX_HTTP_BAD_REQUEST && op->code.len == 0) {
        ctx->cure = ngx_http_upload_op_renew;

    } else if (op->status >= NGX_HTTP_BAD_REQUEST) {
        op->outcome = NGX_HTTP_UPLOAD_OUTCOME_REFUSED;
    }
}


/* learns what the store lacks, and does without it where that is possible */

static void
ngx_http_upload_op_unsupported(ngx_http_upload_op_ctx_t *ctx)
{
    if (ctx->type == NGX_HTTP_UPLOAD_OP_COPY_PART) {
        ctx->store->no_copy = 1;

    } else if (ctx->type == NGX_HTTP_UPLOAD_OP_DELETE_MANY) {
        ctx->store->no_delete_many = 1;
        ctx->cure = ngx_http_upload_op_repeat;

    } else if (ctx->if_absent) {

        if (ctx->type == NGX_HTTP_UPLOAD_OP_PUT) {
            ctx->store->no_if_absent = 1;

        } else {
            ctx->store->no_complete_if_absent = 1;
        }

        ctx->if_absent = 0;
        ctx->cure = ngx_http_upload_op_repeat;
        ctx->op.outcome = NGX_HTTP_UPLOAD_OUTCOME_UNAVAILABLE;
    }
}


static void
ngx_http_upload_op_failure(ngx_http_upload_op_ctx_t *ctx)
{
    ngx_http_upload_op_t  *op;

    op = &ctx->op;

    ngx_http_upload_op_classify(ctx);

    if (ctx->type == NGX_HTTP_UPLOAD_OP_HEAD
        && op->status == NGX_HTTP_NOT_FOUND)
    {
        op->outcome = NGX_HTTP_UPLOAD_OUTCOME_NOT_FOUND;

    } else if (ctx->error && op->code.len == 0) {

        /* the body, which would have told more, was lost */

        op->outcome = NGX_HTTP_UPLOAD_OUTCOME_UNAVAILABLE;
        ctx->cure = ngx_http_upload_op_retry;

    } else if (op->outcome == NGX_HTTP_UPLOAD_OUTCOME_UNSUPPORTED) {
        ngx_http_upload_op_unsupported(ctx);

    } else if (op->outcome == NGX_HTTP_UPLOAD_OUTCOME_BAD_KEY
               && (ctx->type == NGX_HTTP_UPLOAD_OP_LIST_UPLOADS
                   || ctx->type == NGX_HTTP_UPLOAD_OP_DELETE))
    {
        /* there is nothing under such a key */

        op->outcome = NGX_HTTP_UPLOAD_OUTCOME_OK;

    } else if (op->outcome == NGX_HTTP_UPLOAD_OUTCOME_NOT_FOUND) {

        if (ctx->type == NGX_HTTP_UPLOAD_OP_DELETE) {
            op->outcome = NGX_HTTP_UPLOAD_OUTCOME_OK;

        } else if (ctx->kind->upload
                   && ctx->type != NGX_HTTP_UPLOAD_OP_COPY_PART)
        {
            op->outcome = NGX_HTTP_UPLOAD_OUTCOME_NO_UPLOAD;
        }

    } else if (ctx->type == NGX_HTTP_UPLOAD_OP_DELETE_MANY
               && (op->outcome == NGX_HTTP_UPLOAD_OUTCOME_REFUSED
                   || op->status == NGX_HTTP_OK))
    {
        /* single deletes say more clearly what is wrong with which key */

        ctx->cure = ngx_http_upload_op_repeat;

    } else if (ctx->type == NGX_HTTP_UPLOAD_OP_COMPLETE
               && ngx_http_upload_xml_is(&op->code,
                                         "ConditionalRequestConflict"))
    {
        op->outcome = NGX_HTTP_UPLOAD_OUTCOME_PRECONDITION;
        ctx->cure = ngx_http_upload_op_stop;
    }
}


void
ngx_http_upload_op_judge(ngx_http_upload_op_ctx_t *ctx)
{
    ngx_http_upload_op_t  *op;

    op = &ctx->op;

    op->outcome = NGX_HTTP_UPLOAD_OUTCOME_OK;

    if (ctx->parsed && ctx->reply->failure) {
        op->code = ctx->reply->code;
    }

    if (op->status >= NGX_HTTP_SPECIAL_RESPONSE
        || (ctx->parsed && ctx->reply->failure))
    {
        ngx_http_upload_op_failure(ctx);
        return;
    }

    if (ctx->error == NULL) {
        ctx->error = ngx_http_upload_op_success(ctx);
    }

    if (ctx->error == NULL) {
        return;
    }

    if (op->outcome == NGX_HTTP_UPLOAD_OUTCOME_OK) {
        op->outcome = NGX_HTTP_UPLOAD_OUTCOME_UNAVAILABLE;
        ctx->cure = ngx_http_upload_op_retry;

    } else {
        ctx->refused = 1;
    }
}
