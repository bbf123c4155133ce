
/*
 * What can go wrong, in terms that every protocol can put in its own form.
 */


#ifndef _NGX_HTTP_UPLOAD_ERROR_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_ERROR_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


typedef enum {
    NGX_HTTP_UPLOAD_E_NONE = 0,

    NGX_HTTP_UPLOAD_E_INTERNAL,
    NGX_HTTP_UPLOAD_E_DATABASE,
    NGX_HTTP_UPLOAD_E_STORE,
    NGX_HTTP_UPLOAD_E_RECEIVER,
    NGX_HTTP_UPLOAD_E_BUSY,
    NGX_HTTP_UPLOAD_E_LOCK_LOST,
    NGX_HTTP_UPLOAD_E_CHANGED,

    NGX_HTTP_UPLOAD_E_BAD_REQUEST,
    NGX_HTTP_UPLOAD_E_BAD_NAME,
    NGX_HTTP_UPLOAD_E_BAD_BUCKET,
    NGX_HTTP_UPLOAD_E_METADATA,
    NGX_HTTP_UPLOAD_E_METHOD,
    NGX_HTTP_UPLOAD_E_NOT_IMPLEMENTED,
    NGX_HTTP_UPLOAD_E_UNAUTHORIZED,
    NGX_HTTP_UPLOAD_E_FORBIDDEN,

    NGX_HTTP_UPLOAD_E_NOT_FOUND,
    NGX_HTTP_UPLOAD_E_NO_UPLOAD,
    NGX_HTTP_UPLOAD_E_NO_PART,
    NGX_HTTP_UPLOAD_E_NO_OBJECT,

    NGX_HTTP_UPLOAD_E_LOCKED,
    NGX_HTTP_UPLOAD_E_FINISHED,
    NGX_HTTP_UPLOAD_E_ABORTED,
    NGX_HTTP_UPLOAD_E_EXPIRED,
    NGX_HTTP_UPLOAD_E_WRONG_OFFSET,
    NGX_HTTP_UPLOAD_E_NOT_EMPTY,
    NGX_HTTP_UPLOAD_E_PRECONDITION,
    NGX_HTTP_UPLOAD_E_RANGE,

    NGX_HTTP_UPLOAD_E_LENGTH_REQUIRED,
    NGX_HTTP_UPLOAD_E_WRONG_LENGTH,
    NGX_HTTP_UPLOAD_E_TOO_LARGE,
    NGX_HTTP_UPLOAD_E_TOO_MANY_UPLOADS,
    NGX_HTTP_UPLOAD_E_COLLECTION_FULL,
    NGX_HTTP_UPLOAD_E_TIMEOUT,
    NGX_HTTP_UPLOAD_E_BROKEN_BODY,
    NGX_HTTP_UPLOAD_E_FRAMING,
    NGX_HTTP_UPLOAD_E_CLIENT_GONE,

    NGX_HTTP_UPLOAD_E_PART_CHECKSUM,
    NGX_HTTP_UPLOAD_E_FILE_CHECKSUM,
    NGX_HTTP_UPLOAD_E_MISSING_PARTS,
    NGX_HTTP_UPLOAD_E_INVALID_PART,
    NGX_HTTP_UPLOAD_E_DATA_LOST,

    NGX_HTTP_UPLOAD_E_COUNT
} ngx_http_upload_error_e;


typedef struct {
    ngx_str_t    name;          /* in SQL, X-Upload-Error and $upload_error */
    ngx_uint_t   status;        /* unless the protocol has another */
    ngx_str_t    message;       /* unless there is a better one */
} ngx_http_upload_error_t;


/* NGX_HTTP_UPLOAD_E_INTERNAL for a name that is not known */
ngx_http_upload_error_e ngx_http_upload_error_find(ngx_str_t *name);


extern ngx_http_upload_error_t  ngx_http_upload_errors[];


#endif /* _NGX_HTTP_UPLOAD_ERROR_H_INCLUDED_ */
