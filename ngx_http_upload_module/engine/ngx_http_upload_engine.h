
/*
 * An upload's life, as operations for a request's task.  They find the upload
 * by t->ref, and leave it in t->upload, also when they fail because of its
 * state.  What is passed by pointer must last until "then" runs.
 */


#ifndef _NGX_HTTP_UPLOAD_ENGINE_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_ENGINE_H_INCLUDED_


#include "ngx_http_upload_intake.h"
#include "ngx_http_upload_json.h"
#include "ngx_http_upload_plan.h"
#include "ngx_http_upload_task.h"


#define NGX_HTTP_UPLOAD_STAGING       ".staging/"
#define NGX_HTTP_UPLOAD_STAGED_KEY_LEN  64

/* the header in which an object names the upload that made it */
#define NGX_HTTP_UPLOAD_MARKER        "x-amz-meta-ngx-upload"

/* and the one that tells an object written whole from one that was assembled */
#define NGX_HTTP_UPLOAD_MARKER_WHOLE  "x-amz-meta-ngx-upload-whole"

/* limits, in bytes: a label, a content type, and each JSON object */
#define NGX_HTTP_UPLOAD_MAX_NAME      1024
#define NGX_HTTP_UPLOAD_MAX_TYPE      256
#define NGX_HTTP_UPLOAD_MAX_METADATA  16384


typedef struct {
    ngx_http_upload_layout_e   layout;
    ngx_str_t                  key_id;
    ngx_str_t                  bucket;
    ngx_str_t                  name;
    off_t                      size;            /* -1 if not known */
    ngx_int_t                  parts_total;     /* packed; -1 if not known */
    u_char                    *md5;             /* of the file, or NULL */

    /* all optional */
    ngx_str_t                  content_type;
    json_t                    *headers;     /* the object's; lower-case names */
    json_t                    *metadata;    /* the user's: x-amz-meta-* */
    json_t                    *options;     /* the protocol's own */

    /* the location's settings */
    off_t                      part_size;
    off_t                      max_size;
    ngx_uint_t                 max_open;
    time_t                     expires;
    ngx_msec_t                 lock_timeout;
    ngx_str_t                  webhook;
    unsigned                   verify:1;

    /* the name is the object's; otherwise it is a label under the ID */
    unsigned                   named:1;

    /* work out the file's MD5 although there is none to check */
    unsigned                   digest:1;

    /* a stream that makes no object, and only lends its parts to others */
    unsigned                   partial:1;

    /* for an unfinished upload of that name: abort it; or take it up */
    unsigned                   supersede:1;
    unsigned                   resume:1;

    /* ngx_http_upload_put()'s: any failure aborts the upload */
    unsigned                   oneshot:1;
} ngx_http_upload_spec_t;


/* returns as ngx_http_upload_intake_read() does, but no positive code */

typedef ngx_int_t (*ngx_http_upload_source_pt)(ngx_http_upload_task_t *t,
    ngx_buf_t **b);


/* a part to receive */

typedef struct {
    ngx_uint_t                 number;      /* from 1 */
    off_t                      size;        /* in a grid it may be -1 */
    u_char                    *expected;    /* its MD5, or NULL */

    ngx_http_upload_source_pt  source;      /* NULL for the request's body */

    /* optional; it runs before anything is read, and returns NGX_OK or fails */
    ngx_http_upload_step_pt    admit;

    /*
     * Optional.  It runs when all has come and before the store has the end,
     * and returns NGX_OK or fails.  It may set "checksum", which is recorded.
     */
    ngx_http_upload_step_pt    check;
    ngx_str_t                  checksum;

    /* once the upload is finished, accept the same bytes again */
    unsigned                   replay:1;

    /*
     * Packed only: the source may end before "size".  The store must be told a
     * length in advance, so the staged object is padded to that.
     */
    unsigned                   at_most:1;

    u_char                     md5[16];     /* out; "check" sees it */
} ngx_http_upload_receipt_t;


/* a part as listed */

typedef struct {
    ngx_uint_t                 number;
    off_t                      size;
    u_char                     md5[16];
    ngx_str_t                  checksum;
    time_t                     stored_at;
    unsigned                   stored:1;    /* in a grid it may be only */
    unsigned                   locked:1;    /* locked; nowhere else */
} ngx_http_upload_part_t;


/* how to finish; zero it first */

typedef struct {
    /* of ngx_uint_t, ascending: the parts that count; NULL for all */
    ngx_array_t               *numbers;

    /* fail with NGX_HTTP_UPLOAD_E_CHANGED if t->upload.revision is stale */
    unsigned                   unchanged:1;

    /* conditions on the object that is there: none, or this ETag or "*" */
    unsigned                   if_absent:1;
    ngx_str_t                  if_match;

    ngx_str_t                  checksum;        /* recorded with the object */
    ngx_str_t                  content_type;    /* packed: replaces the first */
    json_t                    *options;         /* merged into the upload's */

    /* a POST to make on completion, with the name of the target allowing it */
    ngx_str_t                  callback_target;
    ngx_str_t                  callback_url;
    ngx_str_t                  callback_type;
    ngx_str_t                  callback_body;

    /* as for ngx_http_upload_await() */
    ngx_msec_t                 patience;
} ngx_http_upload_ending_t;


/* checks the spec against the limits, and sets t->ref.token */
ngx_int_t ngx_http_upload_create(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec, ngx_http_upload_step_pt then);

/* finds an upload in any state */
ngx_int_t ngx_http_upload_look_up(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then);

ngx_int_t ngx_http_upload_abort(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then);

/* not for a stream; the last part of a grid sets off finishing */
ngx_int_t ngx_http_upload_receive(ngx_http_upload_task_t *t,
    ngx_http_upload_receipt_t *part, ngx_http_upload_step_pt then);

/* forgets a part; "*existed", if not NULL, tells whether it was there */
ngx_int_t ngx_http_upload_reset(ngx_http_upload_task_t *t, ngx_uint_t number,
    ngx_uint_t *existed, ngx_http_upload_step_pt then);

/*
 * Makes an array of t->upload's parts above a number, ascending: at most
 * "limit", or in a grid those among the next "limit" numbers.
 */
ngx_int_t ngx_http_upload_list_parts(ngx_http_upload_task_t *t,
    ngx_uint_t after, ngx_uint_t limit, ngx_array_t *parts,
    ngx_http_upload_step_pt then);

/* MD5 of the parts' MD5s, "-" and their number; NGX_ERROR without memory */
ngx_int_t ngx_http_upload_combined_etag(ngx_pool_t *pool,
    ngx_http_upload_part_t *parts, ngx_uint_t n, ngx_str_t *etag);

/*
 * Finishes t->upload, which is numbered or packed, and awaits the outcome.  If
 * it is finishing or completed already, the ending is not looked at.
 */
ngx_int_t ngx_http_upload_finish(ngx_http_upload_task_t *t,
    ngx_http_upload_ending_t *ending, ngx_http_upload_step_pt then);

/*
 * Waits while t->upload is finishing, but not beyond "patience" unless that is
 * 0.  It fails if finishing is refused, if the job has met an outage, or if the
 * client leaves; the job goes on regardless.
 */
ngx_int_t ngx_http_upload_await(ngx_http_upload_task_t *t, ngx_msec_t patience,
    ngx_http_upload_step_pt then);

/* A whole named object in one request; the ending takes the part's checksum. */
ngx_int_t ngx_http_upload_put(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec, ngx_http_upload_receipt_t *part,
    ngx_http_upload_ending_t *ending, ngx_http_upload_step_pt then);

/* how many bytes of a key are left after the storage's prefix and a bucket */
size_t ngx_http_upload_name_room(ngx_http_upload_task_t *t, ngx_str_t *bucket);


/* for the engine itself */

/* fails unless the name can be an object's in that bucket */
ngx_int_t ngx_http_upload_check_name(ngx_http_upload_task_t *t,
    ngx_str_t *bucket, ngx_str_t *name);

/* fails unless the content type, which may be empty, is fit for a header */
ngx_int_t ngx_http_upload_check_type(ngx_http_upload_task_t *t,
    ngx_str_t *type);

/* creates t->upload's multipart upload, whose trail must have been left */
ngx_int_t ngx_http_upload_create_multipart(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then);

/* the headers that the store is to keep with an upload's object, or NULL */
ngx_array_t *ngx_http_upload_object_headers(ngx_pool_t *pool,
    ngx_http_upload_t *u, ngx_uint_t whole);

/* as upload.staging_key(); "buf" has NGX_HTTP_UPLOAD_STAGED_KEY_LEN bytes */
void ngx_http_upload_staged_key(ngx_http_upload_t *u, int64_t number,
    u_char *buf, ngx_str_t *key);

/* sets off the job, if any, that t->upload's last change has made due */
void ngx_http_upload_follow_up(ngx_http_upload_task_t *t);

/* ngx_uint_t numbers as an SQL array */
ngx_int_t ngx_http_upload_number_list(ngx_pool_t *pool, ngx_array_t *numbers,
    ngx_str_t *text);


#endif /* _NGX_HTTP_UPLOAD_ENGINE_H_INCLUDED_ */
