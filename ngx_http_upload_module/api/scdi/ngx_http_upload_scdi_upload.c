
/*
 * SCDI uploads: in one request, or in parts that are packed on completion.  An
 * upload is known by its user, bucket and object; its id is optional.
 */


#include "ngx_http_upload_scdi.h"


/* in the upload's options: how many parts it had when last completed */
#define NGX_HTTP_UPLOAD_SCDI_PARTS  "parts"


static ngx_http_upload_spec_t *
ngx_http_upload_scdi_spec(ngx_http_upload_task_t *t)
{
    ngx_str_t               *type;
    ngx_http_upload_spec_t  *spec;

    spec = ngx_http_upload_spec(t, NGX_HTTP_UPLOAD_PACKED, &t->ref.bucket);
    if (spec == NULL) {
        return NULL;
    }

    type = ngx_http_upload_header_in(t->request, "content-type");

    spec->name = t->ref.name;
    spec->named = 1;
    spec->content_type = (type && type->len)
                         ? *type
                         : ngx_http_upload_guess_type(t->request, &spec->name);

    return spec;
}


/* takes the length and the MD5 that the protocol demands of every body */

static ngx_int_t
ngx_http_upload_scdi_receipt(ngx_http_upload_task_t *t, ngx_uint_t number)
{
    ngx_http_upload_receipt_t  *part;

    part = &ngx_http_upload_scdi(t)->part;

    part->number = number;
    part->size = t->request->headers_in.content_length_n;

    if (part->size < 0) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_LENGTH_REQUIRED, NULL);
    }

    if (ngx_http_upload_content_md5(t, &part->expected) != NGX_OK) {
        return NGX_ERROR;
    }

    if (part->expected == NULL) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                    "the Content-MD5 header is required");
    }

    return NGX_OK;
}


static json_t *
ngx_http_upload_scdi_md5_json(u_char *md5)
{
    ngx_str_t  digest;

    digest.len = 16;
    digest.data = md5;

    return ngx_http_upload_json_hex(&digest);
}


static ngx_int_t
ngx_http_upload_scdi_received(ngx_http_upload_task_t *t)
{
    ngx_http_upload_receipt_t  *part;

    part = &ngx_http_upload_scdi(t)->part;

    return ngx_http_upload_reply_json(t, NGX_HTTP_OK,
               json_pack("{s:o, s:I}",
                         "md5", ngx_http_upload_scdi_md5_json(part->md5),
                         "size", (json_int_t) part->size));
}


ngx_int_t
ngx_http_upload_scdi_put(ngx_http_upload_task_t *t)
{
    ngx_http_upload_spec_t  *spec;
    ngx_http_upload_scdi_t  *s;

    s = ngx_http_upload_scdi(t);
    spec = ngx_http_upload_scdi_spec(t);

    if (spec == NULL || ngx_http_upload_scdi_receipt(t, 1) != NGX_OK) {
        return NGX_ERROR;
    }

    spec->size = s->part.size;

    return ngx_http_upload_put(t, spec, &s->part, &s->ending,
                               ngx_http_upload_scdi_received);
}


static ngx_int_t
ngx_http_upload_scdi_created(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_reply_json(t, NGX_HTTP_OK,
               json_pack("{s:o}", "uploadId",
                         ngx_http_upload_json_string(&t->upload.token)));
}


ngx_int_t
ngx_http_upload_scdi_create(ngx_http_upload_task_t *t)
{
    ngx_http_upload_spec_t  *spec;

    spec = ngx_http_upload_scdi_spec(t);
    if (spec == NULL) {
        return NGX_ERROR;
    }

    spec->supersede = 1;

    return ngx_http_upload_create(t, spec, ngx_http_upload_scdi_created);
}


ngx_int_t
ngx_http_upload_scdi_put_part(ngx_http_upload_task_t *t)
{
    ngx_http_upload_scdi_t  *s;

    s = ngx_http_upload_scdi(t);

    if (ngx_http_upload_scdi_receipt(t, s->number) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_receive(t, &s->part, ngx_http_upload_scdi_received);
}


static ngx_int_t
ngx_http_upload_scdi_part_deleted(ngx_http_upload_task_t *t)
{
    if (!ngx_http_upload_scdi(t)->existed) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NO_PART, NULL);
    }

    return ngx_http_upload_reply_json(t, NGX_HTTP_OK, json_object());
}


ngx_int_t
ngx_http_upload_scdi_delete_part(ngx_http_upload_task_t *t)
{
    ngx_http_upload_scdi_t  *s;

    s = ngx_http_upload_scdi(t);

    return ngx_http_upload_reset(t, s->number, &s->existed,
                                 ngx_http_upload_scdi_part_deleted);
}


/* lists the parts of an upload that has been looked up, unless it is void */

static ngx_int_t
ngx_http_upload_scdi_parts(ngx_http_upload_task_t *t, ngx_uint_t after,
    ngx_uint_t limit, ngx_http_upload_step_pt then)
{
    if (t->upload.state == NGX_HTTP_UPLOAD_ABORTED) {
        return ngx_http_upload_fail(t,
                            t->upload.abort_reason == NGX_HTTP_UPLOAD_BY_EXPIRY
                            ? NGX_HTTP_UPLOAD_E_EXPIRED
                            : NGX_HTTP_UPLOAD_E_ABORTED, NULL);
    }

    return ngx_http_upload_list_parts(t, after, limit,
                                      &ngx_http_upload_scdi(t)->parts, then);
}


static ngx_int_t
ngx_http_upload_scdi_part_listed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_part_t  *part;
    ngx_http_upload_scdi_t  *s;

    s = ngx_http_upload_scdi(t);
    part = s->parts.elts;

    if (s->parts.nelts == 0 || part->number != s->number) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NO_PART, NULL);
    }

    return ngx_http_upload_reply_json(t, NGX_HTTP_OK,
               json_pack("{s:o, s:I, s:I, s:o, s:I, s:I}",
                         "name", ngx_http_upload_json_string(&t->upload.name),
                         "partNumber", (json_int_t) part->number,
                         "size", (json_int_t) part->size,
                         "md5", ngx_http_upload_scdi_md5_json(part->md5),
                         "created", ngx_http_upload_scdi_time(part->stored_at),
                         "modified",
                         ngx_http_upload_scdi_time(part->stored_at)));
}


static ngx_int_t
ngx_http_upload_scdi_part_find(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_scdi_parts(t, ngx_http_upload_scdi(t)->number - 1, 1,
                                      ngx_http_upload_scdi_part_listed);
}


ngx_int_t
ngx_http_upload_scdi_part_metadata(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_look_up(t, ngx_http_upload_scdi_part_find);
}


/*
 * Without an ETag, only the numbers tell that no part is missing.  They cannot
 * tell it of a last part that the store has lost, but an earlier count does.
 */

static ngx_int_t
ngx_http_upload_scdi_check_numbers(ngx_http_upload_task_t *t,
    ngx_http_upload_part_t *parts, ngx_uint_t n)
{
    json_t      *options;
    json_int_t   least;
    ngx_uint_t   i;

    least = 1;

    if (t->upload.options.len) {
        options = ngx_http_upload_json_parse(t->pool, &t->upload.options, NULL);
        if (options == NULL) {
            return NGX_ERROR;
        }

        least = json_integer_value(json_object_get(options,
                                                   NGX_HTTP_UPLOAD_SCDI_PARTS));
    }

    for (i = 0; i < n && parts[i].number == i + 1; i++) { /* void */ }

    if (i < n || n == 0 || (json_int_t) n < least) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_MISSING_PARTS,
                                    "part %ui is missing", i + 1);
    }

    return NGX_OK;
}


/* Content-Length is the object's here, and no body is ever waited for */

static ngx_int_t
ngx_http_upload_scdi_check_parts(ngx_http_upload_task_t *t,
    ngx_http_upload_part_t *parts, ngx_uint_t n, ngx_str_t *etag)
{
    off_t       declared, size;
    ngx_str_t  *header, given;
    ngx_uint_t  i;

    declared = t->request->headers_in.content_length_n;

    for (i = 0, size = 0; i < n; i++) {
        size += parts[i].size;
    }

    if (declared > 0 && declared != size) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_WRONG_LENGTH,
                                    "the parts have %O bytes, not %O",
                                    size, declared);
    }

    header = ngx_http_upload_header_in(t->request, "content-md5");

    if (header == NULL) {
        return ngx_http_upload_scdi_check_numbers(t, parts, n);
    }

    given = *header;
    ngx_http_upload_unquote(&given);

    if (given.len != etag->len
        || ngx_strncasecmp(given.data, etag->data, given.len) != 0)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_FILE_CHECKSUM,
                                    "the parts' ETag is %V", etag);
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_scdi_completed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_scdi_t  *s;

    s = ngx_http_upload_scdi(t);

    /* another request may have completed it first, and with other parts */

    if (t->upload.revision != s->revision) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_CHANGED, NULL);
    }

    return ngx_http_upload_reply_json(t, NGX_HTTP_OK,
               json_pack("{s:o, s:I}",
                         "md5", ngx_http_upload_json_string(&s->etag),
                         "size", (json_int_t) t->upload.size));
}


static ngx_int_t
ngx_http_upload_scdi_finish(ngx_http_upload_task_t *t)
{
    ngx_http_upload_scdi_t  *s;

    s = ngx_http_upload_scdi(t);

    if (ngx_http_upload_combined_etag(t->pool, s->parts.elts, s->parts.nelts,
                                      &s->etag)
        != NGX_OK
        || ngx_http_upload_scdi_check_parts(t, s->parts.elts, s->parts.nelts,
                                            &s->etag)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    s->revision = t->upload.revision;

    s->ending.unchanged = 1;
    s->ending.options = ngx_http_upload_json_keep(t->pool,
                            json_pack("{s:I}", NGX_HTTP_UPLOAD_SCDI_PARTS,
                                      (json_int_t) s->parts.nelts));
    if (s->ending.options == NULL) {
        return NGX_ERROR;
    }

    return ngx_http_upload_finish(t, &s->ending,
                                  ngx_http_upload_scdi_completed);
}


static ngx_int_t
ngx_http_upload_scdi_survey(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_scdi_parts(t, 0, NGX_HTTP_UPLOAD_MAX_PARTS,
                                      ngx_http_upload_scdi_finish);
}


ngx_int_t
ngx_http_upload_scdi_complete(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_look_up(t, ngx_http_upload_scdi_survey);
}
