
/*
 * The MD5 kernels for any CPU.  One stream leaves half of a core's arithmetic
 * units idle, so a second one, interleaved with it, is nearly free.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_md5.h"
#include "ngx_http_upload_md5_kernel.h"


#if (defined __GNUC__)
#define ngx_http_upload_md5_pin(x)  __asm__("" : "+r" (x))
#else
#define ngx_http_upload_md5_pin(x)
#endif

#define ngx_http_upload_md5_lane(n, f, a, b, c, d, i, k, s)                   \
    ngx_http_upload_md5_step(ngx_http_upload_md5_pin, f,                      \
        a##n, b##n, c##n, d##n,                                               \
        (uint32_t) ngx_http_upload_get_le(p##n + (size_t) 4 * (k), 4)         \
        + ngx_http_upload_md5_sines[i], s)

#define ngx_http_upload_md5_one(...)                                          \
    ngx_http_upload_md5_lane(0, __VA_ARGS__)

#define ngx_http_upload_md5_two(...)                                          \
    ngx_http_upload_md5_lane(0, __VA_ARGS__)                                  \
    ngx_http_upload_md5_lane(1, __VA_ARGS__)

#define ngx_http_upload_md5_begin(n)                                          \
    p##n = data[n];                                                           \
    a##n = hash[n][0];                                                        \
    b##n = hash[n][1];                                                        \
    c##n = hash[n][2];                                                        \
    d##n = hash[n][3]

#define ngx_http_upload_md5_next(n)                                           \
    p##n += NGX_HTTP_UPLOAD_MD5_BLOCK;                                        \
    a##n = hash[n][0] += a##n;                                                \
    b##n = hash[n][1] += b##n;                                                \
    c##n = hash[n][2] += c##n;                                                \
    d##n = hash[n][3] += d##n


void
ngx_http_upload_md5_plain(uint32_t *const *hash, const u_char *const *data,
    size_t blocks)
{
    uint32_t       a0, b0, c0, d0;
    const u_char  *p0;

    ngx_http_upload_md5_begin(0);

    while (blocks--) {
        NGX_HTTP_UPLOAD_MD5_STEPS(ngx_http_upload_md5_one)

        ngx_http_upload_md5_next(0);
    }
}


void
ngx_http_upload_md5_pair(uint32_t *const *hash, const u_char *const *data,
    size_t blocks)
{
    uint32_t       a0, b0, c0, d0, a1, b1, c1, d1;
    const u_char  *p0, *p1;

    ngx_http_upload_md5_begin(0);
    ngx_http_upload_md5_begin(1);

    while (blocks--) {
        NGX_HTTP_UPLOAD_MD5_STEPS(ngx_http_upload_md5_two)

        ngx_http_upload_md5_next(0);
        ngx_http_upload_md5_next(1);
    }
}
