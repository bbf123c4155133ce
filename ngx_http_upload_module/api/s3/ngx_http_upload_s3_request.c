
/*
 * An S3 request taken apart: its headers, its query, its bucket and its key.
 */


#include "ngx_http_upload_s3.h"


static ngx_str_t *
ngx_http_upload_s3_find(ngx_array_t *pairs, const u_char *name, size_t len)
{
    ngx_uint_t     i;
    ngx_keyval_t  *pair;

    pair = pairs->elts;

    for (i = 0; i < pairs->nelts; i++) {
        if (pair[i].key.len == len
            && ngx_memcmp(pair[i].key.data, name, len) == 0)
        {
            return &pair[i].value;
        }
    }

    return NULL;
}


ngx_str_t *
ngx_http_upload_s3_header(ngx_http_upload_task_t *t, const char *name)
{
    return ngx_http_upload_s3_find(&ngx_http_upload_s3(t)->headers,
                                   (const u_char *) name, ngx_strlen(name));
}


ngx_str_t *
ngx_http_upload_s3_param(ngx_http_upload_task_t *t, const char *name)
{
    return ngx_http_upload_s3_find(&ngx_http_upload_s3(t)->params,
                                   (const u_char *) name, ngx_strlen(name));
}


ngx_int_t
ngx_http_upload_s3_count(ngx_http_upload_task_t *t, const char *name,
    ngx_uint_t most, ngx_uint_t *value)
{
    off_t       n;
    ngx_str_t  *text;

    text = ngx_http_upload_s3_param(t, name);

    if (text == NULL || text->len == 0) {
        return NGX_OK;
    }

    n = ngx_http_upload_decimal(text->data, text->len);

    if (n < 0) {
        return ngx_http_upload_s3_reject(t, "InvalidArgument",
                                         "\"%s\" must be a whole number", name);
    }

    *value = n < (off_t) most ? (ngx_uint_t) n : most;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_s3_encoding(ngx_http_upload_task_t *t)
{
    ngx_str_t  *type;

    type = ngx_http_upload_s3_param(t, "encoding-type");

    if (type && !ngx_http_upload_is(type, "url")) {
        return ngx_http_upload_s3_reject(t, "InvalidArgument",
                                         "\"encoding-type\" must be \"url\"");
    }

    ngx_http_upload_s3(t)->encode = (type != NULL);

    return NGX_OK;
}


ngx_uint_t
ngx_http_upload_s3_among(const char *words, ngx_str_t *word)
{
    const char  *end;

    for ( /* void */ ; (end = strchr(words, ' ')); words = end + 1) {
        if ((size_t) (end - words) == word->len
            && ngx_memcmp(words, word->data, word->len) == 0)
        {
            return 1;
        }
    }

    return 0;
}


ngx_int_t
ngx_http_upload_s3_check_key(ngx_http_upload_task_t *t, ngx_str_t *key)
{
    if (key->len > NGX_HTTP_UPLOAD_MAX_NAME) {
        return ngx_http_upload_refuse(t, NGX_HTTP_UPLOAD_E_BAD_NAME,
                                      NGX_HTTP_BAD_REQUEST, "KeyTooLongError",
                                      "the key is too long");
    }

    if (key->len
        && (!ngx_http_upload_utf8_valid(key->data, key->len)
            || memchr(key->data, '\0', key->len)))
    {
        return ngx_http_upload_refuse(t, NGX_HTTP_UPLOAD_E_BAD_NAME,
                                      NGX_HTTP_BAD_REQUEST, "InvalidURI",
                                      "the key is not UTF-8 text");
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_add_header(ngx_http_upload_task_t *t, u_char *name,
    size_t len, ngx_str_t *value)
{
    ngx_array_t   *headers;
    ngx_keyval_t  *h;

    headers = &ngx_http_upload_s3(t)->headers;

    if (headers->nelts == NGX_HTTP_UPLOAD_S3_MAX_HEADERS) {
        return ngx_http_upload_s3_reject(t, "RequestHeaderSectionTooLarge",
                                         "there are over %d headers",
                                         NGX_HTTP_UPLOAD_S3_MAX_HEADERS);
    }

    h = ngx_array_push(headers);
    if (h == NULL) {
        return NGX_ERROR;
    }

    h->key.data = name;
    h->key.len = len;
    h->value = *value;

    ngx_http_upload_trim(&h->value);

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_parse_headers(ngx_http_upload_task_t *t)
{
    ngx_uint_t             i;
    ngx_list_part_t       *part;
    ngx_table_elt_t       *h;
    ngx_http_request_t    *r;
    ngx_http_upload_s3_t  *s3;

    r = t->request;
    s3 = ngx_http_upload_s3(t);

    for (part = &r->headers_in.headers.part; part; part = part->next) {
        h = part->elts;

        for (i = 0; i < part->nelts; i++) {
            if (ngx_http_upload_s3_add_header(t, h[i].lowcase_key, h[i].key.len,
                                              &h[i].value)
                != NGX_OK)
            {
                return NGX_ERROR;
            }
        }
    }

    s3->host = ngx_http_upload_host(r);

    /* ":authority" is signed as "host" */

    if (s3->host.len && ngx_http_upload_s3_header(t, "host") == NULL
        && ngx_http_upload_s3_add_header(t, (u_char *) "host",
                                         sizeof("host") - 1, &s3->host)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    ngx_http_upload_sigv4_sort(s3->headers.elts, s3->headers.nelts);

    return NGX_OK;
}


/* decodes a query's name or value, where a plus is a space */

static void
ngx_http_upload_s3_decode(ngx_str_t *text, u_char **room)
{
    u_char  *p, *last, *dst;

    p = text->data;
    last = p + text->len;

    for (dst = *room; p < last; dst++) {
        if (*p == '+') {
            *dst = ' ';
            p++;

        } else {
            p = ngx_http_upload_sigv4_unescape(p, last, dst);
        }
    }

    text->data = *room;
    text->len = dst - *room;

    *room = dst;
}


static ngx_int_t
ngx_http_upload_s3_parse_query(ngx_http_upload_task_t *t, ngx_str_t query)
{
    u_char        *room;
    ngx_array_t   *params;
    ngx_keyval_t   pair, *param;

    params = &ngx_http_upload_s3(t)->params;

    room = ngx_pnalloc(t->pool, query.len + 1);
    if (room == NULL) {
        return NGX_ERROR;
    }

    while (query.len) {
        (void) ngx_http_upload_split(&query, '&', &pair.value);

        if (pair.value.len == 0) {
            continue;
        }

        (void) ngx_http_upload_split(&pair.value, '=', &pair.key);

        ngx_http_upload_s3_decode(&pair.key, &room);
        ngx_http_upload_s3_decode(&pair.value, &room);

        /* a signature does not fix the order of repeats */

        if (params->nelts == NGX_HTTP_UPLOAD_S3_MAX_PARAMS
            || ngx_http_upload_s3_find(params, pair.key.data, pair.key.len))
        {
            return ngx_http_upload_s3_reject(t, "InvalidArgument",
                                             "the query repeats a parameter "
                                             "or has over %d",
                                             NGX_HTTP_UPLOAD_S3_MAX_PARAMS);
        }

        param = ngx_array_push(params);
        if (param == NULL) {
            return NGX_ERROR;
        }

        *param = pair;
    }

    return NGX_OK;
}


/*
 * The bucket comes from the host that is signed, and not from nginx's idea of
 * the server, which an absolute URL in the request line overrides.
 */

static ngx_int_t
ngx_http_upload_s3_parse_host(ngx_http_upload_task_t *t)
{
    size_t                 len;
    ngx_str_t              rest, host, *domain;
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);
    domain = &ngx_http_upload_conf(t)->s3_domain;

    if (domain->len == 0 || s3->host.len == 0) {
        return NGX_OK;
    }

    rest = s3->host;
    (void) ngx_http_upload_split(&rest, ':', &host);

    if (host.len && host.data[host.len - 1] == '.') {
        host.len--;
    }

    if (host.len < domain->len + 2) {
        return NGX_OK;
    }

    len = host.len - domain->len - 1;

    if (host.data[len] != '.'
        || ngx_strncasecmp(host.data + len + 1, domain->data, domain->len) != 0)
    {
        return NGX_OK;
    }

    s3->bucket.data = ngx_pnalloc(t->pool, len);
    if (s3->bucket.data == NULL) {
        return NGX_ERROR;
    }

    ngx_strlow(s3->bucket.data, host.data, len);

    s3->bucket.len = len;
    s3->virtual_host = 1;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_s3_parse(ngx_http_upload_task_t *t)
{
    ngx_str_t              query;
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);

    query = t->request->unparsed_uri;
    (void) ngx_http_upload_split(&query, '?', &s3->path);

    if (ngx_array_init(&s3->headers, t->pool, 20, sizeof(ngx_keyval_t))
        != NGX_OK
        || ngx_array_init(&s3->params, t->pool, 8, sizeof(ngx_keyval_t))
           != NGX_OK
        || ngx_http_upload_s3_parse_headers(t) != NGX_OK
        || ngx_http_upload_s3_parse_query(t, query) != NGX_OK
        || ngx_http_upload_s3_parse_host(t) != NGX_OK)
    {
        return NGX_ERROR;
    }

    s3->key = ngx_http_upload_ctx(t)->path;

    if (!s3->virtual_host) {
        (void) ngx_http_upload_split(&s3->key, '/', &s3->bucket);
    }

    return NGX_OK;
}


ngx_uint_t
ngx_http_upload_s3_header_like(ngx_str_t *name, ngx_str_t *value)
{
    size_t  i;

    for (i = 0; i < name->len; i++) {
        if (name->data[i] <= ' ' || name->data[i] >= 0x7f
            || name->data[i] == ':')
        {
            return 0;
        }
    }

    for (i = 0; i < value->len; i++) {
        if (value->data[i] < ' ' && value->data[i] != '\t') {
            return 0;
        }
    }

    return 1;
}


static ngx_int_t
ngx_http_upload_s3_hoist_one(ngx_http_upload_task_t *t, ngx_keyval_t *param)
{
    ngx_str_t  name, *sent;

    name.len = param->key.len;
    name.data = ngx_pnalloc(t->pool, name.len);
    if (name.data == NULL) {
        return NGX_ERROR;
    }

    ngx_strlow(name.data, param->key.data, name.len);

    if (ngx_http_upload_s3_among("x-amz-algorithm x-amz-credential x-amz-date "
                                 "x-amz-expires x-amz-signedheaders "
                                 "x-amz-signature ", &name)
        || ngx_http_upload_is(&param->key, "X-Amz-Content-Sha256"))
    {
        return NGX_OK;
    }

    sent = ngx_http_upload_s3_find(&ngx_http_upload_s3(t)->headers, name.data,
                                   name.len);

    if (!ngx_http_upload_s3_header_like(&name, &param->value)
        || (sent
            && ngx_memn2cmp(sent->data, param->value.data, sent->len,
                            param->value.len)
               != 0))
    {
        return ngx_http_upload_s3_reject(t, "InvalidArgument",
                                         "an x-amz-* parameter is not valid, "
                                         "or differs from its header");
    }

    if (sent) {
        return NGX_OK;
    }

    return ngx_http_upload_s3_add_header(t, name.data, name.len, &param->value);
}


ngx_int_t
ngx_http_upload_s3_hoist(ngx_http_upload_task_t *t)
{
    ngx_uint_t             i;
    ngx_keyval_t          *param;
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);
    param = s3->params.elts;

    for (i = 0; i < s3->params.nelts; i++) {
        if (param[i].key.len >= sizeof("x-amz-")
            && ngx_http_upload_word_equal(param[i].key.data,
                                          sizeof("x-amz-") - 1, "x-amz-")
            && ngx_http_upload_s3_hoist_one(t, &param[i]) != NGX_OK)
        {
            return NGX_ERROR;
        }
    }

    ngx_http_upload_sigv4_sort(s3->headers.elts, s3->headers.nelts);

    return NGX_OK;
}
