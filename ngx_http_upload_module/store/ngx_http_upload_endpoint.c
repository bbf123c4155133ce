
/*
 * Where the HTTP client's calls go: URLs, host names and whom TLS trusts.
 */


#include <ngx_http_upload_http.h>


#define NGX_HTTP_UPLOAD_ENDPOINT_HOST_MAX     255
#define NGX_HTTP_UPLOAD_ENDPOINT_CHAIN_DEPTH  10


#if (NGX_HTTP_SSL)

typedef struct {
    ngx_ssl_t   ssl;
    ngx_str_t   trusted;    /* the file's name, as configured */
} ngx_http_upload_endpoint_trust_t;


static void
ngx_http_upload_endpoint_ssl_cleanup(void *data)
{
    ngx_http_upload_endpoint_trust_t  *trust = data;

    ngx_ssl_cleanup_ctx(&trust->ssl);
}


/* endpoints that trust the same share a context, and so their connections */

static ngx_ssl_t *
ngx_http_upload_endpoint_ssl_find(ngx_conf_t *cf, ngx_str_t *trusted)
{
    ngx_pool_cleanup_t                *cln;
    ngx_http_upload_endpoint_trust_t  *trust;

    for (cln = cf->pool->cleanup; cln; cln = cln->next) {
        trust = cln->data;

        if (cln->handler == ngx_http_upload_endpoint_ssl_cleanup
            && trust->trusted.len == trusted->len
            && ngx_memcmp(trust->trusted.data, trusted->data, trusted->len)
               == 0)
        {
            return &trust->ssl;
        }
    }

    return NULL;
}


ngx_ssl_t *
ngx_http_upload_endpoint_ssl(ngx_conf_t *cf, ngx_str_t *trusted)
{
    ngx_ssl_t                         *ssl;
    ngx_str_t                          file = ngx_string("");
    ngx_pool_cleanup_t                *cln;
    ngx_http_upload_endpoint_trust_t  *trust;

    if (trusted && trusted->len) {
        file = *trusted;
    }

    ssl = ngx_http_upload_endpoint_ssl_find(cf, &file);
    if (ssl) {
        return ssl;
    }

    cln = ngx_pool_cleanup_add(cf->pool,
                               sizeof(ngx_http_upload_endpoint_trust_t));
    if (cln == NULL) {
        return NULL;
    }

    trust = cln->data;
    ngx_memzero(trust, sizeof(ngx_http_upload_endpoint_trust_t));

    trust->trusted = file;

    ssl = &trust->ssl;
    ssl->log = cf->log;

    if (ngx_ssl_create(ssl, NGX_SSL_TLSv1_2|NGX_SSL_TLSv1_3, NULL) != NGX_OK) {
        return NULL;
    }

    cln->handler = ngx_http_upload_endpoint_ssl_cleanup;

    if (ngx_ssl_trusted_certificate(cf, ssl, &file,
                                    NGX_HTTP_UPLOAD_ENDPOINT_CHAIN_DEPTH)
        != NGX_OK
        || (file.len == 0 && SSL_CTX_set_default_verify_paths(ssl->ctx) != 1))
    {
        ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                           "the trusted certificates cannot be loaded");
        return NULL;
    }

    if (ngx_ssl_client_session_cache(cf, ssl, 1) != NGX_OK) {
        return NULL;
    }

    return ssl;
}

#else

ngx_ssl_t *
ngx_http_upload_endpoint_ssl(ngx_conf_t *cf, ngx_str_t *trusted)
{
    ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                       "https needs nginx built with --with-http_ssl_module");
    return NULL;
}

#endif


/* parses "name[:port]"; it takes no user information and no UNIX socket */

static ngx_int_t
ngx_http_upload_endpoint_authority(ngx_pool_t *pool, ngx_str_t *host,
    ngx_url_t *u)
{
    u_char  ch;
    size_t  i;

    if (host->len == 0 || host->len > NGX_HTTP_UPLOAD_ENDPOINT_HOST_MAX
        || (host->len >= 5
            && ngx_strncasecmp(host->data, (u_char *) "unix:", 5) == 0))
    {
        return NGX_DECLINED;
    }

    for (i = 0; i < host->len; i++) {
        ch = ngx_tolower(host->data[i]);

        if ((ch < 'a' || ch > 'z') && (ch < '0' || ch > '9')
            && (ch == '\0' || ngx_strchr("-._:[]", ch) == NULL))
        {
            return NGX_DECLINED;
        }
    }

    u->url = *host;
    u->no_resolve = 1;

    if (ngx_parse_url(pool, u) != NGX_OK) {
        return u->err ? NGX_DECLINED : NGX_ERROR;
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_endpoint_host(ngx_http_upload_endpoint_t *endpoint,
    ngx_pool_t *pool, ngx_str_t *host)
{
    ngx_int_t  rc;
    ngx_url_t  u;

    ngx_memzero(&u, sizeof(ngx_url_t));

    rc = ngx_http_upload_endpoint_authority(pool, host, &u);
    if (rc != NGX_OK) {
        return rc;
    }

    if (u.host.data[0] == '[') {
        u.host.len -= 2;
        u.host.data++;
    }

    endpoint->host.len = host->len;
    endpoint->host.data = ngx_pstrdup(pool, host);

    /* OpenSSL wants the name null-terminated */

    endpoint->name.len = u.host.len;
    endpoint->name.data = ngx_pcalloc(pool, u.host.len + 1);

    if (endpoint->host.data == NULL || endpoint->name.data == NULL) {
        return NGX_ERROR;
    }

    ngx_strlow(endpoint->name.data, u.host.data, u.host.len);

    if (!u.no_port) {
        endpoint->port = u.port;
    }

    return NGX_OK;
}


/* drops the fragment, and escapes what a request line cannot carry */

static ngx_int_t
ngx_http_upload_endpoint_uri(ngx_http_upload_endpoint_t *endpoint,
    ngx_pool_t *pool, u_char *p, u_char *last)
{
    u_char  *dst;

    dst = ngx_pnalloc(pool, 1 + 3 * (last - p));
    if (dst == NULL) {
        return NGX_ERROR;
    }

    endpoint->uri.data = dst;

    if (p == last || *p != '/') {
        *dst++ = '/';
    }

    for ( /* void */ ; p < last && *p != '#'; p++) {

        if (*p < ' ' || *p == 0x7f) {
            return NGX_DECLINED;
        }

        if (*p == ' ' || *p > 0x7f) {
            dst = ngx_sprintf(dst, "%%%02Xd", (int) *p);

        } else {
            *dst++ = *p;
        }
    }

    endpoint->uri.len = dst - endpoint->uri.data;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_endpoint_parse(ngx_http_upload_endpoint_t *endpoint,
    ngx_pool_t *pool, ngx_str_t *url, ngx_uint_t *https)
{
    u_char     *p, *last;
    ngx_int_t   rc;
    ngx_str_t   host;

    ngx_memzero(endpoint, sizeof(ngx_http_upload_endpoint_t));

    *https = (url->len > 8
              && ngx_strncasecmp(url->data, (u_char *) "https://", 8) == 0);

    if (!*https
        && (url->len <= 7
            || ngx_strncasecmp(url->data, (u_char *) "http://", 7) != 0))
    {
        return NGX_DECLINED;
    }

    endpoint->port = *https ? 443 : 80;

    host.data = url->data + 7 + *https;
    last = url->data + url->len;

    for (p = host.data; p < last && *p != '/' && *p != '?' && *p != '#'; p++) {
        /* void */
    }

    host.len = p - host.data;

    rc = ngx_http_upload_endpoint_host(endpoint, pool, &host);
    if (rc != NGX_OK) {
        return rc;
    }

    return ngx_http_upload_endpoint_uri(endpoint, pool, p, last);
}


ngx_int_t
ngx_http_upload_endpoint_init(ngx_http_upload_endpoint_t *endpoint,
    ngx_pool_t *pool, ngx_str_t *url, ngx_ssl_t *ssl, ngx_resolver_t *resolver)
{
    ngx_int_t   rc;
    ngx_uint_t  https;

    rc = ngx_http_upload_endpoint_parse(endpoint, pool, url, &https);
    if (rc != NGX_OK) {
        return rc;
    }

    if (https && ssl == NULL) {
        return NGX_DECLINED;
    }

    endpoint->ssl = https ? ssl : NULL;
    endpoint->resolver = resolver;

    return NGX_OK;
}


ngx_http_upload_endpoint_t *
ngx_http_upload_endpoint_create(ngx_conf_t *cf, ngx_str_t *url, ngx_str_t *host,
    ngx_str_t *trusted)
{
    ngx_url_t                    u;
    ngx_uint_t                   https;
    ngx_http_upload_endpoint_t  *endpoint;

    endpoint = ngx_palloc(cf->pool, sizeof(ngx_http_upload_endpoint_t));
    if (endpoint == NULL) {
        return NULL;
    }

    /* the URL is not quoted, as it may hold a password */

    if (ngx_http_upload_endpoint_parse(endpoint, cf->pool, url, &https)
        != NGX_OK)
    {
        ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                           "invalid URL, it must have the form "
                           "\"http[s]://upstream-or-host[:port]/path\"");
        return NULL;
    }

    ngx_memzero(&u, sizeof(ngx_url_t));

    u.url = endpoint->host;
    u.default_port = endpoint->port;
    u.no_resolve = 1;

    endpoint->ctx = cf->ctx;
    endpoint->upstream = ngx_http_upstream_add(cf, &u, 0);
    endpoint->conf = ngx_pcalloc(cf->pool, sizeof(ngx_http_upstream_conf_t));

    if (endpoint->upstream == NULL || endpoint->conf == NULL) {
        return NULL;
    }

    if (host && host->len
        && ngx_http_upload_endpoint_host(endpoint, cf->pool, host) != NGX_OK)
    {
        ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                           "invalid host \"%V\", it must be \"name[:port]\"",
                           host);
        return NULL;
    }

    if (https) {
        endpoint->ssl = ngx_http_upload_endpoint_ssl(cf, trusted);
        return endpoint->ssl ? endpoint : NULL;
    }

    if (trusted && trusted->len) {
        ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                           "\"ssl_trusted_certificate\" needs an https URL");
        return NULL;
    }

    return endpoint;
}
