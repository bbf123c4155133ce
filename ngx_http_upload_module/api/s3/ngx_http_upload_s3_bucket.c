
/*
 * S3's operations on buckets.  One exists once a key covers it, so none of
 * them answers NoSuchBucket.
 */


#include "ngx_http_upload_s3.h"


/* a signature may name any region, and clients assume this one */

ngx_int_t
ngx_http_upload_s3_head_bucket(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_header_out(t->request, "x-amz-bucket-region",
                                   "us-east-1")
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_reply_empty(t, NGX_HTTP_OK);
}


ngx_int_t
ngx_http_upload_s3_get_location(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_xml_begin(t, "LocationConstraint");

    return ngx_http_upload_s3_xml_send(t);
}


static ngx_int_t
ngx_http_upload_s3_bucket_created(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_header_out(t->request, "Location", "%V",
                                   &ngx_http_upload_s3(t)->path)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_reply_empty(t, NGX_HTTP_OK);
}


ngx_int_t
ngx_http_upload_s3_create_bucket(ngx_http_upload_task_t *t)
{
    ngx_http_upload_bucket_t  *bucket;

    bucket = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_bucket_t));
    if (bucket == NULL) {
        return NGX_ERROR;
    }

    bucket->name = ngx_http_upload_s3(t)->bucket;

    return ngx_http_upload_create_bucket(t, bucket,
                                         ngx_http_upload_s3_bucket_created);
}


ngx_int_t
ngx_http_upload_s3_delete_bucket(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_delete_bucket(t, &ngx_http_upload_s3(t)->bucket,
                                         ngx_http_upload_s3_no_content);
}
