
/*
 * Runs the image reader over a file in pieces, for unit tests and fuzzers.
 */


#ifndef _IMAGE_H_INCLUDED_
#define _IMAGE_H_INCLUDED_


#include "tap.h"
#include "ngx_http_upload_image.h"


#define IMAGE_VERDICT  64


/* writes "TYPE WxH/FRAMES" or "none", then "+" if it wanted more input */

static tap_unused void
image_run(char verdict[IMAGE_VERDICT], const u_char *file, size_t len,
    size_t most)
{
    size_t                   at;
    ngx_int_t                rc;
    ngx_str_t                piece;
    const char              *more;
    ngx_http_upload_image_t  image;

    static const char *const  types[] = { "?", "png", "jpeg", "gif", "webp" };

    ngx_http_upload_image_init(&image);
    rc = NGX_AGAIN;

    for (at = 0; at < len; at += piece.len) {
        piece = tap_piece(file + at, len - at, most);
        rc = ngx_http_upload_image_update(&image, piece.data, piece.len);
        free(piece.data);
    }

    more = (rc == NGX_AGAIN) ? "+" : "";

    if (rc == NGX_AGAIN) {
        rc = ngx_http_upload_image_final(&image);
    }

    if (rc == NGX_OK) {
        (void) snprintf(verdict, IMAGE_VERDICT, "%s %ux%u/%u%s",
                        types[image.type], image.width, image.height,
                        image.frames, more);

    } else {
        (void) snprintf(verdict, IMAGE_VERDICT, "none%s", more);
    }
}


#endif /* _IMAGE_H_INCLUDED_ */
