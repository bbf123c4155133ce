
/*
 * S3's multipart uploads: creating, adding and listing parts, and aborting.
 * An UploadId is the upload's token.
 */


#include "ngx_http_upload_s3.h"


typedef struct {
    ngx_uint_t   after;
    ngx_uint_t   limit;
    ngx_array_t  parts;         /* up to one more than the limit */
} ngx_http_upload_s3_parts_t;


ngx_int_t
ngx_http_upload_s3_refer(ngx_http_upload_task_t *t)
{
    ngx_str_t  *id;
    u_char      token[16];

    id = ngx_http_upload_s3_param(t, "uploadId");

    if (ngx_http_upload_hex_decode(token, sizeof(token), id->data, id->len)
        != NGX_OK)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NO_UPLOAD, NULL);
    }

    t->ref.token = *id;
    t->ref.bucket = ngx_http_upload_s3(t)->bucket;
    t->ref.name = ngx_http_upload_s3(t)->key;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_s3_refer_part(ngx_http_upload_task_t *t)
{
    off_t       number;
    ngx_str_t  *text;

    text = ngx_http_upload_s3_param(t, "partNumber");
    number = text ? ngx_http_upload_decimal(text->data, text->len) : 0;

    if (number < 1 || number > NGX_HTTP_UPLOAD_MAX_PARTS) {
        return ngx_http_upload_s3_reject(t, "InvalidArgument",
                                         "the part number must be from 1 to %d",
                                         NGX_HTTP_UPLOAD_MAX_PARTS);
    }

    ngx_http_upload_s3(t)->receipt.number = (ngx_uint_t) number;

    return ngx_http_upload_s3_refer(t);
}


/* begins a document about t->upload */

static void
ngx_http_upload_s3_xml_upload(ngx_http_upload_task_t *t, const char *root)
{
    ngx_http_upload_s3_xml_begin(t, root);
    ngx_http_upload_s3_xml_text(t, "Bucket", &t->upload.bucket);
    ngx_http_upload_s3_xml_key(t, "Key", &t->upload.name);
    ngx_http_upload_s3_xml_text(t, "UploadId", &t->upload.token);
}


static ngx_int_t
ngx_http_upload_s3_created(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_scheme_t  scheme;

    if (ngx_http_upload_s3_scheme_load(t, &scheme) != NGX_OK) {
        return NGX_ERROR;
    }

    if (scheme.kind
        && (ngx_http_upload_header_out(t->request, "x-amz-checksum-algorithm",
                                ngx_http_upload_s3_name(scheme.kind))
            != NGX_OK
            || ngx_http_upload_header_out(t->request, "x-amz-checksum-type",
                                 ngx_http_upload_s3_type_name(scheme.composite))
               != NGX_OK))
    {
        return NGX_ERROR;
    }

    ngx_http_upload_s3_xml_upload(t, "InitiateMultipartUploadResult");

    return ngx_http_upload_s3_xml_send(t);
}


ngx_int_t
ngx_http_upload_s3_create_upload(ngx_http_upload_task_t *t)
{
    ngx_http_upload_spec_t       *spec;
    ngx_http_upload_s3_scheme_t   scheme;

    spec = ngx_http_upload_s3_spec(t);
    scheme.composite = 1;

    if (spec == NULL
        || ngx_http_upload_s3_algorithm(t, "x-amz-checksum-algorithm",
                                        &scheme.kind)
           != NGX_OK
        || ngx_http_upload_s3_scheme_type(t, &scheme) != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (scheme.kind) {
        spec->options = ngx_http_upload_json_keep(t->pool,
                  json_pack("{s:s,s:b}",
                            "checksum",
                            ngx_http_upload_s3_name(scheme.kind),
                            "composite", (int) scheme.composite));

        if (spec->options == NULL) {
            return NGX_ERROR;
        }
    }

    return ngx_http_upload_create(t, spec, ngx_http_upload_s3_created);
}


ngx_int_t
ngx_http_upload_s3_upload_part(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_s3_refer_part(t) != NGX_OK
        || ngx_http_upload_s3_receipt(t) != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_receive(t, &ngx_http_upload_s3(t)->receipt,
                                   ngx_http_upload_s3_stored);
}


static void
ngx_http_upload_s3_xml_part(ngx_http_upload_task_t *t,
    ngx_http_upload_part_t *part)
{
    ngx_http_upload_s3_checksum_t  checksum;

    ngx_http_upload_s3_checksum_load(part->checksum, &checksum);

    ngx_http_upload_s3_xml_open(t, "Part");
    ngx_http_upload_s3_xml_field(t, "PartNumber", "%ui", part->number);
    ngx_http_upload_s3_xml_time(t, "LastModified", part->stored_at);
    ngx_http_upload_s3_xml_md5(t, part->md5);
    ngx_http_upload_s3_xml_field(t, "Size", "%O", part->size);
    ngx_http_upload_s3_checksum_xml(t, &checksum, 0);
    ngx_http_upload_s3_xml_close(t, "Part");
}


static ngx_int_t
ngx_http_upload_s3_parts_listed(ngx_http_upload_task_t *t)
{
    ngx_uint_t                    i, n;
    ngx_http_upload_part_t       *part;
    ngx_http_upload_s3_parts_t   *page;
    ngx_http_upload_s3_scheme_t   scheme;

    page = ngx_http_upload_s3(t)->state;
    part = page->parts.elts;
    n = ngx_min(page->parts.nelts, page->limit);

    if (ngx_http_upload_s3_scheme_load(t, &scheme) != NGX_OK) {
        return NGX_ERROR;
    }

    ngx_http_upload_s3_xml_upload(t, "ListPartsResult");
    ngx_http_upload_s3_xml_encoding(t);
    ngx_http_upload_s3_xml_origin(t, &t->upload.key_id);

    if (scheme.kind) {
        ngx_http_upload_s3_xml_field(t, "ChecksumAlgorithm",
                               ngx_http_upload_s3_name(scheme.kind));
        ngx_http_upload_s3_xml_field(t, "ChecksumType",
                                ngx_http_upload_s3_type_name(scheme.composite));
    }

    ngx_http_upload_s3_xml_field(t, "PartNumberMarker", "%ui", page->after);
    ngx_http_upload_s3_xml_field(t, "NextPartNumberMarker", "%ui",
                                 n ? part[n - 1].number : page->after);
    ngx_http_upload_s3_xml_field(t, "MaxParts", "%ui", page->limit);
    ngx_http_upload_s3_xml_flag(t, "IsTruncated", n && page->parts.nelts > n);

    for (i = 0; i < n; i++) {
        ngx_http_upload_s3_xml_part(t, &part[i]);
    }

    return ngx_http_upload_s3_xml_send(t);
}


static ngx_int_t
ngx_http_upload_s3_parts_found(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_parts_t  *page;

    page = ngx_http_upload_s3(t)->state;

    if (t->upload.state != NGX_HTTP_UPLOAD_OPEN
        && t->upload.state != NGX_HTTP_UPLOAD_FINISHING)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NO_UPLOAD, NULL);
    }

    return ngx_http_upload_list_parts(t, page->after, page->limit + 1,
                                      &page->parts,
                                      ngx_http_upload_s3_parts_listed);
}


ngx_int_t
ngx_http_upload_s3_list_parts(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_parts_t  *page;

    page = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_s3_parts_t));
    if (page == NULL) {
        return NGX_ERROR;
    }

    ngx_http_upload_s3(t)->state = page;
    page->limit = NGX_HTTP_UPLOAD_MAX_PAGE;

    if (ngx_http_upload_s3_count(t, "max-parts", page->limit, &page->limit)
        != NGX_OK
        || ngx_http_upload_s3_count(t, "part-number-marker",
                                    NGX_HTTP_UPLOAD_MAX_PARTS, &page->after)
           != NGX_OK
        || ngx_http_upload_s3_encoding(t) != NGX_OK
        || ngx_http_upload_s3_refer(t) != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_look_up(t, ngx_http_upload_s3_parts_found);
}


ngx_int_t
ngx_http_upload_s3_abort(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_s3_refer(t) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_abort(t, ngx_http_upload_s3_no_content);
}
