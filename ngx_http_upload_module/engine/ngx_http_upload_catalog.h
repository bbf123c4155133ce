
/*
 * Objects, buckets and unfinished uploads, as the database lists them for the
 * storage t->ref.store.  The caller has authorised the bucket.  What is passed
 * by pointer must last until "then" runs.
 */


#ifndef _NGX_HTTP_UPLOAD_CATALOG_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_CATALOG_H_INCLUDED_


#include "ngx_http_upload_task.h"


/* the most entries in a page, and names in one deletion */
#define NGX_HTTP_UPLOAD_MAX_PAGE  1000


/* what is absent is a string without data */

typedef struct {
    ngx_str_t    bucket;        /* in */
    ngx_str_t    name;          /* in; an upload's "path" */

    ngx_str_t    public_id;     /* of the upload that made it */
    ngx_str_t    key_id;
    off_t        size;
    ngx_str_t    etag;          /* unquoted: the MD5, or "MD5 of MD5s-N" */
    ngx_str_t    md5;           /* of the whole, in hex, if it is known */
    ngx_str_t    checksum;      /* as given for finishing */
    ngx_str_t    content_type;
    ngx_str_t    headers;       /* these two are JSON objects */
    ngx_str_t    metadata;
    time_t       created_at;    /* when the name was first used */
    time_t       modified_at;
} ngx_http_upload_object_t;


/* an object, an unfinished upload or a bucket; or else a common prefix */

typedef struct {
    ngx_str_t    name;
    ngx_str_t    key_id;        /* not of a bucket */
    ngx_str_t    token;         /* of an upload */
    ngx_str_t    etag;          /* of an object, as is the size */
    off_t        size;
    time_t       created_at;    /* 0 for a bucket that was never used */
    time_t       modified_at;

    unsigned     folder:1;      /* a common prefix, which has only a name */
} ngx_http_upload_entry_t;


/* a page, in the order of the names' bytes; zero it first */

typedef struct {
    ngx_str_t    bucket;

    /* all optional; text that is not UTF-8 is a bad request */
    ngx_str_t    prefix;
    ngx_str_t    delimiter;
    ngx_str_t    after;         /* only names and common prefixes beyond it */
    ngx_str_t    after_token;   /* and that name's uploads beyond this one */

    ngx_uint_t   limit;         /* 0 gives none; it is cut to the maximum */
    ngx_pool_t  *pool;          /* for the entries; NULL for the task's */

    /* out; the last entry's name and token lead to the next page */
    ngx_array_t  entries;       /* ngx_http_upload_entry_t */
    unsigned     truncated:1;
} ngx_http_upload_listing_t;


/* A bucket exists once a key covers it; a record only makes it listed. */

typedef struct {
    ngx_str_t    name;          /* in */
    time_t       created_at;    /* 0 if it has no record */
    unsigned     fresh:1;       /* this call has made the record */
} ngx_http_upload_bucket_t;


/* fails with NGX_HTTP_UPLOAD_E_NO_OBJECT; it may be repeated on one record */
ngx_int_t ngx_http_upload_find_object(ngx_http_upload_task_t *t,
    ngx_http_upload_object_t *object, ngx_http_upload_step_pt then);

ngx_int_t ngx_http_upload_list_objects(ngx_http_upload_task_t *t,
    ngx_http_upload_listing_t *listing, ngx_http_upload_step_pt then);

/* those of the protocol t->ref.api that name their object, oldest first */
ngx_int_t ngx_http_upload_list_uploads(ngx_http_upload_task_t *t,
    ngx_http_upload_listing_t *listing, ngx_http_upload_step_pt then);

/*
 * The buckets that a key's patterns name outright, and the used ones that they
 * match.  Of the listing, the bucket and the delimiter are not looked at.
 */
ngx_int_t ngx_http_upload_list_buckets(ngx_http_upload_task_t *t,
    ngx_str_t *patterns, ngx_http_upload_listing_t *listing,
    ngx_http_upload_step_pt then);

ngx_int_t ngx_http_upload_find_bucket(ngx_http_upload_task_t *t,
    ngx_http_upload_bucket_t *bucket, ngx_http_upload_step_pt then);
ngx_int_t ngx_http_upload_create_bucket(ngx_http_upload_task_t *t,
    ngx_http_upload_bucket_t *bucket, ngx_http_upload_step_pt then);

/* fails with NGX_HTTP_UPLOAD_E_NOT_EMPTY; unfinished uploads do not count */
ngx_int_t ngx_http_upload_delete_bucket(ngx_http_upload_task_t *t,
    ngx_str_t *name, ngx_http_upload_step_pt then);

/*
 * The object is gone for every protocol at once, and a job removes it from the
 * store, for which this waits a short while.  A missing object is no error;
 * "*existed", if not NULL, tells.  "lock_timeout" is for the job's lease.
 */
ngx_int_t ngx_http_upload_delete_object(ngx_http_upload_task_t *t,
    ngx_str_t *bucket, ngx_str_t *name, ngx_msec_t lock_timeout,
    ngx_uint_t *existed, ngx_http_upload_step_pt then);

/* the same for an array of ngx_str_t, all or none, with no wait */
ngx_int_t ngx_http_upload_delete_objects(ngx_http_upload_task_t *t,
    ngx_str_t *bucket, ngx_array_t *names, ngx_msec_t lock_timeout,
    ngx_http_upload_step_pt then);


#endif /* _NGX_HTTP_UPLOAD_CATALOG_H_INCLUDED_ */
