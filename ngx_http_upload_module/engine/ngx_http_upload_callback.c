
/*
 * Messages to URLs of a client's choosing.  Each allowed prefix is a target, so
 * a worker sends none that its own configuration does not allow.
 */


#include "ngx_http_upload_notify.h"
#include "ngx_http_upload_prefix.h"


#define NGX_HTTP_UPLOAD_CALLBACK_TRUST  "ssl_trusted_certificate="


typedef struct {
    ngx_str_t                    url;       /* as it is configured */
    ngx_http_upload_endpoint_t   endpoint;
    ngx_http_upload_target_t    *target;    /* once a location uses it */
} ngx_http_upload_allowed_t;


static ngx_int_t ngx_http_upload_callback_prefix(ngx_conf_t *cf,
    ngx_array_t *allow, ngx_str_t *url, ngx_str_t *trusted);
static ngx_uint_t ngx_http_upload_callback_reachable(
    ngx_http_upload_endpoint_t *endpoint);
static ngx_int_t ngx_http_upload_callback_endpoint(ngx_pool_t *pool,
    ngx_http_upload_endpoint_t *prefix, ngx_str_t *url,
    ngx_http_upload_endpoint_t *endpoint);


ngx_array_t *
ngx_http_upload_notify_allow_create(ngx_conf_t *cf, ngx_array_t *allow)
{
    size_t       len;
    ngx_str_t   *value, trusted;
    ngx_uint_t   i, n;

    value = cf->args->elts;
    n = cf->args->nelts;
    len = sizeof(NGX_HTTP_UPLOAD_CALLBACK_TRUST) - 1;

    ngx_str_null(&trusted);

    if (n > 2
        && ngx_strncmp(value[n - 1].data, NGX_HTTP_UPLOAD_CALLBACK_TRUST, len)
           == 0)
    {
        n--;
        trusted.data = value[n].data + len;
        trusted.len = value[n].len - len;
    }

    if (allow == NULL) {
        allow = ngx_array_create(cf->pool, n,
                                 sizeof(ngx_http_upload_allowed_t));
        if (allow == NULL) {
            return NULL;
        }
    }

    for (i = 1; i < n; i++) {
        if (ngx_http_upload_callback_prefix(cf, allow, &value[i], &trusted)
            != NGX_OK)
        {
            return NULL;
        }
    }

    return allow;
}


static ngx_int_t
ngx_http_upload_callback_prefix(ngx_conf_t *cf, ngx_array_t *allow,
    ngx_str_t *url, ngx_str_t *trusted)
{
    ngx_ssl_t                  *ssl;
    ngx_http_upload_allowed_t  *a;

    ssl = NULL;

    if (ngx_strncasecmp(url->data, (u_char *) "https:", 6) == 0) {
        ssl = ngx_http_upload_endpoint_ssl(cf, trusted);
        if (ssl == NULL) {
            return NGX_ERROR;
        }
    }

    a = ngx_array_push(allow);
    if (a == NULL) {
        return NGX_ERROR;
    }

    a->url = *url;
    a->target = NULL;

    if (ngx_http_upload_endpoint_init(&a->endpoint, cf->pool, url, ssl, NULL)
        != NGX_OK
        || !ngx_http_upload_prefix_covers(&a->endpoint.uri, &a->endpoint.uri))
    {
        ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                           "invalid prefix in \"upload_notify_allow\", it must "
                           "have the form \"http[s]://host[:port][/path]\"");
        return NGX_ERROR;
    }

    return NGX_OK;
}


/* Of the locations that allow a prefix, the first that can reach it counts. */

ngx_int_t
ngx_http_upload_notify_allow_init(ngx_conf_t *cf,
    ngx_http_upload_engine_t *engine, ngx_array_t *allow)
{
    ngx_uint_t                   i;
    ngx_http_core_loc_conf_t    *clcf;
    ngx_http_upload_allowed_t   *a;
    ngx_http_upload_endpoint_t  *endpoint;

    clcf = ngx_http_conf_get_module_loc_conf(cf, ngx_http_core_module);
    a = allow->elts;

    for (i = 0; i < allow->nelts; i++) {
        a[i].target = ngx_http_upload_target_add(cf, engine, "url", &a[i].url);
        if (a[i].target == NULL) {
            return NGX_ERROR;
        }

        if (a[i].target->data
            && ngx_http_upload_callback_reachable(a[i].target->data))
        {
            continue;
        }

        endpoint = ngx_palloc(cf->pool, sizeof(ngx_http_upload_endpoint_t));
        if (endpoint == NULL) {
            return NGX_ERROR;
        }

        *endpoint = a[i].endpoint;
        endpoint->resolver = clcf->resolver;

        a[i].target->data = endpoint;

        if (!ngx_http_upload_callback_reachable(endpoint)) {
            ngx_log_error(NGX_LOG_WARN, cf->log, 0,
                          "\"upload_notify_allow\" needs a \"resolver\" in "
                          "location \"%V\" to reach \"%V\"",
                          &clcf->name, &endpoint->name);
        }
    }

    return NGX_OK;
}


static ngx_uint_t
ngx_http_upload_callback_reachable(ngx_http_upload_endpoint_t *endpoint)
{
    return (endpoint->resolver && endpoint->resolver->connections.nelts)
           || endpoint->host.data[0] == '['
           || ngx_inet_addr(endpoint->name.data, endpoint->name.len)
              != INADDR_NONE;
}


ngx_int_t
ngx_http_upload_notify_allowed(ngx_pool_t *pool, ngx_array_t *allow,
    ngx_str_t *url, ngx_str_t *target)
{
    ngx_int_t                    rc;
    ngx_uint_t                   i;
    ngx_http_upload_allowed_t   *a;
    ngx_http_upload_endpoint_t   endpoint;

    for (i = 0; allow && i < allow->nelts; i++) {
        a = (ngx_http_upload_allowed_t *) allow->elts + i;

        rc = ngx_http_upload_callback_endpoint(pool, &a->endpoint, url,
                                               &endpoint);
        if (rc != NGX_DECLINED) {
            *target = a->target->name;
            return rc;
        }
    }

    return NGX_DECLINED;
}


/*
 * NGX_DECLINED if the prefix does not cover the URL.  What is compared is what
 * the call will use, so there is no second parser to disagree.
 */

static ngx_int_t
ngx_http_upload_callback_endpoint(ngx_pool_t *pool,
    ngx_http_upload_endpoint_t *prefix, ngx_str_t *url,
    ngx_http_upload_endpoint_t *endpoint)
{
    ngx_int_t  rc;

    rc = ngx_http_upload_endpoint_init(endpoint, pool, url, prefix->ssl,
                                       prefix->resolver);
    if (rc != NGX_OK) {
        return rc;
    }

    if (endpoint->ssl != prefix->ssl
        || endpoint->port != prefix->port
        || ngx_strcmp(endpoint->name.data, prefix->name.data) != 0
        || !ngx_http_upload_prefix_covers(&prefix->uri, &endpoint->uri))
    {
        return NGX_DECLINED;
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_callback_job(ngx_http_upload_task_t *t)
{
    ngx_int_t                    rc;
    ngx_str_t                    url, body;
    ngx_keyval_t                 type;
    ngx_http_upload_job_t       *job;
    ngx_http_upload_endpoint_t  *endpoint;

    job = ngx_http_upload_job(t);

    endpoint = ngx_palloc(t->pool, sizeof(ngx_http_upload_endpoint_t));
    if (endpoint == NULL) {
        return NGX_ERROR;
    }

    url = ngx_http_upload_json_text(job->args, "url");
    body = ngx_http_upload_json_text(job->args, "body");

    ngx_str_set(&type.key, "Content-Type");
    type.value = ngx_http_upload_json_text(job->args, "type");

    rc = ngx_http_upload_callback_endpoint(t->pool, job->target->data, &url,
                                           endpoint);
    if (rc == NGX_DECLINED) {
        job->give_up = 1;

        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_RECEIVER,
                                    "the URL is not under its prefix");
    }

    return (rc == NGX_OK)
           ? ngx_http_upload_notify_post(t, endpoint, &type, 1, &body) : rc;
}
