
/*
 * S3's answers: XML documents, slow ones among them, and errors.
 */


#include "ngx_http_upload_s3.h"


#define NGX_HTTP_UPLOAD_S3_XML_TYPE   "application/xml"
#define NGX_HTTP_UPLOAD_S3_NAMESPACE                                          \
    " xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\""

/* the longest that ngx_http_upload_s3_xml_field() writes */
#define NGX_HTTP_UPLOAD_S3_FIELD_MAX  128


typedef struct {
    ngx_uint_t    status;
    const char   *code;
} ngx_http_upload_s3_error_t;


#define ngx_http_upload_s3_maps(error, status, code)                          \
    [NGX_HTTP_UPLOAD_E_##error] = { status, code }


/* for the rest, the engine's status tells whose fault it is */

static const ngx_http_upload_s3_error_t
    ngx_http_upload_s3_errors[NGX_HTTP_UPLOAD_E_COUNT] =
{
    ngx_http_upload_s3_maps(BUSY, 503, "SlowDown"),
    ngx_http_upload_s3_maps(BAD_REQUEST, 400, "InvalidArgument"),
    ngx_http_upload_s3_maps(BAD_NAME, 400, "InvalidArgument"),
    ngx_http_upload_s3_maps(BAD_BUCKET, 400, "InvalidBucketName"),
    ngx_http_upload_s3_maps(METADATA, 400, "InvalidArgument"),
    ngx_http_upload_s3_maps(METHOD, 405, "MethodNotAllowed"),
    ngx_http_upload_s3_maps(NOT_IMPLEMENTED, 501, "NotImplemented"),
    ngx_http_upload_s3_maps(UNAUTHORIZED, 403, "AccessDenied"),
    ngx_http_upload_s3_maps(FORBIDDEN, 403, "AccessDenied"),
    ngx_http_upload_s3_maps(NOT_FOUND, 404, "NoSuchKey"),
    ngx_http_upload_s3_maps(NO_UPLOAD, 404, "NoSuchUpload"),
    ngx_http_upload_s3_maps(NO_PART, 400, "InvalidArgument"),
    ngx_http_upload_s3_maps(NO_OBJECT, 404, "NoSuchKey"),
    ngx_http_upload_s3_maps(LOCKED, 503, "SlowDown"),
    ngx_http_upload_s3_maps(FINISHED, 404, "NoSuchUpload"),
    ngx_http_upload_s3_maps(ABORTED, 404, "NoSuchUpload"),
    ngx_http_upload_s3_maps(EXPIRED, 404, "NoSuchUpload"),
    ngx_http_upload_s3_maps(NOT_EMPTY, 409, "BucketNotEmpty"),
    ngx_http_upload_s3_maps(PRECONDITION, 412, "PreconditionFailed"),
    ngx_http_upload_s3_maps(RANGE, 416, "InvalidRange"),
    ngx_http_upload_s3_maps(LENGTH_REQUIRED, 411, "MissingContentLength"),
    ngx_http_upload_s3_maps(WRONG_LENGTH, 400, "IncompleteBody"),
    ngx_http_upload_s3_maps(TOO_LARGE, 400, "EntityTooLarge"),
    ngx_http_upload_s3_maps(TOO_MANY_UPLOADS, 503, "SlowDown"),
    ngx_http_upload_s3_maps(TIMEOUT, 400, "RequestTimeout"),
    ngx_http_upload_s3_maps(BROKEN_BODY, 400, "IncompleteBody"),
    ngx_http_upload_s3_maps(FRAMING, 400, "IncompleteBody"),
    ngx_http_upload_s3_maps(PART_CHECKSUM, 400, "BadDigest"),
    ngx_http_upload_s3_maps(FILE_CHECKSUM, 400, "BadDigest"),
    ngx_http_upload_s3_maps(MISSING_PARTS, 400, "InvalidPart"),
    ngx_http_upload_s3_maps(INVALID_PART, 400, "InvalidPart"),
    ngx_http_upload_s3_maps(DATA_LOST, 400, "InvalidPart")
};


static ngx_str_t  ngx_http_upload_s3_declaration =
    ngx_string("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");


/* that many more bytes of the answer, or NULL */

static u_char *
ngx_http_upload_s3_xml_room(ngx_http_upload_task_t *t, size_t size)
{
    u_char                *p;
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);

    if (s3->xml_failed) {
        return NULL;
    }

    p = ngx_array_push_n(&s3->xml, size);
    s3->xml_failed = (p == NULL);

    return p;
}


static void
ngx_http_upload_s3_xml_tag(ngx_http_upload_task_t *t, const char *before,
    const char *name, const char *after)
{
    u_char  *p;

    p = ngx_http_upload_s3_xml_room(t, ngx_strlen(before) + ngx_strlen(name)
                                       + ngx_strlen(after));
    if (p) {
        (void) ngx_sprintf(p, "%s%s%s", before, name, after);
    }
}


/* clients know an error by an element that is in no namespace */

void
ngx_http_upload_s3_xml_begin(ngx_http_upload_task_t *t, const char *root)
{
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);

    s3->root = root;
    s3->xml_failed = (ngx_array_init(&s3->xml, t->pool, 1024, 1) != NGX_OK);

    if (!t->request->header_sent) {
        ngx_http_upload_s3_xml_tag(t, (char *)
                                   ngx_http_upload_s3_declaration.data, "", "");
    }

    ngx_http_upload_s3_xml_tag(t, "<", root,
                               ngx_strcmp(root, "Error") == 0
                               ? ">" : NGX_HTTP_UPLOAD_S3_NAMESPACE ">");
}


void
ngx_http_upload_s3_xml_open(ngx_http_upload_task_t *t, const char *name)
{
    ngx_http_upload_s3_xml_tag(t, "<", name, ">");
}


void
ngx_http_upload_s3_xml_close(ngx_http_upload_task_t *t, const char *name)
{
    ngx_http_upload_s3_xml_tag(t, "</", name, ">");
}


void
ngx_http_upload_s3_xml_text(ngx_http_upload_task_t *t, const char *name,
    ngx_str_t *text)
{
    u_char  *p;

    ngx_http_upload_s3_xml_open(t, name);

    p = ngx_http_upload_s3_xml_room(t, ngx_http_upload_xml_escape(NULL,
                                                     text->data, text->len));
    if (p) {
        (void) ngx_http_upload_xml_escape(p, text->data, text->len);
    }

    ngx_http_upload_s3_xml_close(t, name);
}


void
ngx_http_upload_s3_xml_key(ngx_http_upload_task_t *t, const char *name,
    ngx_str_t *key)
{
    u_char                *p, *end;
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);

    if (!s3->encode) {
        ngx_http_upload_s3_xml_text(t, name, key);
        return;
    }

    ngx_http_upload_s3_xml_open(t, name);

    p = ngx_http_upload_s3_xml_room(t, 3 * key->len);

    if (p) {
        end = ngx_http_upload_sigv4_escape(p, key->data, key->len,
                                           NGX_HTTP_UPLOAD_SIGV4_PATH);
        s3->xml.nelts = end - (u_char *) s3->xml.elts;
    }

    ngx_http_upload_s3_xml_close(t, name);
}


void
ngx_http_upload_s3_xml_field(ngx_http_upload_task_t *t, const char *name,
    const char *fmt, ...)
{
    va_list    args;
    ngx_str_t  text;
    u_char     buf[NGX_HTTP_UPLOAD_S3_FIELD_MAX];

    va_start(args, fmt);
    text.len = ngx_vslprintf(buf, buf + sizeof(buf), fmt, args) - buf;
    va_end(args);

    text.data = buf;

    ngx_http_upload_s3_xml_text(t, name, &text);
}


void
ngx_http_upload_s3_xml_flag(ngx_http_upload_task_t *t, const char *name,
    ngx_uint_t flag)
{
    ngx_http_upload_s3_xml_field(t, name, flag ? "true" : "false");
}


void
ngx_http_upload_s3_xml_time(ngx_http_upload_task_t *t, const char *name,
    time_t when)
{
    ngx_tm_t  tm;

    ngx_gmtime(when, &tm);

    ngx_http_upload_s3_xml_field(t, name, "%4d-%02d-%02dT%02d:%02d:%02d.000Z",
                                 tm.ngx_tm_year, tm.ngx_tm_mon, tm.ngx_tm_mday,
                                 tm.ngx_tm_hour, tm.ngx_tm_min, tm.ngx_tm_sec);
}


void
ngx_http_upload_s3_xml_owner(ngx_http_upload_task_t *t, const char *name,
    ngx_str_t *id)
{
    ngx_http_upload_s3_xml_open(t, name);
    ngx_http_upload_s3_xml_text(t, "ID", id);
    ngx_http_upload_s3_xml_text(t, "DisplayName", id);
    ngx_http_upload_s3_xml_close(t, name);
}


void
ngx_http_upload_s3_xml_md5(ngx_http_upload_task_t *t, u_char *md5)
{
    ngx_http_upload_s3_xml_field(t, "ETag", "\"%*xs\"", (size_t) 16, md5);
}


void
ngx_http_upload_s3_xml_encoding(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_s3(t)->encode) {
        ngx_http_upload_s3_xml_field(t, "EncodingType", "url");
    }
}


void
ngx_http_upload_s3_xml_origin(ngx_http_upload_task_t *t, ngx_str_t *id)
{
    ngx_http_upload_s3_xml_owner(t, "Initiator", id);
    ngx_http_upload_s3_xml_owner(t, "Owner", id);
    ngx_http_upload_s3_xml_field(t, "StorageClass", "STANDARD");
}


static ngx_int_t
ngx_http_upload_s3_xml_end(ngx_http_upload_task_t *t, ngx_uint_t status)
{
    ngx_str_t              body;
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);

    ngx_http_upload_s3_xml_close(t, s3->root);

    if (s3->xml_failed) {
        return NGX_ERROR;
    }

    body.data = s3->xml.elts;
    body.len = s3->xml.nelts;

    if (t->request->header_sent) {
        return ngx_http_upload_send_body(t, &body, 1);
    }

    return ngx_http_upload_reply(t, status, NGX_HTTP_UPLOAD_S3_XML_TYPE, &body);
}


ngx_int_t
ngx_http_upload_s3_xml_send(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_s3_xml_end(t, NGX_HTTP_OK);
}


/* clients take blanks after the declaration, but not before it */

ngx_int_t
ngx_http_upload_s3_keep_alive(ngx_http_upload_task_t *t)
{
    static ngx_str_t  blank = ngx_string(" ");

    if (t->request->header_sent) {
        return ngx_http_upload_send_body(t, &blank, 0);
    }

    if (ngx_http_upload_send_header(t, NGX_HTTP_OK, NGX_HTTP_UPLOAD_S3_XML_TYPE,
                                    -1)
        != NGX_OK)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_CLIENT_GONE, NULL);
    }

    ngx_http_upload_ctx(t)->late_errors = 1;

    return ngx_http_upload_send_body(t, &ngx_http_upload_s3_declaration, 0);
}


ngx_int_t
ngx_http_upload_s3_no_content(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_reply_empty(t, NGX_HTTP_NO_CONTENT);
}


ngx_int_t
ngx_http_upload_s3_identify(ngx_http_upload_task_t *t)
{
    u_char  *id;
    size_t   len;

    id = ngx_http_upload_s3(t)->request_id;
    len = sizeof(ngx_http_upload_s3(t)->request_id);

    if (*id) {
        return NGX_OK;
    }

    (void) ngx_sprintf(id, "%08XD%08XD", (uint32_t) ngx_time(),
                       (uint32_t) ngx_random());

    if (ngx_http_upload_header_out(t->request, "x-amz-request-id", "%*s", len,
                                   id)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    /* the process and the connection, by which the error log goes */

    return ngx_http_upload_header_out(t->request, "x-amz-id-2", "%P-%uA",
                                      ngx_pid, t->request->connection->number);
}


static ngx_http_upload_s3_error_t
ngx_http_upload_s3_describe(ngx_http_upload_task_t *t)
{
    ngx_http_upload_ctx_t          *ctx;
    ngx_http_upload_s3_error_t      e;
    ngx_http_upload_aws_chunked_t  *chunked;

    ctx = ngx_http_upload_ctx(t);
    chunked = ngx_http_upload_s3(t)->chunked;

    e = ngx_http_upload_s3_errors[t->error];

    if (ctx->code) {
        e.status = ctx->status;
        e.code = ctx->code;

    } else if (t->error == NGX_HTTP_UPLOAD_E_FRAMING && chunked
               && chunked->reason)
    {
        t->message.data = (u_char *) chunked->reason;
        t->message.len = ngx_strlen(chunked->reason);

        if (chunked->error == NGX_HTTP_UPLOAD_AWS_CHUNKED_SIGNATURE) {
            e.status = NGX_HTTP_FORBIDDEN;
            e.code = "SignatureDoesNotMatch";

        } else if (chunked->error == NGX_HTTP_UPLOAD_AWS_CHUNKED_TRAILER) {
            e.code = "MalformedTrailerError";
        }

    } else if (e.code == NULL) {
        e.status = ngx_http_upload_error_status(t);
        e.code = e.status == NGX_HTTP_SERVICE_UNAVAILABLE ? "ServiceUnavailable"
               : e.status >= NGX_HTTP_INTERNAL_SERVER_ERROR ? "InternalError"
               : "InvalidRequest";
    }

    return e;
}


ngx_int_t
ngx_http_upload_s3_error(ngx_http_upload_task_t *t)
{
    ngx_str_t                    id;
    ngx_http_upload_s3_t        *s3;
    ngx_http_upload_s3_error_t   e;

    s3 = ngx_http_upload_s3(t);

    if (ngx_http_upload_s3_identify(t) != NGX_OK) {
        return NGX_ERROR;
    }

    e = ngx_http_upload_s3_describe(t);

    id.data = s3->request_id;
    id.len = sizeof(s3->request_id);

    ngx_http_upload_s3_xml_begin(t, "Error");
    ngx_http_upload_s3_xml_field(t, "Code", "%s", e.code);
    ngx_http_upload_s3_xml_text(t, "Message", &t->message);
    ngx_http_upload_s3_xml_text(t, "Resource", &s3->path);
    ngx_http_upload_s3_xml_text(t, "RequestId", &id);

    return ngx_http_upload_s3_xml_end(t, e.status);
}
