
/*
 * The size and frame count of a PNG, JPEG, GIF or WebP image, from a stream.
 *
 * Each state reads a record of a few bytes, and says how many bytes to skip
 * and which record to read next.  The file is judged by its structure alone:
 * nothing is decompressed.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_bytes.h"
#include "ngx_http_upload_image.h"


#define ngx_http_upload_image_has(p, text)                                    \
    (ngx_memcmp(p, text, sizeof(text) - 1) == 0)

#define ngx_http_upload_image_le(p, size)                                     \
    ((uint32_t) ngx_http_upload_get_le(p, size))

#define ngx_http_upload_image_be(p, size)                                     \
    ((uint32_t) ngx_http_upload_get_be(p, size))

/* the size of the colour table that a GIF's flags announce */
#define ngx_http_upload_image_colours(flags)                                  \
    (((flags) & 0x80) ? 6u << ((flags) & 7) : 0)


/* the record that comes next */

enum {
    sw_magic = 0,
    sw_png_header,
    sw_png_chunk,
    sw_png_animation,
    sw_jpeg_fill,
    sw_jpeg_marker,
    sw_jpeg_segment,
    sw_jpeg_frame,
    sw_gif_header,
    sw_gif_block,
    sw_gif_frame,
    sw_gif_data,
    sw_webp_header,
    sw_webp_chunk,
    sw_webp_lossy,
    sw_webp_lossless,
    sw_webp_extended,
    sw_done
};


/*
 * A reader gets the record in p, may set image->skip, and returns the next
 * state.  At sw_done, the image is good if it has a size and a frame.
 */

typedef struct {
    size_t        size;
    ngx_uint_t  (*read)(ngx_http_upload_image_t *image, const u_char *p);
} ngx_http_upload_image_record_t;


static ngx_uint_t ngx_http_upload_image_magic(
    ngx_http_upload_image_t *image, const u_char *p);
static ngx_uint_t ngx_http_upload_image_png_header(
    ngx_http_upload_image_t *image, const u_char *p);
static ngx_uint_t ngx_http_upload_image_png_chunk(
    ngx_http_upload_image_t *image, const u_char *p);
static ngx_uint_t ngx_http_upload_image_png_animation(
    ngx_http_upload_image_t *image, const u_char *p);
static ngx_uint_t ngx_http_upload_image_jpeg_fill(
    ngx_http_upload_image_t *image, const u_char *p);
static ngx_uint_t ngx_http_upload_image_jpeg_marker(
    ngx_http_upload_image_t *image, const u_char *p);
static ngx_uint_t ngx_http_upload_image_jpeg_segment(
    ngx_http_upload_image_t *image, const u_char *p);
static ngx_uint_t ngx_http_upload_image_jpeg_frame(
    ngx_http_upload_image_t *image, const u_char *p);
static ngx_uint_t ngx_http_upload_image_gif_header(
    ngx_http_upload_image_t *image, const u_char *p);
static ngx_uint_t ngx_http_upload_image_gif_block(
    ngx_http_upload_image_t *image, const u_char *p);
static ngx_uint_t ngx_http_upload_image_gif_frame(
    ngx_http_upload_image_t *image, const u_char *p);
static ngx_uint_t ngx_http_upload_image_gif_data(
    ngx_http_upload_image_t *image, const u_char *p);
static ngx_uint_t ngx_http_upload_image_webp_header(
    ngx_http_upload_image_t *image, const u_char *p);
static ngx_uint_t ngx_http_upload_image_webp_chunk(
    ngx_http_upload_image_t *image, const u_char *p);
static ngx_uint_t ngx_http_upload_image_webp_lossy(
    ngx_http_upload_image_t *image, const u_char *p);
static ngx_uint_t ngx_http_upload_image_webp_lossless(
    ngx_http_upload_image_t *image, const u_char *p);
static ngx_uint_t ngx_http_upload_image_webp_extended(
    ngx_http_upload_image_t *image, const u_char *p);


static const ngx_http_upload_image_record_t  ngx_http_upload_image_records[] = {
    [sw_magic] = { 3, ngx_http_upload_image_magic },
    [sw_png_header] = { 21, ngx_http_upload_image_png_header },
    [sw_png_chunk] = { 8, ngx_http_upload_image_png_chunk },
    [sw_png_animation] = { 4, ngx_http_upload_image_png_animation },
    [sw_jpeg_fill] = { 1, ngx_http_upload_image_jpeg_fill },
    [sw_jpeg_marker] = { 1, ngx_http_upload_image_jpeg_marker },
    [sw_jpeg_segment] = { 2, ngx_http_upload_image_jpeg_segment },
    [sw_jpeg_frame] = { 7, ngx_http_upload_image_jpeg_frame },
    [sw_gif_header] = { 10, ngx_http_upload_image_gif_header },
    [sw_gif_block] = { 1, ngx_http_upload_image_gif_block },
    [sw_gif_frame] = { 9, ngx_http_upload_image_gif_frame },
    [sw_gif_data] = { 1, ngx_http_upload_image_gif_data },
    [sw_webp_header] = { 9, ngx_http_upload_image_webp_header },
    [sw_webp_chunk] = { 8, ngx_http_upload_image_webp_chunk },
    [sw_webp_lossy] = { 10, ngx_http_upload_image_webp_lossy },
    [sw_webp_lossless] = { 5, ngx_http_upload_image_webp_lossless },
    [sw_webp_extended] = { 10, ngx_http_upload_image_webp_extended }
};


void
ngx_http_upload_image_init(ngx_http_upload_image_t *image)
{
    ngx_memzero(image, sizeof(ngx_http_upload_image_t));
}


ngx_int_t
ngx_http_upload_image_update(ngx_http_upload_image_t *image, const u_char *data,
    size_t len)
{
    size_t                                 n;
    const ngx_http_upload_image_record_t  *record;

    while (image->state != sw_done) {

        if (len <= image->skip) {
            image->skip -= len;
            return NGX_AGAIN;
        }

        data += image->skip;
        len -= (size_t) image->skip;
        image->skip = 0;

        record = &ngx_http_upload_image_records[image->state];

        n = ngx_min(len, record->size - image->have);
        ngx_memcpy(image->record + image->have, data, n);

        image->have += n;
        data += n;
        len -= n;

        if (image->have == record->size) {
            image->have = 0;
            image->state = record->read(image, image->record);
        }
    }

    return ngx_http_upload_image_final(image);
}


ngx_int_t
ngx_http_upload_image_final(const ngx_http_upload_image_t *image)
{
    return (image->width && image->height && image->frames) ? NGX_OK
                                                            : NGX_DECLINED;
}


static ngx_uint_t
ngx_http_upload_image_magic(ngx_http_upload_image_t *image, const u_char *p)
{
    if (ngx_http_upload_image_has(p, "\x89PN")) {
        image->type = NGX_HTTP_UPLOAD_IMAGE_PNG;
        return sw_png_header;
    }

    if (ngx_http_upload_image_has(p, "\xff\xd8\xff")) {
        image->type = NGX_HTTP_UPLOAD_IMAGE_JPEG;
        return sw_jpeg_marker;
    }

    if (ngx_http_upload_image_has(p, "GIF")) {
        image->type = NGX_HTTP_UPLOAD_IMAGE_GIF;
        return sw_gif_header;
    }

    if (ngx_http_upload_image_has(p, "RIF")) {
        image->type = NGX_HTTP_UPLOAD_IMAGE_WEBP;
        return sw_webp_header;
    }

    return sw_done;
}


/* the signature's rest, then IHDR: its length, name, width and height */

static ngx_uint_t
ngx_http_upload_image_png_header(ngx_http_upload_image_t *image,
    const u_char *p)
{
    if (!ngx_http_upload_image_has(p, "G\r\n\x1a\n\0\0\0\x0dIHDR")) {
        return sw_done;
    }

    image->width = ngx_http_upload_image_be(p + 13, 4);
    image->height = ngx_http_upload_image_be(p + 17, 4);
    image->skip = 5 + 4;

    return ((image->width | image->height) >> 31) ? sw_done : sw_png_chunk;
}


/* a chunk's length and name; an animation's acTL comes before the pixels */

static ngx_uint_t
ngx_http_upload_image_png_chunk(ngx_http_upload_image_t *image, const u_char *p)
{
    if (ngx_http_upload_image_has(p, "\0\0\0\x08" "acTL")) {
        return sw_png_animation;
    }

    if (ngx_http_upload_image_has(p + 4, "IDAT")) {
        image->frames = 1;
        return sw_done;
    }

    image->skip = ngx_http_upload_get_be(p, 4) + 4;

    return ngx_http_upload_image_has(p + 4, "IEND") ? sw_done : sw_png_chunk;
}


/* the number of frames; with an impossible one, viewers show a still image */

static ngx_uint_t
ngx_http_upload_image_png_animation(ngx_http_upload_image_t *image,
    const u_char *p)
{
    image->frames = ngx_http_upload_image_be(p, 4);

    if (image->frames == 0 || image->frames >> 31) {
        image->frames = 1;
    }

    return sw_done;
}


/* a byte between segments; decoders put up with stray ones */

static ngx_uint_t
ngx_http_upload_image_jpeg_fill(ngx_http_upload_image_t *image, const u_char *p)
{
    return (*p == 0xff) ? sw_jpeg_marker : sw_jpeg_fill;
}


/* the byte after 0xff (ITU-T T.81, table B.1) */

static ngx_uint_t
ngx_http_upload_image_jpeg_marker(ngx_http_upload_image_t *image,
    const u_char *p)
{
    if (*p == 0xff) {
        return sw_jpeg_marker;
    }

    /* those with no segment */

    if (*p <= 0x01 || (*p >= 0xd0 && *p <= 0xd7)) {
        return sw_jpeg_fill;
    }

    /* another start, the end, or pixels before any frame */

    if (*p >= 0xd8 && *p <= 0xda) {
        return sw_done;
    }

    if ((*p & 0xf0) == 0xc0 && *p != 0xc4 && *p != 0xc8 && *p != 0xcc) {
        return sw_jpeg_frame;
    }

    return sw_jpeg_segment;
}


/* a segment's length, which counts itself */

static ngx_uint_t
ngx_http_upload_image_jpeg_segment(ngx_http_upload_image_t *image,
    const u_char *p)
{
    uint32_t  length;

    length = ngx_http_upload_image_be(p, 2);

    if (length < 2) {
        return sw_done;
    }

    image->skip = length - 2;

    return sw_jpeg_fill;
}


/* length, precision, height and width */

static ngx_uint_t
ngx_http_upload_image_jpeg_frame(ngx_http_upload_image_t *image,
    const u_char *p)
{
    image->height = ngx_http_upload_image_be(p + 3, 2);
    image->width = ngx_http_upload_image_be(p + 5, 2);
    image->frames = 1;

    return sw_done;
}


/* version, width, height, flags, background and aspect ratio */

static ngx_uint_t
ngx_http_upload_image_gif_header(ngx_http_upload_image_t *image,
    const u_char *p)
{
    if (!ngx_http_upload_image_has(p, "87a")
        && !ngx_http_upload_image_has(p, "89a"))
    {
        return sw_done;
    }

    image->width = ngx_http_upload_image_le(p + 3, 2);
    image->height = ngx_http_upload_image_le(p + 5, 2);
    image->skip = ngx_http_upload_image_colours(p[7]);

    return sw_gif_block;
}


/* the byte that introduces a block */

static ngx_uint_t
ngx_http_upload_image_gif_block(ngx_http_upload_image_t *image, const u_char *p)
{
    switch (*p) {

    case ',':
        return sw_gif_frame;

    case '!':
        image->skip = 1;                /* the extension's label */
        return sw_gif_data;

    case '\0':                          /* a stray terminator */
        return sw_gif_block;

    default:
        return sw_done;
    }
}


/* left, top, width, height and flags */

static ngx_uint_t
ngx_http_upload_image_gif_frame(ngx_http_upload_image_t *image, const u_char *p)
{
    uint32_t  right, bottom;

    /* viewers enlarge a screen that is too small for the first frame */

    if (image->frames == 0) {
        right = ngx_http_upload_image_le(p, 2)
                + ngx_http_upload_image_le(p + 4, 2);
        bottom = ngx_http_upload_image_le(p + 2, 2)
                 + ngx_http_upload_image_le(p + 6, 2);

        image->width = ngx_max(image->width, right);
        image->height = ngx_max(image->height, bottom);
    }

    /* the LZW code size follows the colours */

    image->skip = ngx_http_upload_image_colours(p[8]) + 1;

    return (++image->frames == NGX_MAX_INT32_VALUE) ? sw_done : sw_gif_data;
}


/* the length of a piece of a block's data, or 0 after the last one */

static ngx_uint_t
ngx_http_upload_image_gif_data(ngx_http_upload_image_t *image, const u_char *p)
{
    image->skip = *p;

    return *p ? sw_gif_data : sw_gif_block;
}


/* the signature's rest, the size, and the form's name (RFC 9649, 2.4) */

static ngx_uint_t
ngx_http_upload_image_webp_header(ngx_http_upload_image_t *image,
    const u_char *p)
{
    image->left = (int64_t) ngx_http_upload_image_le(p + 1, 4) - 4;

    return (*p == 'F' && ngx_http_upload_image_has(p + 5, "WEBP"))
           ? sw_webp_chunk : sw_done;
}


/* a chunk's name and length; the first chunk gives the image's size */

static ngx_uint_t
ngx_http_upload_image_webp_chunk(ngx_http_upload_image_t *image,
    const u_char *p)
{
    uint32_t  length;

    length = ngx_http_upload_image_le(p + 4, 4);
    image->left -= (int64_t) 8 + length + (length & 1);

    if (image->width) {
        image->frames += ngx_http_upload_image_has(p, "ANMF");
        image->skip = (uint64_t) length + (length & 1);

        return (image->left > 0) ? sw_webp_chunk : sw_done;
    }

    if (ngx_http_upload_image_has(p, "VP8 ")) {
        return sw_webp_lossy;
    }

    if (ngx_http_upload_image_has(p, "VP8L")) {
        return sw_webp_lossless;
    }

    return (ngx_http_upload_image_has(p, "VP8X") && length == 10)
           ? sw_webp_extended : sw_done;
}


/* frame tag, start code, and width and height of 14 bits (RFC 6386, 9.1) */

static ngx_uint_t
ngx_http_upload_image_webp_lossy(ngx_http_upload_image_t *image,
    const u_char *p)
{
    image->width = ngx_http_upload_image_le(p + 6, 2) & 0x3fff;
    image->height = ngx_http_upload_image_le(p + 8, 2) & 0x3fff;
    image->frames = ngx_http_upload_image_has(p + 3, "\x9d\x01\x2a");

    return sw_done;
}


/* a signature byte, then width and height of 14 bits, each less one */

static ngx_uint_t
ngx_http_upload_image_webp_lossless(ngx_http_upload_image_t *image,
    const u_char *p)
{
    uint32_t  bits;

    bits = ngx_http_upload_image_le(p + 1, 4);

    image->width = (bits & 0x3fff) + 1;
    image->height = (bits >> 14 & 0x3fff) + 1;
    image->frames = (*p == 0x2f);

    return sw_done;
}


/* flags, then width and height of 24 bits, each less one */

static ngx_uint_t
ngx_http_upload_image_webp_extended(ngx_http_upload_image_t *image,
    const u_char *p)
{
    image->width = ngx_http_upload_image_le(p + 4, 3) + 1;
    image->height = ngx_http_upload_image_le(p + 7, 3) + 1;

    if (*p & 0x02) {
        return sw_webp_chunk;           /* animated */
    }

    image->frames = 1;

    return sw_done;
}
