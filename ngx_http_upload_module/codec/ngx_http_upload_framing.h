
/*
 * The shape of a parser that strips a framing from a request body.
 */


#ifndef _NGX_HTTP_UPLOAD_FRAMING_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_FRAMING_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


/*
 * Consumes bytes from the front of "in", and returns:
 *
 *   NGX_OK      "out" is a run of payload, never empty.  It points into the
 *               input, or into the state for bytes that had to be held back,
 *               and is valid until the next call.  Call again, even if "in"
 *               is now empty.
 *   NGX_AGAIN   "in" is used up.
 *   NGX_DONE    the framing has ended and "in" is used up.  Input that comes
 *               later gets NGX_DONE again, or NGX_ERROR.
 *   NGX_ERROR   the state's "reason" says why.  Later calls fail too.
 *
 * A framing may add positive codes of its own; call again after those.
 * Input may be split anywhere, and no pointer to it is kept.  A body that
 * ends before NGX_DONE has been cut short.
 */

typedef ngx_int_t (*ngx_http_upload_framing_pt)(void *state, ngx_str_t *in,
    ngx_str_t *out);


/* For the parsers: moves up to n bytes from the front of "in" to "out". */
void ngx_http_upload_framing_take(ngx_str_t *in, ngx_str_t *out, uint64_t n);

/*
 * For the parsers: gathers a line in a buffer that holds *used bytes of it.
 * Returns NGX_AGAIN, NGX_ERROR if it does not fit, or NGX_OK with the line,
 * which its end (CRLF or LF) follows in the buffer, and with *used reset.
 */
ngx_int_t ngx_http_upload_framing_line(ngx_str_t *in, u_char *buffer,
    size_t size, size_t *used, ngx_str_t *line);


#endif /* _NGX_HTTP_UPLOAD_FRAMING_H_INCLUDED_ */
