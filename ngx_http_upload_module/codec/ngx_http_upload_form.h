
/*
 * HTML forms: multipart/form-data as a stream, and urlencoded pairs.
 */


#ifndef _NGX_HTTP_UPLOAD_FORM_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_FORM_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_framing.h"


/* the parser's own return code: a field begins, and its payload follows */
#define NGX_HTTP_UPLOAD_FORM_FIELD     1

/* limits, in bytes but for the number of fields */
#define NGX_HTTP_UPLOAD_FORM_BOUNDARY  70
#define NGX_HTTP_UPLOAD_FORM_NAME      128
#define NGX_HTTP_UPLOAD_FORM_LINE      2048    /* one header of a field */
#define NGX_HTTP_UPLOAD_FORM_HEADERS   8192    /* all between two payloads */
#define NGX_HTTP_UPLOAD_FORM_FIELDS    64


typedef struct {
    const char  *reason;        /* after NGX_ERROR: why */

    /*
     * After NGX_HTTP_UPLOAD_FORM_FIELD: the field's name, which points into
     * this state, and its own Content-Length or -1.  A field that declares a
     * length yields exactly that many bytes, or an error.
     */
    ngx_str_t    name;
    off_t        length;

    /* the rest is the parser's own */

    ngx_uint_t   state;
    ngx_uint_t   fields;        /* begun so far */
    off_t        received;      /* payload of this field so far */
    size_t       overhead;      /* bytes since the last field ended */

    size_t       matched;       /* bytes of the delimiter held back */
    size_t       delimiter_len; /* CRLF, two dashes and the boundary */
    u_char       delimiter[4 + NGX_HTTP_UPLOAD_FORM_BOUNDARY];

    size_t       line_len;      /* the header read so far */
    u_char       line[NGX_HTTP_UPLOAD_FORM_LINE];

    u_char       name_data[NGX_HTTP_UPLOAD_FORM_NAME];
} ngx_http_upload_form_t;


/*
 * Finds the boundary in a Content-Type.  Returns NGX_DECLINED if the type is
 * not multipart/form-data, and NGX_ERROR if it has no usable boundary.
 */
ngx_int_t ngx_http_upload_form_boundary(const ngx_str_t *content_type,
    ngx_str_t *boundary);

/* Copies the boundary.  Returns NGX_ERROR if it is not usable. */
ngx_int_t ngx_http_upload_form_init(ngx_http_upload_form_t *form,
    const ngx_str_t *boundary);

/* an ngx_http_upload_framing_pt; a field ends at the next FIELD or NGX_DONE */
ngx_int_t ngx_http_upload_form_parse(void *state, ngx_str_t *in,
    ngx_str_t *out);

/*
 * Takes the next pair off an urlencoded text, splitting it at the first "=",
 * and returns NGX_OK, or NGX_DONE if none is left.  Nothing is decoded.
 */
ngx_int_t ngx_http_upload_form_pair(ngx_str_t *rest, ngx_str_t *name,
    ngx_str_t *value);

/*
 * Decodes a name or a value in place: "+" is a space, "%XX" a byte, and any
 * other "%" itself.
 */
void ngx_http_upload_form_unescape(ngx_str_t *s);


#endif /* _NGX_HTTP_UPLOAD_FORM_H_INCLUDED_ */
