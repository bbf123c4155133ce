
/*
 * S3's operations on whole objects.
 */


#include "ngx_http_upload_s3.h"


typedef struct {
    ngx_http_upload_spec_t    *spec;
    ngx_http_upload_ending_t   ending;
    ngx_http_upload_object_t   present;     /* what the conditions are about */
} ngx_http_upload_s3_put_t;


typedef struct {
    ngx_array_t                keys;        /* ngx_str_t */
    ngx_str_t                  key;         /* of the <Object> being read */

    unsigned                   quiet:1;
    unsigned                   conditional:1;   /* on a version, ETag or such */
} ngx_http_upload_s3_delete_t;


/* the headers that an object keeps, besides its type and its metadata */

static const char  ngx_http_upload_s3_kept[] =
    "cache-control content-disposition content-encoding content-language "
    "expires ";


/* Adds to a JSON object; the values of a repeated name are joined. */

static ngx_int_t
ngx_http_upload_s3_keep(ngx_http_upload_task_t *t, json_t **object,
    ngx_str_t name, ngx_str_t value)
{
    ngx_str_t  key, before, more;

    if (name.len == 0 || !ngx_http_upload_utf8_valid(name.data, name.len)
        || !ngx_http_upload_utf8_valid(value.data, value.len))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_METADATA,
                                    "metadata must have a name and be UTF-8");
    }

    if (*object == NULL) {
        *object = ngx_http_upload_json_keep(t->pool, json_object());
    }

    if (*object == NULL
        || ngx_http_upload_format(t->pool, &key, "%V%Z", &name) != NGX_OK)
    {
        return NGX_ERROR;
    }

    before = ngx_http_upload_json_text(*object, (char *) key.data);
    more = value;

    if (before.data
        && ngx_http_upload_format(t->pool, &value, "%V,%V", &before, &more)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    return json_object_set_new(*object, (char *) key.data,
                               ngx_http_upload_json_string(&value))
           == 0 ? NGX_OK : NGX_ERROR;
}


/* "aws-chunked" is how the body came, and not how the object is encoded */

static ngx_int_t
ngx_http_upload_s3_keep_encoding(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec, ngx_keyval_t *header)
{
    u_char      *start;
    ngx_str_t    rest, coding;
    ngx_uint_t   n, kept;

    for (rest = header->value, n = 0, kept = 0; rest.len; n++) {
        start = rest.data;

        (void) ngx_http_upload_split(&rest, ',', &coding);
        ngx_http_upload_trim(&coding);

        if (n == 8) {
            return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_METADATA,
                                        "there are too many content codings");
        }

        if (coding.len == 0
            || ngx_http_upload_word_equal(coding.data, coding.len,
                                          "aws-chunked"))
        {
            continue;
        }

        /* the blanks after a comma come back as they were sent */

        if (kept++) {
            coding.len += coding.data - start;
            coding.data = start;
        }

        if (ngx_http_upload_s3_keep(t, &spec->headers, header->key, coding)
            != NGX_OK)
        {
            return NGX_ERROR;
        }
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_keep_header(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec, ngx_keyval_t *header, size_t *size)
{
    ngx_str_t  name;

    name = header->key;

    /* of several, version 2 has signed the first */

    if (ngx_http_upload_is(&name, "content-type") && !spec->content_type.data) {
        spec->content_type = header->value;
        return NGX_OK;
    }

    if (ngx_http_upload_is(&name, "content-encoding")) {
        return ngx_http_upload_s3_keep_encoding(t, spec, header);
    }

    if (ngx_http_upload_s3_among(ngx_http_upload_s3_kept, &name)) {
        return ngx_http_upload_s3_keep(t, &spec->headers, name, header->value);
    }

    if (!ngx_http_upload_s3_begins(&name, NGX_HTTP_UPLOAD_S3_META)) {
        return NGX_OK;
    }

    name.data += sizeof(NGX_HTTP_UPLOAD_S3_META) - 1;
    name.len -= sizeof(NGX_HTTP_UPLOAD_S3_META) - 1;

    *size += name.len + header->value.len;

    if (*size > NGX_HTTP_UPLOAD_S3_MAX_METADATA) {
        return ngx_http_upload_refuse(t, NGX_HTTP_UPLOAD_E_METADATA,
                                      NGX_HTTP_BAD_REQUEST, "MetadataTooLarge",
                                      "the metadata is over %d bytes",
                                      NGX_HTTP_UPLOAD_S3_MAX_METADATA);
    }

    return ngx_http_upload_s3_keep(t, &spec->metadata, name, header->value);
}


ngx_http_upload_spec_t *
ngx_http_upload_s3_spec(ngx_http_upload_task_t *t)
{
    size_t                   size, room;
    ngx_uint_t               i;
    ngx_keyval_t            *h;
    ngx_http_upload_s3_t    *s3;
    ngx_http_upload_spec_t  *spec;

    s3 = ngx_http_upload_s3(t);

    spec = ngx_http_upload_spec(t, NGX_HTTP_UPLOAD_NUMBERED, &s3->bucket);
    if (spec == NULL) {
        return NULL;
    }

    room = ngx_http_upload_name_room(t, &s3->bucket);

    if (s3->key.len > room) {
        (void) ngx_http_upload_refuse(t, NGX_HTTP_UPLOAD_E_BAD_NAME,
                                      NGX_HTTP_BAD_REQUEST, "KeyTooLongError",
                                      "the key is over %uz bytes", room);
        return NULL;
    }

    spec->name = s3->key;
    spec->named = 1;

    h = s3->headers.elts;

    for (i = 0, size = 0; i < s3->headers.nelts; i++) {
        if (ngx_http_upload_s3_keep_header(t, spec, &h[i], &size) != NGX_OK) {
            return NULL;
        }
    }

    return spec;
}


ngx_int_t
ngx_http_upload_s3_conditions(ngx_http_upload_task_t *t,
    ngx_http_upload_ending_t *ending)
{
    ngx_str_t  *match, *none;

    match = ngx_http_upload_s3_header(t, "if-match");
    none = ngx_http_upload_s3_header(t, "if-none-match");

    if (none && !ngx_http_upload_is(none, "*")) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_IMPLEMENTED,
                                    "If-None-Match on a write must be \"*\"");
    }

    ending->if_absent = (none != NULL);

    if (match == NULL) {
        return NGX_OK;
    }

    ending->if_match = *match;
    ngx_http_upload_unquote(&ending->if_match);

    if (ending->if_match.len == 0
        || !ngx_http_upload_utf8_valid(match->data, match->len))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_PRECONDITION, NULL);
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_put_body(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_t      *s3;
    ngx_http_upload_s3_put_t  *put;

    s3 = ngx_http_upload_s3(t);
    put = s3->state;

    return ngx_http_upload_put(t, put->spec, &s3->receipt, &put->ending,
                               ngx_http_upload_s3_stored);
}


/*
 * The conditions count when the object is published.  These two steps only
 * spare the client from sending a body that cannot win.
 */

static ngx_int_t
ngx_http_upload_s3_put_present(ngx_http_upload_task_t *t)
{
    ngx_str_t                 *etag, *match;
    ngx_http_upload_s3_put_t  *put;

    put = ngx_http_upload_s3(t)->state;
    etag = &put->present.etag;
    match = &put->ending.if_match;

    if (put->ending.if_absent
        || (!ngx_http_upload_is(match, "*")
            && ngx_memn2cmp(match->data, etag->data, match->len, etag->len)))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_PRECONDITION, NULL);
    }

    return ngx_http_upload_s3_put_body(t);
}


static ngx_int_t
ngx_http_upload_s3_put_absent(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_put_t  *put;

    put = ngx_http_upload_s3(t)->state;

    if (t->error != NGX_HTTP_UPLOAD_E_NO_OBJECT || put->ending.if_match.len) {
        return NGX_ERROR;
    }

    return ngx_http_upload_go(t, ngx_http_upload_s3_put_body);
}


ngx_int_t
ngx_http_upload_s3_put_object(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_t      *s3;
    ngx_http_upload_s3_put_t  *put;

    s3 = ngx_http_upload_s3(t);

    put = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_s3_put_t));
    if (put == NULL) {
        return NGX_ERROR;
    }

    s3->state = put;

    put->spec = ngx_http_upload_s3_spec(t);

    if (put->spec == NULL
        || ngx_http_upload_s3_receipt(t) != NGX_OK
        || ngx_http_upload_s3_conditions(t, &put->ending) != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (!put->ending.if_absent && put->ending.if_match.len == 0) {
        return ngx_http_upload_s3_put_body(t);
    }

    put->present.bucket = s3->bucket;
    put->present.name = s3->key;

    ngx_http_upload_catch(t, ngx_http_upload_s3_put_absent);

    return ngx_http_upload_find_object(t, &put->present,
                                       ngx_http_upload_s3_put_present);
}


/* other protocols allow any text as a name, and a header's has to be a token */

static ngx_int_t
ngx_http_upload_s3_metadata_out(ngx_http_upload_task_t *t, ngx_str_t *text)
{
    json_t      *metadata, *value;
    ngx_str_t    name;
    ngx_uint_t   missing;
    const char  *key;

    static const char  token[] = "abcdefghijklmnopqrstuvwxyz"
                                 "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
                                 "0123456789!#$%&'*+-.^_`|~";

    if (text->len == 0) {
        return NGX_OK;
    }

    metadata = ngx_http_upload_json_parse(t->pool, text, NULL);
    if (metadata == NULL) {
        return NGX_ERROR;
    }

    missing = 0;

    json_object_foreach(metadata, key, value) {

        if (!json_is_string(value) || *key == '\0' || key[strspn(key, token)]) {
            missing++;
            continue;
        }

        if (ngx_http_upload_format(t->pool, &name,
                                   NGX_HTTP_UPLOAD_S3_META "%s%Z", key)
            != NGX_OK)
        {
            return NGX_ERROR;
        }

        ngx_strlow(name.data, name.data, name.len);

        if (ngx_http_upload_header_out(t->request, (char *) name.data, "%s",
                                       json_string_value(value))
            != NGX_OK)
        {
            return NGX_ERROR;
        }
    }

    return missing ? ngx_http_upload_header_out(t->request,
                                                "x-amz-missing-meta", "%ui",
                                                missing)
                   : NGX_OK;
}


/* the response-* parameters replace what the object has */

static ngx_int_t
ngx_http_upload_s3_override(ngx_http_upload_task_t *t,
    ngx_http_upload_download_t *d)
{
    json_t        *value;
    ngx_str_t      name;
    ngx_uint_t     i;
    ngx_array_t   *params;
    ngx_keyval_t  *param;

    params = &ngx_http_upload_s3(t)->params;
    param = params->elts;

    for (i = 0; i < params->nelts; i++) {
        name = param[i].key;

        if (!ngx_http_upload_s3_begins(&name, "response-")) {
            continue;
        }

        if (!ngx_http_upload_s3_header_like(&name, &param[i].value)
            || !ngx_http_upload_utf8_valid(param[i].value.data,
                                           param[i].value.len))
        {
            return ngx_http_upload_s3_reject(t, "InvalidArgument",
                                             "\"%V\" is no header's value",
                                             &name);
        }

        if (ngx_http_upload_is(&name, "response-content-type")) {
            d->content_type = param[i].value;
            continue;
        }

        if (ngx_http_upload_format(t->pool, &name, "%V%Z", &param[i].key)
            != NGX_OK)
        {
            return NGX_ERROR;
        }

        value = ngx_http_upload_json_string(&param[i].value);

        if (json_object_set_new(d->headers,
                                (char *) name.data + sizeof("response-") - 1,
                                value)
            != 0)
        {
            return NGX_ERROR;
        }
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_decorate(ngx_http_upload_task_t *t,
    ngx_http_upload_download_t *d)
{
    ngx_str_t                      *mode;
    ngx_http_upload_s3_checksum_t   checksum;

    if (ngx_http_upload_s3_override(t, d) != NGX_OK
        || ngx_http_upload_s3_metadata_out(t, &d->reader.object.metadata)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    mode = ngx_http_upload_s3_header(t, "x-amz-checksum-mode");

    /* a client would compare the whole object's checksum with a range */

    if (mode == NULL || d->status != NGX_HTTP_OK
        || !ngx_http_upload_word_equal(mode->data, mode->len, "enabled"))
    {
        return NGX_OK;
    }

    ngx_http_upload_s3_checksum_load(d->reader.object.checksum, &checksum);

    return ngx_http_upload_s3_checksum_header(t, &checksum, 1);
}


ngx_int_t
ngx_http_upload_s3_get_object(ngx_http_upload_task_t *t)
{
    ngx_http_upload_download_t  *d;

    d = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_download_t));
    if (d == NULL) {
        return NGX_ERROR;
    }

    d->reader.object.bucket = ngx_http_upload_s3(t)->bucket;
    d->reader.object.name = ngx_http_upload_s3(t)->key;
    d->decorate = ngx_http_upload_s3_decorate;

    return ngx_http_upload_download(t, d);
}


ngx_int_t
ngx_http_upload_s3_delete_object(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);

    return ngx_http_upload_delete_object(t, &s3->bucket, &s3->key,
                                         ngx_http_upload_conf(t)->lock_timeout,
                                         NULL, ngx_http_upload_s3_no_content);
}


static ngx_int_t
ngx_http_upload_s3_delete_element(void *data, ngx_str_t *path, ngx_str_t *text)
{
    ngx_http_upload_task_t  *t = data;

    ngx_str_t                    *key;
    ngx_http_upload_s3_delete_t  *del;

    del = ngx_http_upload_s3(t)->state;

    if (ngx_http_upload_is(path, "Delete/Object/Key")) {
        if (del->key.len || text->len == 0) {
            return NGX_ABORT;
        }

        del->key.len = text->len;
        del->key.data = ngx_pstrdup(t->pool, text);

        return del->key.data ? NGX_OK : NGX_ERROR;
    }

    if (ngx_http_upload_is(path, "Delete/Object")) {
        if (del->key.len == 0 || del->keys.nelts == NGX_HTTP_UPLOAD_MAX_PAGE) {
            return NGX_ABORT;
        }

        key = ngx_array_push(&del->keys);
        if (key == NULL) {
            return NGX_ERROR;
        }

        *key = del->key;
        del->key.len = 0;

    } else if (ngx_http_upload_s3_begins(path, "Delete/Object/")) {
        del->conditional |= text->len && !ngx_http_upload_is(text, "null");

    } else if (ngx_http_upload_is(path, "Delete/Quiet")) {
        del->quiet = ngx_http_upload_word_equal(text->data, text->len, "true");

    } else if (!ngx_http_upload_is(path, "Delete") || del->keys.nelts == 0) {
        return NGX_ABORT;
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_deleted(ngx_http_upload_task_t *t)
{
    ngx_str_t                    *key;
    ngx_uint_t                    i;
    ngx_http_upload_s3_delete_t  *del;

    del = ngx_http_upload_s3(t)->state;
    key = del->keys.elts;

    ngx_http_upload_s3_xml_begin(t, "DeleteResult");

    for (i = 0; i < del->keys.nelts && !del->quiet; i++) {
        ngx_http_upload_s3_xml_open(t, "Deleted");
        ngx_http_upload_s3_xml_text(t, "Key", &key[i]);
        ngx_http_upload_s3_xml_close(t, "Deleted");
    }

    return ngx_http_upload_s3_xml_send(t);
}


static ngx_int_t
ngx_http_upload_s3_delete_listed(ngx_http_upload_task_t *t)
{
    ngx_str_t                    *key;
    ngx_uint_t                    i;
    ngx_http_upload_s3_t         *s3;
    ngx_http_upload_s3_delete_t  *del;

    s3 = ngx_http_upload_s3(t);
    del = s3->state;

    if (del->conditional) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_IMPLEMENTED,
                                    "deleting by version or on a condition is "
                                    "not implemented");
    }

    for (i = 0, key = del->keys.elts; i < del->keys.nelts; i++) {
        if (ngx_http_upload_s3_check_key(t, &key[i]) != NGX_OK) {
            return NGX_ERROR;
        }
    }

    return ngx_http_upload_delete_objects(t, &s3->bucket, &del->keys,
                                          ngx_http_upload_conf(t)->lock_timeout,
                                          ngx_http_upload_s3_deleted);
}


ngx_int_t
ngx_http_upload_s3_delete_objects(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_delete_t  *del;

    del = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_s3_delete_t));

    if (del == NULL
        || ngx_array_init(&del->keys, t->pool, 16, sizeof(ngx_str_t)) != NGX_OK)
    {
        return NGX_ERROR;
    }

    ngx_http_upload_s3(t)->state = del;

    return ngx_http_upload_s3_read_xml(t, ngx_http_upload_s3_delete_element,
                                       ngx_http_upload_s3_delete_listed);
}
