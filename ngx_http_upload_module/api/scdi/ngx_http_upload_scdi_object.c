
/*
 * SCDI's calls on one finished object, and on one bucket.
 */


#include "ngx_http_upload_download.h"
#include "ngx_http_upload_scdi.h"


json_t *
ngx_http_upload_scdi_object_json(ngx_http_upload_entry_t *object)
{
    return json_pack("{s:o, s:s, s:I, s:I, s:I, s:o}",
                     "name", ngx_http_upload_json_string(&object->name),
                     "status", "PACKED",
                     "created", ngx_http_upload_scdi_time(object->created_at),
                     "modified", ngx_http_upload_scdi_time(object->modified_at),
                     "size", (json_int_t) object->size,
                     "md5", ngx_http_upload_json_string(&object->etag));
}


json_t *
ngx_http_upload_scdi_bucket_json(ngx_str_t *name, time_t created)
{
    return json_pack("{s:o, s:s, s:I, s:I}",
                     "name", ngx_http_upload_json_string(name),
                     "type", "OBJECT_STORE",
                     "created", ngx_http_upload_scdi_time(created),
                     "modified", ngx_http_upload_scdi_time(created));
}


ngx_int_t
ngx_http_upload_scdi_download(ngx_http_upload_task_t *t)
{
    ngx_http_upload_download_t  *d;

    d = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_download_t));
    if (d == NULL) {
        return NGX_ERROR;
    }

    d->reader.object.bucket = t->ref.bucket;
    d->reader.object.name = t->ref.name;

    return ngx_http_upload_download(t, d);
}


static ngx_int_t
ngx_http_upload_scdi_found(ngx_http_upload_task_t *t)
{
    ngx_http_upload_entry_t    entry;
    ngx_http_upload_object_t  *object;

    object = &ngx_http_upload_scdi(t)->object;

    entry.name = object->name;
    entry.etag = object->etag;
    entry.size = object->size;
    entry.created_at = object->created_at;
    entry.modified_at = object->modified_at;

    return ngx_http_upload_reply_json(t, NGX_HTTP_OK,
                                      ngx_http_upload_scdi_object_json(&entry));
}


ngx_int_t
ngx_http_upload_scdi_metadata(ngx_http_upload_task_t *t)
{
    ngx_http_upload_object_t  *object;

    object = &ngx_http_upload_scdi(t)->object;

    object->bucket = t->ref.bucket;
    object->name = t->ref.name;

    return ngx_http_upload_find_object(t, object, ngx_http_upload_scdi_found);
}


static ngx_int_t
ngx_http_upload_scdi_done(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_reply_json(t, NGX_HTTP_OK, json_object());
}


static ngx_int_t
ngx_http_upload_scdi_deleted(ngx_http_upload_task_t *t)
{
    if (!ngx_http_upload_scdi(t)->existed) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NO_OBJECT, NULL);
    }

    return ngx_http_upload_scdi_done(t);
}


ngx_int_t
ngx_http_upload_scdi_delete(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_delete_object(t, &t->ref.bucket, &t->ref.name,
                                         ngx_http_upload_conf(t)->lock_timeout,
                                         &ngx_http_upload_scdi(t)->existed,
                                         ngx_http_upload_scdi_deleted);
}


static ngx_int_t
ngx_http_upload_scdi_bucket_reply(ngx_http_upload_task_t *t)
{
    ngx_http_upload_bucket_t  *bucket;

    bucket = &ngx_http_upload_scdi(t)->bucket;

    return ngx_http_upload_reply_json(t, NGX_HTTP_OK,
               ngx_http_upload_scdi_bucket_json(&bucket->name,
                                                bucket->created_at));
}


ngx_int_t
ngx_http_upload_scdi_bucket_metadata(ngx_http_upload_task_t *t)
{
    ngx_http_upload_scdi_t  *s;

    s = ngx_http_upload_scdi(t);
    s->bucket.name = t->ref.bucket;

    return ngx_http_upload_find_bucket(t, &s->bucket,
                                       ngx_http_upload_scdi_bucket_reply);
}


/* SCDI also has buckets of rows and of pairs, which hold no uploads */

static ngx_int_t
ngx_http_upload_scdi_bucket_read(ngx_http_upload_task_t *t)
{
    json_t                  *body;
    ngx_str_t                type;
    ngx_http_upload_scdi_t  *s;

    s = ngx_http_upload_scdi(t);

    if (s->body.len) {
        body = ngx_http_upload_json_parse(t->pool, &s->body, NULL);

        if (body == NULL) {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                        "the body is not a JSON object");
        }

        type = ngx_http_upload_json_text(body, "type");

        if (json_object_get(body, "type")
            && !ngx_http_upload_word_equal(type.data, type.len, "object")
            && !ngx_http_upload_word_equal(type.data, type.len, "kws"))
        {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                        "the type must be \"object\" "
                                        "or \"kws\"");
        }
    }

    s->bucket.name = t->ref.bucket;

    return ngx_http_upload_create_bucket(t, &s->bucket,
                                         ngx_http_upload_scdi_bucket_reply);
}


ngx_int_t
ngx_http_upload_scdi_create_bucket(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_intake_collect(t, NGX_HTTP_UPLOAD_MAX_BODY,
                                          &ngx_http_upload_scdi(t)->body,
                                          ngx_http_upload_scdi_bucket_read);
}


ngx_int_t
ngx_http_upload_scdi_delete_bucket(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_delete_bucket(t, &t->ref.bucket,
                                         ngx_http_upload_scdi_done);
}
