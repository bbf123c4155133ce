
/*
 * UploadPartCopy.  The bytes pass through the worker, since the part's ETag
 * and checksum have to be worked out from them.
 */


#include "ngx_http_upload_s3.h"


typedef struct {
    ngx_http_upload_reader_t  reader;

    off_t                     first;    /* the range; -1 for the whole */
    off_t                     last;

    ngx_http_upload_sum_t     sum;      /* of the upload's kind */
    ngx_buf_t                *buf;      /* handed out last, and summed */
    ngx_msec_t                heard;    /* when the client last had a byte */
} ngx_http_upload_s3_copy_t;


static ngx_int_t
ngx_http_upload_s3_copy_source(ngx_http_upload_task_t *t,
    ngx_http_upload_object_t *object)
{
    ngx_str_t  query, path;

    query = *ngx_http_upload_s3_header(t, "x-amz-copy-source");

    if (ngx_http_upload_split(&query, '?', &path)
        && !ngx_http_upload_is(&query, "versionId=null"))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_IMPLEMENTED,
                                    "versions are not implemented");
    }

    if (ngx_http_upload_unescape(t->pool, &path, &object->name) != NGX_OK) {
        return NGX_ERROR;
    }

    if (object->name.len && object->name.data[0] == '/') {
        object->name.data++;
        object->name.len--;
    }

    (void) ngx_http_upload_split(&object->name, '/', &object->bucket);

    if (object->bucket.len == 0 || object->name.len == 0) {
        return ngx_http_upload_s3_reject(t, "InvalidArgument",
                                         "x-amz-copy-source must be "
                                         "BUCKET/KEY");
    }

    if (ngx_http_upload_authorize(t, &object->bucket) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_s3_check_key(t, &object->name);
}


/* a presigned URL has these in its query, where nginx sees no header */

static ngx_str_t *
ngx_http_upload_s3_copy_condition(ngx_http_request_t *r, const char *name)
{
    u_char                   full[64];
    ngx_http_upload_task_t  *t;

    t = ngx_http_get_module_ctx(r, ngx_http_upload_module);

    *ngx_snprintf(full, sizeof(full) - 1, "x-amz-copy-source-%s", name) = '\0';

    return ngx_http_upload_s3_header(t, (char *) full);
}


static ngx_int_t
ngx_http_upload_s3_copy_choose(ngx_http_upload_task_t *t,
    ngx_http_upload_reader_t *reader)
{
    ngx_http_upload_s3_copy_t  *copy;

    copy = ngx_http_upload_s3(t)->state;

    if (ngx_http_upload_conditions(t->request,
                                   ngx_http_upload_s3_copy_condition,
                                   &reader->object)
        != NGX_HTTP_OK)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_PRECONDITION, NULL);
    }

    if (copy->last >= reader->object.size) {
        return ngx_http_upload_refuse(t, NGX_HTTP_UPLOAD_E_RANGE,
                                      NGX_HTTP_BAD_REQUEST, "InvalidArgument",
                                      "the range is outside the source, which "
                                      "has %O bytes", reader->object.size);
    }

    if (copy->first >= 0) {
        reader->offset = copy->first;
        reader->length = copy->last - copy->first + 1;
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_copy_admit(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_copy_t    *copy;
    ngx_http_upload_s3_scheme_t   scheme;

    copy = ngx_http_upload_s3(t)->state;

    if (ngx_http_upload_s3_scheme_load(t, &scheme) != NGX_OK) {
        return NGX_ERROR;
    }

    ngx_http_upload_sum_init(&copy->sum, scheme.kind);

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_copy_read(ngx_http_upload_task_t *t, ngx_buf_t **b)
{
    ngx_int_t                   rc;
    ngx_http_upload_s3_copy_t  *copy;

    copy = ngx_http_upload_s3(t)->state;

    if (copy->buf && copy->buf->pos < copy->buf->last) {
        *b = copy->buf;
        return NGX_OK;
    }

    copy->buf = NULL;

    if (ngx_current_msec - copy->heard >= NGX_HTTP_UPLOAD_S3_PATIENCE) {
        copy->heard = ngx_current_msec;

        if (ngx_http_upload_s3_keep_alive(t) != NGX_OK) {
            return NGX_ERROR;
        }
    }

    rc = ngx_http_upload_reader_read(t, &copy->reader, b);

    if (rc == NGX_OK) {
        copy->buf = *b;
        ngx_http_upload_sum_update(&copy->sum, (*b)->pos,
                                   (*b)->last - (*b)->pos);
    }

    return rc;
}


static ngx_int_t
ngx_http_upload_s3_copy_check(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_t       *s3;
    ngx_http_upload_s3_copy_t  *copy;

    s3 = ngx_http_upload_s3(t);
    copy = s3->state;

    s3->checksum.kind = copy->sum.kind;
    (void) ngx_http_upload_sum_final(&copy->sum, s3->checksum.digest);

    return ngx_http_upload_s3_checksum_save(t->pool, &s3->checksum,
                                            &s3->receipt.checksum);
}


static ngx_int_t
ngx_http_upload_s3_copied(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);

    ngx_http_upload_s3_xml_begin(t, "CopyPartResult");
    ngx_http_upload_s3_xml_time(t, "LastModified", ngx_time());
    ngx_http_upload_s3_xml_md5(t, s3->receipt.md5);
    ngx_http_upload_s3_checksum_xml(t, &s3->checksum, 0);

    return ngx_http_upload_s3_xml_send(t);
}


static ngx_int_t
ngx_http_upload_s3_copy_opened(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_t       *s3;
    ngx_http_upload_s3_copy_t  *copy;

    s3 = ngx_http_upload_s3(t);
    copy = s3->state;

    s3->receipt.size = copy->reader.length;
    s3->receipt.source = ngx_http_upload_s3_copy_read;
    s3->receipt.admit = ngx_http_upload_s3_copy_admit;
    s3->receipt.check = ngx_http_upload_s3_copy_check;

    return ngx_http_upload_receive(t, &s3->receipt, ngx_http_upload_s3_copied);
}


ngx_int_t
ngx_http_upload_s3_copy_part(ngx_http_upload_task_t *t)
{
    ngx_str_t                  *range;
    ngx_http_upload_s3_copy_t  *copy;

    copy = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_s3_copy_t));
    if (copy == NULL) {
        return NGX_ERROR;
    }

    ngx_http_upload_s3(t)->state = copy;

    copy->first = -1;
    copy->last = -1;
    copy->heard = ngx_current_msec;
    copy->reader.choose = ngx_http_upload_s3_copy_choose;

    if (ngx_http_upload_s3_copy_source(t, &copy->reader.object) != NGX_OK
        || ngx_http_upload_s3_refer_part(t) != NGX_OK)
    {
        return NGX_ERROR;
    }

    range = ngx_http_upload_s3_header(t, "x-amz-copy-source-range");

    if (range
        && ngx_http_upload_s3_parse_range(*range, &copy->first, &copy->last)
           != NGX_OK)
    {
        return ngx_http_upload_s3_reject(t, "InvalidArgument",
                                         "x-amz-copy-source-range must be "
                                         "bytes=FIRST-LAST");
    }

    return ngx_http_upload_reader_open(t, &copy->reader,
                                       ngx_http_upload_s3_copy_opened);
}
