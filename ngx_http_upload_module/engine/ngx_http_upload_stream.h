
/*
 * Operations on a stream: an upload that grows by appending, under one lock.
 * Whoever needs the lock makes its holder save what it can and yield.
 */


#ifndef _NGX_HTTP_UPLOAD_STREAM_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_STREAM_H_INCLUDED_


#include "ngx_http_upload_engine.h"


/* the request's body, as bytes to append; zero it first */

typedef struct {
    off_t        offset;
    off_t        size;          /* of the file; -1 if the client does not say */

    /* with a checksum, the body counts wholly or not at all */
    ngx_uint_t   sum;           /* its kind */
    u_char       expected[NGX_HTTP_UPLOAD_SUM_MAX];

    unsigned     last:1;        /* the file ends where the body does */
} ngx_http_upload_append_t;


/*
 * Bytes that came before a failure may have been kept.  After the file's last
 * byte, this waits until the upload is completed.
 */
ngx_int_t ngx_http_upload_append(ngx_http_upload_task_t *t,
    ngx_http_upload_append_t *append, ngx_http_upload_step_pt then);

/*
 * Finds an upload that has not been aborted, once no append is running, so that
 * t->upload.bytes_done is where the next one starts.
 */
ngx_int_t ngx_http_upload_settle(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then);

/*
 * Creates an upload out of completed partial ones of the same bucket and key,
 * given as a JSON array of tokens, and sets off its finishing.  The spec's
 * layout and size are set here; a size that it has already must be their total.
 */
ngx_int_t ngx_http_upload_concatenate(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec, json_t *tokens, ngx_http_upload_step_pt then);

/* The token of t->upload, which is completed, finds nothing any more. */
ngx_int_t ngx_http_upload_revoke(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then);


/* for the engine: pauses before another try at the lock, or gives up */
ngx_int_t ngx_http_upload_stream_pause(ngx_http_upload_task_t *t,
    ngx_msec_t *paused, ngx_http_upload_step_pt then);


#endif /* _NGX_HTTP_UPLOAD_STREAM_H_INCLUDED_ */
