
/*
 * tus 1.0, and the IETF draft "Resumable Uploads for HTTP" on the same URLs.
 */


#ifndef _NGX_HTTP_UPLOAD_TUS_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_TUS_H_INCLUDED_


#include "ngx_http_upload_api.h"
#include "ngx_http_upload_stream.h"
#include "ngx_http_upload_tus_fields.h"


#define NGX_HTTP_UPLOAD_TUS_TYPE        "application/offset+octet-stream"
#define NGX_HTTP_UPLOAD_TUS_DRAFT_TYPE  "application/partial-upload"


typedef struct {
    ngx_uint_t                 method;      /* after any override */
    ngx_uint_t                 draft;       /* its interop version; 0 for tus */
    ngx_str_t                  base_url;    /* of a creation */
    ngx_http_upload_append_t   append;

    unsigned                   with_body:1; /* a creation that brings bytes */
} ngx_http_upload_tus_t;


#define ngx_http_upload_tus(t)                                                \
    ((ngx_http_upload_tus_t *) ngx_http_upload_front(t))


/* the steps for a POST to the location, and for any failure */
ngx_int_t ngx_http_upload_tus_create(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_tus_error(ngx_http_upload_task_t *t);

/* a header that is an offset or a length: -1 if there is none; may fail */
ngx_int_t ngx_http_upload_tus_number(ngx_http_upload_task_t *t,
    const char *name, off_t *value);

/* whether the request's Content-Type is that one, whatever its parameters */
ngx_uint_t ngx_http_upload_tus_has_type(ngx_http_request_t *r,
    const char *type);

/* sets all of "append" but its offset from the headers; may fail */
ngx_int_t ngx_http_upload_tus_read_append(ngx_http_upload_task_t *t);

/* adds the headers that tell how far t->upload has come */
ngx_int_t ngx_http_upload_tus_progress(ngx_http_upload_task_t *t);

/* a last step: answers with that status and the upload's progress */
ngx_int_t ngx_http_upload_tus_report(ngx_http_upload_task_t *t,
    ngx_uint_t status);


#endif /* _NGX_HTTP_UPLOAD_TUS_H_INCLUDED_ */
