
/*
 * Downloads.  Ranges and conditions are judged here against the object's
 * record, so that the store is asked only for the bytes that are to be sent.
 */


#include "ngx_http_upload_download.h"
#include "ngx_http_upload_output.h"
#include "ngx_http_upload_range.h"


#define NGX_HTTP_UPLOAD_DOWNLOAD_BUFFER  (128 * 1024)


/* NGX_ERROR if there is no such header, or no date in it */

static time_t
ngx_http_upload_condition_time(ngx_str_t *value)
{
    return value ? ngx_parse_http_time(value->data, value->len) : NGX_ERROR;
}


/* RFC 9110, 13.2.2: a tag is the better validator, and overrides a date */

ngx_uint_t
ngx_http_upload_conditions(ngx_http_request_t *r,
    ngx_http_upload_header_pt find, ngx_http_upload_object_t *object)
{
    time_t      since;
    ngx_str_t  *tags;

    tags = find(r, "if-match");
    since = ngx_http_upload_condition_time(find(r, "if-unmodified-since"));

    if (tags ? !ngx_http_upload_etag_listed(*tags, object->etag, 0)
             : (since != NGX_ERROR && object->modified_at > since))
    {
        return NGX_HTTP_PRECONDITION_FAILED;
    }

    tags = find(r, "if-none-match");
    since = ngx_http_upload_condition_time(find(r, "if-modified-since"));

    if (tags ? ngx_http_upload_etag_listed(*tags, object->etag, 1)
             : (since != NGX_ERROR && object->modified_at <= since))
    {
        return NGX_HTTP_NOT_MODIFIED;
    }

    return NGX_HTTP_OK;
}


/* the Range header, unless If-Range says that the client has another object */

static ngx_str_t *
ngx_http_upload_download_range(ngx_http_request_t *r,
    ngx_http_upload_object_t *object)
{
    ngx_str_t  *tag;

    tag = ngx_http_upload_header_in(r, "if-range");

    if (tag == NULL
        || ngx_parse_http_time(tag->data, tag->len) == object->modified_at
        || (!ngx_http_upload_is(tag, "*")
            && ngx_http_upload_etag_listed(*tag, object->etag, 0)))
    {
        return ngx_http_upload_header_in(r, "range");
    }

    return NULL;
}


static ngx_int_t
ngx_http_upload_download_choose(ngx_http_upload_task_t *t,
    ngx_http_upload_reader_t *rd)
{
    ngx_int_t                    rc;
    ngx_str_t                   *range;
    ngx_http_request_t          *r;
    ngx_http_upload_download_t  *d;

    r = t->request;
    d = (ngx_http_upload_download_t *) rd;

    d->status = ngx_http_upload_conditions(r, ngx_http_upload_header_in,
                                           &rd->object);

    if (d->status == NGX_HTTP_PRECONDITION_FAILED) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_PRECONDITION, NULL);
    }

    range = (d->status == NGX_HTTP_OK)
            ? ngx_http_upload_download_range(r, &rd->object) : NULL;

    rc = range ? ngx_http_upload_range_parse(*range, rd->object.size,
                                             &rd->offset, &rd->length)
               : NGX_DECLINED;

    if (rc == NGX_ERROR) {
        if (ngx_http_upload_header_out(r, "Content-Range", "bytes */%O",
                                       rd->object.size)
            != NGX_OK)
        {
            return NGX_ERROR;
        }

        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_RANGE, NULL);
    }

    if (rc == NGX_OK) {
        d->status = NGX_HTTP_PARTIAL_CONTENT;
    }

    d->length = rd->length;

    if (r->method == NGX_HTTP_HEAD || d->status == NGX_HTTP_NOT_MODIFIED) {
        rd->length = 0;
    }

    return NGX_OK;
}


/* RFC 6266: the name in UTF-8, after a plain one for older clients */

static ngx_int_t
ngx_http_upload_download_attachment(ngx_http_request_t *r, ngx_str_t *name)
{
    u_char     *p, ch;
    size_t      i;
    ngx_str_t   plain, escaped;

    plain.len = name->len;
    plain.data = ngx_pnalloc(r->pool, 4 * name->len);
    if (plain.data == NULL) {
        return NGX_ERROR;
    }

    for (i = 0; i < name->len; i++) {
        ch = name->data[i];

        plain.data[i] = (ch < ' ' || ch > '~' || ngx_strchr("\"\\%/", ch))
                        ? '_' : ch;
    }

    escaped.data = plain.data + plain.len;

    p = (u_char *) ngx_escape_uri(escaped.data, name->data, name->len,
                                  NGX_ESCAPE_URI_COMPONENT);
    escaped.len = p - escaped.data;

    return ngx_http_upload_header_out(r, "Content-Disposition",
                                      "attachment; filename=\"%V\"; "
                                      "filename*=UTF-8''%V", &plain, &escaped);
}


/*
 * What describes the bytes goes out as plain headers.  That hides it from the
 * filters which would rewrite a body of some type or encoding.
 */

static ngx_int_t
ngx_http_upload_download_describe(ngx_http_request_t *r,
    ngx_http_upload_download_t *d)
{
    json_t      *value;
    ngx_str_t    text;
    ngx_uint_t   unchanged;
    const char  *name;

    unchanged = (d->status == NGX_HTTP_NOT_MODIFIED);

    json_object_foreach(d->headers, name, value) {
        text = ngx_http_upload_json_text(d->headers, name);

        if (text.data && !(unchanged && ngx_strncmp(name, "content-", 8) == 0)
            && ngx_http_upload_header_out(r, name, "%V", &text) != NGX_OK)
        {
            return NGX_ERROR;
        }
    }

    if (unchanged) {
        return NGX_OK;
    }

    if (d->filename.len
        && json_object_get(d->headers, "content-disposition") == NULL
        && ngx_http_upload_download_attachment(r, &d->filename) != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (d->status == NGX_HTTP_PARTIAL_CONTENT
        && ngx_http_upload_header_out(r, "Content-Range", "bytes %O-%O/%O",
                                      d->reader.offset,
                                      d->reader.offset + d->length - 1,
                                      d->reader.object.size)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_header_out(r, "Content-Type", "%V",
                                      &d->content_type);
}


static ngx_int_t
ngx_http_upload_download_headers(ngx_http_upload_task_t *t,
    ngx_http_upload_download_t *d)
{
    ngx_http_request_t        *r;
    ngx_http_upload_object_t  *o;

    r = t->request;
    o = &d->reader.object;

    d->content_type = o->content_type;

    if (d->content_type.len == 0) {
        ngx_str_set(&d->content_type, "application/octet-stream");
    }

    d->headers = o->headers.len
                 ? ngx_http_upload_json_parse(t->pool, &o->headers, NULL)
                 : ngx_http_upload_json_keep(t->pool, json_object());

    if (d->headers == NULL
        || (d->decorate && d->decorate(t, d) != NGX_OK)
        || ngx_http_upload_download_describe(r, d) != NGX_OK
        || ngx_http_upload_header_out(r, "ETag", "\"%V\"", &o->etag) != NGX_OK
        || ngx_http_upload_header_out(r, "Accept-Ranges", "bytes") != NGX_OK
        || ngx_http_upload_header_out(r, "X-Content-Type-Options", "nosniff")
           != NGX_OK
        || ngx_http_upload_header_out(r, "Content-Security-Policy", "sandbox")
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    r->headers_out.last_modified_time = o->modified_at;

    r->allow_ranges = 0;
    r->disable_not_modified = 1;

#if (NGX_HTTP_GZIP)
    r->gzip_tested = 1;
    r->gzip_ok = 0;
#endif

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_download_relay(ngx_http_upload_task_t *t)
{
    ngx_http_upload_download_t  *d = t->data;

    size_t      n;
    ngx_int_t   rc;
    ngx_buf_t  *in, *out;

    out = d->out->buf;

    for ( ;; ) {
        rc = ngx_http_upload_reader_read(t, &d->reader, &in);

        if (rc != NGX_OK || out->last == out->end) {
            break;
        }

        n = ngx_min(in->last - in->pos, out->end - out->last);

        out->last = ngx_cpymem(out->last, in->pos, n);
        in->pos += n;
    }

    if (rc == NGX_DONE) {
        return ngx_http_upload_output(t, d->out, 1, NULL);
    }

    if (rc == NGX_ERROR || out->pos == out->last) {
        return rc;
    }

    return ngx_http_upload_output(t, d->out, 0, ngx_http_upload_download_relay);
}


static ngx_int_t
ngx_http_upload_download_opened(ngx_http_upload_task_t *t)
{
    ngx_http_upload_download_t  *d = t->data;

    off_t  size;

    size = ngx_min(d->reader.length + 1, NGX_HTTP_UPLOAD_DOWNLOAD_BUFFER);

    d->out = ngx_http_upload_output_create(t, (size_t) size);

    if (d->out == NULL || ngx_http_upload_download_headers(t, d) != NGX_OK) {
        return NGX_ERROR;
    }

    if (ngx_http_upload_send_header(t, d->status, NULL,
                                    (d->status == NGX_HTTP_NOT_MODIFIED)
                                    ? -1 : d->length)
        != NGX_OK)
    {
        return NGX_OK;
    }

    return ngx_http_upload_go(t, ngx_http_upload_download_relay);
}


static ngx_int_t
ngx_http_upload_download_start(ngx_http_upload_task_t *t)
{
    ngx_http_upload_download_t  *d = t->data;

    d->reader.choose = ngx_http_upload_download_choose;

    return ngx_http_upload_reader_open(t, &d->reader,
                                       ngx_http_upload_download_opened);
}


ngx_int_t
ngx_http_upload_download(ngx_http_upload_task_t *t,
    ngx_http_upload_download_t *d)
{
    return ngx_http_upload_run(t, ngx_http_upload_download_start, d, NULL);
}
