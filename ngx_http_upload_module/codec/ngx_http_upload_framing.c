
/*
 * What the parsers of body framings share.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_framing.h"


void
ngx_http_upload_framing_take(ngx_str_t *in, ngx_str_t *out, uint64_t n)
{
    out->data = in->data;
    out->len = (size_t) ngx_min(n, (uint64_t) in->len);

    in->data += out->len;
    in->len -= out->len;
}


ngx_int_t
ngx_http_upload_framing_line(ngx_str_t *in, u_char *buffer, size_t size,
    size_t *used, ngx_str_t *line)
{
    u_char     *lf;
    size_t      n;
    ngx_str_t   piece;

    n = ngx_min(in->len, size - *used);
    lf = memchr(in->data, LF, n);

    ngx_http_upload_framing_take(in, &piece,
                                 lf ? (size_t) (lf + 1 - in->data) : n);

    ngx_memcpy(buffer + *used, piece.data, piece.len);
    *used += piece.len;

    if (lf == NULL) {
        return (*used == size) ? NGX_ERROR : NGX_AGAIN;
    }

    line->data = buffer;
    line->len = *used - 1;

    if (line->len && buffer[line->len - 1] == CR) {
        line->len--;
    }

    *used = 0;

    return NGX_OK;
}
