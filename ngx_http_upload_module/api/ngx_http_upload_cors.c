
/*
 * Cross-origin requests.  Only an origin that is named may send cookies.
 */


#include "ngx_http_upload_api.h"


#define NGX_HTTP_UPLOAD_CORS_MAX_AGE  "7200"


/* NGX_DECLINED if the origin is not allowed */

static ngx_int_t
ngx_http_upload_cors_origin(ngx_http_request_t *r, ngx_array_t *allowed)
{
    ngx_str_t   *origin, *name;
    ngx_uint_t   i;

    name = allowed->elts;

    if (ngx_http_upload_is(&name[0], "*")) {
        return ngx_http_upload_header_out(r, "Access-Control-Allow-Origin",
                                          "*");
    }

    if (ngx_http_upload_header_out(r, "Vary", "Origin") != NGX_OK) {
        return NGX_ERROR;
    }

    origin = ngx_http_upload_header_in(r, "origin");

    for (i = 0; origin && i < allowed->nelts; i++) {

        if (name[i].len != origin->len
            || ngx_strncasecmp(name[i].data, origin->data, origin->len) != 0)
        {
            continue;
        }

        if (ngx_http_upload_header_out(r, "Access-Control-Allow-Origin", "%V",
                                       origin)
            != NGX_OK)
        {
            return NGX_ERROR;
        }

        return ngx_http_upload_header_out(r, "Access-Control-Allow-Credentials",
                                          "true");
    }

    return NGX_DECLINED;
}


ngx_int_t
ngx_http_upload_cors(ngx_http_upload_task_t *t)
{
    ngx_int_t                    rc;
    ngx_str_t                   *headers;
    ngx_http_request_t          *r;
    ngx_http_upload_loc_conf_t  *conf;

    r = t->request;
    conf = ngx_http_upload_conf(t);

    if (conf->cors == NULL) {
        return NGX_OK;
    }

    rc = ngx_http_upload_cors_origin(r, conf->cors);

    if (rc != NGX_OK) {
        return (rc == NGX_DECLINED) ? NGX_OK : NGX_ERROR;
    }

    if (r->method != NGX_HTTP_OPTIONS
        || !ngx_http_upload_header_in(r, "access-control-request-method"))
    {
        return ngx_http_upload_header_out(r, "Access-Control-Expose-Headers",
                                          "X-Upload-Error, Retry-After%s%V",
                                          conf->api->exposed.len ? ", " : "",
                                          &conf->api->exposed);
    }

    headers = ngx_http_upload_header_in(r, "access-control-request-headers");

    if (ngx_http_upload_header_out(r, "Access-Control-Allow-Methods", "%V",
                                   &conf->api->methods)
        != NGX_OK
        || ngx_http_upload_header_out(r, "Access-Control-Max-Age",
                                      NGX_HTTP_UPLOAD_CORS_MAX_AGE)
           != NGX_OK
        || (headers
            && ngx_http_upload_header_out(r, "Access-Control-Allow-Headers",
                                          "%V", headers)
               != NGX_OK))
    {
        return NGX_ERROR;
    }

    return NGX_DONE;
}
