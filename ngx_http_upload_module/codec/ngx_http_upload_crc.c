
/*
 * CRC-64/NVME, and the joining of two CRCs.  A number here is a polynomial
 * over GF(2), reflected: its lowest bit is the highest power of x.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_bytes.h"
#include "ngx_http_upload_crc.h"

#if (NGX_HTTP_UPLOAD_X86)
#include <immintrin.h>
#endif


#define NGX_HTTP_UPLOAD_CLMUL  __attribute__((target("pclmul")))


static void ngx_http_upload_crc64_prepare(void);
static uint64_t ngx_http_upload_crc64_lookup(uint64_t crc, const u_char *p,
    size_t len);
#if (NGX_HTTP_UPLOAD_X86)
static NGX_HTTP_UPLOAD_CLMUL uint64_t ngx_http_upload_crc64_fold(uint64_t crc,
    const u_char *p, size_t len);
#endif
static uint64_t ngx_http_upload_crc_shift(const ngx_http_upload_crc_t *model,
    uint64_t a, ngx_uint_t bits);
static uint64_t ngx_http_upload_crc_multiply(const ngx_http_upload_crc_t *model,
    uint64_t a, uint64_t b);


ngx_http_upload_crc_t  ngx_http_upload_crc32 =
    { 0xedb88320, 0x80000000, { 0 } };

ngx_http_upload_crc_t  ngx_http_upload_crc32c =
    { 0x82f63b78, 0x80000000, { 0 } };

ngx_http_upload_crc_t  ngx_http_upload_crc64 =
    { 0x9a6c9329ac4bc9b5, 0x8000000000000000, { 0 } };


/* [n][byte] is the remainder of that byte followed by n zero bytes */
static uint64_t  ngx_http_upload_crc64_table[8][256];

/* what moves the two halves of 16 bytes of data 64 bytes further on */
static uint64_t  ngx_http_upload_crc64_factors[2];


uint64_t
ngx_http_upload_crc64_update(uint64_t crc, const u_char *data, size_t len)
{
    if (ngx_http_upload_crc64_factors[0] == 0) {
        ngx_http_upload_crc64_prepare();
    }

#if (NGX_HTTP_UPLOAD_X86)

    if (len >= 128 && __builtin_cpu_supports("pclmul")) {
        return ~ngx_http_upload_crc64_fold(~crc, data, len);
    }

#endif

    return ~ngx_http_upload_crc64_lookup(~crc, data, len);
}


uint64_t
ngx_http_upload_crc_combine(ngx_http_upload_crc_t *model, uint64_t crc1,
    uint64_t crc2, uint64_t len2)
{
    uint64_t    *powers;
    ngx_uint_t   i;

    powers = model->powers;

    if (powers[0] == 0) {
        powers[0] = ngx_http_upload_crc_shift(model, model->one, 8);

        for (i = 1; i < 64; i++) {
            powers[i] = ngx_http_upload_crc_multiply(model, powers[i - 1],
                                                     powers[i - 1]);
        }
    }

    /* crc1 * x^(8 * len2) + crc2; the inversions cancel out */

    for (i = 0; len2; i++, len2 >>= 1) {
        if (len2 & 1) {
            crc1 = ngx_http_upload_crc_multiply(model, crc1, powers[i]);
        }
    }

    return crc1 ^ crc2;
}


static void
ngx_http_upload_crc64_prepare(void)
{
    uint64_t                r;
    ngx_uint_t              byte, n;
    ngx_http_upload_crc_t  *model;

    model = &ngx_http_upload_crc64;

    for (byte = 0; byte < 256; byte++) {
        r = byte;

        for (n = 0; n < 8; n++) {
            r = ngx_http_upload_crc_shift(model, r, 8);
            ngx_http_upload_crc64_table[n][byte] = r;
        }
    }

    /* a carry-less product of reflected numbers has a factor x too many */

    r = ngx_http_upload_crc_shift(model, model->one, 512 - 1);

    ngx_http_upload_crc64_factors[0] = ngx_http_upload_crc_shift(model, r, 64);
    ngx_http_upload_crc64_factors[1] = r;
}


static uint64_t
ngx_http_upload_crc64_lookup(uint64_t crc, const u_char *p, size_t len)
{
    uint64_t  (*t)[256];

    t = ngx_http_upload_crc64_table;

    for ( /* void */ ; len >= 8; p += 8, len -= 8) {
        crc ^= ngx_http_upload_get_le(p, 8);

        crc = t[7][crc & 0xff] ^ t[6][crc >> 8 & 0xff]
              ^ t[5][crc >> 16 & 0xff] ^ t[4][crc >> 24 & 0xff]
              ^ t[3][crc >> 32 & 0xff] ^ t[2][crc >> 40 & 0xff]
              ^ t[1][crc >> 48 & 0xff] ^ t[0][crc >> 56];
    }

    while (len--) {
        crc = t[0][(crc ^ *p++) & 0xff] ^ crc >> 8;
    }

    return crc;
}


#if (NGX_HTTP_UPLOAD_X86)

#define ngx_http_upload_crc64_load(p)  _mm_loadu_si128((const __m128i *) (p))

#define ngx_http_upload_crc64_onto(x, factors, p)                             \
    (_mm_clmulepi64_si128(x, factors, 0x00)                                   \
     ^ _mm_clmulepi64_si128(x, factors, 0x11)                                 \
     ^ ngx_http_upload_crc64_load(p))


/*
 * Folds each 64 bytes onto the next 64, which keeps the remainder, and leaves
 * the last of them to the tables.
 */

static NGX_HTTP_UPLOAD_CLMUL uint64_t
ngx_http_upload_crc64_fold(uint64_t crc, const u_char *p, size_t len)
{
    __m128i  factors, a, b, c, d, folded[4];

    factors = ngx_http_upload_crc64_load(ngx_http_upload_crc64_factors);

    a = ngx_http_upload_crc64_load(p) ^ _mm_cvtsi64_si128((long long) crc);
    b = ngx_http_upload_crc64_load(p + 16);
    c = ngx_http_upload_crc64_load(p + 32);
    d = ngx_http_upload_crc64_load(p + 48);

    for (p += 64, len -= 64; len >= 64; p += 64, len -= 64) {
        a = ngx_http_upload_crc64_onto(a, factors, p);
        b = ngx_http_upload_crc64_onto(b, factors, p + 16);
        c = ngx_http_upload_crc64_onto(c, factors, p + 32);
        d = ngx_http_upload_crc64_onto(d, factors, p + 48);
    }

    folded[0] = a;
    folded[1] = b;
    folded[2] = c;
    folded[3] = d;

    crc = ngx_http_upload_crc64_lookup(0, (u_char *) folded, sizeof(folded));

    return ngx_http_upload_crc64_lookup(crc, p, len);
}

#endif


/* a * x^bits, modulo the polynomial */

static uint64_t
ngx_http_upload_crc_shift(const ngx_http_upload_crc_t *model, uint64_t a,
    ngx_uint_t bits)
{
    while (bits--) {
        a = a >> 1 ^ (a & 1) * model->polynomial;
    }

    return a;
}


static uint64_t
ngx_http_upload_crc_multiply(const ngx_http_upload_crc_t *model, uint64_t a,
    uint64_t b)
{
    uint64_t  term, product;

    product = 0;

    for (term = model->one; term; term >>= 1) {
        product ^= ((a & term) != 0) * b;
        b = ngx_http_upload_crc_shift(model, b, 1);
    }

    return product;
}
