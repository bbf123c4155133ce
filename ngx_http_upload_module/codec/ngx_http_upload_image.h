
/*
 * The size and frame count of a PNG, JPEG, GIF or WebP image, from a stream.
 */


#ifndef _NGX_HTTP_UPLOAD_IMAGE_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_IMAGE_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


#define NGX_HTTP_UPLOAD_IMAGE_NONE  0
#define NGX_HTTP_UPLOAD_IMAGE_PNG   1
#define NGX_HTTP_UPLOAD_IMAGE_JPEG  2
#define NGX_HTTP_UPLOAD_IMAGE_GIF   3
#define NGX_HTTP_UPLOAD_IMAGE_WEBP  4


/* holds no pointer, so it may be copied */

typedef struct {
    ngx_uint_t  type;           /* the results, valid after NGX_OK */
    uint32_t    width;
    uint32_t    height;
    uint32_t    frames;

    /* the rest is the parser's own */

    ngx_uint_t  state;          /* what the next record is */
    uint64_t    skip;           /* bytes to pass over before it */
    int64_t     left;           /* of a WebP file, after this chunk */
    size_t      have;           /* how much of the record has come */
    u_char      record[24];
} ngx_http_upload_image_t;


void ngx_http_upload_image_init(ngx_http_upload_image_t *image);

/*
 * Takes the file's next bytes.  Returns NGX_AGAIN while it wants more, then
 * NGX_OK, or NGX_DECLINED if the file is no such image; more input does not
 * change either.  Counting the frames of a GIF or an animated WebP takes the
 * whole file.
 */
ngx_int_t ngx_http_upload_image_update(ngx_http_upload_image_t *image,
    const u_char *data, size_t len);

/*
 * The verdict at the file's end: NGX_OK or NGX_DECLINED.  An animation that
 * is cut short counts the frames that it has begun.
 */
ngx_int_t ngx_http_upload_image_final(const ngx_http_upload_image_t *image);


#endif /* _NGX_HTTP_UPLOAD_IMAGE_H_INCLUDED_ */
