
/*
 * tus: versions and routes, and the requests for an upload's own URL.
 */


#include "ngx_http_upload_tus.h"
#include "ngx_http_upload_catalog.h"
#include "ngx_http_upload_download.h"


#define NGX_HTTP_UPLOAD_TUS_VERSION   "1.0.0"

/*
 * How long a HEAD waits for finishing.  A proxy in front would answer 504 after
 * a minute, and a client would take that as a reason to start from zero.
 */
#define NGX_HTTP_UPLOAD_TUS_PATIENCE  50000


static ngx_int_t ngx_http_upload_tus_start(ngx_http_upload_task_t *t);
static ngx_uint_t ngx_http_upload_tus_method(ngx_http_request_t *r);
static ngx_int_t ngx_http_upload_tus_version(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_tus_route(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_tus_options(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_tus_settled(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_tus_head(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_tus_patch(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_tus_patched(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_tus_get(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_tus_delete_ended(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_tus_revoke(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_tus_deleted(ngx_http_upload_task_t *t);


ngx_http_upload_api_t  ngx_http_upload_tus_api = {
    .name = ngx_string("tus"),
    .start = ngx_http_upload_tus_start,
    .data_size = sizeof(ngx_http_upload_tus_t),
    .error = ngx_http_upload_tus_error,
    .methods = ngx_string("GET, HEAD, POST, PATCH, DELETE, OPTIONS"),
    .exposed = ngx_string("Location, ETag, Tus-Resumable, Tus-Version, "
                          "Tus-Extension, Tus-Max-Size, "
                          "Tus-Checksum-Algorithm, Upload-Offset, "
                          "Upload-Length, Upload-Defer-Length, "
                          "Upload-Metadata, Upload-Concat, Upload-Expires, "
                          "Upload-Complete, Upload-Limit, "
                          "Upload-Draft-Interop-Version, Content-Range, "
                          "Content-Disposition")
};


static ngx_int_t
ngx_http_upload_tus_start(ngx_http_upload_task_t *t)
{
    ngx_str_t              *path;
    ngx_http_upload_tus_t  *tus;

    tus = ngx_http_upload_tus(t);
    path = &ngx_http_upload_ctx(t)->path;

    tus->method = ngx_http_upload_tus_method(t->request);

    if (ngx_http_upload_tus_version(t) != NGX_OK) {
        return NGX_ERROR;
    }

    if (tus->method == NGX_HTTP_OPTIONS) {
        return ngx_http_upload_tus_options(t);
    }

    if (path->len == 0) {
        return (tus->method == NGX_HTTP_POST)
               ? ngx_http_upload_tus_create(t)
               : ngx_http_upload_not_allowed(t, "POST, OPTIONS");
    }

    if (!ngx_http_upload_tus_is_token(path)) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NO_UPLOAD, NULL);
    }

    t->ref.token = *path;

    return ngx_http_upload_tus_route(t);
}


/* Only a POST is overridden, so that "limit_except GET" means what it says. */

static ngx_uint_t
ngx_http_upload_tus_method(ngx_http_request_t *r)
{
    ngx_str_t   *name;
    ngx_uint_t   i;

    static const struct {
        const char  *name;
        ngx_uint_t   method;
    } methods[] = {
        { "head", NGX_HTTP_HEAD },
        { "post", NGX_HTTP_POST },
        { "patch", NGX_HTTP_PATCH },
        { "delete", NGX_HTTP_DELETE },
        { "options", NGX_HTTP_OPTIONS }
    };

    name = ngx_http_upload_header_in(r, "x-http-method-override");

    if (name == NULL || r->method != NGX_HTTP_POST) {
        return r->method;
    }

    for (i = 0; i < sizeof(methods) / sizeof(methods[0]); i++) {
        if (ngx_http_upload_word_equal(name->data, name->len, methods[i].name))
        {
            return methods[i].method;
        }
    }

    return NGX_HTTP_UNKNOWN;
}


/* tells tus from the draft, and names the one in use in the response */

static ngx_int_t
ngx_http_upload_tus_version(ngx_http_upload_task_t *t)
{
    ngx_str_t              *version, *draft;
    ngx_http_request_t     *r;
    ngx_http_upload_tus_t  *tus;

    r = t->request;
    tus = ngx_http_upload_tus(t);

    version = ngx_http_upload_header_in(r, "tus-resumable");
    draft = ngx_http_upload_header_in(r, "upload-draft-interop-version");

    if (version == NULL && draft
        && (ngx_http_upload_is(draft, "5") || ngx_http_upload_is(draft, "6")))
    {
        tus->draft = draft->data[0] - '0';

        return ngx_http_upload_header_out(r, "Upload-Draft-Interop-Version",
                                          "%ui", tus->draft);
    }

    if (ngx_http_upload_header_out(r, "Tus-Resumable",
                                   NGX_HTTP_UPLOAD_TUS_VERSION)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    /* a download is for any HTTP client */

    if ((version && ngx_http_upload_is(version, NGX_HTTP_UPLOAD_TUS_VERSION))
        || (tus->method & (NGX_HTTP_OPTIONS|NGX_HTTP_GET)))
    {
        return NGX_OK;
    }

    if (ngx_http_upload_header_out(r, "Tus-Version",
                                   NGX_HTTP_UPLOAD_TUS_VERSION)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_PRECONDITION,
                                "Tus-Resumable must be "
                                NGX_HTTP_UPLOAD_TUS_VERSION
                                ", or Upload-Draft-Interop-Version 5 or 6");
}


static ngx_int_t
ngx_http_upload_tus_route(ngx_http_upload_task_t *t)
{
    ngx_http_upload_tus_t  *tus;

    tus = ngx_http_upload_tus(t);

    if (tus->draft && (tus->method & (NGX_HTTP_HEAD|NGX_HTTP_DELETE))
        && (ngx_http_upload_header_in(t->request, "upload-offset")
            || ngx_http_upload_header_in(t->request, "upload-complete")
            || (tus->method == NGX_HTTP_HEAD
                && ngx_http_upload_header_in(t->request, "upload-length"))))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                    "this method takes no header that states "
                                    "the upload's progress");
    }

    switch (tus->method) {

    case NGX_HTTP_HEAD:
        if (ngx_http_upload_header_out(t->request, "Cache-Control", "no-store")
            != NGX_OK)
        {
            return NGX_ERROR;
        }

        return ngx_http_upload_settle(t, ngx_http_upload_tus_settled);

    case NGX_HTTP_PATCH:
        return ngx_http_upload_tus_patch(t);

    case NGX_HTTP_GET:
        return ngx_http_upload_look_up(t, ngx_http_upload_tus_get);

    case NGX_HTTP_DELETE:
        ngx_http_upload_catch(t, ngx_http_upload_tus_delete_ended);
        return ngx_http_upload_abort(t, ngx_http_upload_tus_deleted);

    default:
        return ngx_http_upload_not_allowed(t,
                                           "GET, HEAD, PATCH, DELETE, OPTIONS");
    }
}


static ngx_int_t
ngx_http_upload_tus_options(ngx_http_upload_task_t *t)
{
    off_t                max;
    ngx_http_request_t  *r;

    r = t->request;

    if (ngx_http_upload_max_size(t, &max) != NGX_OK
        || ngx_http_upload_header_out(r, "Tus-Version",
                                      NGX_HTTP_UPLOAD_TUS_VERSION) != NGX_OK
        || ngx_http_upload_header_out(r, "Tus-Extension",
                                      "creation,creation-with-upload,"
                                      "creation-defer-length,expiration,"
                                      "checksum,termination,concatenation")
           != NGX_OK
        || ngx_http_upload_header_out(r, "Tus-Checksum-Algorithm",
                                      "md5,sha1,sha256,crc32") != NGX_OK
        || ngx_http_upload_header_out(r, "Tus-Max-Size", "%O", max) != NGX_OK
        || ngx_http_upload_header_out(r, "Upload-Limit", "max-size=%O", max)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_reply_empty(t, NGX_HTTP_NO_CONTENT);
}


/* A client takes the full offset for success, so that waits for the object. */

static ngx_int_t
ngx_http_upload_tus_settled(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_await(t, NGX_HTTP_UPLOAD_TUS_PATIENCE,
                                 ngx_http_upload_tus_head);
}


/* returns a header that the creation has brought, if it has */

static ngx_int_t
ngx_http_upload_tus_echo(ngx_http_request_t *r, json_t *options,
    const char *name)
{
    ngx_str_t  value;

    value = ngx_http_upload_json_text(options, name);

    return value.len ? ngx_http_upload_header_out(r, name, "%V", &value)
                     : NGX_OK;
}


static ngx_int_t
ngx_http_upload_tus_head(ngx_http_upload_task_t *t)
{
    json_t              *options;
    ngx_int_t            rc;
    ngx_http_upload_t   *u;
    ngx_http_request_t  *r;

    r = t->request;
    u = &t->upload;

    if (u->state == NGX_HTTP_UPLOAD_FINISHING) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BUSY,
                                    "the upload is still being finished");
    }

    if (u->state == NGX_HTTP_UPLOAD_ABORTED) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_ABORTED, NULL);
    }

    rc = (u->size == -1)
         ? ngx_http_upload_header_out(r, "Upload-Defer-Length", "1")
         : ngx_http_upload_header_out(r, "Upload-Length", "%O", u->size);

    options = ngx_http_upload_json_parse(t->pool, &u->options, NULL);

    if (rc != NGX_OK || options == NULL
        || ngx_http_upload_tus_echo(r, options, "Upload-Metadata") != NGX_OK
        || ngx_http_upload_tus_echo(r, options, "Upload-Concat") != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_tus_report(t, ngx_http_upload_tus(t)->draft
                                         ? NGX_HTTP_NO_CONTENT : NGX_HTTP_OK);
}


static ngx_int_t
ngx_http_upload_tus_patch(ngx_http_upload_task_t *t)
{
    const char             *type;
    ngx_http_upload_tus_t  *tus;

    tus = ngx_http_upload_tus(t);

    type = tus->draft ? NGX_HTTP_UPLOAD_TUS_DRAFT_TYPE
                      : NGX_HTTP_UPLOAD_TUS_TYPE;

    /* the draft has had its type only since interop version 6 */

    if (tus->draft != 5 && !ngx_http_upload_tus_has_type(t->request, type)) {
        return ngx_http_upload_refuse(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                      NGX_HTTP_UNSUPPORTED_MEDIA_TYPE, NULL,
                                      "Content-Type must be %s", type);
    }

    if (ngx_http_upload_tus_number(t, "upload-offset", &tus->append.offset)
        != NGX_OK
        || ngx_http_upload_tus_read_append(t) != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (tus->append.offset == -1) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                    "Upload-Offset is required");
    }

    return ngx_http_upload_append(t, &tus->append, ngx_http_upload_tus_patched);
}


static ngx_int_t
ngx_http_upload_tus_patched(ngx_http_upload_task_t *t)
{
    if (t->upload.state == NGX_HTTP_UPLOAD_OPEN
        && ngx_http_upload_tus(t)->draft)
    {
        return ngx_http_upload_tus_report(t, NGX_HTTP_CREATED);
    }

    return ngx_http_upload_tus_report(t, NGX_HTTP_NO_CONTENT);
}


static ngx_int_t
ngx_http_upload_tus_get(ngx_http_upload_task_t *t)
{
    ngx_http_upload_t           *u;
    ngx_http_upload_download_t  *d;

    u = &t->upload;

    if (u->state == NGX_HTTP_UPLOAD_ABORTED) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_ABORTED, NULL);
    }

    if (u->state != NGX_HTTP_UPLOAD_COMPLETED || u->partial) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NO_OBJECT,
                                    u->partial ? "a partial upload is no file"
                                               : "the upload is not finished");
    }

    d = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_download_t));
    if (d == NULL) {
        return NGX_ERROR;
    }

    d->reader.object.bucket = u->bucket;
    d->reader.object.name = u->path;
    d->filename = u->name;

    return ngx_http_upload_download(t, d);
}


/*
 * It is too late to abort a completed upload.  Its token gives the right to
 * revoke it, but it takes a key to remove the object.
 */

static ngx_int_t
ngx_http_upload_tus_delete_ended(ngx_http_upload_task_t *t)
{
    ngx_str_t          *credentials;
    ngx_http_upload_t  *u;

    u = &t->upload;

    if (t->error != NGX_HTTP_UPLOAD_E_FINISHED) {
        return NGX_ERROR;
    }

    credentials = ngx_http_upload_header_in(t->request, "authorization");

    if (u->partial || ngx_http_upload_conf(t)->keys == NULL
        || credentials == NULL
        || ngx_strncasecmp(credentials->data, (u_char *) "Bearer ", 7) != 0)
    {
        return ngx_http_upload_tus_revoke(t);
    }

    if (ngx_http_upload_key_by_scheme(t, "Bearer") != NGX_OK
        || ngx_http_upload_authorize(t, &u->bucket) != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_delete_object(t, &u->bucket, &u->path,
                                         u->lock_timeout, NULL,
                                         ngx_http_upload_tus_revoke);
}


static ngx_int_t
ngx_http_upload_tus_revoke(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_revoke(t, ngx_http_upload_tus_deleted);
}


static ngx_int_t
ngx_http_upload_tus_deleted(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_reply_empty(t, NGX_HTTP_NO_CONTENT);
}
