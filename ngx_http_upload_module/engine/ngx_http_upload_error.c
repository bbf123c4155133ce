
/*
 * The errors' names, statuses and messages.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_error.h"


#define ngx_http_upload_error(code, name, status, message)                    \
    [NGX_HTTP_UPLOAD_E_##code] = { ngx_string(name), status,                  \
                                   ngx_string(message) }


ngx_http_upload_error_t  ngx_http_upload_errors[NGX_HTTP_UPLOAD_E_COUNT] = {
    ngx_http_upload_error(NONE, "", 200, ""),
    ngx_http_upload_error(INTERNAL, "internal", 500,
        "the server failed"),
    ngx_http_upload_error(DATABASE, "database_unavailable", 503,
        "the database is not available"),
    ngx_http_upload_error(STORE, "store_unavailable", 503,
        "the store is not available"),
    ngx_http_upload_error(RECEIVER, "receiver_unavailable", 503,
        "the receiver did not take the message"),
    ngx_http_upload_error(BUSY, "busy", 503,
        "the server is busy"),
    ngx_http_upload_error(LOCK_LOST, "lock_lost", 503,
        "the lock was lost"),
    ngx_http_upload_error(CHANGED, "changed", 503,
        "the upload changed meanwhile"),
    ngx_http_upload_error(BAD_REQUEST, "bad_request", 400,
        "the request is not valid"),
    ngx_http_upload_error(BAD_NAME, "bad_name", 400,
        "the name is not valid"),
    ngx_http_upload_error(BAD_BUCKET, "bad_bucket", 400,
        "the bucket's name is not valid"),
    ngx_http_upload_error(METADATA, "bad_metadata", 400,
        "the metadata is not valid"),
    ngx_http_upload_error(METHOD, "bad_method", 405,
        "the method is not allowed here"),
    ngx_http_upload_error(NOT_IMPLEMENTED, "not_implemented", 501,
        "this is not implemented"),
    ngx_http_upload_error(UNAUTHORIZED, "unauthorized", 401,
        "a valid key is required"),
    ngx_http_upload_error(FORBIDDEN, "forbidden", 403,
        "the key may not do this"),
    ngx_http_upload_error(NOT_FOUND, "not_found", 404,
        "there is nothing at this URL"),
    ngx_http_upload_error(NO_UPLOAD, "no_upload", 404,
        "there is no such upload"),
    ngx_http_upload_error(NO_PART, "no_part", 404,
        "there is no such part"),
    ngx_http_upload_error(NO_OBJECT, "no_object", 404,
        "there is no such object"),
    ngx_http_upload_error(LOCKED, "locked", 409,
        "another request holds the lock"),
    ngx_http_upload_error(FINISHED, "finished", 409,
        "the upload is already finished"),
    ngx_http_upload_error(ABORTED, "aborted", 409,
        "the upload has been aborted"),
    ngx_http_upload_error(EXPIRED, "expired", 409,
        "the upload has expired"),
    ngx_http_upload_error(WRONG_OFFSET, "wrong_offset", 409,
        "the offset is not the upload's"),
    ngx_http_upload_error(NOT_EMPTY, "not_empty", 409,
        "the bucket is not empty"),
    ngx_http_upload_error(PRECONDITION, "precondition", 412,
        "a precondition does not hold"),
    ngx_http_upload_error(RANGE, "bad_range", 416,
        "the range is outside the object"),
    ngx_http_upload_error(LENGTH_REQUIRED, "length_required", 411,
        "the body's length must be declared"),
    ngx_http_upload_error(WRONG_LENGTH, "wrong_length", 400,
        "the length is wrong"),
    ngx_http_upload_error(TOO_LARGE, "too_large", 413,
        "the upload is too large"),
    ngx_http_upload_error(TOO_MANY_UPLOADS, "too_many_uploads", 429,
        "the key has too many unfinished uploads"),
    ngx_http_upload_error(COLLECTION_FULL, "collection_full", 400,
        "there is no room for another file"),
    ngx_http_upload_error(TIMEOUT, "timeout", 408,
        "the body came too slowly"),
    ngx_http_upload_error(BROKEN_BODY, "broken_body", 400,
        "the body is cut short or malformed"),
    ngx_http_upload_error(FRAMING, "bad_framing", 400,
        "the body's encoding is malformed"),
    ngx_http_upload_error(CLIENT_GONE, "client_gone", 499,
        "the client has left"),
    ngx_http_upload_error(PART_CHECKSUM, "part_checksum", 400,
        "the data does not match its checksum"),
    ngx_http_upload_error(FILE_CHECKSUM, "file_checksum", 400,
        "the file does not match its MD5"),
    ngx_http_upload_error(MISSING_PARTS, "missing_parts", 400,
        "some parts are missing"),
    ngx_http_upload_error(INVALID_PART, "invalid_part", 400,
        "the store does not accept the list of parts"),
    ngx_http_upload_error(DATA_LOST, "data_lost", 409,
        "the store has lost a part, which must be sent again"),
};


ngx_http_upload_error_e
ngx_http_upload_error_find(ngx_str_t *name)
{
    ngx_str_t   *known;
    ngx_uint_t   i;

    for (i = 1; i < NGX_HTTP_UPLOAD_E_COUNT; i++) {
        known = &ngx_http_upload_errors[i].name;

        if (known->len == name->len
            && ngx_strncmp(known->data, name->data, name->len) == 0)
        {
            return (ngx_http_upload_error_e) i;
        }
    }

    return NGX_HTTP_UPLOAD_E_INTERNAL;
}
