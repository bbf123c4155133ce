
/*
 * The job that finishes an upload, and the stages that it is made of.
 */


#ifndef _NGX_HTTP_UPLOAD_FINISH_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_FINISH_H_INCLUDED_


#include "ngx_http_upload_engine.h"
#include "ngx_http_upload_job.h"
#include "ngx_http_upload_md5.h"


typedef struct {
    /* the file's MD5, as far as it is known; packing may carry it further */
    ngx_http_upload_md5_t   md5;

    /* set by packing when it fails with NGX_HTTP_UPLOAD_E_DATA_LOST */
    ngx_uint_t              lost_part;  /* 0 if the multipart upload is lost */

    ngx_uint_t              rounds;     /* of writing slots again */

    /* what the last Complete came to */
    ngx_http_upload_outcome_e  outcome;

    /* of the parts */
    off_t                   largest;
    unsigned                uniform:1;  /* all but the last are that large */
    unsigned                direct:1;   /* some cannot be read before the end */

    unsigned                whole:1;    /* one PUT makes the object */
    unsigned                planned:1;  /* the slots have their ranges */
    unsigned                ordered:1;  /* packing carries "md5" */
    unsigned                exists:1;   /* the store has shown the object */
    unsigned                last_run:1; /* a failure ends the upload */
} ngx_http_upload_finish_t;


/* writes every slot that has a range and is empty */
ngx_int_t ngx_http_upload_pack(ngx_http_upload_task_t *t,
    ngx_http_upload_finish_t *f, ngx_http_upload_step_pt then);

/*
 * Takes f->md5 to the end of the object.  Unless it is then the client's, two
 * readings have agreed on it.
 */
ngx_int_t ngx_http_upload_read_back(ngx_http_upload_task_t *t,
    ngx_http_upload_finish_t *f, ngx_http_upload_step_pt then);

/*
 * Empties the slots that the store does not have as recorded; with "gone" it
 * has none.  t->query is left with upload.audit()'s row.  If the multipart
 * upload turns out to be gone, it fails with NGX_HTTP_UPLOAD_E_NO_UPLOAD.
 */
ngx_int_t ngx_http_upload_audit(ngx_http_upload_task_t *t, ngx_uint_t gone,
    ngx_http_upload_step_pt then);


#endif /* _NGX_HTTP_UPLOAD_FINISH_H_INCLUDED_ */
