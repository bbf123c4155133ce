
/*
 * What the files of the SCDI front share.  A request's bucket and object are
 * in t->ref by the time that one of these steps runs.
 */


#ifndef _NGX_HTTP_UPLOAD_SCDI_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_SCDI_H_INCLUDED_


#include "ngx_http_upload_api.h"
#include "ngx_http_upload_catalog.h"


typedef struct {
    ngx_uint_t                  number;     /* partNumber, or 0 */
    ngx_uint_t                  existed;    /* what was to be deleted */

    ngx_http_upload_receipt_t   part;
    ngx_http_upload_ending_t    ending;
    ngx_array_t                 parts;      /* ngx_http_upload_part_t */
    ngx_str_t                   etag;       /* of those parts */
    int64_t                     revision;   /* the upload's, as listed */

    ngx_http_upload_object_t    object;
    ngx_http_upload_bucket_t    bucket;
    ngx_str_t                   body;       /* of a bucket's creation */
} ngx_http_upload_scdi_t;


#define ngx_http_upload_scdi(t)                                               \
    ((ngx_http_upload_scdi_t *) ngx_http_upload_front(t))

/* the protocol counts time in milliseconds */
#define ngx_http_upload_scdi_time(sec)  ((json_int_t) (sec) * 1000)


ngx_int_t ngx_http_upload_scdi_put(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_scdi_create(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_scdi_put_part(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_scdi_part_metadata(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_scdi_delete_part(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_scdi_complete(ngx_http_upload_task_t *t);

ngx_int_t ngx_http_upload_scdi_download(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_scdi_metadata(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_scdi_delete(ngx_http_upload_task_t *t);

ngx_int_t ngx_http_upload_scdi_create_bucket(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_scdi_bucket_metadata(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_scdi_delete_bucket(ngx_http_upload_task_t *t);

/* the bucket's objects, or without a bucket the key's buckets */
ngx_int_t ngx_http_upload_scdi_list(ngx_http_upload_task_t *t);

/* new references, or NULL */
json_t *ngx_http_upload_scdi_object_json(ngx_http_upload_entry_t *object);
json_t *ngx_http_upload_scdi_bucket_json(ngx_str_t *name, time_t created);


extern ngx_http_upload_api_t  ngx_http_upload_scdi_api;


#endif /* _NGX_HTTP_UPLOAD_SCDI_H_INCLUDED_ */
