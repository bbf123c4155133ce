
/*
 * The S3 front: which operation a request is, and whether all that it asks for
 * can be honoured.
 */


#include "ngx_http_upload_s3.h"


/* Lists have a space after each word. */

#define NGX_HTTP_UPLOAD_S3_DESCRIBING                                         \
    "x-amz-acl x-amz-storage-class " NGX_HTTP_UPLOAD_S3_META " "

#define NGX_HTTP_UPLOAD_S3_CONDITIONAL                                        \
    "if-match if-none-match if-modified-since if-unmodified-since "

#define NGX_HTTP_UPLOAD_S3_OVERRIDING                                         \
    "response-cache-control response-content-disposition "                    \
    "response-content-encoding response-content-language "                    \
    "response-content-type response-expires versionId "


typedef enum {
    NGX_HTTP_UPLOAD_S3_SERVICE = 0,
    NGX_HTTP_UPLOAD_S3_BUCKET,
    NGX_HTTP_UPLOAD_S3_OBJECT
} ngx_http_upload_s3_level_e;


typedef struct {
    ngx_http_upload_s3_level_e   level;
    ngx_uint_t                   method;

    /* the parameter and the header that must be there, if any */
    const char                  *param;
    const char                  *header;

    /* those that it understands, besides the ones that all do */
    const char                  *params;
    const char                  *headers;

    ngx_http_upload_step_pt      step;

    /* the step reads the body; otherwise that is verified beforehand */
    unsigned                     body:1;
} ngx_http_upload_s3_route_t;


/* a header that is honoured with certain values only */

typedef struct {
    const char                  *name;
    const char                  *values;
} ngx_http_upload_s3_choice_t;


static ngx_int_t ngx_http_upload_s3_start(ngx_http_upload_task_t *t);


ngx_http_upload_api_t  ngx_http_upload_s3_api = {
    ngx_string("s3"),
    ngx_http_upload_s3_start,
    sizeof(ngx_http_upload_s3_t),
    ngx_http_upload_s3_error,
    ngx_string("GET, HEAD, PUT, POST, DELETE"),
    ngx_string("ETag, Location, Accept-Ranges, Content-Range, "
               "Content-Disposition, x-amz-request-id, x-amz-id-2, "
               "x-amz-checksum-algorithm, x-amz-checksum-type, "
               "x-amz-checksum-crc32, x-amz-checksum-crc32c, "
               "x-amz-checksum-crc64nvme, x-amz-checksum-sha1, "
               "x-amz-checksum-sha256"),
    1
};


/* the first that fits is taken */

static const ngx_http_upload_s3_route_t  ngx_http_upload_s3_routes[] = {

    { NGX_HTTP_UPLOAD_S3_OBJECT, NGX_HTTP_PUT, "uploadId", "x-amz-copy-source",
      "uploadId partNumber ",
      "x-amz-copy-source x-amz-copy-source-range x-amz-copy-source-if-match "
      "x-amz-copy-source-if-none-match x-amz-copy-source-if-modified-since "
      "x-amz-copy-source-if-unmodified-since ",
      ngx_http_upload_s3_copy_part, 0 },

    { NGX_HTTP_UPLOAD_S3_OBJECT, NGX_HTTP_PUT, "uploadId", NULL,
      "uploadId partNumber ", "x-amz-acl x-amz-storage-class ",
      ngx_http_upload_s3_upload_part, 1 },

    { NGX_HTTP_UPLOAD_S3_OBJECT, NGX_HTTP_POST, "uploads", NULL,
      "uploads ", NGX_HTTP_UPLOAD_S3_DESCRIBING,
      ngx_http_upload_s3_create_upload, 0 },

    /* some clients repeat here what they have said at the creation */

    { NGX_HTTP_UPLOAD_S3_OBJECT, NGX_HTTP_POST, "uploadId", NULL,
      "uploadId ",
      "if-match if-none-match x-amz-mp-object-size "
      NGX_HTTP_UPLOAD_S3_DESCRIBING,
      ngx_http_upload_s3_complete, 1 },

    { NGX_HTTP_UPLOAD_S3_OBJECT, NGX_HTTP_GET, "uploadId", NULL,
      "uploadId max-parts part-number-marker encoding-type ", "",
      ngx_http_upload_s3_list_parts, 0 },

    { NGX_HTTP_UPLOAD_S3_OBJECT, NGX_HTTP_DELETE, "uploadId", NULL,
      "uploadId ", "",
      ngx_http_upload_s3_abort, 0 },

    { NGX_HTTP_UPLOAD_S3_OBJECT, NGX_HTTP_PUT, NULL, NULL,
      "", "if-match if-none-match " NGX_HTTP_UPLOAD_S3_DESCRIBING,
      ngx_http_upload_s3_put_object, 1 },

    { NGX_HTTP_UPLOAD_S3_OBJECT, NGX_HTTP_GET|NGX_HTTP_HEAD, NULL, NULL,
      NGX_HTTP_UPLOAD_S3_OVERRIDING, "",
      ngx_http_upload_s3_get_object, 0 },

    { NGX_HTTP_UPLOAD_S3_OBJECT, NGX_HTTP_DELETE, NULL, NULL,
      "versionId ", "",
      ngx_http_upload_s3_delete_object, 0 },

    { NGX_HTTP_UPLOAD_S3_BUCKET, NGX_HTTP_GET, "uploads", NULL,
      "uploads prefix delimiter key-marker upload-id-marker max-uploads "
      "encoding-type ", "",
      ngx_http_upload_s3_list_uploads, 0 },

    { NGX_HTTP_UPLOAD_S3_BUCKET, NGX_HTTP_GET, "location", NULL,
      "location ", "",
      ngx_http_upload_s3_get_location, 0 },

    { NGX_HTTP_UPLOAD_S3_BUCKET, NGX_HTTP_GET, NULL, NULL,
      "list-type prefix delimiter marker start-after continuation-token "
      "max-keys fetch-owner encoding-type ", "",
      ngx_http_upload_s3_list_objects, 0 },

    { NGX_HTTP_UPLOAD_S3_BUCKET, NGX_HTTP_HEAD, NULL, NULL,
      "", "",
      ngx_http_upload_s3_head_bucket, 0 },

    { NGX_HTTP_UPLOAD_S3_BUCKET, NGX_HTTP_PUT, NULL, NULL,
      "", "x-amz-acl x-amz-bucket-object-lock-enabled x-amz-object-ownership ",
      ngx_http_upload_s3_create_bucket, 0 },

    { NGX_HTTP_UPLOAD_S3_BUCKET, NGX_HTTP_DELETE, NULL, NULL,
      "", "",
      ngx_http_upload_s3_delete_bucket, 0 },

    { NGX_HTTP_UPLOAD_S3_BUCKET, NGX_HTTP_POST, "delete", NULL,
      "delete ", "",
      ngx_http_upload_s3_delete_objects, 1 },

    { NGX_HTTP_UPLOAD_S3_SERVICE, NGX_HTTP_GET, NULL, NULL,
      "prefix continuation-token max-buckets ", "",
      ngx_http_upload_s3_list_buckets, 0 },

    { NGX_HTTP_UPLOAD_S3_SERVICE, 0, NULL, NULL, NULL, NULL, NULL, 0 }
};


/* about the request itself, or about features that no object here can have */

static const char  ngx_http_upload_s3_common_headers[] =
    "x-amz-date x-amz-content-sha256 x-amz-decoded-content-length "
    "x-amz-trailer x-amz-sdk-checksum-algorithm x-amz-checksum-algorithm "
    "x-amz-checksum-type x-amz-checksum-mode x-amz-checksum-crc32 "
    "x-amz-checksum-crc32c x-amz-checksum-crc64nvme x-amz-checksum-sha1 "
    "x-amz-checksum-sha256 x-amz-user-agent x-amz-api-version x-amz-te "
    "x-amz-request-payer x-amz-optional-object-attributes "
    "x-amz-bypass-governance-retention ";


static const ngx_http_upload_s3_choice_t  ngx_http_upload_s3_choices[] = {
    { "x-amz-acl", "private bucket-owner-read bucket-owner-full-control " },
    { "x-amz-storage-class", "STANDARD " },
    { "x-amz-bucket-object-lock-enabled", "false False " },
    { "x-amz-object-ownership", "BucketOwnerEnforced " },
    { NULL, NULL }
};


static const ngx_http_upload_s3_route_t *
ngx_http_upload_s3_find_route(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_t              *s3;
    ngx_http_upload_s3_level_e         level;
    const ngx_http_upload_s3_route_t  *route;

    s3 = ngx_http_upload_s3(t);

    level = s3->key.len ? NGX_HTTP_UPLOAD_S3_OBJECT
          : s3->bucket.len ? NGX_HTTP_UPLOAD_S3_BUCKET
          : NGX_HTTP_UPLOAD_S3_SERVICE;

    for (route = ngx_http_upload_s3_routes; route->step; route++) {

        if (route->level == level
            && (route->method & t->request->method)
            && (!route->param || ngx_http_upload_s3_param(t, route->param))
            && (!route->header || ngx_http_upload_s3_header(t, route->header)))
        {
            return route;
        }
    }

    return NULL;
}


/*
 * Some SDKs copy into a URL the headers that it is to be sent with.  Only the
 * header is acted on, so it has to be there.
 */

static ngx_int_t
ngx_http_upload_s3_check_echo(ngx_http_upload_task_t *t, const char *name,
    ngx_str_t *value)
{
    ngx_str_t  *sent;

    sent = ngx_http_upload_s3_header(t, name);

    if (sent == NULL
        || ngx_memn2cmp(sent->data, value->data, sent->len, value->len) != 0)
    {
        return ngx_http_upload_s3_deny(t, "SignatureDoesNotMatch",
                                       "the header \"%s\" must be sent as the "
                                       "URL has it", name);
    }

    return NGX_OK;
}


/*
 * A parameter that is not known may name another operation, so none is passed
 * over but those that S3 leaves to clients, which begin with "x-".
 */

static ngx_int_t
ngx_http_upload_s3_check_param(ngx_http_upload_task_t *t,
    const ngx_http_upload_s3_route_t *route, ngx_str_t *name, ngx_str_t *value)
{
    if (ngx_http_upload_word_equal(name->data, name->len, "content-md5")) {
        return ngx_http_upload_s3_check_echo(t, "content-md5", value);
    }

    if (ngx_http_upload_word_equal(name->data, name->len, "content-type")) {
        return ngx_http_upload_s3_check_echo(t, "content-type", value);
    }

    if (ngx_http_upload_is(name, "versionId")
        && !ngx_http_upload_is(value, "null"))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_IMPLEMENTED,
                                    "versions are not implemented");
    }

    if (!ngx_http_upload_s3_begins(name, "x-")
        && !ngx_http_upload_s3_begins(name, "X-")
        && !ngx_http_upload_s3_among(route->params, name)
        && !ngx_http_upload_s3_among("AWSAccessKeyId Expires Signature ", name))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_IMPLEMENTED,
                                    "the parameter \"%V\" is not implemented "
                                    "here", name);
    }

    return NGX_OK;
}


static ngx_uint_t
ngx_http_upload_s3_honours(ngx_http_request_t *r,
    const ngx_http_upload_s3_route_t *route, ngx_keyval_t *header)
{
    ngx_str_t                           name;
    const ngx_http_upload_s3_choice_t  *choice;

    name = header->key;

    if (!ngx_http_upload_s3_begins(&name, "x-amz-")) {
        return (r->method & (NGX_HTTP_GET|NGX_HTTP_HEAD))
               || ngx_http_upload_s3_among(route->headers, &name)
               || !ngx_http_upload_s3_among(NGX_HTTP_UPLOAD_S3_CONDITIONAL
                                            "content-range ", &name);
    }

    for (choice = ngx_http_upload_s3_choices; choice->name; choice++) {
        if (ngx_http_upload_word_equal(name.data, name.len, choice->name)
            && !ngx_http_upload_s3_among(choice->values, &header->value))
        {
            return 0;
        }
    }

    if (ngx_http_upload_s3_begins(&name, NGX_HTTP_UPLOAD_S3_META)) {
        name.len = sizeof(NGX_HTTP_UPLOAD_S3_META) - 1;
    }

    return ngx_http_upload_s3_among(ngx_http_upload_s3_common_headers, &name)
           || ngx_http_upload_s3_among(route->headers, &name);
}


static ngx_int_t
ngx_http_upload_s3_check_headers(ngx_http_upload_task_t *t,
    const ngx_http_upload_s3_route_t *route)
{
    ngx_uint_t     i;
    ngx_array_t   *headers;
    ngx_keyval_t  *h;

    headers = &ngx_http_upload_s3(t)->headers;
    h = headers->elts;

    for (i = 0; i < headers->nelts; i++) {

        if (!ngx_http_upload_s3_honours(t->request, route, &h[i])) {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_IMPLEMENTED,
                                        "the header \"%V\" asks for something "
                                        "that is not implemented", &h[i].key);
        }

        if (ngx_http_upload_sigv4_repeats(h, i)
            && ngx_http_upload_s3_begins(&h[i].key, "x-amz-")
            && !ngx_http_upload_s3_begins(&h[i].key, NGX_HTTP_UPLOAD_S3_META))
        {
            return ngx_http_upload_s3_reject(t, "InvalidArgument",
                                             "the header \"%V\" is repeated",
                                             &h[i].key);
        }
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_start(ngx_http_upload_task_t *t)
{
    ngx_uint_t                         i;
    ngx_keyval_t                      *param;
    ngx_http_upload_s3_t              *s3;
    const ngx_http_upload_s3_route_t  *route;

    s3 = ngx_http_upload_s3(t);

    if (ngx_http_upload_s3_identify(t) != NGX_OK
        || ngx_http_upload_s3_parse(t) != NGX_OK
        || ngx_http_upload_s3_authenticate(t) != NGX_OK)
    {
        return NGX_ERROR;
    }

    if ((s3->bucket.len || s3->key.len)
        && (ngx_http_upload_authorize(t, &s3->bucket) != NGX_OK
            || ngx_http_upload_s3_check_key(t, &s3->key) != NGX_OK))
    {
        return NGX_ERROR;
    }

    route = ngx_http_upload_s3_find_route(t);

    if (route == NULL) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_IMPLEMENTED,
                                    "this operation is not implemented");
    }

    for (i = 0, param = s3->params.elts; i < s3->params.nelts; i++) {
        if (ngx_http_upload_s3_check_param(t, route, &param[i].key,
                                           &param[i].value)
            != NGX_OK)
        {
            return NGX_ERROR;
        }
    }

    if (ngx_http_upload_s3_check_headers(t, route) != NGX_OK
        || ngx_http_upload_s3_expect(t) != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (route->body) {
        return ngx_http_upload_go(t, route->step);
    }

    return ngx_http_upload_s3_read_xml(t, NULL, route->step);
}
