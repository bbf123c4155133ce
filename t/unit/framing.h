
/*
 * Runs a framing's parser over a body in pieces, for unit tests and fuzzers.
 * Each piece has an allocation of its own, so that AddressSanitizer notices
 * a read past it or a pointer that was kept.
 */


#ifndef _FRAMING_H_INCLUDED_
#define _FRAMING_H_INCLUDED_


#include "tap.h"
#include "ngx_http_upload_form.h"


typedef struct {
    ngx_int_t   rc;             /* the parser's last word */
    u_char     *text;           /* the payload, with "[name]" before a field */
    size_t      len;
    size_t      size;
} framing_result_t;


static tap_unused void
framing_append(framing_result_t *result, const void *data, size_t len)
{
    if (len > result->size - result->len) {
        abort();                /* more came out than went in */
    }

    memcpy(result->text + result->len, data, len);
    result->len += len;
}


static tap_unused void
framing_piece(framing_result_t *result, ngx_http_upload_framing_pt parse,
    void *state, ngx_str_t in)
{
    ngx_str_t                out;
    ngx_http_upload_form_t  *form;

    for ( ;; ) {
        result->rc = parse(state, &in, &out);

        if (result->rc == NGX_OK && out.len) {
            framing_append(result, out.data, out.len);

        } else if (result->rc == NGX_HTTP_UPLOAD_FORM_FIELD) {
            form = state;

            framing_append(result, "[", 1);
            framing_append(result, form->name.data, form->name.len);
            framing_append(result, "]", 1);

        } else if (result->rc == NGX_ERROR
                   || (result->rc != NGX_OK && in.len == 0))
        {
            return;

        } else {
            abort();            /* an empty run, or input left over */
        }
    }
}


/* pieces have 1 to "most" bytes, or 0 for one piece; free the result's text */

static tap_unused framing_result_t
framing_run(ngx_http_upload_framing_pt parse, void *state, const u_char *body,
    size_t len, size_t most)
{
    size_t            at;
    ngx_str_t         in;
    framing_result_t  result;

    result.rc = NGX_AGAIN;
    result.text = tap_alloc(len);
    result.len = 0;
    result.size = len;

    for (at = 0; at < len; at += in.len) {
        in = tap_piece(body + at, len - at, most);
        framing_piece(&result, parse, state, in);
        free(in.data);
    }

    return result;
}


#endif /* _FRAMING_H_INCLUDED_ */
