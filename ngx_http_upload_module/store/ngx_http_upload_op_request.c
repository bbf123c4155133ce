
/*
 * The request that each operation makes of the store.
 */


#include <ngx_http_upload_op.h>
#include <ngx_md5.h>


#define NGX_HTTP_UPLOAD_OP_PARAMS_MAX  6


/* in the order of ngx_http_upload_op_type_e */

static const ngx_http_upload_op_kind_t  ngx_http_upload_op_kinds[] = {
    { "PutObject", ngx_string("PUT"), NULL, 1, 0, 0, 0 },
    { "UploadPart", ngx_string("PUT"), NULL, 1, 1, 0, 0 },
    { "UploadPartCopy", ngx_string("PUT"), "CopyPartResult", 1, 1, 0, 0 },
    { "GetObject", ngx_string("GET"), NULL, 0, 0, 0, 0 },
    { "HeadObject", ngx_string("HEAD"), NULL, 0, 0, 0, 0 },
    { "DeleteObject", ngx_string("DELETE"), NULL, 1, 0, 0, 0 },
    { "DeleteObjects", ngx_string("POST"), "DeleteResult", 1, 0, 1, 0 },
    { "CreateMultipartUpload", ngx_string("POST"),
      "InitiateMultipartUploadResult", 1, 0, 0, 0 },
    { "CompleteMultipartUpload", ngx_string("POST"),
      "CompleteMultipartUploadResult", 1, 1, 0, 0 },
    { "AbortMultipartUpload", ngx_string("DELETE"), NULL, 1, 1, 0, 0 },
    { "ListObjects", ngx_string("GET"), "ListBucketResult", 0, 0, 1, 1 },
    { "ListMultipartUploads", ngx_string("GET"),
      "ListMultipartUploadsResult", 0, 0, 1, 1 },
    { "ListParts", ngx_string("GET"), "ListPartsResult", 0, 1, 0, 1 },
    { "ListObjects", ngx_string("GET"), "ListBucketResult", 0, 0, 1, 0 }
};


static ngx_str_t  ngx_http_upload_op_no_payload = ngx_string(
    "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855");


static ngx_int_t
ngx_http_upload_op_decline(ngx_http_upload_op_ctx_t *ctx, const char *error)
{
    ctx->op.outcome = NGX_HTTP_UPLOAD_OUTCOME_REFUSED;
    ctx->error = error;

    return NGX_DONE;
}


/* puts the storage's prefix before a name */

static ngx_int_t
ngx_http_upload_op_key(ngx_http_upload_op_ctx_t *ctx, ngx_str_t *key,
    ngx_str_t *name, ngx_uint_t may_be_empty)
{
    u_char  *p;
    size_t   len;

    len = ctx->store->prefix.len + name->len;

    if (len > NGX_HTTP_UPLOAD_STORE_KEY_MAX) {
        return ngx_http_upload_op_decline(ctx, "the key is too long");
    }

    /* that would be a request about the bucket */

    if (name->len == 0 && !may_be_empty) {
        return ngx_http_upload_op_decline(ctx, "the key is empty");
    }

    p = ngx_pnalloc(ctx->pool, len);
    if (p == NULL) {
        return NGX_ERROR;
    }

    key->len = len;
    key->data = p;

    p = ngx_cpymem(p, ctx->store->prefix.data, ctx->store->prefix.len);

    if (name->len) {
        ngx_memcpy(p, name->data, name->len);
    }

    return NGX_OK;
}


/* "/bucket/key", escaped, with room for "more" bytes; either may be NULL */

static ngx_int_t
ngx_http_upload_op_path(ngx_pool_t *pool, ngx_str_t *path, ngx_str_t *bucket,
    ngx_str_t *key, size_t more)
{
    u_char  *p;

    p = ngx_pnalloc(pool, 2 + more + (bucket ? 3 * bucket->len : 0)
                          + (key ? 3 * key->len : 0));
    if (p == NULL) {
        return NGX_ERROR;
    }

    path->data = p;

    if (bucket) {
        *p++ = '/';
        p = ngx_http_upload_sigv4_escape(p, bucket->data, bucket->len, 0);
    }

    if (key || bucket == NULL) {
        *p++ = '/';
    }

    if (key) {
        p = ngx_http_upload_sigv4_escape(p, key->data, key->len,
                                         NGX_HTTP_UPLOAD_SIGV4_PATH);
    }

    path->len = p - path->data;

    return NGX_OK;
}


/* adds a parameter unless its value is empty; a NULL one is a bare name */

static ngx_int_t
ngx_http_upload_op_param(ngx_array_t *params, const char *name,
    ngx_str_t *value)
{
    u_char  *p, *last;

    if (value == NULL) {
        return ngx_http_upload_store_pair(params, name, NULL, 0);
    }

    if (value->len == 0) {
        return NGX_OK;
    }

    p = ngx_pnalloc(params->pool, 3 * value->len);
    if (p == NULL) {
        return NGX_ERROR;
    }

    last = ngx_http_upload_sigv4_escape(p, value->data, value->len, 0);

    return ngx_http_upload_store_pair(params, name, p, last - p);
}


static ngx_int_t
ngx_http_upload_op_number(ngx_array_t *params, const char *name, ngx_uint_t n)
{
    u_char     digits[NGX_INT_T_LEN];
    ngx_str_t  value;

    value.len = ngx_sprintf(digits, "%ui", n) - digits;
    value.data = digits;

    return ngx_http_upload_op_param(params, name, &value);
}


static ngx_int_t
ngx_http_upload_op_query(ngx_http_upload_op_ctx_t *ctx, ngx_array_t *params)
{
    size_t         len;
    ngx_uint_t     i;
    ngx_keyval_t  *param;

    param = params->elts;
    len = 0;

    for (i = 0; i < params->nelts; i++) {
        len += param[i].key.len + param[i].value.len + 2;
    }

    ctx->query.data = ngx_pnalloc(ctx->pool, len);
    if (ctx->query.data == NULL) {
        return NGX_ERROR;
    }

    ctx->query.len = ngx_http_upload_sigv4_query(ctx->query.data, param,
                                                 params->nelts)
                     - ctx->query.data;
    return NGX_OK;
}


/* whether it can go into a header without changing the request's shape */

static ngx_uint_t
ngx_http_upload_op_header_valid(ngx_keyval_t *h)
{
    u_char  ch;
    size_t  i;

    for (i = 0; i < h->key.len; i++) {
        ch = h->key.data[i];

        if (ch <= ' ' || ch >= 0x7f || ngx_strchr("\"(),/:;<=>?@[\\]{}", ch)) {
            return 0;
        }
    }

    for (i = 0; i < h->value.len; i++) {
        ch = h->value.data[i];

        if ((ch < ' ' && ch != '\t') || ch == 0x7f) {
            return 0;
        }
    }

    return h->key.len != 0;
}


static ngx_int_t
ngx_http_upload_op_headers(ngx_http_upload_op_ctx_t *ctx, ngx_array_t *headers)
{
    u_char        *p;
    ngx_uint_t     i, n;
    ngx_keyval_t  *h;

    n = headers ? headers->nelts : 0;

    if (ngx_array_init(&ctx->headers, ctx->pool, n + 2, sizeof(ngx_keyval_t))
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    for (i = 0; i < n; i++) {
        h = (ngx_keyval_t *) headers->elts + i;

        if (!ngx_http_upload_op_header_valid(h)) {
            return ngx_http_upload_op_decline(ctx, "a header has a character "
                                              "that HTTP does not allow");
        }

        p = ngx_pcalloc(ctx->pool, h->key.len + 1 + h->value.len);
        if (p == NULL) {
            return NGX_ERROR;
        }

        ngx_strlow(p, h->key.data, h->key.len);

        if (h->value.len) {
            ngx_memcpy(p + h->key.len + 1, h->value.data, h->value.len);
        }

        if (ngx_http_upload_store_pair(&ctx->headers, (char *) p,
                                       p + h->key.len + 1, h->value.len)
            != NGX_OK)
        {
            return NGX_ERROR;
        }
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_op_content_md5(ngx_http_upload_op_ctx_t *ctx, u_char *md5)
{
    ngx_str_t  digest, text;

    digest.len = 16;
    digest.data = md5;

    text.data = ngx_pnalloc(ctx->pool, ngx_base64_encoded_length(digest.len));
    if (text.data == NULL) {
        return NGX_ERROR;
    }

    ngx_encode_base64(&text, &digest);

    return ngx_http_upload_store_pair(&ctx->headers, "content-md5", text.data,
                                      text.len);
}


static ngx_int_t
ngx_http_upload_op_range(ngx_http_upload_op_ctx_t *ctx, const char *name)
{
    u_char  *start, *p;

    if (ctx->offset == 0 && ctx->size == 0) {
        return NGX_OK;
    }

    start = ngx_pnalloc(ctx->pool, sizeof("bytes=-") + 2 * NGX_OFF_T_LEN);
    if (start == NULL) {
        return NGX_ERROR;
    }

    p = ngx_sprintf(start, "bytes=%O-", ctx->offset);

    if (ctx->size) {
        p = ngx_sprintf(p, "%O", ctx->offset + ctx->size - 1);
    }

    return ngx_http_upload_store_pair(&ctx->headers, name, start, p - start);
}


/* MD5 guards the data; a SHA-256 as well would only cost time */

static ngx_int_t
ngx_http_upload_op_data(ngx_http_upload_op_ctx_t *ctx,
    ngx_http_upload_op_args_t *args)
{
    ngx_str_set(&ctx->payload, NGX_HTTP_UPLOAD_SIGV4_UNSIGNED);

    ctx->length = args->length;

    if (args->length == 0 && args->body.len) {
        ctx->body.len = args->body.len;

        ctx->body.data = ngx_pstrdup(ctx->pool, &args->body);
        if (ctx->body.data == NULL) {
            return NGX_ERROR;
        }
    }

    return args->md5 ? ngx_http_upload_op_content_md5(ctx, args->md5) : NGX_OK;
}


static ngx_int_t
ngx_http_upload_op_source(ngx_http_upload_op_ctx_t *ctx, ngx_str_t *name)
{
    ngx_int_t  rc;
    ngx_str_t  key, path;

    rc = ngx_http_upload_op_key(ctx, &key, name, 0);
    if (rc != NGX_OK) {
        return rc;
    }

    /* Ceph unescapes the source twice, and would copy another object */

    if (ngx_strlchr(key.data, key.data + key.len, '%')
        || ngx_strlchr(key.data, key.data + key.len, '?'))
    {
        ctx->op.outcome = NGX_HTTP_UPLOAD_OUTCOME_UNSUPPORTED;
        ctx->error = "a source with \"%\" or \"?\" is not safe to copy";

        return NGX_DONE;
    }

    if (ngx_http_upload_op_path(ctx->pool, &path, &ctx->store->bucket, &key, 0)
        != NGX_OK
        || ngx_http_upload_store_pair(&ctx->headers, "x-amz-copy-source",
                                      path.data, path.len)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_op_range(ctx, "x-amz-copy-source-range");
}


/* the body, which ends at "last", is a document to be signed */

static ngx_int_t
ngx_http_upload_op_document(ngx_http_upload_op_ctx_t *ctx, u_char *last)
{
    static ngx_str_t  type = ngx_string("application/xml");

    ctx->body.len = last - ctx->body.data;

    ctx->payload.len = NGX_HTTP_UPLOAD_SIGV4_HEX_LEN;
    ctx->payload.data = ngx_pnalloc(ctx->pool, ctx->payload.len);

    if (ctx->payload.data == NULL
        || ngx_http_upload_sigv4_hash(ctx->payload.data, ctx->body.data,
                                      ctx->body.len)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_store_pair(&ctx->headers, "content-type", type.data,
                                      type.len);
}


/* compact, as Ceph takes 1 MiB at most: 104 bytes for each of 10,000 parts */

static ngx_int_t
ngx_http_upload_op_parts(ngx_http_upload_op_ctx_t *ctx, ngx_array_t *parts)
{
    u_char                     *p;
    size_t                      len;
    ngx_uint_t                  i;
    ngx_http_upload_op_part_t  *part;

    if (parts == NULL || parts->nelts == 0) {
        return ngx_http_upload_op_decline(ctx, "there are no parts");
    }

    part = parts->elts;
    len = sizeof("<CompleteMultipartUpload></CompleteMultipartUpload>");

    for (i = 0; i < parts->nelts; i++) {
        len += sizeof("<Part><PartNumber></PartNumber><ETag>\"\"</ETag></Part>")
               + NGX_INT_T_LEN
               + ngx_http_upload_xml_escape(NULL, part[i].etag.data,
                                            part[i].etag.len);
    }

    ctx->body.data = ngx_pnalloc(ctx->pool, len);
    if (ctx->body.data == NULL) {
        return NGX_ERROR;
    }

    p = ngx_sprintf(ctx->body.data, "<CompleteMultipartUpload>");

    for (i = 0; i < parts->nelts; i++) {
        p = ngx_sprintf(p, "<Part><PartNumber>%ui</PartNumber><ETag>\"",
                        part[i].number);
        p = (u_char *) ngx_http_upload_xml_escape(p, part[i].etag.data,
                                                  part[i].etag.len);
        p = ngx_sprintf(p, "\"</ETag></Part>");
    }

    p = ngx_sprintf(p, "</CompleteMultipartUpload>");

    return ngx_http_upload_op_document(ctx, p);
}


static ngx_int_t
ngx_http_upload_op_keys(ngx_http_upload_op_ctx_t *ctx, ngx_array_t *keys)
{
    ngx_int_t   rc;
    ngx_uint_t  i;

    ctx->nkeys = keys ? keys->nelts : 0;

    if (ctx->nkeys > NGX_HTTP_UPLOAD_STORE_BATCH_MAX) {
        return ngx_http_upload_op_decline(ctx, "there are too many keys");
    }

    ctx->keys = ngx_palloc(ctx->pool, ctx->nkeys * sizeof(ngx_str_t));
    if (ctx->keys == NULL) {
        return NGX_ERROR;
    }

    for (i = 0; i < ctx->nkeys; i++) {
        rc = ngx_http_upload_op_key(ctx, &ctx->keys[i],
                                    (ngx_str_t *) keys->elts + i, 0);
        if (rc != NGX_OK) {
            return rc;
        }
    }

    return ctx->nkeys ? NGX_OK : NGX_DONE;
}


/* NGX_DONE: the keys are better deleted one by one */

static ngx_int_t
ngx_http_upload_op_batch(ngx_http_upload_op_ctx_t *ctx)
{
    u_char      *p, digest[16];
    size_t       len;
    ngx_md5_t    md5;
    ngx_str_t   *key;
    ngx_uint_t   i;

    if (ctx->nkeys == 1 || ctx->store->no_delete_many) {
        return NGX_DONE;
    }

    key = ctx->keys;
    len = sizeof("<Delete><Quiet>true</Quiet></Delete>");

    for (i = 0; i < ctx->nkeys; i++) {

        /* a store that trims the text would delete another object */

        if (!ngx_http_upload_xml_holds(key[i].data, key[i].len)
            || key[i].data[0] <= ' ' || key[i].data[key[i].len - 1] <= ' ')
        {
            return NGX_DONE;
        }

        len += sizeof("<Object><Key></Key></Object>")
               + ngx_http_upload_xml_escape(NULL, key[i].data, key[i].len);
    }

    ctx->body.data = ngx_pnalloc(ctx->pool, len);
    if (ctx->body.data == NULL) {
        return NGX_ERROR;
    }

    p = ngx_sprintf(ctx->body.data, "<Delete><Quiet>true</Quiet>");

    for (i = 0; i < ctx->nkeys; i++) {
        p = ngx_sprintf(p, "<Object><Key>");
        p = (u_char *) ngx_http_upload_xml_escape(p, key[i].data, key[i].len);
        p = ngx_sprintf(p, "</Key></Object>");
    }

    p = ngx_sprintf(p, "</Delete>");

    ngx_md5_init(&md5);
    ngx_md5_update(&md5, ctx->body.data, p - ctx->body.data);
    ngx_md5_final(digest, &md5);

    if (ngx_http_upload_op_content_md5(ctx, digest) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_op_document(ctx, p);
}


void
ngx_http_upload_op_next_key(ngx_http_upload_op_ctx_t *ctx)
{
    ctx->type = NGX_HTTP_UPLOAD_OP_DELETE;
    ctx->kind = &ngx_http_upload_op_kinds[ctx->type];

    ctx->key = *ctx->keys++;
    ctx->nkeys--;

    ctx->query.len = 0;
    ctx->body.len = 0;
    ctx->headers.nelts = 0;
    ctx->payload = ngx_http_upload_op_no_payload;
    ctx->failures = 0;
}


static ngx_int_t
ngx_http_upload_op_deletion(ngx_http_upload_op_ctx_t *ctx, ngx_array_t *keys,
    ngx_array_t *params)
{
    ngx_int_t  rc;

    rc = ngx_http_upload_op_keys(ctx, keys);
    if (rc != NGX_OK) {
        return rc;
    }

    rc = ngx_http_upload_op_batch(ctx);

    if (rc == NGX_DONE) {
        ngx_http_upload_op_next_key(ctx);
        return NGX_OK;
    }

    return (rc == NGX_OK) ? ngx_http_upload_op_param(params, "delete", NULL)
                          : rc;
}


/* the first version of ListObjects, which every store has */

static ngx_int_t
ngx_http_upload_op_listing(ngx_http_upload_op_ctx_t *ctx,
    ngx_http_upload_op_args_t *args, ngx_array_t *params, ngx_uint_t limit)
{
    ngx_int_t   rc;
    ngx_str_t   marker;
    ngx_uint_t  uploads;

    static ngx_str_t  url = ngx_string("url");

    uploads = (ctx->type == NGX_HTTP_UPLOAD_OP_LIST_UPLOADS);

    ngx_str_null(&marker);

    if (args->marker.len) {
        rc = ngx_http_upload_op_key(ctx, &marker, &args->marker, 0);
        if (rc != NGX_OK) {
            return rc;
        }
    }

    if (ngx_http_upload_op_param(params, "prefix", &ctx->key) != NGX_OK
        || ngx_http_upload_op_param(params, uploads ? "key-marker" : "marker",
                                    &marker)
           != NGX_OK
        || ngx_http_upload_op_number(params,
                                     uploads ? "max-uploads" : "max-keys",
                                     limit)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    /* Ceph would escape the keys of uploads too, but without saying so */

    if (!uploads) {
        return ngx_http_upload_op_param(params, "encoding-type", &url);
    }

    if (ngx_http_upload_op_param(params, "uploads", NULL) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_op_param(params, "upload-id-marker",
                                    &args->upload_marker);
}


/* the parameters, headers and body that are particular to a type */

static ngx_int_t
ngx_http_upload_op_particulars(ngx_http_upload_op_ctx_t *ctx,
    ngx_http_upload_op_args_t *args, ngx_array_t *params)
{
    ngx_uint_t  limit;

    limit = (args->limit && args->limit < NGX_HTTP_UPLOAD_STORE_BATCH_MAX)
            ? args->limit : NGX_HTTP_UPLOAD_STORE_BATCH_MAX;

    switch (ctx->type) {

    case NGX_HTTP_UPLOAD_OP_PUT:
        return ngx_http_upload_op_data(ctx, args);

    case NGX_HTTP_UPLOAD_OP_PART:
    case NGX_HTTP_UPLOAD_OP_COPY_PART:
        ctx->part = args->part;

        if (ngx_http_upload_op_number(params, "partNumber", args->part)
            != NGX_OK)
        {
            return NGX_ERROR;
        }

        return (ctx->type == NGX_HTTP_UPLOAD_OP_PART)
               ? ngx_http_upload_op_data(ctx, args)
               : ngx_http_upload_op_source(ctx, &args->source);

    case NGX_HTTP_UPLOAD_OP_GET:
        return ngx_http_upload_op_range(ctx, "range");

    case NGX_HTTP_UPLOAD_OP_DELETE_MANY:
        return ngx_http_upload_op_deletion(ctx, args->keys, params);

    case NGX_HTTP_UPLOAD_OP_CREATE:

        /* the store would start it, and then fail to name or to list it */

        if (!ngx_http_upload_xml_holds(ctx->key.data, ctx->key.len)) {
            return ngx_http_upload_op_decline(ctx, "the key has a character "
                                              "that XML does not allow");
        }

        return ngx_http_upload_op_param(params, "uploads", NULL);

    case NGX_HTTP_UPLOAD_OP_COMPLETE:
        return ngx_http_upload_op_parts(ctx, args->parts);

    case NGX_HTTP_UPLOAD_OP_LIST:
    case NGX_HTTP_UPLOAD_OP_LIST_UPLOADS:
        return ngx_http_upload_op_listing(ctx, args, params, limit);

    case NGX_HTTP_UPLOAD_OP_LIST_PARTS:
        if (ngx_http_upload_op_number(params, "max-parts", limit) != NGX_OK) {
            return NGX_ERROR;
        }

        return ngx_http_upload_op_param(params, "part-number-marker",
                                        &args->marker);

    case NGX_HTTP_UPLOAD_OP_PING:

        /* unlike HeadBucket, it suits a key that is confined to the prefix */

        return ngx_http_upload_op_listing(ctx, args, params, 1);

    default:
        return NGX_OK;
    }
}


ngx_int_t
ngx_http_upload_op_prepare(ngx_http_upload_op_ctx_t *ctx,
    ngx_http_upload_op_args_t *args)
{
    ngx_int_t    rc;
    ngx_array_t  params;

    ctx->type = args->type;
    ctx->kind = &ngx_http_upload_op_kinds[args->type];
    ctx->payload = ngx_http_upload_op_no_payload;
    ctx->offset = args->offset;
    ctx->size = args->size;

    ctx->if_absent = args->if_absent
                     && ((args->type == NGX_HTTP_UPLOAD_OP_PUT
                          && !ctx->store->no_if_absent)
                         || (args->type == NGX_HTTP_UPLOAD_OP_COMPLETE
                             && !ctx->store->no_complete_if_absent));

    rc = ngx_http_upload_op_key(ctx, &ctx->key, &args->key, ctx->kind->bucket);
    if (rc != NGX_OK) {
        return rc;
    }

    /* without an id, these would write or delete the object itself */

    if (ctx->kind->upload && args->upload_id.len == 0) {
        return ngx_http_upload_op_decline(ctx, "the upload id is empty");
    }

    if (args->length < 0 || args->offset < 0 || args->size < 0
        || args->size > NGX_MAX_OFF_T_VALUE - args->offset)
    {
        return ngx_http_upload_op_decline(ctx, "a length is out of range");
    }

    rc = ngx_http_upload_op_headers(ctx, args->headers);
    if (rc != NGX_OK) {
        return rc;
    }

    if (ngx_array_init(&params, ctx->pool, NGX_HTTP_UPLOAD_OP_PARAMS_MAX,
                       sizeof(ngx_keyval_t))
        != NGX_OK
        || (ctx->kind->upload
            && ngx_http_upload_op_param(&params, "uploadId", &args->upload_id)
               != NGX_OK))
    {
        return NGX_ERROR;
    }

    rc = ngx_http_upload_op_particulars(ctx, args, &params);

    return (rc == NGX_OK) ? ngx_http_upload_op_query(ctx, &params) : rc;
}


/* what differs from try to try is made in a pool that lasts only this long */

static ngx_int_t
ngx_http_upload_op_sign(ngx_http_upload_op_ctx_t *ctx, ngx_pool_t *pool,
    ngx_http_upload_call_args_t *args)
{
    ngx_array_t                       headers;
    ngx_http_upload_store_t          *store;
    ngx_http_upload_sigv4_request_t   request;

    store = ctx->store;

    if (ngx_array_init(&headers, pool, ctx->headers.nelts + 6,
                       sizeof(ngx_keyval_t))
        != NGX_OK
        || ngx_http_upload_op_path(pool, &request.path,
                                   store->access->virtual_host ? NULL
                                                               : &store->bucket,
                                   ctx->kind->bucket ? NULL : &ctx->key,
                                   1 + ctx->query.len)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    headers.nelts = ctx->headers.nelts;
    ngx_memcpy(headers.elts, ctx->headers.elts, headers.nelts * headers.size);

    if (ctx->if_absent
        && ngx_http_upload_store_pair(&headers, "if-none-match",
                                      (u_char *) "*", 1)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    request.method = ctx->kind->method;
    request.query = ctx->query;
    request.payload = ctx->payload;

    ctx->serial = ngx_http_upload_store_sign(store, &request, &headers,
                                             &ctx->log);

    args->uri = request.path;
    args->headers = headers.elts;
    args->nheaders = headers.nelts;

    if (ctx->query.len) {
        args->uri.len = ngx_sprintf(args->uri.data + args->uri.len, "?%V",
                                    &ctx->query)
                        - args->uri.data;
    }

    return ctx->serial ? NGX_OK : NGX_ERROR;
}


ngx_int_t
ngx_http_upload_op_call(ngx_http_upload_op_ctx_t *ctx)
{
    ngx_pool_t                   *pool;
    ngx_http_upload_call_args_t   args;

    pool = ngx_create_pool(2048, &ctx->log);
    if (pool == NULL) {
        return NGX_ERROR;
    }

    ngx_memzero(&args, sizeof(ngx_http_upload_call_args_t));

    args.endpoint = ctx->store->access->endpoint;
    args.method = ctx->kind->method;
    args.body = ctx->body;
    args.length = ctx->length;
    args.timeout = ctx->store->timeout;
    args.log = &ctx->log;
    args.patient = ctx->if_absent;

    if (ngx_http_upload_op_sign(ctx, pool, &args) == NGX_OK) {
        ctx->call = ngx_http_upload_call_open(&args, &ctx->event);
    }

    ngx_destroy_pool(pool);

    return ctx->call ? NGX_OK : NGX_ERROR;
}
