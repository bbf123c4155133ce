
/*
 * The answer to a GET or HEAD of an object, with ranges and conditions.
 */


#ifndef _NGX_HTTP_UPLOAD_DOWNLOAD_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_DOWNLOAD_H_INCLUDED_


#include "ngx_http_upload_api.h"
#include "ngx_http_upload_reader.h"


typedef struct ngx_http_upload_download_s  ngx_http_upload_download_t;


/* zeroed memory of the task's pool */

struct ngx_http_upload_download_s {
    /* set the bucket and name of reader.object; the rest is optional */
    ngx_http_upload_reader_t   reader;

    /* offered as an attachment's name, unless the object has a disposition */
    ngx_str_t                  filename;

    /*
     * Runs once, before the header is sent, and returns NGX_OK or fails.  It
     * may add headers, and change "content_type" and "headers".
     */
    ngx_int_t                (*decorate)(ngx_http_upload_task_t *t,
                                   ngx_http_upload_download_t *d);

    ngx_uint_t                 status;          /* 200, 206 or 304 */
    off_t                      length;          /* of a GET's body */
    ngx_str_t                  content_type;
    json_t                    *headers;     /* the stored ones; never NULL */

    /* private: the bytes on their way to the client */
    ngx_chain_t               *out;
};


/*
 * For a front's last step to return.  Among its failures are
 * NGX_HTTP_UPLOAD_E_NO_OBJECT, _PRECONDITION and _RANGE.
 */
ngx_int_t ngx_http_upload_download(ngx_http_upload_task_t *t,
    ngx_http_upload_download_t *d);

/* finds a header as ngx_http_upload_header_in() does */
typedef ngx_str_t *(*ngx_http_upload_header_pt)(ngx_http_request_t *r,
    const char *name);

/*
 * Judges what "find" gives for If-Match, If-None-Match, If-Modified-Since and
 * If-Unmodified-Since.  Returns NGX_HTTP_OK, NGX_HTTP_NOT_MODIFIED or
 * NGX_HTTP_PRECONDITION_FAILED.
 */
ngx_uint_t ngx_http_upload_conditions(ngx_http_request_t *r,
    ngx_http_upload_header_pt find, ngx_http_upload_object_t *object);


#endif /* _NGX_HTTP_UPLOAD_DOWNLOAD_H_INCLUDED_ */
