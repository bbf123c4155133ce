
/*
 * SCDI: the routes under USER/BUCKET/OBJECT, their authorisation, and the form
 * of errors.
 */


#include "ngx_http_upload_scdi.h"


#define NGX_HTTP_UPLOAD_SCDI_READ  (NGX_HTTP_GET|NGX_HTTP_HEAD)


/* what a URL names */

typedef enum {
    ngx_http_upload_scdi_user = 0,
    ngx_http_upload_scdi_bucket,
    ngx_http_upload_scdi_object,
    ngx_http_upload_scdi_part
} ngx_http_upload_scdi_level_e;


typedef struct {
    ngx_http_upload_scdi_level_e   level;
    ngx_uint_t                     methods;
    const char                    *flag;    /* a query argument, or NULL */
    ngx_http_upload_step_pt        step;
} ngx_http_upload_scdi_route_t;


typedef struct {
    const char                    *name;
    ngx_uint_t                     status;  /* 0 for the usual one */
} ngx_http_upload_scdi_error_t;


static ngx_int_t ngx_http_upload_scdi_start(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_scdi_error(ngx_http_upload_task_t *t);


ngx_http_upload_api_t  ngx_http_upload_scdi_api = {
    .name = ngx_string("scdi"),
    .start = ngx_http_upload_scdi_start,
    .data_size = sizeof(ngx_http_upload_scdi_t),
    .error = ngx_http_upload_scdi_error,
    .methods = ngx_string("GET, HEAD, PUT, POST, DELETE"),
    .exposed = ngx_string("ETag, Content-Range, Accept-Ranges, "
                          "Content-Disposition")
};


#define ngx_http_upload_scdi_route(level, methods, flag, step)                \
    { ngx_http_upload_scdi_##level, methods, flag, ngx_http_upload_scdi_##step }


/* the first match counts */

static const ngx_http_upload_scdi_route_t  ngx_http_upload_scdi_routes[] = {
    ngx_http_upload_scdi_route(part, NGX_HTTP_PUT, NULL, put_part),
    ngx_http_upload_scdi_route(part, NGX_HTTP_DELETE, NULL, delete_part),
    ngx_http_upload_scdi_route(part, NGX_HTTP_UPLOAD_SCDI_READ, "metadata",
                               part_metadata),

    ngx_http_upload_scdi_route(object, NGX_HTTP_POST, "create", create),
    ngx_http_upload_scdi_route(object, NGX_HTTP_POST, "complete", complete),
    ngx_http_upload_scdi_route(object, NGX_HTTP_PUT, NULL, put),
    ngx_http_upload_scdi_route(object, NGX_HTTP_DELETE, NULL, delete),
    ngx_http_upload_scdi_route(object, NGX_HTTP_UPLOAD_SCDI_READ, "metadata",
                               metadata),
    ngx_http_upload_scdi_route(object, NGX_HTTP_UPLOAD_SCDI_READ, NULL,
                               download),

    ngx_http_upload_scdi_route(bucket, NGX_HTTP_POST, "create", create_bucket),
    ngx_http_upload_scdi_route(bucket, NGX_HTTP_DELETE, NULL, delete_bucket),
    ngx_http_upload_scdi_route(bucket, NGX_HTTP_UPLOAD_SCDI_READ, "meta",
                               bucket_metadata),
    ngx_http_upload_scdi_route(bucket, NGX_HTTP_UPLOAD_SCDI_READ, "list", list),

    ngx_http_upload_scdi_route(user, NGX_HTTP_UPLOAD_SCDI_READ, NULL, list),

    { ngx_http_upload_scdi_user, 0, NULL, NULL }
};


static const char *const  ngx_http_upload_scdi_allowed[] = {
    [ngx_http_upload_scdi_user] = "GET, HEAD",
    [ngx_http_upload_scdi_bucket] = "GET, HEAD, POST, DELETE",
    [ngx_http_upload_scdi_object] = "GET, HEAD, PUT, POST, DELETE",
    [ngx_http_upload_scdi_part] = "GET, HEAD, PUT, DELETE"
};


/* the specification's names come first; it has none for the others */

static const ngx_http_upload_scdi_error_t
    ngx_http_upload_scdi_errors[NGX_HTTP_UPLOAD_E_COUNT] =
{
    [NGX_HTTP_UPLOAD_E_UNAUTHORIZED] = { "Unauthenticated", 0 },
    [NGX_HTTP_UPLOAD_E_FORBIDDEN] = { "PermissionDenied", 0 },
    [NGX_HTTP_UPLOAD_E_WRONG_LENGTH] = { "LengthMismatched", 0 },
    [NGX_HTTP_UPLOAD_E_BROKEN_BODY] = { "LengthMismatched", 0 },
    [NGX_HTTP_UPLOAD_E_PART_CHECKSUM] = { "SHA256Mismatched", 0 },
    [NGX_HTTP_UPLOAD_E_FILE_CHECKSUM] = { "SHA256Mismatched", 0 },
    [NGX_HTTP_UPLOAD_E_NO_PART] = { "InvalidPartNumber", 0 },
    [NGX_HTTP_UPLOAD_E_MISSING_PARTS] = { "InvalidPartNumber", 0 },
    [NGX_HTTP_UPLOAD_E_NO_UPLOAD] = { "InvalidUploadId", 0 },
    [NGX_HTTP_UPLOAD_E_FINISHED] = { "InvalidUploadId", NGX_HTTP_NOT_FOUND },
    [NGX_HTTP_UPLOAD_E_ABORTED] = { "InvalidUploadId", NGX_HTTP_NOT_FOUND },
    [NGX_HTTP_UPLOAD_E_EXPIRED] = { "ExpiredUploadId", NGX_HTTP_NOT_FOUND },
    [NGX_HTTP_UPLOAD_E_BAD_BUCKET] = { "InvalidBucket", NGX_HTTP_NOT_FOUND },

    [NGX_HTTP_UPLOAD_E_BAD_NAME] = { "InvalidObjectName", 0 },
    [NGX_HTTP_UPLOAD_E_NO_OBJECT] = { "ObjectNotFound", 0 },
    [NGX_HTTP_UPLOAD_E_NOT_EMPTY] = { "BucketNotEmpty", 0 },
    [NGX_HTTP_UPLOAD_E_DATA_LOST] = { "PartLost", 0 },
    [NGX_HTTP_UPLOAD_E_LENGTH_REQUIRED] = { "LengthRequired", 0 },
    [NGX_HTTP_UPLOAD_E_TOO_LARGE] = { "TooLarge", 0 },
    [NGX_HTTP_UPLOAD_E_TOO_MANY_UPLOADS] = { "TooManyUploads", 0 },
    [NGX_HTTP_UPLOAD_E_PRECONDITION] = { "PreconditionFailed", 0 },
    [NGX_HTTP_UPLOAD_E_RANGE] = { "InvalidRange", 0 },
    [NGX_HTTP_UPLOAD_E_TIMEOUT] = { "RequestTimeout", 0 }
};


static ngx_int_t
ngx_http_upload_scdi_error(ngx_http_upload_task_t *t)
{
    ngx_uint_t                           status;
    const char                          *name;
    const ngx_http_upload_scdi_error_t  *error;

    error = &ngx_http_upload_scdi_errors[t->error];
    status = error->status ? error->status : ngx_http_upload_error_status(t);

    if (error->name) {
        name = error->name;

    } else if (status == NGX_HTTP_SERVICE_UNAVAILABLE) {
        name = "ServiceUnavailable";

    } else {
        name = (status < NGX_HTTP_INTERNAL_SERVER_ERROR) ? "InvalidRequest"
                                                         : "InternalError";
    }

    return ngx_http_upload_reply_json(t, status,
                     json_pack("{s:s, s:o*}", "error", name, "message",
                               ngx_http_upload_json_string(&t->message)));
}


static ngx_int_t
ngx_http_upload_scdi_authenticate(ngx_http_upload_task_t *t, ngx_str_t *user)
{
    ngx_http_upload_key_t  *key;

    if (ngx_http_upload_key_by_secret(t, ngx_http_upload_header_in(t->request,
                                                                   "apikey"))
        != NGX_OK
        || ngx_http_upload_admit_key(t) != NGX_OK)
    {
        return NGX_ERROR;
    }

    key = &ngx_http_upload_ctx(t)->key;

    /* with keys off there is no id, and any user's name will do */

    if (key->id.len
        && ngx_memn2cmp(key->id.data, user->data, key->id.len, user->len) != 0)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_FORBIDDEN,
                                    "the key does not belong to that user");
    }

    t->ref.key_id = key->id;

    return NGX_OK;
}


/* whether an argument looks like one of another operation, however spelt */

static ngx_uint_t
ngx_http_upload_scdi_stray(ngx_str_t args)
{
    ngx_str_t           arg;
    const char *const  *stem;

    static const char *const  stems[] = {
        "part", "upload", "create", "complete", "meta", NULL
    };

    while (args.len) {
        (void) ngx_http_upload_split(&args, '&', &arg);

        for (stem = stems; *stem; stem++) {
            if (ngx_http_upload_word_equal(arg.data,
                                           ngx_min(arg.len, ngx_strlen(*stem)),
                                           *stem))
            {
                return 1;
            }
        }
    }

    return 0;
}


/*
 * NGX_DECLINED if the URL names no part.  What is meant for an upload is never
 * taken for a PUT or DELETE of the whole object.
 */

static ngx_int_t
ngx_http_upload_scdi_part_number(ngx_http_upload_task_t *t)
{
    off_t                number;
    ngx_int_t            rc;
    ngx_str_t            text;
    ngx_http_request_t  *r;

    r = t->request;

    if (ngx_http_upload_arg(r, "uploadId", &t->ref.token) == NGX_ERROR) {
        return NGX_ERROR;
    }

    rc = ngx_http_upload_arg(r, "partNumber", &text);

    /* the specification lists the parameter for "complete", to no purpose */

    if (rc == NGX_ERROR || r->method == NGX_HTTP_POST) {
        return (rc == NGX_ERROR) ? NGX_ERROR : NGX_DECLINED;
    }

    if (rc == NGX_DECLINED
        && (t->ref.token.data == NULL || r->method & NGX_HTTP_UPLOAD_SCDI_READ))
    {
        if (r->method & (NGX_HTTP_PUT|NGX_HTTP_DELETE)
            && ngx_http_upload_scdi_stray(r->args))
        {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                        "the query is not for a whole object, "
                                        "and has no \"partNumber\"");
        }

        return NGX_DECLINED;
    }

    number = (rc == NGX_OK) ? ngx_http_upload_decimal(text.data, text.len) : 0;

    if (number < 1 || number > NGX_HTTP_UPLOAD_MAX_PARTS) {
        return ngx_http_upload_refuse(t, NGX_HTTP_UPLOAD_E_NO_PART,
                                      NGX_HTTP_BAD_REQUEST, NULL,
                                      "partNumber must be from 1 to %d",
                                      NGX_HTTP_UPLOAD_MAX_PARTS);
    }

    ngx_http_upload_scdi(t)->number = (ngx_uint_t) number;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_scdi_dispatch(ngx_http_upload_task_t *t,
    ngx_http_upload_scdi_level_e level)
{
    const char                          *missing;
    ngx_http_request_t                  *r;
    const ngx_http_upload_scdi_route_t  *route;

    r = t->request;
    missing = NULL;

    for (route = ngx_http_upload_scdi_routes; route->step; route++) {

        if (route->level != level || !(route->methods & r->method)) {
            continue;
        }

        if (route->flag == NULL
            || ngx_http_upload_arg(r, route->flag, NULL) == NGX_OK)
        {
            return ngx_http_upload_go(t, route->step);
        }

        missing = route->flag;
    }

    if (missing) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                    "the query names no operation, "
                                    "such as \"%s\"", missing);
    }

    return ngx_http_upload_not_allowed(t, ngx_http_upload_scdi_allowed[level]);
}


static ngx_int_t
ngx_http_upload_scdi_start(ngx_http_upload_task_t *t)
{
    ngx_int_t  rc;
    ngx_str_t  rest, user;

    rest = ngx_http_upload_ctx(t)->path;

    (void) ngx_http_upload_split(&rest, '/', &user);

    if (ngx_http_upload_scdi_authenticate(t, &user) != NGX_OK) {
        return NGX_ERROR;
    }

    if (rest.len == 0) {
        return ngx_http_upload_scdi_dispatch(t, ngx_http_upload_scdi_user);
    }

    (void) ngx_http_upload_split(&rest, '/', &t->ref.bucket);

    if (ngx_http_upload_authorize(t, &t->ref.bucket) != NGX_OK) {
        return NGX_ERROR;
    }

    if (rest.len == 0) {
        return ngx_http_upload_scdi_dispatch(t, ngx_http_upload_scdi_bucket);
    }

    t->ref.name = rest;

    rc = ngx_http_upload_scdi_part_number(t);

    if (rc == NGX_ERROR) {
        return NGX_ERROR;
    }

    return ngx_http_upload_scdi_dispatch(t, (rc == NGX_OK)
                                            ? ngx_http_upload_scdi_part
                                            : ngx_http_upload_scdi_object);
}
