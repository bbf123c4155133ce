
/*
 * Collections: titled lists of files, in the storage t->ref.store.  A member
 * begins as an upload, and stays when the upload's row is pruned.  What is
 * passed by pointer must last until "then" runs.
 */


#ifndef _NGX_HTTP_UPLOAD_COLLECTION_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_COLLECTION_H_INCLUDED_


#include "ngx_http_upload_task.h"


#define NGX_HTTP_UPLOAD_MAX_MEMBERS  1000


typedef struct {
    int64_t                        id;
    ngx_str_t                      bucket;      /* where its files go */
    ngx_str_t                      title;
    ngx_str_t                      details;     /* a JSON object; not listed */
    time_t                         created_at;
    time_t                         modified_at;
} ngx_http_upload_collection_t;


/* what is absent is a string without data */

typedef struct {
    int64_t                        id;
    ngx_str_t                      name;
    ngx_str_t                      path;        /* the object's */
    ngx_str_t                      token;       /* until it lapses */
    off_t                          size;
    ngx_str_t                      content_type;
    ngx_str_t                      md5;         /* the client's, in hex */
    ngx_str_t                      computed_md5;
    ngx_http_upload_state_e        state;
    unsigned                       failed:1;    /* aborted by a failure */
} ngx_http_upload_member_t;


/* what a request asks of the collections, and what it finds; zero it first */

typedef struct {
    /* The owner.  The bucket counts for a new one, and if there is no key. */
    ngx_str_t                      key_id;
    ngx_str_t                      bucket;

    ngx_http_upload_collection_t   collection;
    int64_t                        member;      /* an id, or 0 for all */

    /* the page to list */
    off_t                          offset;
    off_t                          limit;

    /* what one of the two lists has found, and how many */
    ngx_http_upload_collection_t  *collections;
    ngx_http_upload_member_t      *members;
    ngx_uint_t                     found;
} ngx_http_upload_shelf_t;


/* takes the collection's title and details, and sets the rest */
ngx_int_t ngx_http_upload_create_collection(ngx_http_upload_task_t *t,
    ngx_http_upload_shelf_t *s, ngx_http_upload_step_pt then);

/*
 * Loads the owner's collection that has the id, or with 0 the member, or fails
 * with NGX_HTTP_UPLOAD_E_NOT_FOUND.
 */
ngx_int_t ngx_http_upload_find_collection(ngx_http_upload_task_t *t,
    ngx_http_upload_shelf_t *s, ngx_http_upload_step_pt then);

/* the owner's, newest first */
ngx_int_t ngx_http_upload_list_collections(ngx_http_upload_task_t *t,
    ngx_http_upload_shelf_t *s, ngx_http_upload_step_pt then);


/* The rest trusts the collection, which must have been loaded. */

/* makes t->upload a member and sets "member", or else aborts it and fails */
ngx_int_t ngx_http_upload_add_member(ngx_http_upload_task_t *t,
    ngx_http_upload_shelf_t *s, ngx_http_upload_step_pt then);

/* oldest first; it fails if "member" is set and is not one of them */
ngx_int_t ngx_http_upload_list_members(ngx_http_upload_task_t *t,
    ngx_http_upload_shelf_t *s, ngx_http_upload_step_pt then);

/*
 * Removes the member, or with 0 the whole collection.  Uploads are aborted, and
 * jobs with that lock timeout delete the objects.
 */
ngx_int_t ngx_http_upload_remove_members(ngx_http_upload_task_t *t,
    ngx_http_upload_shelf_t *s, ngx_msec_t lock_timeout,
    ngx_http_upload_step_pt then);


#endif /* _NGX_HTTP_UPLOAD_COLLECTION_H_INCLUDED_ */
