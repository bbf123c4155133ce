
/*
 * The lines of a settings file, however an editor has saved it.
 */


#ifndef _NGX_HTTP_UPLOAD_LINES_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_LINES_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


typedef struct {
    ngx_str_t    rest;          /* not yet read */
    ngx_uint_t   number;        /* of the line last read, from 1 */
    const char  *reason;        /* after NGX_ERROR: why; quotes no content */
} ngx_http_upload_lines_t;


void ngx_http_upload_lines_init(ngx_http_upload_lines_t *lines, u_char *data,
    size_t len);

/*
 * Returns NGX_OK with the next line that says something, NGX_DONE at the end,
 * or NGX_ERROR for UTF-16 or a control character.  The line points into the
 * data, without byte-order mark, line end (LF, CRLF or CR), outer blanks and
 * comment.  A comment starts at a "#" that begins a line or follows a blank.
 */
ngx_int_t ngx_http_upload_lines_next(ngx_http_upload_lines_t *lines,
    ngx_str_t *line);

/*
 * Takes the next word, up to a space or a tab, off a line.  Returns NGX_OK,
 * or NGX_DONE if none is left.
 */
ngx_int_t ngx_http_upload_lines_word(ngx_str_t *line, ngx_str_t *word);


#endif /* _NGX_HTTP_UPLOAD_LINES_H_INCLUDED_ */
