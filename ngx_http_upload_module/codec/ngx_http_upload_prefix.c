
/*
 * Whether the path of a URL stays under a prefix.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_prefix.h"
#include "ngx_http_upload_text.h"


/*
 * Servers differ in what ends a segment, and in whether they decode first, so
 * any segment that begins with two dots counts, however it is written.
 */

static ngx_uint_t
ngx_http_upload_prefix_climbs(const ngx_str_t *path)
{
    u_char     ch;
    size_t     i;
    ngx_int_t  dots;

    dots = -1;

    for (i = 0; i < path->len; i++) {
        ch = path->data[i];

        /* "%252e" is a dot to one who decodes twice */

        while (ch == '%' && path->len - i > 2
               && ngx_http_upload_hex_decode(&ch, 1, path->data + i + 1, 2)
                  == NGX_OK)
        {
            i += 2;
        }

        /* an escape whose digits are escaped themselves may be anything */

        if (ch == '%'
            && memchr(path->data + i + 1, '%', ngx_min(path->len - i - 1, 2)))
        {
            return 1;
        }

        if (ch == '/' || ch == '\\') {
            dots = 0;

        } else if (ch != '.') {
            dots = -1;

        } else if (dots != -1 && ++dots == 2) {
            return 1;
        }
    }

    return 0;
}


ngx_uint_t
ngx_http_upload_prefix_covers(const ngx_str_t *prefix, const ngx_str_t *uri)
{
    ngx_str_t  query, path;

    query = *uri;

    (void) ngx_http_upload_split(&query, '?', &path);

    if (prefix->len == 0
        || path.len < prefix->len
        || ngx_memcmp(path.data, prefix->data, prefix->len) != 0)
    {
        return 0;
    }

    return (path.len == prefix->len
            || path.data[prefix->len - 1] == '/'
            || path.data[prefix->len] == '/')
           && !ngx_http_upload_prefix_climbs(&path);
}
