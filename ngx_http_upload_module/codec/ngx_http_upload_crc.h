
/*
 * What ISA-L lacks: CRC-64/NVME, and the joining of two CRCs.
 */


#ifndef _NGX_HTTP_UPLOAD_CRC_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_CRC_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


/* a CRC that is reflected, and inverted at both ends */

typedef struct {
    uint64_t    polynomial;     /* reflected, without its highest term */
    uint64_t    one;            /* the polynomial 1: the CRC's top bit */

    /* x to the power of 8 * 2^i; filled at first use */
    uint64_t    powers[64];
} ngx_http_upload_crc_t;


extern ngx_http_upload_crc_t  ngx_http_upload_crc32;
extern ngx_http_upload_crc_t  ngx_http_upload_crc32c;
extern ngx_http_upload_crc_t  ngx_http_upload_crc64;


/* Continues a CRC-64/NVME; that of no bytes is 0. */
uint64_t ngx_http_upload_crc64_update(uint64_t crc, const u_char *data,
    size_t len);

/* The CRC of two runs of bytes, from theirs and the second one's length. */
uint64_t ngx_http_upload_crc_combine(ngx_http_upload_crc_t *model,
    uint64_t crc1, uint64_t crc2, uint64_t len2);


#endif /* _NGX_HTTP_UPLOAD_CRC_H_INCLUDED_ */
