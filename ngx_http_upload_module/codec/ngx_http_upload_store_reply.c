
/*
 * What an S3 store says in its replies: XML bodies, ETags and ranges.
 */


#include <ngx_http_upload_store_reply.h>
#include <ngx_http_upload_sigv4.h>
#include <ngx_http_upload_text.h>


/* takes digits and their separator off the text; NGX_ERROR if it cannot */

static off_t
ngx_http_upload_store_reply_number(ngx_str_t *s, u_char separator)
{
    ngx_str_t  digits;

    (void) ngx_http_upload_split(s, separator, &digits);

    return ngx_http_upload_decimal(digits.data, digits.len);
}


/* "2024-02-29T12:00:00.000Z", which S3 always gives in UTC; or -1 */

static time_t
ngx_http_upload_store_reply_time(ngx_str_t s)
{
    off_t       f[6], year, month, days;
    ngx_uint_t  i;

    static const u_char  separator[] = "--T::Z";
    static const off_t   least[] = { 1970, 1, 1, 0, 0, 0 };
    static const off_t   most[] = { 9999, 12, 31, 23, 59, 60 };

    s.len = ngx_min(s.len, sizeof("2024-02-29T12:00:00") - 1);

    for (i = 0; i < 6; i++) {
        f[i] = ngx_http_upload_store_reply_number(&s, separator[i]);

        if (f[i] < least[i] || f[i] > most[i]) {
            return -1;
        }
    }

    /* years start in March here, which puts a leap day last */

    year = f[0] - (f[1] <= 2);
    month = (f[1] + 9) % 12;

    days = 365 * year + year / 4 - year / 100 + year / 400
           + (153 * month + 2) / 5 + f[2] - 719469;

    return (time_t) (days * 86400 + f[3] * 3600 + f[4] * 60 + f[5]);
}


static ngx_uint_t
ngx_http_upload_store_reply_printable(ngx_str_t *s, size_t max)
{
    size_t  i;

    for (i = 0; i < s->len; i++) {
        if (s->data[i] < ' ' || s->data[i] >= 0x7f) {
            return 0;
        }
    }

    return s->len <= max;
}


static void
ngx_http_upload_store_reply_keep(ngx_str_t *field, u_char *buf, size_t size,
    ngx_str_t *text)
{
    field->len = ngx_min(text->len, size);
    field->data = buf;

    ngx_memcpy(buf, text->data, field->len);
}


/* "name" is the path from the Error element on */

static void
ngx_http_upload_store_reply_error(ngx_http_upload_store_reply_t *reply,
    ngx_str_t *name, ngx_str_t *text, ngx_uint_t nested)
{
    if (reply->failure) {
        return;
    }

    if (ngx_http_upload_xml_is(name, "Error/Code")) {
        ngx_http_upload_store_reply_keep(&reply->code, reply->code_data,
                                         sizeof(reply->code_data), text);

    } else if (ngx_http_upload_xml_is(name, "Error/Message")) {
        ngx_http_upload_store_reply_keep(&reply->message, reply->message_data,
                                         sizeof(reply->message_data), text);

    } else if (ngx_http_upload_xml_is(name, "Error")) {

        /* some stores report a key that DeleteObjects did not find */

        if (nested && ngx_http_upload_xml_is(&reply->code, "NoSuchKey")) {
            reply->code.len = 0;
            reply->message.len = 0;
            return;
        }

        reply->failure = 1;
    }
}


/* a child of the root, or of an entry in a listing */

static ngx_int_t
ngx_http_upload_store_reply_field(ngx_http_upload_store_reply_t *reply,
    ngx_str_t *name, ngx_str_t *text)
{
    off_t      n;
    ngx_str_t  s;

    s = *text;

    if (ngx_http_upload_xml_is(name, "Key")) {
        ngx_http_upload_store_reply_keep(&reply->key, reply->key_data,
                                         sizeof(reply->key_data), &s);

    } else if (ngx_http_upload_xml_is(name, "ETag")) {
        if (ngx_http_upload_store_reply_etag(&s) != NGX_OK) {
            return NGX_DECLINED;
        }

        ngx_http_upload_store_reply_keep(&reply->etag, reply->etag_data,
                                         sizeof(reply->etag_data), &s);

    } else if (ngx_http_upload_xml_is(name, "UploadId")) {
        if (!ngx_http_upload_store_reply_printable(&s,
                                                 NGX_HTTP_UPLOAD_STORE_ID_MAX))
        {
            return NGX_DECLINED;
        }

        ngx_http_upload_store_reply_keep(&reply->upload_id,
                                         reply->upload_id_data,
                                         sizeof(reply->upload_id_data), &s);

    } else if (ngx_http_upload_xml_is(name, "PartNumber")) {
        n = ngx_http_upload_decimal(s.data, s.len);
        reply->number = (n > 0 && n <= NGX_MAX_INT32_VALUE) ? (ngx_uint_t) n
                                                            : 0;

    } else if (ngx_http_upload_xml_is(name, "Size")) {
        reply->size = ngx_http_upload_decimal(s.data, s.len);

    } else if (ngx_http_upload_xml_is(name, "LastModified")
               || ngx_http_upload_xml_is(name, "Initiated"))
    {
        reply->time = ngx_http_upload_store_reply_time(s);
    }

    return NGX_OK;
}


/* the end of an entry, which is called "name" */

static ngx_int_t
ngx_http_upload_store_reply_entry(ngx_http_upload_store_reply_t *reply,
    ngx_str_t *name)
{
    ngx_int_t   rc;
    ngx_uint_t  whole;

    if (ngx_http_upload_xml_is(name, "Part")) {

        /* Swift lists no ETag for the copy of a whole object */

        whole = (reply->number != 0);

    } else {

        /* with no time it would look old enough to be swept */

        whole = reply->key.len && reply->time > 0
                && (reply->upload_id.len
                    || !ngx_http_upload_xml_is(name, "Upload"));
    }

    rc = (whole && reply->size >= 0) ? reply->entry(reply) : NGX_DECLINED;

    reply->etag.len = 0;
    reply->upload_id.len = 0;
    reply->key.len = 0;
    reply->number = 0;
    reply->size = 0;
    reply->time = 0;

    return rc;
}


/* "name" is the path below the root */

static ngx_int_t
ngx_http_upload_store_reply_listing(ngx_http_upload_store_reply_t *reply,
    ngx_str_t *name, ngx_str_t *text)
{
    ngx_str_t   child;
    ngx_uint_t  deeper;

    deeper = ngx_http_upload_split(name, '/', &child);

    if (ngx_http_upload_xml_is(&child, "Contents")
        || ngx_http_upload_xml_is(&child, "Upload")
        || ngx_http_upload_xml_is(&child, "Part"))
    {
        return deeper ? ngx_http_upload_store_reply_field(reply, name, text)
                      : ngx_http_upload_store_reply_entry(reply, &child);
    }

    if (ngx_http_upload_xml_is(&child, "IsTruncated")) {
        reply->truncated = ngx_http_upload_xml_is(text, "true");

    } else if (ngx_http_upload_xml_is(&child, "EncodingType")) {
        reply->url_encoded = ngx_http_upload_xml_is(text, "url");
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_store_reply_element(void *data, ngx_str_t *path,
    ngx_str_t *text)
{
    ngx_http_upload_store_reply_t  *reply = data;

    ngx_str_t   root, name;
    ngx_uint_t  deeper;

    name = *path;
    deeper = ngx_http_upload_split(&name, '/', &root);

    if (reply->root == NULL || root.len != ngx_strlen(reply->root)
        || ngx_memcmp(root.data, reply->root, root.len) != 0)
    {
        ngx_http_upload_store_reply_error(reply, path, text, 0);
        return NGX_OK;
    }

    if (!deeper) {
        reply->success = !reply->failure;
        return NGX_OK;
    }

    ngx_http_upload_store_reply_error(reply, &name, text, 1);

    return reply->entry
           ? ngx_http_upload_store_reply_listing(reply, &name, text)
           : ngx_http_upload_store_reply_field(reply, &name, text);
}


void
ngx_http_upload_store_reply_key(ngx_str_t *key)
{
    u_char  *dst, *src, *last;

    dst = key->data;
    src = key->data;
    last = key->data + key->len;

    while (src < last) {

        /* AWS writes a space as "+"; every store escapes a plus sign */

        if (*src == '+') {
            *src = ' ';
        }

        src = ngx_http_upload_sigv4_unescape(src, last, dst++);
    }

    key->len = dst - key->data;
}


ngx_int_t
ngx_http_upload_store_reply_etag(ngx_str_t *etag)
{
    ngx_http_upload_unquote(etag);

    return ngx_http_upload_store_reply_printable(etag,
                                                 NGX_HTTP_UPLOAD_STORE_ETAG_MAX)
           ? NGX_OK : NGX_DECLINED;
}


ngx_int_t
ngx_http_upload_store_reply_range(ngx_str_t *value, off_t *offset,
    off_t *length, off_t *size)
{
    off_t      last;
    ngx_str_t  s;

    if (value->len < 6 || ngx_memcmp(value->data, "bytes ", 6) != 0) {
        return NGX_DECLINED;
    }

    s.len = value->len - 6;
    s.data = value->data + 6;

    *offset = ngx_http_upload_store_reply_number(&s, '-');
    last = ngx_http_upload_store_reply_number(&s, '/');
    *size = ngx_http_upload_decimal(s.data, s.len);

    if (*offset < 0 || last < *offset || *size <= last) {
        return NGX_DECLINED;
    }

    *length = last - *offset + 1;

    return NGX_OK;
}
