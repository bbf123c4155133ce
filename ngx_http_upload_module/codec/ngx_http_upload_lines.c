
/*
 * The lines of a settings file, however an editor has saved it.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_lines.h"
#include "ngx_http_upload_text.h"


static ngx_uint_t ngx_http_upload_lines_utf16(const ngx_str_t *s);
static void ngx_http_upload_lines_take(ngx_str_t *rest, ngx_str_t *line);
static ngx_int_t ngx_http_upload_lines_clean(ngx_str_t *line);


void
ngx_http_upload_lines_init(ngx_http_upload_lines_t *lines, u_char *data,
    size_t len)
{
    lines->rest.data = data;
    lines->rest.len = len;
    lines->number = 0;
    lines->reason = NULL;
}


ngx_int_t
ngx_http_upload_lines_next(ngx_http_upload_lines_t *lines, ngx_str_t *line)
{
    while (lines->rest.len) {
        lines->number++;

        if (lines->number == 1 && ngx_http_upload_lines_utf16(&lines->rest)) {
            lines->reason = "the file is in UTF-16, save it as UTF-8";
            return NGX_ERROR;
        }

        ngx_http_upload_lines_take(&lines->rest, line);

        if (ngx_http_upload_lines_clean(line) != NGX_OK) {
            lines->reason = "the line has a control character";
            return NGX_ERROR;
        }

        if (line->len) {
            return NGX_OK;
        }
    }

    return NGX_DONE;
}


ngx_int_t
ngx_http_upload_lines_word(ngx_str_t *line, ngx_str_t *word)
{
    ngx_http_upload_trim(line);

    word->data = line->data;
    word->len = 0;

    while (line->len && *line->data != ' ' && *line->data != '\t') {
        line->data++;
        line->len--;
        word->len++;
    }

    return word->len ? NGX_OK : NGX_DONE;
}


/* by its byte-order mark, or by the zero half of an ASCII character */

static ngx_uint_t
ngx_http_upload_lines_utf16(const ngx_str_t *s)
{
    return s->len >= 2
           && (ngx_memcmp(s->data, "\xff\xfe", 2) == 0
               || ngx_memcmp(s->data, "\xfe\xff", 2) == 0
               || (s->data[0] == '\0') != (s->data[1] == '\0'));
}


static void
ngx_http_upload_lines_take(ngx_str_t *rest, ngx_str_t *line)
{
    u_char  *p, *last;

    p = rest->data;
    last = p + rest->len;

    /* files that were joined have marks further down as well */

    if (rest->len >= 3 && ngx_memcmp(p, "\xef\xbb\xbf", 3) == 0) {
        p += 3;
    }

    line->data = p;

    while (p < last && *p != CR && *p != LF) {
        p++;
    }

    line->len = p - line->data;

    if (p < last && *p == CR) {
        p++;
    }

    if (p < last && *p == LF) {
        p++;
    }

    rest->data = p;
    rest->len = last - p;
}


static ngx_int_t
ngx_http_upload_lines_clean(ngx_str_t *line)
{
    u_char      ch;
    size_t      i;
    ngx_uint_t  blank;

    blank = 1;

    for (i = 0; i < line->len; i++) {
        ch = line->data[i];

        if (ch == '#' && blank) {
            break;
        }

        blank = (ch == ' ' || ch == '\t');

        if (!blank && (ch < ' ' || ch == 0x7f)) {
            return NGX_ERROR;
        }
    }

    line->len = i;
    ngx_http_upload_trim(line);

    return NGX_OK;
}
