
/*
 * Image headers.  The files are skeletons: their pixels are never read.
 */


#include "image.h"


#define PNG(size)  "\x89PNG\r\n\x1a\n\0\0\0\x0dIHDR" size "\x08\2\0\0\0crc."
#define PNG_SIZE   "\0\1\0\2\0\0\1\3"
#define PNG_TEXT   "\0\0\0\x0ctEXt\0\0\0\x08" "acTL....crc."
#define PNG_DATA   "\0\0\0\1IDAT.crc."
#define PNG_ACTL   "\0\0\0\x08" "acTL"

#define JPEG_SOF   "\0\x0b\x08\1\2\3\4\1\1\x11\0"

#define GIF        "GIF89a\1\2\3\4\x80\0\0,;!,;!"
#define GIF_DELAY  "!\xf9\4\0,;\0\0"
#define GIF_FRAME  ",\0\0\0\0\2\0\3\0\x81,,,,,,,,,,,,\2\2,;\1,\0"

#define WEBP(n)    "RIFF" n "\0\0\0WEBP"
#define VP8X(f)    "VP8X\x0a\0\0\0" f "\0\0\0\0\0\1\2\0\0"
#define ANMF       "ANMF\5\0\0\0ANMF.\0"


static const struct {
    const char  *name;
    ngx_str_t    file;
    const char  *want;
} cases[] = {
    { "PNG", ngx_string(PNG(PNG_SIZE) PNG_TEXT PNG_DATA), "png 65538x259/1" },
    { "APNG", ngx_string(PNG(PNG_SIZE) PNG_TEXT PNG_ACTL "\0\0\1\1"),
      "png 65538x259/257" },
    { "APNG of no frames", ngx_string(PNG(PNG_SIZE) PNG_ACTL "\0\0\0\0"),
      "png 65538x259/1" },
    { "acTL after the pixels",
      ngx_string(PNG(PNG_SIZE) PNG_DATA PNG_ACTL "\0\0\0\2"),
      "png 65538x259/1" },
    { "PNG of no width", ngx_string(PNG("\0\0\0\0\0\0\0\1") PNG_DATA), "none" },
    { "PNG too wide", ngx_string(PNG("\x80\0\0\0\0\0\0\1") PNG_DATA), "none" },
    { "PNG of no pixels", ngx_string(PNG(PNG_SIZE) "\0\0\0\0IEND"), "none" },
    { "PNG cut short", ngx_string(PNG(PNG_SIZE)), "none+" },

    { "JPEG", ngx_string("\xff\xd8\xff\xc0" JPEG_SOF), "jpeg 772x258/1" },
    { "progressive JPEG after a thumbnail, tables and fill",
      ngx_string("\xff\xd8\xff\xe1\0\x0d\xff\xd8\xff\xc0\0\x0b\x08\0\1\0\1"
                 "\xff\xc4\0\2..\xff\xd0\xff\xff\xc2" JPEG_SOF),
      "jpeg 772x258/1" },
    { "JPEG with no frame", ngx_string("\xff\xd8\xff\xda\0\2"), "none" },
    { "JPEG with a bad length", ngx_string("\xff\xd8\xff\xe0\0\1"), "none" },

    { "GIF", ngx_string(GIF GIF_FRAME ";"), "gif 513x1027/1" },
    { "animated GIF",
      ngx_string(GIF GIF_DELAY GIF_FRAME GIF_DELAY GIF_FRAME "\0" GIF_FRAME ";"
                 GIF_FRAME), "gif 513x1027/3" },
    { "GIF cut short", ngx_string(GIF GIF_FRAME GIF_FRAME), "gif 513x1027/2+" },
    { "GIF with no screen", ngx_string("GIF87a\0\0\0\0\0\0\0" GIF_FRAME ";"),
      "gif 2x3/1" },
    { "GIF of no frames", ngx_string(GIF ";"), "none" },

    { "lossy WebP",
      ngx_string(WEBP("\x16") "VP8 \x0a\0\0\0...\x9d\1\x2a\1\xc2\3\x44"),
      "webp 513x1027/1" },
    { "lossless WebP", ngx_string(WEBP("\x12") "VP8L\5\0\0\0\x2f\4\x80\1\x10"),
      "webp 5x7/1" },
    { "extended WebP", ngx_string(WEBP("\x7f") VP8X("\x10")),
      "webp 65537x3/1" },
    { "animated WebP",
      ngx_string(WEBP("\x40") VP8X("\2") "ANIM\6\0\0\0......" ANMF ANMF ANMF),
      "webp 65537x3/2" },
    { "WebP cut short", ngx_string(WEBP("\x7f") VP8X("\2") ANMF),
      "webp 65537x3/1+" },
    { "WebP with no start code",
      ngx_string(WEBP("\x16") "VP8 \x0a\0\0\0.........."), "none" },

    { "a sound", ngx_string("RIFF\x24\0\0\0WAVEfmt "), "none" },
    { "text", ngx_string("GIFs are animated"), "none" },
    { "other text", ngx_string("<svg/>"), "none" },
    { "nothing", ngx_string(""), "none+" }
};


int
main(void)
{
    int     pass;
    char    got[IMAGE_VERDICT];
    size_t  i, most;

    for (i = 0; i < countof(cases); i++) {
        pass = 1;

        for (most = 0; most < 30 && pass; most++) {
            image_run(got, cases[i].file.data, cases[i].file.len, most);

            pass = tap_same_mem(got, strlen(got), cases[i].want,
                                strlen(cases[i].want));
        }

        ok(pass, "%s", cases[i].name);
    }

    return done_testing();
}
