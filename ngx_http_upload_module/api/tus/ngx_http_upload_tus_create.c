
/*
 * tus: creating an upload, with its first bytes or out of partial ones.
 */


#include "ngx_http_upload_tus.h"


#define NGX_HTTP_UPLOAD_TUS_MAX_METADATA  8192
#define NGX_HTTP_UPLOAD_TUS_MAX_PAIRS     64
#define NGX_HTTP_UPLOAD_TUS_MAX_CONCAT    7168
#define NGX_HTTP_UPLOAD_TUS_MAX_PARTIALS  200


static ngx_int_t ngx_http_upload_tus_describe(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec);
static ngx_int_t ngx_http_upload_tus_metadata(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec, ngx_str_t rest);
static ngx_int_t ngx_http_upload_tus_datum(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec, ngx_str_t *key, ngx_str_t *value);
static ngx_int_t ngx_http_upload_tus_remember(ngx_http_upload_spec_t *spec,
    const char *name, ngx_str_t *value);
static ngx_int_t ngx_http_upload_tus_length(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec);
static ngx_int_t ngx_http_upload_tus_check_empty(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_tus_final(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec, ngx_str_t *concat);
static ngx_int_t ngx_http_upload_tus_created(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_tus_interim(ngx_http_upload_task_t *t,
    ngx_str_t *url);
static ngx_int_t ngx_http_upload_tus_answer(ngx_http_upload_task_t *t);


ngx_int_t
ngx_http_upload_tus_create(ngx_http_upload_task_t *t)
{
    ngx_str_t               *concat;
    ngx_http_upload_tus_t   *tus;
    ngx_http_upload_spec_t  *spec;

    tus = ngx_http_upload_tus(t);

    if (ngx_http_upload_key_by_scheme(t, "Bearer") != NGX_OK) {
        return NGX_ERROR;
    }

    spec = ngx_http_upload_spec(t, NGX_HTTP_UPLOAD_STREAM, NULL);

    if (spec == NULL
        || ngx_http_upload_base_url(t, &tus->base_url) != NGX_OK
        || ngx_http_upload_tus_read_append(t) != NGX_OK
        || ngx_http_upload_tus_describe(t, spec) != NGX_OK)
    {
        return NGX_ERROR;
    }

    tus->with_body = tus->draft
                     || ngx_http_upload_tus_has_type(t->request,
                                                     NGX_HTTP_UPLOAD_TUS_TYPE);

    if (!tus->with_body && ngx_http_upload_intake(t)->declared > 0) {
        return ngx_http_upload_refuse(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                              NGX_HTTP_UNSUPPORTED_MEDIA_TYPE, NULL,
                              "Content-Type must be " NGX_HTTP_UPLOAD_TUS_TYPE);
    }

    concat = ngx_http_upload_header_in(t->request, "upload-concat");

    if (concat && !ngx_http_upload_is(concat, "partial")) {
        return ngx_http_upload_tus_final(t, spec, concat);
    }

    spec->partial = (concat != NULL);

    if (ngx_http_upload_tus_remember(spec, "Upload-Concat", concat) != NGX_OK
        || ngx_http_upload_tus_length(t, spec) != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_create(t, spec, ngx_http_upload_tus_created);
}


/* sets the name, the type, the MD5 and the metadata */

static ngx_int_t
ngx_http_upload_tus_describe(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec)
{
    ngx_str_t           *metadata;
    ngx_http_request_t  *r;

    r = t->request;

    spec->metadata = ngx_http_upload_json_keep(t->pool, json_object());
    spec->options = ngx_http_upload_json_keep(t->pool, json_object());

    if (spec->metadata == NULL || spec->options == NULL) {
        return NGX_ERROR;
    }

    metadata = ngx_http_upload_header_in(r, "upload-metadata");

    if (metadata
        && (ngx_http_upload_tus_metadata(t, spec, *metadata) != NGX_OK
            || ngx_http_upload_tus_remember(spec, "Upload-Metadata", metadata)
               != NGX_OK))
    {
        return NGX_ERROR;
    }

    if (spec->name.len == 0) {
        ngx_str_set(&spec->name, "upload");
    }

    /* in the draft, a creation's own type is the file's */

    if (spec->content_type.len == 0 && ngx_http_upload_tus(t)->draft
        && r->headers_in.content_type
        && !ngx_http_upload_tus_has_type(r, NGX_HTTP_UPLOAD_TUS_TYPE)
        && !ngx_http_upload_tus_has_type(r, NGX_HTTP_UPLOAD_TUS_DRAFT_TYPE))
    {
        spec->content_type = r->headers_in.content_type->value;
    }

    if (spec->content_type.len == 0) {
        spec->content_type = ngx_http_upload_guess_type(r, &spec->name);
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_tus_metadata(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec, ngx_str_t rest)
{
    ngx_int_t   rc;
    ngx_str_t   key, value, keys[NGX_HTTP_UPLOAD_TUS_MAX_PAIRS];
    ngx_uint_t  i, n;

    if (rest.len > NGX_HTTP_UPLOAD_TUS_MAX_METADATA) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_METADATA,
                                    "Upload-Metadata is too long");
    }

    value.data = ngx_pnalloc(t->pool, rest.len);
    if (value.data == NULL) {
        return NGX_ERROR;
    }

    for (n = 0; /* void */ ; n++) {
        rc = ngx_http_upload_tus_pair(&rest, &key, &value);

        if (rc == NGX_DONE) {
            return NGX_OK;
        }

        if (rc != NGX_OK) {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_METADATA,
                          "Upload-Metadata must be keys with values in base64");
        }

        if (n == NGX_HTTP_UPLOAD_TUS_MAX_PAIRS) {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_METADATA,
                                        "Upload-Metadata has too many keys");
        }

        for (i = 0; i < n; i++) {
            if (ngx_memn2cmp(keys[i].data, key.data, keys[i].len, key.len) == 0)
            {
                return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_METADATA,
                                            "Upload-Metadata repeats a key");
            }
        }

        keys[n] = key;

        if (ngx_http_upload_tus_datum(t, spec, &key, &value) != NGX_OK) {
            return NGX_ERROR;
        }

        value.data += value.len;
    }
}


static ngx_int_t
ngx_http_upload_tus_datum(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec, ngx_str_t *key, ngx_str_t *value)
{
    if (ngx_http_upload_is(key, "filename")) {
        spec->name = *value;

    } else if (ngx_http_upload_is(key, "filetype")) {
        spec->content_type = *value;

    } else if (ngx_http_upload_is(key, "md5")) {
        spec->md5 = ngx_pnalloc(t->pool, 16);
        if (spec->md5 == NULL) {
            return NGX_ERROR;
        }

        if (ngx_http_upload_tus_md5(value, spec->md5) != NGX_OK) {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_METADATA,
                                        "the metadata's md5 is not an MD5");
        }
    }

    /* a value that is not text stays in the header, which HEAD returns */

    if (!ngx_http_upload_utf8_valid(value->data, value->len)
        || ngx_strlchr(value->data, value->data + value->len, '\0'))
    {
        return NGX_OK;
    }

    return json_object_setn_new(spec->metadata, (char *) key->data, key->len,
                                ngx_http_upload_json_string(value))
           == 0 ? NGX_OK : NGX_ERROR;
}


/* keeps a header, which may be NULL, for HEAD to return */

static ngx_int_t
ngx_http_upload_tus_remember(ngx_http_upload_spec_t *spec, const char *name,
    ngx_str_t *value)
{
    if (value == NULL) {
        return NGX_OK;
    }

    return json_object_set_new(spec->options, name,
                               ngx_http_upload_json_string(value))
           == 0 ? NGX_OK : NGX_ERROR;
}


static ngx_int_t
ngx_http_upload_tus_length(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec)
{
    off_t                   declared;
    ngx_str_t              *defer;
    ngx_http_upload_tus_t  *tus;

    tus = ngx_http_upload_tus(t);
    declared = ngx_http_upload_intake(t)->declared;
    defer = ngx_http_upload_header_in(t->request, "upload-defer-length");

    spec->size = tus->append.size;

    if (!tus->draft
        && (defer ? spec->size != -1 || !ngx_http_upload_is(defer, "1")
                  : spec->size == -1))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                  "either Upload-Length or Upload-Defer-Length: 1 is required");
    }

    if (tus->append.last && declared != -1) {
        if (spec->size != -1 && spec->size != declared) {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_WRONG_LENGTH,
                                        "the body is not of Upload-Length");
        }

        spec->size = declared;
    }

    if (declared > (spec->size == -1 ? spec->max_size : spec->size)) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_TOO_LARGE, NULL);
    }

    if (declared == 0) {
        tus->with_body = 0;
    }

    return (spec->size == 0) ? ngx_http_upload_tus_check_empty(t) : NGX_OK;
}


/* An empty file is finished by its creation, so no append will check it. */

static ngx_int_t
ngx_http_upload_tus_check_empty(ngx_http_upload_task_t *t)
{
    size_t                     size;
    ngx_http_upload_sum_t      sum;
    ngx_http_upload_append_t  *append;
    u_char                     digest[NGX_HTTP_UPLOAD_SUM_MAX];

    append = &ngx_http_upload_tus(t)->append;

    ngx_http_upload_sum_init(&sum, append->sum);
    size = ngx_http_upload_sum_final(&sum, digest);

    if (ngx_memcmp(digest, append->expected, size) != 0) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_PART_CHECKSUM, NULL);
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_tus_final(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec, ngx_str_t *concat)
{
    json_t                 *tokens;
    ngx_int_t               rc;
    ngx_str_t               rest, kind, token;
    ngx_http_upload_tus_t  *tus;

    tus = ngx_http_upload_tus(t);

    if (tus->with_body && ngx_http_upload_intake(t)->declared != 0) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_FORBIDDEN,
                                    "a final upload takes no bytes");
    }

    tus->with_body = 0;
    spec->size = tus->append.size;

    tokens = ngx_http_upload_json_keep(t->pool, json_array());
    if (tokens == NULL) {
        return NGX_ERROR;
    }

    rest = *concat;
    (void) ngx_http_upload_split(&rest, ';', &kind);

    while ((rc = ngx_http_upload_tus_url(&rest, &token)) == NGX_OK) {
        if (json_array_append_new(tokens, ngx_http_upload_json_string(&token))
            != 0)
        {
            return NGX_ERROR;
        }
    }

    if (!ngx_http_upload_is(&kind, "final") || rc != NGX_DONE
        || json_array_size(tokens) == 0
        || !ngx_http_upload_utf8_valid(concat->data, concat->len))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                    "Upload-Concat must be \"partial\", or "
                                    "\"final;\" and the URLs of uploads");
    }

    if (json_array_size(tokens) > NGX_HTTP_UPLOAD_TUS_MAX_PARTIALS
        || concat->len > NGX_HTTP_UPLOAD_TUS_MAX_CONCAT)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                    "Upload-Concat is too long");
    }

    if (ngx_http_upload_tus_remember(spec, "Upload-Concat", concat) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_concatenate(t, spec, tokens,
                                       ngx_http_upload_tus_created);
}


/* From here on an error names the upload too, so that the client can resume. */

static ngx_int_t
ngx_http_upload_tus_created(ngx_http_upload_task_t *t)
{
    ngx_str_t               url;
    ngx_http_upload_tus_t  *tus;

    tus = ngx_http_upload_tus(t);

    if (ngx_http_upload_format(t->pool, &url, "%V/%V", &tus->base_url,
                               &t->upload.token)
        != NGX_OK
        || ngx_http_upload_header_out(t->request, "Location", "%V", &url)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (tus->draft && ngx_http_upload_tus_interim(t, &url) != NGX_OK) {
        return NGX_ERROR;
    }

    if (tus->with_body) {
        return ngx_http_upload_append(t, &tus->append,
                                      ngx_http_upload_tus_answer);
    }

    return ngx_http_upload_await(t, 0, ngx_http_upload_tus_answer);
}


/*
 * Sends the draft's 104 as nginx sends "100 Continue": straight to the socket,
 * which has room for so little.  Other versions of HTTP offer a module no way.
 */

static ngx_int_t
ngx_http_upload_tus_interim(ngx_http_upload_task_t *t, ngx_str_t *url)
{
    ngx_str_t          text;
    ngx_connection_t  *c;

    c = t->request->connection;

    /* upload_base_url takes variables, which may hold a line's end */

    if (t->request->http_version != NGX_HTTP_VERSION_11
        || ngx_http_upload_name_check(url->data, url->len) != NULL)
    {
        return NGX_OK;
    }

    if (ngx_http_upload_format(t->pool, &text,
                               "HTTP/1.1 104 Upload Resumption Supported" CRLF
                               "Location: %V" CRLF
                               "Upload-Draft-Interop-Version: %ui" CRLF CRLF,
                               url, ngx_http_upload_tus(t)->draft)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (c->send(c, text.data, text.len) != (ssize_t) text.len) {
        c->error = 1;
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_CLIENT_GONE, NULL);
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_tus_answer(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_tus_report(t, NGX_HTTP_CREATED);
}
