
/*
 * tus: the headers that several requests bring, and those that several
 * responses carry, errors among them.
 */


#include "ngx_http_upload_tus.h"


#define NGX_HTTP_UPLOAD_TUS_GONE      410
#define NGX_HTTP_UPLOAD_TUS_LOCKED    423
#define NGX_HTTP_UPLOAD_TUS_CHECKSUM  460


static ngx_int_t ngx_http_upload_tus_expiry(ngx_http_upload_task_t *t);
static ngx_uint_t ngx_http_upload_tus_status(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_tus_problem(ngx_http_upload_task_t *t);


ngx_int_t
ngx_http_upload_tus_number(ngx_http_upload_task_t *t, const char *name,
    off_t *value)
{
    ngx_str_t  *text;

    text = ngx_http_upload_header_in(t->request, name);

    *value = text ? ngx_http_upload_decimal(text->data, text->len) : -1;

    if (text && *value == NGX_ERROR) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                    "%s is not a number of bytes", name);
    }

    return NGX_OK;
}


ngx_uint_t
ngx_http_upload_tus_has_type(ngx_http_request_t *r, const char *type)
{
    ngx_str_t  rest, given;

    if (r->headers_in.content_type == NULL) {
        return 0;
    }

    rest = r->headers_in.content_type->value;

    (void) ngx_http_upload_split(&rest, ';', &given);
    ngx_http_upload_trim(&given);

    return ngx_http_upload_word_equal(given.data, given.len, type);
}


ngx_int_t
ngx_http_upload_tus_read_append(ngx_http_upload_task_t *t)
{
    ngx_int_t                  rc;
    ngx_str_t                 *text;
    ngx_http_upload_append_t  *append;

    append = &ngx_http_upload_tus(t)->append;

    if (ngx_http_upload_tus_number(t, "upload-length", &append->size) != NGX_OK)
    {
        return NGX_ERROR;
    }

    text = ngx_http_upload_header_in(t->request, "upload-checksum");

    rc = text ? ngx_http_upload_tus_checksum(text, &append->sum,
                                             append->expected)
              : NGX_OK;

    if (rc != NGX_OK) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                         rc == NGX_DECLINED
                         ? "Upload-Checksum must use md5, sha1, sha256 or crc32"
                         : "Upload-Checksum has no digest in base64");
    }

    if (!ngx_http_upload_tus(t)->draft) {
        return NGX_OK;
    }

    text = ngx_http_upload_header_in(t->request, "upload-complete");

    /* tus-js-client leaves it out of the empty append that ends a stream */

    if (text == NULL && ngx_http_upload_tus(t)->method == NGX_HTTP_PATCH) {
        return NGX_OK;
    }

    rc = text ? ngx_http_upload_tus_boolean(text) : NGX_ERROR;

    if (rc == NGX_ERROR) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                    "Upload-Complete must be ?0 or ?1");
    }

    append->last = (rc == 1);

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_tus_progress(ngx_http_upload_task_t *t)
{
    ngx_http_upload_t  *u;

    u = &t->upload;

    if (ngx_http_upload_header_out(t->request, "Upload-Offset", "%O",
                                   u->bytes_done)
        != NGX_OK
        || ngx_http_upload_tus_expiry(t) != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (!ngx_http_upload_tus(t)->draft) {
        return NGX_OK;
    }

    return ngx_http_upload_header_out(t->request, "Upload-Complete",
                                      u->state == NGX_HTTP_UPLOAD_OPEN
                                      ? "?0" : "?1");
}


/* says when t->upload will expire, if it has been found and is going to */

static ngx_int_t
ngx_http_upload_tus_expiry(ngx_http_upload_task_t *t)
{
    ngx_http_upload_t  *u;
    u_char              date[sizeof("Mon, 28 Sep 1970 06:00:00 GMT")];

    u = &t->upload;

    if (u->id == 0 || u->state == NGX_HTTP_UPLOAD_ABORTED
        || (u->state != NGX_HTTP_UPLOAD_OPEN && !u->partial))
    {
        return NGX_OK;
    }

    if (ngx_http_upload_tus(t)->draft) {
        return ngx_http_upload_header_out(t->request, "Upload-Limit",
                                       "max-size=%O, expires=%T", u->max_size,
                                       ngx_max(u->expires_at - ngx_time(), 0));
    }

    *ngx_http_time(date, u->expires_at) = '\0';

    return ngx_http_upload_header_out(t->request, "Upload-Expires", "%s", date);
}


ngx_int_t
ngx_http_upload_tus_report(ngx_http_upload_task_t *t, ngx_uint_t status)
{
    if (t->upload.state != NGX_HTTP_UPLOAD_OPEN
        && t->upload.state != NGX_HTTP_UPLOAD_COMPLETED)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_ABORTED, NULL);
    }

    if (ngx_http_upload_tus_progress(t) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_reply_empty(t, status);
}


ngx_int_t
ngx_http_upload_tus_error(ngx_http_upload_task_t *t)
{
    ngx_int_t   rc;
    ngx_str_t   body;
    ngx_uint_t  status;

    status = ngx_http_upload_tus_status(t);

    /* after other errors the offset may have moved unseen: HEAD settles it */

    rc = (t->error == NGX_HTTP_UPLOAD_E_WRONG_OFFSET
          || t->error == NGX_HTTP_UPLOAD_E_PART_CHECKSUM)
         ? ngx_http_upload_tus_progress(t) : ngx_http_upload_tus_expiry(t);

    if (rc != NGX_OK) {
        return NGX_ERROR;
    }

    if (t->error == NGX_HTTP_UPLOAD_E_WRONG_OFFSET
        && ngx_http_upload_tus(t)->draft == 6)
    {
        return ngx_http_upload_tus_problem(t);
    }

    if ((status == NGX_HTTP_UNAUTHORIZED
         && ngx_http_upload_header_out(t->request, "WWW-Authenticate", "Bearer")
            != NGX_OK)
        || ngx_http_upload_format(t->pool, &body, "%V\n", &t->message)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_reply(t, status, "text/plain; charset=utf-8", &body);
}


static ngx_uint_t
ngx_http_upload_tus_status(ngx_http_upload_task_t *t)
{
    ngx_uint_t  status;

    if (ngx_http_upload_ctx(t)->status) {
        return ngx_http_upload_ctx(t)->status;
    }

    if (t->error == NGX_HTTP_UPLOAD_E_PART_CHECKSUM
        || (t->error == NGX_HTTP_UPLOAD_E_FILE_CHECKSUM
            && ngx_http_upload_tus(t)->method != NGX_HTTP_HEAD))
    {
        return NGX_HTTP_UPLOAD_TUS_CHECKSUM;
    }

    if (t->upload.state == NGX_HTTP_UPLOAD_ABORTED) {
        return (t->upload.abort_reason == NGX_HTTP_UPLOAD_BY_REQUEST)
               ? NGX_HTTP_NOT_FOUND : NGX_HTTP_UPLOAD_TUS_GONE;
    }

    /* tus-js-client resumes after a 5xx, but gives up after a 408 */

    if (t->error == NGX_HTTP_UPLOAD_E_TIMEOUT) {
        return NGX_HTTP_SERVICE_UNAVAILABLE;
    }

    status = ngx_http_upload_error_status(t);

    /* a 5xx for a HEAD makes tus-js-client start again from zero */

    if (t->error == NGX_HTTP_UPLOAD_E_LOCKED
        || t->error == NGX_HTTP_UPLOAD_E_LOCK_LOST
        || (status >= NGX_HTTP_INTERNAL_SERVER_ERROR
            && ngx_http_upload_tus(t)->method == NGX_HTTP_HEAD))
    {
        return NGX_HTTP_UPLOAD_TUS_LOCKED;
    }

    return status;
}


/* the draft's problem type for a wrong offset */

static ngx_int_t
ngx_http_upload_tus_problem(ngx_http_upload_task_t *t)
{
    ngx_str_t  body;

    if (ngx_http_upload_format(t->pool, &body,
            "{\"type\":\"https://iana.org/assignments/http-problem-types"
            "#mismatching-upload-offset\","
            "\"title\":\"the offset is not the upload's\","
            "\"expected-offset\":%O,\"provided-offset\":%O}\n",
            t->upload.bytes_done, ngx_http_upload_tus(t)->append.offset)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_reply(t, NGX_HTTP_CONFLICT,
                                 "application/problem+json", &body);
}
