
/*
 * What fronts read from a request, and from its location's settings.
 */


#include "ngx_http_upload_api.h"


#define NGX_HTTP_UPLOAD_DEFAULT_MAX_SIZE  ((off_t) 5 << 40)


ngx_str_t *
ngx_http_upload_header_in(ngx_http_request_t *r, const char *name)
{
    size_t            len;
    ngx_uint_t        i;
    ngx_list_part_t  *part;
    ngx_table_elt_t  *h;

    len = ngx_strlen(name);

    for (part = &r->headers_in.headers.part; part; part = part->next) {
        h = part->elts;

        for (i = 0; i < part->nelts; i++) {
            if (h[i].key.len == len
                && ngx_strncasecmp(h[i].key.data, (u_char *) name, len) == 0)
            {
                return &h[i].value;
            }
        }
    }

    return NULL;
}


ngx_str_t
ngx_http_upload_host(ngx_http_request_t *r)
{
    ngx_str_t  host = ngx_null_string;

    if (r->headers_in.host) {
        host = r->headers_in.host->value;

    } else if (r->host_start && r->host_end) {
        /* HTTP/2 and HTTP/3 have it in ":authority" */
        host.data = r->host_start;
        host.len = r->host_end - r->host_start;
    }

    return host;
}


ngx_int_t
ngx_http_upload_unescape(ngx_pool_t *pool, ngx_str_t *src, ngx_str_t *dst)
{
    u_char  *p, *start;
    size_t   i;

    start = ngx_pnalloc(pool, src->len + 1);
    if (start == NULL) {
        return NGX_ERROR;
    }

    for (p = start, i = 0; i < src->len; p++) {

        if (src->data[i] == '%' && src->len - i > 2
            && ngx_http_upload_hex_decode(p, 1, &src->data[i + 1], 2) == NGX_OK)
        {
            i += 3;

        } else {
            *p = src->data[i++];
        }
    }

    dst->data = start;
    dst->len = p - start;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_arg(ngx_http_request_t *r, const char *name, ngx_str_t *value)
{
    ngx_str_t  rest, pair, key;

    for (rest = r->args; rest.len; /* void */) {
        (void) ngx_http_upload_split(&rest, '&', &pair);
        (void) ngx_http_upload_split(&pair, '=', &key);

        if (key.len == ngx_strlen(name)
            && ngx_strncmp(key.data, name, key.len) == 0)
        {
            return value ? ngx_http_upload_unescape(r->pool, &pair, value)
                         : NGX_OK;
        }
    }

    return NGX_DECLINED;
}


ngx_int_t
ngx_http_upload_content_md5(ngx_http_upload_task_t *t, u_char **md5)
{
    ngx_str_t  *value;

    *md5 = NULL;

    value = ngx_http_upload_header_in(t->request, "content-md5");
    if (value == NULL) {
        return NGX_OK;
    }

    *md5 = ngx_pnalloc(t->pool, 16);
    if (*md5 == NULL) {
        return NGX_ERROR;
    }

    if (ngx_http_upload_hex_decode(*md5, 16, value->data, value->len) == NGX_OK
        || ngx_http_upload_base64_decode(*md5, 16, value->data, value->len)
           == 16)
    {
        return NGX_OK;
    }

    return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                "Content-MD5 must be an MD5 in base64 or hex");
}


ngx_str_t
ngx_http_upload_guess_type(ngx_http_request_t *r, ngx_str_t *name)
{
    u_char                     extension[16];
    size_t                     len;
    ngx_str_t                 *type;
    ngx_uint_t                 hash;
    ngx_http_core_loc_conf_t  *clcf;

    static ngx_str_t  binary = ngx_string("application/octet-stream");

    clcf = ngx_http_get_module_loc_conf(r, ngx_http_core_module);

    for (len = 1; len < name->len && len <= sizeof(extension); len++) {

        if (name->data[name->len - len - 1] == '.') {
            hash = ngx_hash_strlow(extension, name->data + name->len - len,
                                   len);
            type = ngx_hash_find(&clcf->types_hash, hash, extension, len);

            return type ? *type : binary;
        }
    }

    return binary;
}


ngx_int_t
ngx_http_upload_default_bucket(ngx_http_upload_task_t *t, ngx_str_t *bucket)
{
    ngx_http_complex_value_t  *cv;

    cv = ngx_http_upload_conf(t)->bucket;

    if (cv == NULL) {
        ngx_str_set(bucket, "default");
        return NGX_OK;
    }

    if (ngx_http_complex_value(t->request, cv, bucket) != NGX_OK) {
        return NGX_ERROR;
    }

    if (!ngx_http_upload_bucket_valid(bucket->data, bucket->len)) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_BUCKET, NULL);
    }

    return NGX_OK;
}


off_t
ngx_http_upload_parse_size(ngx_str_t *value)
{
    off_t  size;

    if (value->len < 2 || ngx_tolower(value->data[value->len - 1]) != 't') {
        return ngx_parse_offset(value);
    }

    size = ngx_atoof(value->data, value->len - 1);

    if (size == NGX_ERROR || size > (NGX_MAX_OFF_T_VALUE >> 40)) {
        return NGX_ERROR;
    }

    return size << 40;
}


ngx_int_t
ngx_http_upload_max_size(ngx_http_upload_task_t *t, off_t *size)
{
    ngx_str_t                  value;
    ngx_http_complex_value_t  *cv;

    cv = ngx_http_upload_conf(t)->max_size;
    ngx_str_null(&value);

    if (cv && ngx_http_complex_value(t->request, cv, &value) != NGX_OK) {
        return NGX_ERROR;
    }

    *size = value.len ? ngx_http_upload_parse_size(&value)
                      : NGX_HTTP_UPLOAD_DEFAULT_MAX_SIZE;

    if (*size == NGX_ERROR) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_INTERNAL,
                                    "\"upload_max_size\" is not a size");
    }

    return NGX_OK;
}


/* the host and port that the client has asked for */

static ngx_int_t
ngx_http_upload_authority(ngx_http_upload_task_t *t, ngx_str_t *host)
{
    u_char               c;
    size_t               i;
    ngx_http_request_t  *r;

    r = t->request;
    *host = ngx_http_upload_host(r);

    if (host->len == 0) {
        host->len = NGX_SOCKADDR_STRLEN;
        host->data = ngx_pnalloc(t->pool, host->len);

        return host->data
               ? ngx_connection_local_sockaddr(r->connection, host, 1)
               : NGX_ERROR;
    }

    for (i = 0; i < host->len; i++) {
        c = host->data[i];

        if (c <= ' ' || c > '~' || strchr("\"#'/<>?@\\`", c)) {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                        "the Host header is not valid");
        }
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_base_url(ngx_http_upload_task_t *t, ngx_str_t *url)
{
    u_char                      *p;
    ngx_str_t                    host, *prefix;
    ngx_http_upload_loc_conf_t  *conf;

    conf = ngx_http_upload_conf(t);

    if (conf->base_url) {
        if (ngx_http_complex_value(t->request, conf->base_url, url) != NGX_OK) {
            return NGX_ERROR;
        }

        while (url->len && url->data[url->len - 1] == '/') {
            url->len--;
        }

        return NGX_OK;
    }

    if (ngx_http_upload_authority(t, &host) != NGX_OK) {
        return NGX_ERROR;
    }

    prefix = &conf->prefix;

    url->data = ngx_pnalloc(t->pool, sizeof("https://") + host.len
                                     + 3 * prefix->len);
    if (url->data == NULL) {
        return NGX_ERROR;
    }

    p = ngx_sprintf(url->data, "http%s://%V",
                    t->request->connection->ssl ? "s" : "", &host);
    p = (u_char *) ngx_escape_uri(p, prefix->data, prefix->len, NGX_ESCAPE_URI);

    url->len = p - url->data;

    return NGX_OK;
}


ngx_http_upload_spec_t *
ngx_http_upload_spec(ngx_http_upload_task_t *t, ngx_http_upload_layout_e layout,
    ngx_str_t *bucket)
{
    ngx_http_upload_spec_t      *spec;
    ngx_http_upload_loc_conf_t  *conf;

    conf = ngx_http_upload_conf(t);

    spec = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_spec_t));
    if (spec == NULL) {
        return NULL;
    }

    if (bucket) {
        spec->bucket = *bucket;

    } else if (ngx_http_upload_default_bucket(t, &spec->bucket) != NGX_OK) {
        return NULL;
    }

    if (ngx_http_upload_authorize(t, &spec->bucket) != NGX_OK
        || ngx_http_upload_max_size(t, &spec->max_size) != NGX_OK)
    {
        return NULL;
    }

    spec->layout = layout;
    spec->key_id = ngx_http_upload_ctx(t)->key.id;
    spec->size = -1;
    spec->parts_total = -1;

    spec->part_size = conf->part_size;
    spec->max_open = conf->max_open;
    spec->expires = conf->expires;
    spec->lock_timeout = conf->lock_timeout;
    spec->webhook = conf->notify;
    spec->verify = conf->verify;

    return spec;
}
