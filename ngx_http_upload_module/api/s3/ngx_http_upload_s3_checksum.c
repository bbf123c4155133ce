
/*
 * S3's x-amz-checksum-* values: as sent, as recorded and as returned.
 *
 * The record of one is "KIND:BASE64", with "-PARTS" if it is composite.
 */


#include "ngx_http_upload_s3.h"


#define ngx_http_upload_s3_spelling(kind, lower)                              \
    [NGX_HTTP_UPLOAD_SUM_##kind] = { #kind, NGX_HTTP_UPLOAD_S3_CHECKSUM lower, \
                                     "Checksum" #kind }


const ngx_http_upload_s3_algorithm_t  ngx_http_upload_s3_algorithms[] = {
    ngx_http_upload_s3_spelling(SHA1, "sha1"),
    ngx_http_upload_s3_spelling(SHA256, "sha256"),
    ngx_http_upload_s3_spelling(CRC32, "crc32"),
    ngx_http_upload_s3_spelling(CRC32C, "crc32c"),
    ngx_http_upload_s3_spelling(CRC64NVME, "crc64nvme")
};


ngx_uint_t
ngx_http_upload_s3_kind(u_char *name, size_t len)
{
    ngx_uint_t  kind;

    kind = ngx_http_upload_sum_kind(name, len);

    return ngx_http_upload_s3_name(kind) ? kind
                                                    : NGX_HTTP_UPLOAD_SUM_NONE;
}


ngx_int_t
ngx_http_upload_s3_algorithm(ngx_http_upload_task_t *t, const char *header,
    ngx_uint_t *kind)
{
    ngx_str_t  *name;

    name = ngx_http_upload_s3_header(t, header);

    *kind = name ? ngx_http_upload_s3_kind(name->data, name->len)
                 : NGX_HTTP_UPLOAD_SUM_NONE;

    if (name && *kind == NGX_HTTP_UPLOAD_SUM_NONE) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_IMPLEMENTED,
                                    "the checksum algorithm \"%V\" is not "
                                    "implemented", name);
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_s3_claimed(ngx_http_upload_task_t *t,
    ngx_http_upload_s3_checksum_t *checksum)
{
    ngx_str_t   *value;
    ngx_uint_t   kind;
    const char  *name;

    for (kind = 0; kind <= NGX_HTTP_UPLOAD_SUM_CRC64NVME; kind++) {
        name = ngx_http_upload_s3_algorithms[kind].header;
        value = name ? ngx_http_upload_s3_header(t, name) : NULL;

        if (value == NULL) {
            continue;
        }

        if (checksum->kind) {
            return ngx_http_upload_s3_reject(t, "InvalidRequest",
                                             "there may be only one "
                                             "x-amz-checksum-* header");
        }

        if (ngx_http_upload_s3_parse_checksum(*value, kind, checksum) != NGX_OK)
        {
            return ngx_http_upload_s3_reject(t, "InvalidRequest",
                                             "the value of %s is not valid",
                                             name);
        }
    }

    return NGX_OK;
}


/* "buf" has NGX_HTTP_UPLOAD_S3_CHECKSUM_LEN bytes */

static ngx_str_t
ngx_http_upload_s3_checksum_text(ngx_http_upload_s3_checksum_t *checksum,
    u_char *buf)
{
    ngx_str_t  digest, text;

    digest.data = checksum->digest;
    digest.len = ngx_http_upload_sum_size(checksum->kind);

    text.data = buf;
    ngx_encode_base64(&text, &digest);

    if (checksum->parts) {
        text.len = ngx_sprintf(buf + text.len, "-%ui", checksum->parts) - buf;
    }

    return text;
}


ngx_int_t
ngx_http_upload_s3_checksum_save(ngx_pool_t *pool,
    ngx_http_upload_s3_checksum_t *checksum, ngx_str_t *text)
{
    ngx_str_t  value;
    u_char     buf[NGX_HTTP_UPLOAD_S3_CHECKSUM_LEN];

    if (checksum->kind == NGX_HTTP_UPLOAD_SUM_NONE) {
        ngx_str_null(text);
        return NGX_OK;
    }

    value = ngx_http_upload_s3_checksum_text(checksum, buf);

    return ngx_http_upload_format(pool, text, "%V:%V",
                                  ngx_http_upload_sum_name(checksum->kind),
                                  &value);
}


void
ngx_http_upload_s3_checksum_load(ngx_str_t text,
    ngx_http_upload_s3_checksum_t *checksum)
{
    ngx_str_t  name;

    ngx_memzero(checksum, sizeof(ngx_http_upload_s3_checksum_t));

    if (text.len && ngx_http_upload_split(&text, ':', &name)) {
        (void) ngx_http_upload_s3_parse_checksum(text,
                           ngx_http_upload_s3_kind(name.data, name.len),
                           checksum);
    }
}


ngx_uint_t
ngx_http_upload_s3_checksum_equal(ngx_http_upload_s3_checksum_t *a,
    ngx_http_upload_s3_checksum_t *b)
{
    return a->kind == b->kind && a->parts == b->parts
           && ngx_memcmp(a->digest, b->digest,
                         ngx_http_upload_sum_size(a->kind))
              == 0;
}


ngx_int_t
ngx_http_upload_s3_checksum_header(ngx_http_upload_task_t *t,
    ngx_http_upload_s3_checksum_t *checksum, ngx_uint_t typed)
{
    ngx_str_t  value;
    u_char     buf[NGX_HTTP_UPLOAD_S3_CHECKSUM_LEN];

    if (checksum->kind == NGX_HTTP_UPLOAD_SUM_NONE) {
        return NGX_OK;
    }

    if (typed
        && ngx_http_upload_header_out(t->request, "x-amz-checksum-type", "%s",
                                  ngx_http_upload_s3_type_name(checksum->parts))
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    value = ngx_http_upload_s3_checksum_text(checksum, buf);

    return ngx_http_upload_header_out(t->request,
                          ngx_http_upload_s3_algorithms[checksum->kind].header,
                          "%V", &value);
}


void
ngx_http_upload_s3_checksum_xml(ngx_http_upload_task_t *t,
    ngx_http_upload_s3_checksum_t *checksum, ngx_uint_t typed)
{
    ngx_str_t  value;
    u_char     buf[NGX_HTTP_UPLOAD_S3_CHECKSUM_LEN];

    if (checksum->kind == NGX_HTTP_UPLOAD_SUM_NONE) {
        return;
    }

    value = ngx_http_upload_s3_checksum_text(checksum, buf);

    ngx_http_upload_s3_xml_text(t,
                         ngx_http_upload_s3_algorithms[checksum->kind].element,
                         &value);

    if (typed) {
        ngx_http_upload_s3_xml_field(t, "ChecksumType",
                                 ngx_http_upload_s3_type_name(checksum->parts));
    }
}


/* Only CRCs can be joined, and S3 makes no composite of the longest. */

ngx_int_t
ngx_http_upload_s3_scheme_type(ngx_http_upload_task_t *t,
    ngx_http_upload_s3_scheme_t *scheme)
{
    ngx_str_t   *type;
    ngx_uint_t   hash;

    type = ngx_http_upload_s3_header(t, "x-amz-checksum-type");

    hash = scheme->kind == NGX_HTTP_UPLOAD_SUM_SHA1
           || scheme->kind == NGX_HTTP_UPLOAD_SUM_SHA256;

    if (hash || scheme->kind == NGX_HTTP_UPLOAD_SUM_CRC64NVME) {
        scheme->composite = hash;

    } else if (type) {
        scheme->composite = ngx_http_upload_is(type, "COMPOSITE");
    }

    if (type
        && (scheme->kind == NGX_HTTP_UPLOAD_SUM_NONE
            || !ngx_http_upload_s3_among(scheme->composite ? "COMPOSITE "
                                                           : "FULL_OBJECT ",
                                         type)))
    {
        return ngx_http_upload_s3_reject(t, "InvalidRequest",
                                         "the checksum type \"%V\" does not go "
                                         "with the checksum algorithm", type);
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_s3_scheme_load(ngx_http_upload_task_t *t,
    ngx_http_upload_s3_scheme_t *scheme)
{
    json_t     *options;
    ngx_str_t   name;

    ngx_memzero(scheme, sizeof(ngx_http_upload_s3_scheme_t));

    if (t->upload.options.len == 0) {
        return NGX_OK;
    }

    options = ngx_http_upload_json_parse(t->pool, &t->upload.options, NULL);
    if (options == NULL) {
        return NGX_ERROR;
    }

    name = ngx_http_upload_json_text(options, "checksum");

    scheme->kind = ngx_http_upload_s3_kind(name.data, name.len);
    scheme->composite = json_is_true(json_object_get(options, "composite"));

    return NGX_OK;
}
