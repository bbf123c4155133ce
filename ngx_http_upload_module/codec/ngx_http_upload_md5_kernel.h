
/*
 * What the MD5 kernels share.  Only the MD5 files include this.
 */


#ifndef _NGX_HTTP_UPLOAD_MD5_KERNEL_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_MD5_KERNEL_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_bytes.h"


/* the width of the widest kernel */
#define NGX_HTTP_UPLOAD_MD5_LANES  16


/*
 * A kernel advances hash[i] over the given number of blocks at data[i], for
 * each i below its width.  The data need not be aligned.
 */

typedef void (*ngx_http_upload_md5_kernel_pt)(uint32_t *const *hash,
    const u_char *const *data, size_t blocks);


/* RFC 1321, 3.4: the integer part of 2^32 * abs(sin(i + 1)) */

static const uint32_t  ngx_http_upload_md5_sines[64] = {
    0xd76aa478, 0xe8c7b756, 0x242070db, 0xc1bdceee,
    0xf57c0faf, 0x4787c62a, 0xa8304613, 0xfd469501,
    0x698098d8, 0x8b44f7af, 0xffff5bb1, 0x895cd7be,
    0x6b901122, 0xfd987193, 0xa679438e, 0x49b40821,
    0xf61e2562, 0xc040b340, 0x265e5a51, 0xe9b6c7aa,
    0xd62f105d, 0x02441453, 0xd8a1e681, 0xe7d3fbc8,
    0x21e1cde6, 0xc33707d6, 0xf4d50d87, 0x455a14ed,
    0xa9e3e905, 0xfcefa3f8, 0x676f02d9, 0x8d2a4c8a,
    0xfffa3942, 0x8771f681, 0x6d9d6122, 0xfde5380c,
    0xa4beea44, 0x4bdecfa9, 0xf6bb4b60, 0xbebfbc70,
    0x289b7ec6, 0xeaa127fa, 0xd4ef3085, 0x04881d05,
    0xd9d4d039, 0xe6db99e5, 0x1fa27cf8, 0xc4ac5665,
    0xf4292244, 0x432aff97, 0xab9423a7, 0xfc93a039,
    0x655b59c3, 0x8f0ccc92, 0xffeff47d, 0x85845dd1,
    0x6fa87e4f, 0xfe2ce6e0, 0xa3014314, 0x4e0811a1,
    0xf7537e82, 0xbd3af235, 0x2ad7d2bb, 0xeb86d391
};


/*
 * The 64 steps of a block.  A kernel supplies STEP(f, a, b, c, d, i, k, s),
 * which with the round's function f (F, G, H or I) and the block's words does
 *
 *     a = b + rotate(a + f(b, c, d) + word[k] + sines[i], s)
 *
 * Each step waits for b, the result of the step before, and that chain sets
 * a kernel's speed.  So a STEP first adds up all that does not depend on b,
 * and pins the sum, lest the compiler reorder the additions.
 */

#define NGX_HTTP_UPLOAD_MD5_STEPS(STEP)                                       \
    NGX_HTTP_UPLOAD_MD5_ROUND(STEP, F, 0, 1, 0, 7, 12, 17, 22)                \
    NGX_HTTP_UPLOAD_MD5_ROUND(STEP, G, 16, 5, 1, 5, 9, 14, 20)                \
    NGX_HTTP_UPLOAD_MD5_ROUND(STEP, H, 32, 3, 5, 4, 11, 16, 23)               \
    NGX_HTTP_UPLOAD_MD5_ROUND(STEP, I, 48, 7, 0, 6, 10, 15, 21)

#define NGX_HTTP_UPLOAD_MD5_ROUND(STEP, f, i, ...)                            \
    NGX_HTTP_UPLOAD_MD5_FOUR(STEP, f, (i), __VA_ARGS__)                       \
    NGX_HTTP_UPLOAD_MD5_FOUR(STEP, f, (i) + 4, __VA_ARGS__)                   \
    NGX_HTTP_UPLOAD_MD5_FOUR(STEP, f, (i) + 8, __VA_ARGS__)                   \
    NGX_HTTP_UPLOAD_MD5_FOUR(STEP, f, (i) + 12, __VA_ARGS__)

/* step i takes word (m * i + n) % 16 */

#define NGX_HTTP_UPLOAD_MD5_FOUR(STEP, f, i, m, n, s0, s1, s2, s3)            \
    STEP(f, a, b, c, d, (i), ((m) * (i) + (n)) % 16, s0)                      \
    STEP(f, d, a, b, c, (i) + 1, ((m) * ((i) + 1) + (n)) % 16, s1)            \
    STEP(f, c, d, a, b, (i) + 2, ((m) * ((i) + 2) + (n)) % 16, s2)            \
    STEP(f, b, c, d, a, (i) + 3, ((m) * ((i) + 3) + (n)) % 16, s3)


/*
 * The rounds' functions, for numbers and vectors alike, each as the sum of
 * an early part, which is known before b, and a late one.
 */

#define ngx_http_upload_md5_early_F(c, d)    0
#define ngx_http_upload_md5_late_F(b, c, d)  ((((c) ^ (d)) & (b)) ^ (d))
#define ngx_http_upload_md5_early_G(c, d)    ((c) & ~(d))
#define ngx_http_upload_md5_late_G(b, c, d)  ((b) & (d))
#define ngx_http_upload_md5_early_H(c, d)    0
#define ngx_http_upload_md5_late_H(b, c, d)  (((c) ^ (d)) ^ (b))
#define ngx_http_upload_md5_early_I(c, d)    0
#define ngx_http_upload_md5_late_I(b, c, d)  (((b) | ~(d)) ^ (c))

#define ngx_http_upload_md5_rotate(x, s)     ((x) << (s) | (x) >> (32 - (s)))

#define ngx_http_upload_md5_step(pin, f, a, b, c, d, addend, s)               \
    (a) += (addend);                                                          \
    (a) += ngx_http_upload_md5_early_##f(c, d);                               \
    pin(a);                                                                   \
    (a) += ngx_http_upload_md5_late_##f(b, c, d);                             \
    (a) = ngx_http_upload_md5_rotate(a, s) + (b);                             \
    pin(a);


void ngx_http_upload_md5_plain(uint32_t *const *hash,
    const u_char *const *data, size_t blocks);
void ngx_http_upload_md5_pair(uint32_t *const *hash,
    const u_char *const *data, size_t blocks);

#if (NGX_HTTP_UPLOAD_X86)
void ngx_http_upload_md5_avx2(uint32_t *const *hash,
    const u_char *const *data, size_t blocks);
void ngx_http_upload_md5_avx512vl(uint32_t *const *hash,
    const u_char *const *data, size_t blocks);
void ngx_http_upload_md5_avx512(uint32_t *const *hash,
    const u_char *const *data, size_t blocks);
#endif


#endif /* _NGX_HTTP_UPLOAD_MD5_KERNEL_H_INCLUDED_ */
