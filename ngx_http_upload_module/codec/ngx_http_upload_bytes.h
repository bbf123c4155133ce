
/*
 * Numbers in a fixed byte order, and whether to build the x86 kernels.
 */


#ifndef _NGX_HTTP_UPLOAD_BYTES_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_BYTES_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


/* -DNGX_HTTP_UPLOAD_X86=0 builds what other CPUs get */

#if (!defined NGX_HTTP_UPLOAD_X86 && defined __x86_64__ && defined __GNUC__)
#define NGX_HTTP_UPLOAD_X86  1
#endif


/* each takes a size of up to 8 bytes */

static ngx_inline uint64_t
ngx_http_upload_get_le(const u_char *p, size_t size)
{
    uint64_t  value;

    value = 0;

#if (NGX_HAVE_LITTLE_ENDIAN)

    /* a single load, which the loop does not become at -O */

    ngx_memcpy(&value, p, size);

#else

    while (size--) {
        value = value << 8 | p[size];
    }

#endif

    return value;
}


static ngx_inline uint64_t
ngx_http_upload_get_be(const u_char *p, size_t size)
{
    uint64_t  value;

    for (value = 0; size; size--) {
        value = value << 8 | *p++;
    }

    return value;
}


static ngx_inline void
ngx_http_upload_put_le(u_char *p, size_t size, uint64_t value)
{
    while (size--) {
        *p++ = (u_char) value;
        value >>= 8;
    }
}


static ngx_inline void
ngx_http_upload_put_be(u_char *p, size_t size, uint64_t value)
{
    while (size--) {
        p[size] = (u_char) value;
        value >>= 8;
    }
}


#endif /* _NGX_HTTP_UPLOAD_BYTES_H_INCLUDED_ */
