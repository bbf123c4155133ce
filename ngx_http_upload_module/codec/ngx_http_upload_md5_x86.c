
/*
 * The MD5 kernels for AVX2 and AVX-512.  A vector holds the same word of 8 or
 * 16 streams.  Each function names its instruction set, so the file needs no
 * compiler flag.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_md5.h"
#include "ngx_http_upload_md5_kernel.h"


#if (NGX_HTTP_UPLOAD_X86)

#include <immintrin.h>


#define NGX_HTTP_UPLOAD_AVX2    __attribute__((target("avx2")))
#define NGX_HTTP_UPLOAD_AVX512  __attribute__((target("avx512f,avx512vl")))
#define NGX_HTTP_UPLOAD_INLINE  __attribute__((always_inline)) ngx_inline


typedef uint32_t  ngx_http_upload_v8_t __attribute__((vector_size(32)));
typedef uint32_t  ngx_http_upload_v16_t __attribute__((vector_size(64)));


/*
 * Turning blocks into vectors.  A row has 16 bytes from each of the streams
 * 0, 4, 8 and so on, counted from data.  Four rows, transposed within each
 * 128 bits, are four consecutive words of all the streams in order.
 */

#define ngx_http_upload_md5_piece(p)  _mm_loadu_si128((const __m128i *) (p))

#define ngx_http_upload_md5_transpose(bits, type, w, data, at)                \
    {                                                                         \
        __m##bits##i  r0, r1, r2, r3, lo01, hi01, lo23, hi23;                 \
                                                                              \
        r0 = ngx_http_upload_md5_row##bits(data, at);                         \
        r1 = ngx_http_upload_md5_row##bits((data) + 1, at);                   \
        r2 = ngx_http_upload_md5_row##bits((data) + 2, at);                   \
        r3 = ngx_http_upload_md5_row##bits((data) + 3, at);                   \
                                                                              \
        lo01 = _mm##bits##_unpacklo_epi32(r0, r1);                            \
        hi01 = _mm##bits##_unpackhi_epi32(r0, r1);                            \
        lo23 = _mm##bits##_unpacklo_epi32(r2, r3);                            \
        hi23 = _mm##bits##_unpackhi_epi32(r2, r3);                            \
                                                                              \
        (w)[0] = (type) _mm##bits##_unpacklo_epi64(lo01, lo23);               \
        (w)[1] = (type) _mm##bits##_unpackhi_epi64(lo01, lo23);               \
        (w)[2] = (type) _mm##bits##_unpacklo_epi64(hi01, hi23);               \
        (w)[3] = (type) _mm##bits##_unpackhi_epi64(hi01, hi23);               \
    }


static NGX_HTTP_UPLOAD_INLINE NGX_HTTP_UPLOAD_AVX2 __m256i
ngx_http_upload_md5_row256(const u_char *const *data, size_t at)
{
    return _mm256_inserti128_si256(
               _mm256_castsi128_si256(ngx_http_upload_md5_piece(data[0] + at)),
               ngx_http_upload_md5_piece(data[4] + at), 1);
}


static NGX_HTTP_UPLOAD_INLINE NGX_HTTP_UPLOAD_AVX512 __m512i
ngx_http_upload_md5_row512(const u_char *const *data, size_t at)
{
    return _mm512_inserti64x4(
               _mm512_castsi256_si512(ngx_http_upload_md5_row256(data, at)),
               ngx_http_upload_md5_row256(data + 8, at), 1);
}


/*
 * The steps.  AVX2 takes the scalar formula as it is.  AVX-512 has a rotation,
 * and any function of three words in one instruction, given its truth table.
 * The order b, c, d is a sixth faster than d, c, b on Zen 4.
 */

#define NGX_HTTP_UPLOAD_MD5_TRUTH_F  0xca
#define NGX_HTTP_UPLOAD_MD5_TRUTH_G  0xe4
#define NGX_HTTP_UPLOAD_MD5_TRUTH_H  0x96
#define NGX_HTTP_UPLOAD_MD5_TRUTH_I  0x39

#define ngx_http_upload_md5_pin(x)  __asm__("" : "+v" (x))

#define ngx_http_upload_md5_step_avx2(f, a, b, c, d, i, k, s)                 \
    ngx_http_upload_md5_step(ngx_http_upload_md5_pin, f, a, b, c, d,          \
                             w[k] + sines[i], s)

#define ngx_http_upload_md5_step_ternary(bits, f, a, b, c, d, n, k, s)        \
    (a) += w[k] + sines[n];                                                   \
    ngx_http_upload_md5_pin(a);                                               \
    (a) += (__typeof__(a)) _mm##bits##_ternarylogic_epi32(                    \
               (__m##bits##i) (b), (__m##bits##i) (c), (__m##bits##i) (d),    \
               NGX_HTTP_UPLOAD_MD5_TRUTH_##f);                                \
    (a) = (__typeof__(a)) _mm##bits##_rol_epi32((__m##bits##i) (a), s) + (b);

#define ngx_http_upload_md5_step_avx512vl(...)                                \
    ngx_http_upload_md5_step_ternary(256, __VA_ARGS__)

#define ngx_http_upload_md5_step_avx512(...)                                  \
    ngx_http_upload_md5_step_ternary(512, __VA_ARGS__)


/*
 * A kernel's body.  The table's address is hidden from the compiler, which
 * would otherwise build each constant in a register, at twice the cost of
 * a load.
 */

#define ngx_http_upload_md5_vectors(bits, type, step)                         \
    size_t           at, i;                                                   \
    const uint32_t  *sines;                                                   \
    type             a, b, c, d, h[4], w[16];                                 \
                                                                              \
    for (i = 0; i < 4 * (bits) / 32; i++) {                                   \
        h[i % 4][i / 4] = hash[i / 4][i % 4];                                 \
    }                                                                         \
                                                                              \
    for (at = 0; blocks; blocks--, at += NGX_HTTP_UPLOAD_MD5_BLOCK) {         \
        ngx_http_upload_md5_transpose(bits, type, w, data, at)                \
        ngx_http_upload_md5_transpose(bits, type, w + 4, data, at + 16)       \
        ngx_http_upload_md5_transpose(bits, type, w + 8, data, at + 32)       \
        ngx_http_upload_md5_transpose(bits, type, w + 12, data, at + 48)      \
                                                                              \
        sines = ngx_http_upload_md5_sines;                                    \
        __asm__ volatile ("" : "+r" (sines));                                 \
                                                                              \
        a = h[0];                                                             \
        b = h[1];                                                             \
        c = h[2];                                                             \
        d = h[3];                                                             \
                                                                              \
        NGX_HTTP_UPLOAD_MD5_STEPS(step)                                       \
                                                                              \
        h[0] += a;                                                            \
        h[1] += b;                                                            \
        h[2] += c;                                                            \
        h[3] += d;                                                            \
    }                                                                         \
                                                                              \
    for (i = 0; i < 4 * (bits) / 32; i++) {                                   \
        hash[i / 4][i % 4] = h[i % 4][i / 4];                                 \
    }                                                                         \
                                                                              \
    /* the SSE code that follows is slow while upper halves are in use */     \
                                                                              \
    _mm256_zeroupper()


NGX_HTTP_UPLOAD_AVX2 void
ngx_http_upload_md5_avx2(uint32_t *const *hash, const u_char *const *data,
    size_t blocks)
{
    ngx_http_upload_md5_vectors(256, ngx_http_upload_v8_t,
                                ngx_http_upload_md5_step_avx2);
}


NGX_HTTP_UPLOAD_AVX512 void
ngx_http_upload_md5_avx512vl(uint32_t *const *hash, const u_char *const *data,
    size_t blocks)
{
    ngx_http_upload_md5_vectors(256, ngx_http_upload_v8_t,
                                ngx_http_upload_md5_step_avx512vl);
}


NGX_HTTP_UPLOAD_AVX512 void
ngx_http_upload_md5_avx512(uint32_t *const *hash, const u_char *const *data,
    size_t blocks)
{
    ngx_http_upload_md5_vectors(512, ngx_http_upload_v16_t,
                                ngx_http_upload_md5_step_avx512);
}

#endif
