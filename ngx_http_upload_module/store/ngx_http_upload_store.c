
/*
 * A storage: its configuration, its credentials, and signing with them.
 */


#include <ngx_http_upload_op.h>
#include <ngx_http_upload_params.h>
#include <ngx_http_upload_text.h>


#define NGX_HTTP_UPLOAD_STORE_TIMEOUT     60000
#define NGX_HTTP_UPLOAD_STORE_FILE_MAX    262144
#define NGX_HTTP_UPLOAD_STORE_NAME_MAX    255
#define NGX_HTTP_UPLOAD_STORE_PREFIX_MAX  512


/* the directive's optional parameters; data is NULL where one is not given */

typedef struct {
    ngx_str_t   host;
    ngx_str_t   style;
    ngx_str_t   region;
    ngx_str_t   credentials;
    ngx_str_t   profile;
    ngx_str_t   trusted;
    ngx_str_t   etag;
    ngx_str_t   timeout;
} ngx_http_upload_store_params_t;


static const ngx_http_upload_param_t  ngx_http_upload_store_params[] = {
    { "host", offsetof(ngx_http_upload_store_params_t, host) },
    { "style", offsetof(ngx_http_upload_store_params_t, style) },
    { "region", offsetof(ngx_http_upload_store_params_t, region) },
    { "credentials", offsetof(ngx_http_upload_store_params_t, credentials) },
    { "profile", offsetof(ngx_http_upload_store_params_t, profile) },
    { "ssl_trusted_certificate",
      offsetof(ngx_http_upload_store_params_t, trusted) },
    { "etag", offsetof(ngx_http_upload_store_params_t, etag) },
    { "timeout", offsetof(ngx_http_upload_store_params_t, timeout) },
    { NULL, 0 }
};


static ngx_int_t
ngx_http_upload_store_invalid(ngx_conf_t *cf, const char *what,
    ngx_str_t *value, const char *cure)
{
    ngx_conf_log_error(NGX_LOG_EMERG, cf, 0, "invalid %s \"%V\", %s",
                       what, value, cure);
    return NGX_ERROR;
}


/* 0 for the first word or none, 1 for the second, else NGX_ERROR */

static ngx_int_t
ngx_http_upload_store_choice(ngx_conf_t *cf, const char *what, ngx_str_t *value,
    const char *first, const char *second)
{
    if (value->len == 0
        || ngx_http_upload_word_equal(value->data, value->len, first))
    {
        return 0;
    }

    if (ngx_http_upload_word_equal(value->data, value->len, second)) {
        return 1;
    }

    ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                       "invalid %s \"%V\", it must be \"%s\" or \"%s\"",
                       what, value, first, second);
    return NGX_ERROR;
}


static ngx_int_t
ngx_http_upload_store_options(ngx_conf_t *cf, ngx_http_upload_store_t *store,
    ngx_http_upload_store_params_t *params)
{
    ngx_int_t                        style, etag, timeout;
    ngx_http_upload_store_access_t  *access;

    access = store->access;

    style = ngx_http_upload_store_choice(cf, "style", &params->style,
                                         "path", "virtual");
    etag = ngx_http_upload_store_choice(cf, "etag", &params->etag,
                                        "md5", "opaque");

    if (style == NGX_ERROR || etag == NGX_ERROR) {
        return NGX_ERROR;
    }

    timeout = params->timeout.len ? ngx_parse_time(&params->timeout, 0)
                                  : NGX_HTTP_UPLOAD_STORE_TIMEOUT;

    if (timeout <= 0) {
        return ngx_http_upload_store_invalid(cf, "timeout", &params->timeout,
                                             "it must be a time such as 60s");
    }

    if (params->region.len == 0) {
        ngx_str_set(&params->region, "us-east-1");
    }

    if (!ngx_http_upload_bucket_valid(params->region.data, params->region.len))
    {
        return ngx_http_upload_store_invalid(cf, "region", &params->region,
                                         "it must be a name such as eu-west-1");
    }

    store->timeout = (ngx_msec_t) timeout;
    store->etag_opaque = etag;

    access->virtual_host = style;
    access->region = params->region;

    access->sig.scope.data = ngx_pcalloc(cf->pool,
                                         NGX_HTTP_UPLOAD_SIGV4_DATE_LEN
                                         + access->region.len
                                         + sizeof("//s3/aws4_request"));

    return access->sig.scope.data ? NGX_OK : NGX_ERROR;
}


/* takes the bucket and the prefix from the URL's path */

static ngx_int_t
ngx_http_upload_store_place(ngx_conf_t *cf, ngx_http_upload_store_t *store,
    ngx_str_t *uri)
{
    u_char     *p, *src, *last;
    ngx_str_t   path;

    p = ngx_pnalloc(cf->pool, uri->len);
    if (p == NULL) {
        return NGX_ERROR;
    }

    path.data = p;
    last = uri->data + uri->len;

    for (src = uri->data + 1; src < last; /* void */) {
        src = ngx_http_upload_sigv4_unescape(src, last, p++);
    }

    if (p == path.data || p[-1] != '/') {
        *p++ = '/';
    }

    path.len = p - path.data;

    if (path.data[0] == '/' || ngx_strlchr(uri->data, last, '?')
        || ngx_http_upload_name_check(path.data, path.len)
        || ngx_strlcasestrn(path.data, p, (u_char *) "//", 2 - 1))
    {
        return ngx_http_upload_store_invalid(cf, "path", uri,
                            "it must be \"/bucket\" or \"/bucket/prefix\", "
                            "with no empty, \".\" or \"..\" part and no query");
    }

    (void) ngx_http_upload_split(&path, '/', &store->bucket);

    store->prefix = path;

    if (store->bucket.len > NGX_HTTP_UPLOAD_STORE_NAME_MAX
        || store->prefix.len > NGX_HTTP_UPLOAD_STORE_PREFIX_MAX)
    {
        return ngx_http_upload_store_invalid(cf, "path", uri,
                      "a bucket may have 255 bytes at most, and a prefix 511");
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_store_virtual_host(ngx_conf_t *cf,
    ngx_http_upload_store_t *store)
{
    ngx_str_t                    host;
    ngx_http_upload_endpoint_t  *endpoint;

    endpoint = store->access->endpoint;

    host.len = store->bucket.len + 1 + endpoint->host.len;

    host.data = ngx_pnalloc(cf->temp_pool, host.len);
    if (host.data == NULL) {
        return NGX_ERROR;
    }

    (void) ngx_sprintf(host.data, "%V.%V", &store->bucket, &endpoint->host);

    if (ngx_inet_addr(endpoint->name.data, endpoint->name.len) != INADDR_NONE
        || ngx_http_upload_endpoint_host(endpoint, cf->pool, &host) != NGX_OK)
    {
        return ngx_http_upload_store_invalid(cf, "virtual host", &host,
                           "give the store's name in host=, or use style=path");
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_store_url(ngx_conf_t *cf, ngx_http_upload_store_t *store)
{
    u_char                      *p;
    ngx_http_upload_endpoint_t  *endpoint;

    endpoint = store->access->endpoint;

    store->url.data = ngx_pnalloc(cf->pool, sizeof("https:////")
                                            + endpoint->host.len
                                            + 3 * store->bucket.len);
    if (store->url.data == NULL) {
        return NGX_ERROR;
    }

    p = ngx_sprintf(store->url.data, "http%s://%V/", endpoint->ssl ? "s" : "",
                    &endpoint->host);

    if (!store->access->virtual_host) {
        p = ngx_http_upload_sigv4_escape(p, store->bucket.data,
                                         store->bucket.len, 0);
        *p++ = '/';
    }

    store->url.len = p - store->url.data;

    return NGX_OK;
}


static void *
ngx_http_upload_store_parse_credentials(ngx_http_upload_file_parse_t *fp)
{
    ngx_http_upload_store_access_t  *access = fp->data;

    ngx_http_upload_credentials_t  credentials;

    fp->error = ngx_http_upload_credentials_parse(&credentials, &fp->text,
                                                  &access->profile, &fp->line);
    if (fp->error) {
        return NULL;
    }

    access->credentials = credentials;
    access->serial++;

    return &access->credentials;
}


/* workers have no environment, so the value is copied */

static ngx_int_t
ngx_http_upload_store_getenv(ngx_conf_t *cf, const char *name, ngx_str_t *value)
{
    ngx_str_t  s;

    s.data = (u_char *) getenv(name);

    if (s.data == NULL) {
        return NGX_OK;
    }

    s.len = ngx_strlen(s.data);

    value->len = s.len;
    value->data = ngx_pstrdup(cf->pool, &s);

    return value->data ? NGX_OK : NGX_ERROR;
}


static ngx_int_t
ngx_http_upload_store_environment(ngx_conf_t *cf,
    ngx_http_upload_credentials_t *cr)
{
    const char  *error;

    if (ngx_http_upload_store_getenv(cf, "AWS_ACCESS_KEY_ID", &cr->id) != NGX_OK
        || ngx_http_upload_store_getenv(cf, "AWS_SECRET_ACCESS_KEY",
                                        &cr->secret)
           != NGX_OK
        || ngx_http_upload_store_getenv(cf, "AWS_SESSION_TOKEN", &cr->token)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (cr->id.len == 0 || cr->secret.len == 0) {
        ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                           "the storage has no credentials, add "
                           "\"credentials=file\" or set AWS_ACCESS_KEY_ID and "
                           "AWS_SECRET_ACCESS_KEY in the environment");
        return NGX_ERROR;
    }

    error = ngx_http_upload_credentials_check(cr);

    if (error) {
        ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                           "invalid credentials in the environment: %s", error);
        return NGX_ERROR;
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_store_credentials(ngx_conf_t *cf,
    ngx_http_upload_store_access_t *access,
    ngx_http_upload_store_params_t *params)
{
    access->profile = params->profile;
    access->serial = 1;

    if (params->credentials.len == 0) {
        if (params->profile.len) {
            return ngx_http_upload_store_invalid(cf, "profile",
                             &params->profile, "it needs \"credentials=file\"");
        }

        return ngx_http_upload_store_environment(cf, &access->credentials);
    }

    if (access->profile.len == 0) {
        ngx_str_set(&access->profile, "default");
    }

    access->file = ngx_http_upload_file_create(cf, &params->credentials,
                                       NGX_HTTP_UPLOAD_STORE_FILE_MAX,
                                       ngx_http_upload_store_parse_credentials,
                                       access);

    return access->file ? NGX_OK : NGX_ERROR;
}


ngx_http_upload_store_t *
ngx_http_upload_store_create(ngx_conf_t *cf)
{
    ngx_str_t                       *value;
    ngx_http_upload_store_t         *store;
    ngx_http_upload_store_access_t  *access;
    ngx_http_upload_store_params_t   params;

    value = cf->args->elts;

    ngx_memzero(&params, sizeof(ngx_http_upload_store_params_t));

    if (ngx_http_upload_params(cf, 3, ngx_http_upload_store_params, &params)
        != NGX_OK)
    {
        return NULL;
    }

    store = ngx_pcalloc(cf->pool, sizeof(ngx_http_upload_store_t));
    access = ngx_pcalloc(cf->pool, sizeof(ngx_http_upload_store_access_t));

    if (store == NULL || access == NULL) {
        return NULL;
    }

    store->name = value[1];
    store->access = access;

    access->endpoint = ngx_http_upload_endpoint_create(cf, &value[2],
                                                       &params.host,
                                                       &params.trusted);

    if (access->endpoint == NULL
        || ngx_http_upload_store_options(cf, store, &params) != NGX_OK
        || ngx_http_upload_store_place(cf, store, &access->endpoint->uri)
           != NGX_OK
        || (access->virtual_host
            && ngx_http_upload_store_virtual_host(cf, store) != NGX_OK)
        || ngx_http_upload_store_url(cf, store) != NGX_OK
        || ngx_http_upload_store_credentials(cf, access, &params) != NGX_OK)
    {
        return NULL;
    }

    return store;
}


ngx_int_t
ngx_http_upload_store_pair(ngx_array_t *pairs, const char *name, u_char *value,
    size_t len)
{
    ngx_keyval_t  *pair;

    pair = ngx_array_push(pairs);
    if (pair == NULL) {
        return NGX_ERROR;
    }

    pair->key.len = ngx_strlen(name);
    pair->key.data = (u_char *) name;
    pair->value.len = len;
    pair->value.data = value;

    return NGX_OK;
}


/* brings the time up to date, and with it the scope and the key */

static ngx_int_t
ngx_http_upload_store_key(ngx_http_upload_store_access_t *access,
    ngx_pool_t *pool)
{
    u_char                   *p;
    ngx_tm_t                  tm;
    ngx_http_upload_sigv4_t  *sig;

    sig = &access->sig;

    p = ngx_pnalloc(pool, NGX_HTTP_UPLOAD_SIGV4_TIME_LEN);
    if (p == NULL) {
        return NGX_ERROR;
    }

    ngx_gmtime(ngx_time(), &tm);

    (void) ngx_sprintf(p, "%4d%02d%02dT%02d%02d%02dZ",
                       tm.ngx_tm_year, tm.ngx_tm_mon, tm.ngx_tm_mday,
                       tm.ngx_tm_hour, tm.ngx_tm_min, tm.ngx_tm_sec);

    sig->time.len = NGX_HTTP_UPLOAD_SIGV4_TIME_LEN;
    sig->time.data = p;

    if (access->sig_serial == access->serial
        && ngx_memcmp(sig->scope.data, p, NGX_HTTP_UPLOAD_SIGV4_DATE_LEN) == 0)
    {
        return NGX_OK;
    }

    sig->scope.len = ngx_sprintf(sig->scope.data, "%*s/%V/s3/aws4_request",
                                 (size_t) NGX_HTTP_UPLOAD_SIGV4_DATE_LEN, p,
                                 &access->region)
                     - sig->scope.data;

    access->sig_serial = 0;

    if (ngx_http_upload_sigv4_key(sig, &access->credentials.secret) != NGX_OK) {
        return NGX_ERROR;
    }

    access->sig_serial = access->serial;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_store_authorize(ngx_http_upload_store_access_t *access,
    ngx_http_upload_sigv4_request_t *request, ngx_array_t *headers)
{
    u_char        *start, *p;
    size_t         len;
    ngx_uint_t     i;
    ngx_keyval_t  *h;

    h = headers->elts;

    ngx_http_upload_sigv4_sort(h, headers->nelts);

    request->headers = h;
    request->nheaders = headers->nelts;

    len = sizeof(NGX_HTTP_UPLOAD_SIGV4_ALGORITHM
                 " Credential=/, SignedHeaders=, Signature=")
          + access->credentials.id.len + access->sig.scope.len
          + NGX_HTTP_UPLOAD_SIGV4_HEX_LEN;

    for (i = 0; i < headers->nelts; i++) {
        len += h[i].key.len + 1;
    }

    start = ngx_pnalloc(headers->pool, len);
    if (start == NULL) {
        return NGX_ERROR;
    }

    p = ngx_sprintf(start, NGX_HTTP_UPLOAD_SIGV4_ALGORITHM
                    " Credential=%V/%V, SignedHeaders=",
                    &access->credentials.id, &access->sig.scope);

    for (i = 0; i < headers->nelts; i++) {
        if (!ngx_http_upload_sigv4_repeats(h, i)) {
            p = ngx_sprintf(p, i ? ";%V" : "%V", &h[i].key);
        }
    }

    p = ngx_sprintf(p, ", Signature=");

    if (ngx_http_upload_sigv4_sign(p, &access->sig, request) != NGX_OK) {
        return NGX_ERROR;
    }

    len = p - start + NGX_HTTP_UPLOAD_SIGV4_HEX_LEN;

    return ngx_http_upload_store_pair(headers, "authorization", start, len);
}


ngx_uint_t
ngx_http_upload_store_sign(ngx_http_upload_store_t *store,
    ngx_http_upload_sigv4_request_t *request, ngx_array_t *headers,
    ngx_log_t *log)
{
    ngx_str_t                       *host, *token;
    ngx_uint_t                       i;
    ngx_keyval_t                    *h;
    ngx_http_upload_store_access_t  *access;

    access = store->access;
    host = &access->endpoint->host;
    token = &access->credentials.token;

    if (access->file) {
        (void) ngx_http_upload_file_get(access->file, log);
    }

    if (ngx_http_upload_store_key(access, headers->pool) != NGX_OK
        || ngx_http_upload_store_pair(headers, "host", host->data, host->len)
           != NGX_OK
        || ngx_http_upload_store_pair(headers, "x-amz-date",
                                      access->sig.time.data,
                                      access->sig.time.len)
           != NGX_OK
        || ngx_http_upload_store_pair(headers, "x-amz-content-sha256",
                                      request->payload.data,
                                      request->payload.len)
           != NGX_OK
        || (token->len
            && ngx_http_upload_store_pair(headers, "x-amz-security-token",
                                          token->data, token->len)
               != NGX_OK)
        || ngx_http_upload_store_authorize(access, request, headers) != NGX_OK)
    {
        return 0;
    }

    /* the HTTP client writes Host itself */

    h = headers->elts;

    for (i = 0; h[i].value.data != host->data; i++) {
        /* void */
    }

    headers->nelts--;
    ngx_memmove(&h[i], &h[i + 1], (headers->nelts - i) * sizeof(ngx_keyval_t));

    return access->serial;
}


ngx_uint_t
ngx_http_upload_store_renew(ngx_http_upload_store_t *store, ngx_uint_t serial,
    ngx_log_t *log)
{
    if (store->access->file) {
        (void) ngx_http_upload_file_refresh(store->access->file, log);
    }

    return store->access->serial != serial;
}
