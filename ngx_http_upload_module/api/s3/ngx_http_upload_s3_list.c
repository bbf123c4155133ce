
/*
 * S3's listings of objects, of unfinished uploads and of buckets.  A
 * continuation token is the last name of its page, in URL-safe base64.
 */


#include "ngx_http_upload_s3.h"


typedef void (*ngx_http_upload_s3_entry_pt)(ngx_http_upload_task_t *t,
    ngx_http_upload_entry_t *entry);


/* leaves "value" as it is for a parameter that is missing or empty */

static void
ngx_http_upload_s3_option(ngx_http_upload_task_t *t, const char *name,
    ngx_str_t *value)
{
    ngx_str_t  *given;

    given = ngx_http_upload_s3_param(t, name);

    if (given && given->len) {
        *value = *given;
    }
}


static ngx_int_t
ngx_http_upload_s3_resume(ngx_http_upload_task_t *t, ngx_str_t *after)
{
    ngx_str_t  *token;

    token = ngx_http_upload_s3_param(t, "continuation-token");

    if (token == NULL || token->len == 0) {
        return NGX_OK;
    }

    after->data = ngx_pnalloc(t->pool, ngx_base64_decoded_length(token->len));
    if (after->data == NULL) {
        return NGX_ERROR;
    }

    if (ngx_decode_base64url(after, token) != NGX_OK) {
        return ngx_http_upload_s3_reject(t, "InvalidArgument",
                                         "the continuation token is not valid");
    }

    return NGX_OK;
}


/* "marker" and "most" are the parameters' names; NULL after failing */

static ngx_http_upload_listing_t *
ngx_http_upload_s3_listing(ngx_http_upload_task_t *t, const char *marker,
    const char *most)
{
    ngx_http_upload_listing_t  *list;

    list = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_listing_t));
    if (list == NULL) {
        return NULL;
    }

    ngx_http_upload_s3(t)->state = list;

    list->bucket = ngx_http_upload_s3(t)->bucket;
    list->limit = NGX_HTTP_UPLOAD_MAX_PAGE;

    ngx_http_upload_s3_option(t, "prefix", &list->prefix);
    ngx_http_upload_s3_option(t, "delimiter", &list->delimiter);
    ngx_http_upload_s3_option(t, marker, &list->after);

    if (ngx_http_upload_s3_count(t, most, list->limit, &list->limit) != NGX_OK
        || ngx_http_upload_s3_resume(t, &list->after) != NGX_OK
        || ngx_http_upload_s3_encoding(t) != NGX_OK)
    {
        return NULL;
    }

    return list;
}


/* the entry that leads to the next page, or NULL if there is no such page */

static ngx_http_upload_entry_t *
ngx_http_upload_s3_last_entry(ngx_http_upload_listing_t *list)
{
    ngx_http_upload_entry_t  *entries;

    entries = list->entries.elts;

    return list->truncated && list->entries.nelts
           ? &entries[list->entries.nelts - 1] : NULL;
}


static ngx_int_t
ngx_http_upload_s3_xml_token(ngx_http_upload_task_t *t, const char *name,
    ngx_http_upload_entry_t *last)
{
    ngx_str_t  token;

    if (last == NULL) {
        return NGX_OK;
    }

    token.data = ngx_pnalloc(t->pool,
                             ngx_base64_encoded_length(last->name.len));
    if (token.data == NULL) {
        return NGX_ERROR;
    }

    ngx_encode_base64url(&token, &last->name);
    ngx_http_upload_s3_xml_text(t, name, &token);

    return NGX_OK;
}


/* what the listings of objects and of uploads end with */

static ngx_int_t
ngx_http_upload_s3_send_page(ngx_http_upload_task_t *t,
    ngx_http_upload_listing_t *list, ngx_http_upload_s3_entry_pt describe)
{
    ngx_uint_t                i;
    ngx_http_upload_entry_t  *entry;

    entry = list->entries.elts;

    ngx_http_upload_s3_xml_key(t, "Prefix", &list->prefix);

    if (list->delimiter.len) {
        ngx_http_upload_s3_xml_key(t, "Delimiter", &list->delimiter);
    }

    ngx_http_upload_s3_xml_encoding(t);
    ngx_http_upload_s3_xml_flag(t, "IsTruncated",
                                ngx_http_upload_s3_last_entry(list) != NULL);

    for (i = 0; i < list->entries.nelts; i++) {
        if (!entry[i].folder) {
            describe(t, &entry[i]);
        }
    }

    for (i = 0; i < list->entries.nelts; i++) {
        if (entry[i].folder) {
            ngx_http_upload_s3_xml_open(t, "CommonPrefixes");
            ngx_http_upload_s3_xml_key(t, "Prefix", &entry[i].name);
            ngx_http_upload_s3_xml_close(t, "CommonPrefixes");
        }
    }

    return ngx_http_upload_s3_xml_send(t);
}


static void
ngx_http_upload_s3_xml_object(ngx_http_upload_task_t *t,
    ngx_http_upload_entry_t *entry)
{
    ngx_str_t  *owner;

    owner = ngx_http_upload_s3_param(t, "fetch-owner");

    ngx_http_upload_s3_xml_open(t, "Contents");
    ngx_http_upload_s3_xml_key(t, "Key", &entry->name);
    ngx_http_upload_s3_xml_time(t, "LastModified", entry->modified_at);
    ngx_http_upload_s3_xml_field(t, "ETag", "\"%V\"", &entry->etag);
    ngx_http_upload_s3_xml_field(t, "Size", "%O", entry->size);
    ngx_http_upload_s3_xml_field(t, "StorageClass", "STANDARD");

    if (!ngx_http_upload_s3_param(t, "list-type")
        || (owner
            && ngx_http_upload_word_equal(owner->data, owner->len, "true")))
    {
        ngx_http_upload_s3_xml_owner(t, "Owner", &entry->key_id);
    }

    ngx_http_upload_s3_xml_close(t, "Contents");
}


static ngx_int_t
ngx_http_upload_s3_objects_listed(ngx_http_upload_task_t *t)
{
    ngx_str_t                  *token, *start;
    ngx_http_upload_entry_t    *last;
    ngx_http_upload_listing_t  *list;

    list = ngx_http_upload_s3(t)->state;
    last = ngx_http_upload_s3_last_entry(list);

    ngx_http_upload_s3_xml_begin(t, "ListBucketResult");
    ngx_http_upload_s3_xml_text(t, "Name", &list->bucket);
    ngx_http_upload_s3_xml_field(t, "MaxKeys", "%ui", list->limit);

    if (ngx_http_upload_s3_param(t, "list-type") == NULL) {
        ngx_http_upload_s3_xml_key(t, "Marker", &list->after);

        if (last) {
            ngx_http_upload_s3_xml_key(t, "NextMarker", &last->name);
        }

        return ngx_http_upload_s3_send_page(t, list,
                                            ngx_http_upload_s3_xml_object);
    }

    token = ngx_http_upload_s3_param(t, "continuation-token");
    start = ngx_http_upload_s3_param(t, "start-after");

    ngx_http_upload_s3_xml_field(t, "KeyCount", "%ui", list->entries.nelts);

    if (token) {
        ngx_http_upload_s3_xml_text(t, "ContinuationToken", token);
    }

    if (start) {
        ngx_http_upload_s3_xml_key(t, "StartAfter", start);
    }

    if (ngx_http_upload_s3_xml_token(t, "NextContinuationToken", last)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_s3_send_page(t, list, ngx_http_upload_s3_xml_object);
}


ngx_int_t
ngx_http_upload_s3_list_objects(ngx_http_upload_task_t *t)
{
    ngx_str_t                  *type;
    ngx_http_upload_listing_t  *list;

    type = ngx_http_upload_s3_param(t, "list-type");

    if (type && !ngx_http_upload_is(type, "2")) {
        return ngx_http_upload_s3_reject(t, "InvalidArgument",
                                         "\"list-type\" must be 2");
    }

    list = ngx_http_upload_s3_listing(t, type ? "start-after" : "marker",
                                      "max-keys");
    if (list == NULL) {
        return NGX_ERROR;
    }

    return ngx_http_upload_list_objects(t, list,
                                        ngx_http_upload_s3_objects_listed);
}


static void
ngx_http_upload_s3_xml_unfinished(ngx_http_upload_task_t *t,
    ngx_http_upload_entry_t *entry)
{
    ngx_http_upload_s3_xml_open(t, "Upload");
    ngx_http_upload_s3_xml_key(t, "Key", &entry->name);
    ngx_http_upload_s3_xml_text(t, "UploadId", &entry->token);
    ngx_http_upload_s3_xml_origin(t, &entry->key_id);
    ngx_http_upload_s3_xml_time(t, "Initiated", entry->created_at);
    ngx_http_upload_s3_xml_close(t, "Upload");
}


static ngx_int_t
ngx_http_upload_s3_uploads_listed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_entry_t    *last;
    ngx_http_upload_listing_t  *list;

    list = ngx_http_upload_s3(t)->state;
    last = ngx_http_upload_s3_last_entry(list);

    ngx_http_upload_s3_xml_begin(t, "ListMultipartUploadsResult");
    ngx_http_upload_s3_xml_text(t, "Bucket", &list->bucket);
    ngx_http_upload_s3_xml_key(t, "KeyMarker", &list->after);
    ngx_http_upload_s3_xml_text(t, "UploadIdMarker", &list->after_token);
    ngx_http_upload_s3_xml_field(t, "MaxUploads", "%ui", list->limit);

    if (last) {
        ngx_http_upload_s3_xml_key(t, "NextKeyMarker", &last->name);
        ngx_http_upload_s3_xml_text(t, "NextUploadIdMarker", &last->token);
    }

    return ngx_http_upload_s3_send_page(t, list,
                                        ngx_http_upload_s3_xml_unfinished);
}


ngx_int_t
ngx_http_upload_s3_list_uploads(ngx_http_upload_task_t *t)
{
    ngx_http_upload_listing_t  *list;

    list = ngx_http_upload_s3_listing(t, "key-marker", "max-uploads");
    if (list == NULL) {
        return NGX_ERROR;
    }

    if (list->after.len) {
        ngx_http_upload_s3_option(t, "upload-id-marker", &list->after_token);
    }

    return ngx_http_upload_list_uploads(t, list,
                                        ngx_http_upload_s3_uploads_listed);
}


static ngx_int_t
ngx_http_upload_s3_buckets_listed(ngx_http_upload_task_t *t)
{
    ngx_uint_t                  i;
    ngx_http_upload_entry_t    *entry;
    ngx_http_upload_listing_t  *list;

    list = ngx_http_upload_s3(t)->state;
    entry = list->entries.elts;

    ngx_http_upload_s3_xml_begin(t, "ListAllMyBucketsResult");
    ngx_http_upload_s3_xml_owner(t, "Owner", &ngx_http_upload_ctx(t)->key.id);
    ngx_http_upload_s3_xml_open(t, "Buckets");

    for (i = 0; i < list->entries.nelts; i++) {
        ngx_http_upload_s3_xml_open(t, "Bucket");
        ngx_http_upload_s3_xml_text(t, "Name", &entry[i].name);
        ngx_http_upload_s3_xml_time(t, "CreationDate", entry[i].created_at);
        ngx_http_upload_s3_xml_close(t, "Bucket");
    }

    ngx_http_upload_s3_xml_close(t, "Buckets");

    if (ngx_http_upload_s3_xml_token(t, "ContinuationToken",
                                     ngx_http_upload_s3_last_entry(list))
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_s3_xml_send(t);
}


ngx_int_t
ngx_http_upload_s3_list_buckets(ngx_http_upload_task_t *t)
{
    ngx_http_upload_listing_t  *list;

    list = ngx_http_upload_s3_listing(t, "marker", "max-buckets");
    if (list == NULL) {
        return NGX_ERROR;
    }

    return ngx_http_upload_list_buckets(t, &ngx_http_upload_ctx(t)->key.buckets,
                                        list,
                                        ngx_http_upload_s3_buckets_listed);
}
