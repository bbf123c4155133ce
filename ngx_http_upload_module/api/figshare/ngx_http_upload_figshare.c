
/*
 * The Figshare front: its routes, credentials and errors.
 */


#include "ngx_http_upload_figshare.h"


typedef enum {
    /* the upload's token in the path; any Authorization is ignored */
    NGX_HTTP_UPLOAD_FIGSHARE_TOKEN = 0,

    /* a key */
    NGX_HTTP_UPLOAD_FIGSHARE_KEY,

    /* a key that owns the article, and perhaps its file, in the path */
    NGX_HTTP_UPLOAD_FIGSHARE_ARTICLE,

    /* a key that owns the file in the path */
    NGX_HTTP_UPLOAD_FIGSHARE_FILE
} ngx_http_upload_figshare_access_e;


typedef struct {
    ngx_str_t                          pattern;     /* "#" is any segment */
    ngx_http_upload_figshare_access_e  access;

    /* NULL where the method is not allowed; "get" also serves HEAD */
    ngx_http_upload_step_pt            get;
    ngx_http_upload_step_pt            post;
    ngx_http_upload_step_pt            put;
    ngx_http_upload_step_pt            del;
} ngx_http_upload_figshare_route_t;


static ngx_int_t ngx_http_upload_figshare_start(ngx_http_upload_task_t *t);
static ngx_uint_t ngx_http_upload_figshare_match(ngx_str_t path,
    ngx_str_t pattern, ngx_str_t *args);
static ngx_http_upload_step_pt ngx_http_upload_figshare_method(
    ngx_http_upload_task_t *t, ngx_http_upload_figshare_route_t *route);
static ngx_int_t ngx_http_upload_figshare_admit(ngx_http_upload_task_t *t,
    ngx_http_upload_figshare_access_e access, ngx_http_upload_step_pt step);
static ngx_int_t ngx_http_upload_figshare_key(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_token(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_error(ngx_http_upload_task_t *t);
static const char *ngx_http_upload_figshare_code(ngx_uint_t status);


ngx_http_upload_api_t  ngx_http_upload_figshare_api = {
    .name = ngx_string("figshare"),
    .start = ngx_http_upload_figshare_start,
    .data_size = sizeof(ngx_http_upload_figshare_t),
    .error = ngx_http_upload_figshare_error,
    .methods = ngx_string("GET, HEAD, POST, PUT, DELETE"),
    .exposed = ngx_string("Location, ETag, Accept-Ranges, Content-Range, "
                          "Content-Disposition")
};


static ngx_http_upload_figshare_route_t  ngx_http_upload_figshare_routes[] = {

    { ngx_string("upload/#/#"), NGX_HTTP_UPLOAD_FIGSHARE_TOKEN,
      .get = ngx_http_upload_figshare_get_part,
      .put = ngx_http_upload_figshare_put_part,
      .del = ngx_http_upload_figshare_delete_part },

    { ngx_string("upload/#"), NGX_HTTP_UPLOAD_FIGSHARE_TOKEN,
      .get = ngx_http_upload_figshare_get_upload,
      .del = ngx_http_upload_figshare_delete_upload },

    { ngx_string("upload"), NGX_HTTP_UPLOAD_FIGSHARE_KEY,
      .post = ngx_http_upload_figshare_post_upload },

    { ngx_string("v2/account"), NGX_HTTP_UPLOAD_FIGSHARE_KEY,
      .get = ngx_http_upload_figshare_get_account },

    { ngx_string("v2/account/articles"), NGX_HTTP_UPLOAD_FIGSHARE_KEY,
      .get = ngx_http_upload_figshare_get_articles,
      .post = ngx_http_upload_figshare_post_article },

    { ngx_string("v2/account/articles/#"), NGX_HTTP_UPLOAD_FIGSHARE_ARTICLE,
      .get = ngx_http_upload_figshare_get_article,
      .del = ngx_http_upload_figshare_delete_entity },

    { ngx_string("v2/account/articles/#/files"),
      NGX_HTTP_UPLOAD_FIGSHARE_ARTICLE,
      .get = ngx_http_upload_figshare_get_files,
      .post = ngx_http_upload_figshare_post_file },

    { ngx_string("v2/account/articles/#/files/#"),
      NGX_HTTP_UPLOAD_FIGSHARE_ARTICLE,
      .get = ngx_http_upload_figshare_get_file,
      .post = ngx_http_upload_figshare_complete,
      .del = ngx_http_upload_figshare_delete_entity },

    { ngx_string("v2/file/download/#"), NGX_HTTP_UPLOAD_FIGSHARE_FILE,
      .get = ngx_http_upload_figshare_download },

    { .pattern = ngx_null_string }
};


static ngx_int_t
ngx_http_upload_figshare_start(ngx_http_upload_task_t *t)
{
    ngx_str_t                          path;
    ngx_http_upload_step_pt            step;
    ngx_http_upload_figshare_t        *f;
    ngx_http_upload_figshare_route_t  *route;

    f = ngx_http_upload_figshare(t);
    path = ngx_http_upload_ctx(t)->path;

    f->v2 = (path.len >= 3 && ngx_strncmp(path.data, "v2/", 3) == 0);
    f->terse = (path.len > 7 && ngx_strncmp(path.data, "upload/", 7) == 0);

    route = ngx_http_upload_figshare_routes;

    while (!ngx_http_upload_figshare_match(path, route->pattern, f->args)) {
        route++;

        if (route->pattern.len == 0) {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_FOUND, NULL);
        }
    }

    step = ngx_http_upload_figshare_method(t, route);

    if (step == NULL || ngx_http_upload_base_url(t, &f->base) != NGX_OK) {
        return NGX_ERROR;
    }

    if (f->base.len > NGX_HTTP_UPLOAD_FIGSHARE_MAX_URL
        || !ngx_http_upload_utf8_valid(f->base.data, f->base.len))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                    "the base URL is too long or not UTF-8");
    }

    return ngx_http_upload_figshare_admit(t, route->access, step);
}


/* A slash at the path's end makes no difference. */

static ngx_uint_t
ngx_http_upload_figshare_match(ngx_str_t path, ngx_str_t pattern,
    ngx_str_t *args)
{
    ngx_str_t  segment, wanted;

    ngx_str_null(&args[1]);

    while (path.len && pattern.len) {
        (void) ngx_http_upload_split(&path, '/', &segment);
        (void) ngx_http_upload_split(&pattern, '/', &wanted);

        if (ngx_http_upload_is(&wanted, "#")) {
            *args++ = segment;

        } else if (segment.len != wanted.len
                   || ngx_memcmp(segment.data, wanted.data, wanted.len) != 0)
        {
            return 0;
        }
    }

    return path.len == 0 && pattern.len == 0;
}


/* NULL after failing */

static ngx_http_upload_step_pt
ngx_http_upload_figshare_method(ngx_http_upload_task_t *t,
    ngx_http_upload_figshare_route_t *route)
{
    ngx_uint_t               method;
    ngx_http_upload_step_pt  step;

    method = t->request->method;

    step = (method & (NGX_HTTP_GET|NGX_HTTP_HEAD)) ? route->get
           : (method == NGX_HTTP_POST) ? route->post
           : (method == NGX_HTTP_PUT) ? route->put
           : (method == NGX_HTTP_DELETE) ? route->del
           : NULL;

    if (step == NULL
        && ngx_http_upload_header_out(t->request, "Allow", "%s%s%s%sOPTIONS",
                                      route->get ? "GET, HEAD, " : "",
                                      route->post ? "POST, " : "",
                                      route->put ? "PUT, " : "",
                                      route->del ? "DELETE, " : "")
           == NGX_OK)
    {
        (void) ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_METHOD, NULL);
    }

    return step;
}


static ngx_int_t
ngx_http_upload_figshare_admit(ngx_http_upload_task_t *t,
    ngx_http_upload_figshare_access_e access, ngx_http_upload_step_pt step)
{
    ngx_int_t   rc;
    ngx_str_t  *args;

    rc = (access == NGX_HTTP_UPLOAD_FIGSHARE_TOKEN)
         ? ngx_http_upload_figshare_token(t) : ngx_http_upload_figshare_key(t);

    if (rc != NGX_OK) {
        return NGX_ERROR;
    }

    args = ngx_http_upload_figshare(t)->args;

    switch (access) {

    case NGX_HTTP_UPLOAD_FIGSHARE_ARTICLE:
        return ngx_http_upload_figshare_open(t, &args[0],
                                             args[1].data ? &args[1] : NULL,
                                             step);

    case NGX_HTTP_UPLOAD_FIGSHARE_FILE:
        return ngx_http_upload_figshare_open(t, NULL, &args[0], step);

    default:
        return ngx_http_upload_go(t, step);
    }
}


static ngx_int_t
ngx_http_upload_figshare_key(ngx_http_upload_task_t *t)
{
    ngx_int_t  rc;
    ngx_str_t  secret;

    rc = ngx_http_upload_header_in(t->request, "authorization")
         ? NGX_DECLINED
         : ngx_http_upload_arg(t->request, "access_token", &secret);

    if (rc == NGX_OK) {
        rc = ngx_http_upload_key_by_secret(t, &secret);

    } else if (rc == NGX_DECLINED) {
        rc = ngx_http_upload_key_by_scheme(t, "token");
    }

    return (rc == NGX_OK) ? ngx_http_upload_admit_key(t) : rc;
}


static ngx_int_t
ngx_http_upload_figshare_token(ngx_http_upload_task_t *t)
{
    u_char      bits[16];
    ngx_str_t  *token;

    token = &ngx_http_upload_figshare(t)->args[0];

    if (ngx_http_upload_hex_decode(bits, sizeof(bits), token->data, token->len)
        != NGX_OK)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NO_UPLOAD, NULL);
    }

    t->ref.token = *token;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_figshare_error(ngx_http_upload_task_t *t)
{
    json_t      *message;
    ngx_uint_t   status;

    status = ngx_http_upload_error_status(t);

    if (ngx_http_upload_figshare(t)->terse) {
        return ngx_http_upload_reply_empty(t, status);
    }

    if (status == NGX_HTTP_UNAUTHORIZED
        && ngx_http_upload_header_out(t->request, "WWW-Authenticate", "token")
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    /* a message that quotes the request need not be UTF-8 */

    message = ngx_http_upload_json_string(&t->message);

    if (message == NULL) {
        message = ngx_http_upload_json_string(
                                    &ngx_http_upload_errors[t->error].message);
    }

    return ngx_http_upload_reply_json(t, status,
               json_pack("{so ss}", "message", message,
                         "code", ngx_http_upload_figshare_code(status)));
}


static const char *
ngx_http_upload_figshare_code(ngx_uint_t status)
{
    switch (status) {

    case NGX_HTTP_UNAUTHORIZED:
        return "OAuthInvalidToken";

    case NGX_HTTP_FORBIDDEN:
        return "InsufficientPermissions";

    case NGX_HTTP_NOT_FOUND:
        return "EntityNotFound";

    case NGX_HTTP_NOT_ALLOWED:
        return "MethodNotAllowed";

    case NGX_HTTP_REQUEST_ENTITY_TOO_LARGE:
        return "EntityTooLarge";

    case NGX_HTTP_UPLOAD_FIGSHARE_UNPROCESSABLE:
        return "UnprocessableEntity";

    case NGX_HTTP_TOO_MANY_REQUESTS:
        return "TooManyRequests";

    case NGX_HTTP_SERVICE_UNAVAILABLE:
        return "ServiceUnavailable";

    default:
        return status < NGX_HTTP_INTERNAL_SERVER_ERROR ? "BadRequest"
                                                       : "InternalServerError";
    }
}
