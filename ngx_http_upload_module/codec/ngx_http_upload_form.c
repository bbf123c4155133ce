
/*
 * HTML forms: multipart/form-data (RFC 7578, RFC 2046) and urlencoded pairs.
 *
 * The delimiter is CRLF, two dashes and the boundary.  Its only CR is its
 * first byte, so a match that fails part way hides no other match, and the
 * bytes held back for it are always a prefix of the delimiter itself.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_form.h"
#include "ngx_http_upload_text.h"


/* what comes next */

enum {
    sw_preamble = 0,
    sw_delimited,       /* a dash for the form's end, or the line's end */
    sw_dash,
    sw_padding,
    sw_header,
    sw_payload,
    sw_done
};


static ngx_int_t ngx_http_upload_form_step(ngx_http_upload_form_t *form,
    ngx_str_t *in);
static ngx_int_t ngx_http_upload_form_payload(ngx_http_upload_form_t *form,
    ngx_str_t *in, ngx_str_t *out);
static ngx_int_t ngx_http_upload_form_scan(ngx_http_upload_form_t *form,
    ngx_str_t *in, ngx_str_t *out);
static size_t ngx_http_upload_form_search(ngx_http_upload_form_t *form,
    const ngx_str_t *in);
static ngx_int_t ngx_http_upload_form_delimited(ngx_http_upload_form_t *form,
    u_char ch);
static ngx_int_t ngx_http_upload_form_header(ngx_http_upload_form_t *form,
    ngx_str_t *line);
static ngx_int_t ngx_http_upload_form_name(ngx_http_upload_form_t *form,
    ngx_str_t *disposition);
static ngx_int_t ngx_http_upload_form_parameter(ngx_str_t *header,
    const char *type, const char *name, ngx_str_t *value);
static ngx_int_t ngx_http_upload_form_value(ngx_str_t *rest, ngx_str_t *value);
static ngx_uint_t ngx_http_upload_form_usable(const ngx_str_t *boundary);
static ngx_int_t ngx_http_upload_form_fail(ngx_http_upload_form_t *form,
    const char *reason);


ngx_int_t
ngx_http_upload_form_boundary(const ngx_str_t *content_type,
    ngx_str_t *boundary)
{
    ngx_int_t  rc;
    ngx_str_t  header;

    header = *content_type;

    rc = ngx_http_upload_form_parameter(&header, "multipart/form-data",
                                        "boundary", boundary);

    if (rc == NGX_OK && !ngx_http_upload_form_usable(boundary)) {
        return NGX_ERROR;
    }

    return rc;
}


ngx_int_t
ngx_http_upload_form_init(ngx_http_upload_form_t *form,
    const ngx_str_t *boundary)
{
    ngx_memzero(form, sizeof(ngx_http_upload_form_t));

    if (!ngx_http_upload_form_usable(boundary)) {
        return ngx_http_upload_form_fail(form, "the form has no good boundary");
    }

    ngx_memcpy(form->delimiter, CRLF "--", 4);
    ngx_memcpy(form->delimiter + 4, boundary->data, boundary->len);
    form->delimiter_len = 4 + boundary->len;

    /* the first delimiter needs no CRLF before it */

    form->matched = 2;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_form_parse(void *state, ngx_str_t *in, ngx_str_t *out)
{
    ngx_int_t                rc;
    ngx_str_t                piece, taken;
    ngx_http_upload_form_t  *form;

    form = state;
    rc = NGX_AGAIN;

    if (form->reason) {
        return NGX_ERROR;
    }

    while (in->len && rc == NGX_AGAIN) {

        if (form->state == sw_payload) {
            rc = ngx_http_upload_form_payload(form, in, out);
            continue;
        }

        if (form->overhead == NGX_HTTP_UPLOAD_FORM_HEADERS) {
            return ngx_http_upload_form_fail(form,
                            "the form has too much text outside of its fields");
        }

        piece.data = in->data;
        piece.len = ngx_min(in->len,
                            NGX_HTTP_UPLOAD_FORM_HEADERS - form->overhead);

        rc = ngx_http_upload_form_step(form, &piece);

        ngx_http_upload_framing_take(in, &taken, piece.data - in->data);
        form->overhead += taken.len;
    }

    return (rc == NGX_AGAIN && form->state == sw_done) ? NGX_DONE : rc;
}


ngx_int_t
ngx_http_upload_form_pair(ngx_str_t *rest, ngx_str_t *name, ngx_str_t *value)
{
    while (rest->len) {
        (void) ngx_http_upload_split(rest, '&', value);

        if (value->len) {
            (void) ngx_http_upload_split(value, '=', name);
            return NGX_OK;
        }
    }

    return NGX_DONE;
}


void
ngx_http_upload_form_unescape(ngx_str_t *s)
{
    u_char  ch;
    size_t  i, n;

    n = 0;

    for (i = 0; i < s->len; i++) {
        ch = s->data[i];

        if (ch == '+') {
            ch = ' ';

        } else if (ch == '%' && s->len - i > 2
                   && ngx_http_upload_hex_decode(&ch, 1, s->data + i + 1, 2)
                      == NGX_OK)
        {
            i += 2;
        }

        s->data[n++] = ch;
    }

    s->len = n;
}


/* consumes some of what lies outside of the fields' payload */

static ngx_int_t
ngx_http_upload_form_step(ngx_http_upload_form_t *form, ngx_str_t *in)
{
    ngx_int_t  rc;
    ngx_str_t  text;

    switch (form->state) {

    case sw_preamble:
        (void) ngx_http_upload_form_scan(form, in, &text);
        return NGX_AGAIN;

    case sw_header:
        rc = ngx_http_upload_framing_line(in, form->line, sizeof(form->line),
                                          &form->line_len, &text);

        if (rc == NGX_ERROR) {
            return ngx_http_upload_form_fail(form,
                                             "a field's header is too long");
        }

        return (rc == NGX_OK) ? ngx_http_upload_form_header(form, &text) : rc;

    case sw_done:
        ngx_http_upload_framing_take(in, &text, in->len);
        return NGX_AGAIN;

    default:
        ngx_http_upload_framing_take(in, &text, 1);
        return ngx_http_upload_form_delimited(form, *text.data);
    }
}


static ngx_int_t
ngx_http_upload_form_payload(ngx_http_upload_form_t *form, ngx_str_t *in,
    ngx_str_t *out)
{
    ngx_int_t  rc;

    rc = ngx_http_upload_form_scan(form, in, out);

    if (rc == NGX_OK) {
        form->received += (off_t) out->len;
    }

    if (form->length != -1
        && (form->received > form->length
            || (rc == NGX_DONE && form->received < form->length)))
    {
        return ngx_http_upload_form_fail(form,
                       "a field is not as long as its Content-Length says");
    }

    if (rc == NGX_DONE) {
        form->overhead = 0;
        return NGX_AGAIN;
    }

    return rc;
}


/*
 * Returns NGX_OK with bytes that come before the next delimiter, NGX_DONE
 * once that has been consumed, or NGX_AGAIN.
 */

static ngx_int_t
ngx_http_upload_form_scan(ngx_http_upload_form_t *form, ngx_str_t *in,
    ngx_str_t *out)
{
    size_t     n;
    ngx_str_t  matching;

    if (form->matched == 0) {
        ngx_http_upload_framing_take(in, out,
                                     ngx_http_upload_form_search(form, in));

        if (out->len) {
            return NGX_OK;
        }
    }

    n = ngx_min(in->len, form->delimiter_len - form->matched);

    if (ngx_memcmp(in->data, form->delimiter + form->matched, n) != 0) {
        out->data = form->delimiter;
        out->len = form->matched;
        form->matched = 0;

        return NGX_OK;
    }

    ngx_http_upload_framing_take(in, &matching, n);
    form->matched += n;

    if (form->matched < form->delimiter_len) {
        return NGX_AGAIN;
    }

    form->matched = 0;
    form->state = sw_delimited;

    return NGX_DONE;
}


/* the offset of the delimiter, or of a start of it that ends the input */

static size_t
ngx_http_upload_form_search(ngx_http_upload_form_t *form, const ngx_str_t *in)
{
    u_char  *p;
    size_t   n;

    p = memmem(in->data, in->len, form->delimiter, form->delimiter_len);

    if (p) {
        return p - in->data;
    }

    for (n = ngx_min(in->len, form->delimiter_len - 1); n; n--) {
        if (ngx_memcmp(in->data + in->len - n, form->delimiter, n) == 0) {
            break;
        }
    }

    return in->len - n;
}


/* the rest of a delimiter's line, byte by byte */

static ngx_int_t
ngx_http_upload_form_delimited(ngx_http_upload_form_t *form, u_char ch)
{
    if (ch == '-' && form->state != sw_padding) {
        form->state = (form->state == sw_dash) ? sw_done : sw_dash;
        return NGX_AGAIN;
    }

    if (form->state == sw_dash
        || (ch != ' ' && ch != '\t' && ch != CR && ch != LF))
    {
        return ngx_http_upload_form_fail(form,
                                       "a boundary is followed by other text");
    }

    if (ch != LF) {
        form->state = sw_padding;
        return NGX_AGAIN;
    }

    if (form->fields++ == NGX_HTTP_UPLOAD_FORM_FIELDS) {
        return ngx_http_upload_form_fail(form, "the form has too many fields");
    }

    ngx_str_null(&form->name);
    form->length = -1;
    form->received = 0;
    form->state = sw_header;

    return NGX_AGAIN;
}


static ngx_int_t
ngx_http_upload_form_header(ngx_http_upload_form_t *form, ngx_str_t *line)
{
    ngx_str_t  name;

    if (line->len == 0) {

        if (form->name.data == NULL) {
            return ngx_http_upload_form_fail(form, "a field has no name");
        }

        form->state = sw_payload;

        return NGX_HTTP_UPLOAD_FORM_FIELD;
    }

    if (!ngx_http_upload_split(line, ':', &name)) {
        return ngx_http_upload_form_fail(form, "a field's header is malformed");
    }

    ngx_http_upload_trim(line);

    if (ngx_http_upload_word_equal(name.data, name.len,
                                   "content-disposition"))
    {
        return ngx_http_upload_form_name(form, line);
    }

    if (!ngx_http_upload_word_equal(name.data, name.len, "content-length")) {
        return NGX_AGAIN;
    }

    if (form->length == -1) {
        form->length = ngx_http_upload_decimal(line->data, line->len);

        if (form->length != NGX_ERROR) {
            return NGX_AGAIN;
        }
    }

    return ngx_http_upload_form_fail(form,
                          "a field's Content-Length is malformed or repeated");
}


static ngx_int_t
ngx_http_upload_form_name(ngx_http_upload_form_t *form, ngx_str_t *disposition)
{
    ngx_str_t  name;

    if (form->name.data) {
        return ngx_http_upload_form_fail(form, "a field has two names");
    }

    if (ngx_http_upload_form_parameter(disposition, "form-data", "name", &name)
        != NGX_OK)
    {
        return ngx_http_upload_form_fail(form, "a field has no name");
    }

    if (name.len > sizeof(form->name_data)) {
        return ngx_http_upload_form_fail(form, "a field's name is too long");
    }

    ngx_memcpy(form->name_data, name.data, name.len);

    form->name.data = form->name_data;
    form->name.len = name.len;

    return NGX_AGAIN;
}


/*
 * Finds a parameter in "type; name=value; ...".  Returns NGX_DECLINED for
 * another type, and NGX_ERROR if the parameter is not there.
 */

static ngx_int_t
ngx_http_upload_form_parameter(ngx_str_t *header, const char *type,
    const char *name, ngx_str_t *value)
{
    ngx_str_t  word, flag;

    (void) ngx_http_upload_split(header, ';', &word);
    ngx_http_upload_trim(&word);

    if (!ngx_http_upload_word_equal(word.data, word.len, type)) {
        return NGX_DECLINED;
    }

    while (ngx_http_upload_split(header, '=', &flag)) {

        /* parameters with no value are passed over */

        while (ngx_http_upload_split(&flag, ';', &word)) { /* void */ }

        ngx_http_upload_trim(&word);

        if (ngx_http_upload_form_value(header, value) != NGX_OK) {
            break;
        }

        if (ngx_http_upload_word_equal(word.data, word.len, name)) {
            return NGX_OK;
        }
    }

    return NGX_ERROR;
}


/* takes a token, or a quoted string, whose backslashes are left in it */

static ngx_int_t
ngx_http_upload_form_value(ngx_str_t *rest, ngx_str_t *value)
{
    size_t  i;

    ngx_http_upload_trim(rest);

    if (rest->len == 0 || rest->data[0] != '"') {
        (void) ngx_http_upload_split(rest, ';', value);
        ngx_http_upload_trim(value);

        return NGX_OK;
    }

    for (i = 1; i < rest->len; i += (rest->data[i] == '\\') ? 2 : 1) {

        if (rest->data[i] == '"') {
            ngx_http_upload_framing_take(rest, value, i + 1);

            value->data++;
            value->len -= 2;

            return NGX_OK;
        }
    }

    return NGX_ERROR;
}


static ngx_uint_t
ngx_http_upload_form_usable(const ngx_str_t *boundary)
{
    return boundary->len > 0
           && boundary->len <= NGX_HTTP_UPLOAD_FORM_BOUNDARY
           && memchr(boundary->data, CR, boundary->len) == NULL;
}


static ngx_int_t
ngx_http_upload_form_fail(ngx_http_upload_form_t *form, const char *reason)
{
    form->reason = reason;

    return NGX_ERROR;
}
