
/*
 * The checksums that clients send, behind one interface.
 */


#ifndef _NGX_HTTP_UPLOAD_SUM_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_SUM_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>

#include <openssl/sha.h>

#include "ngx_http_upload_md5.h"


#define NGX_HTTP_UPLOAD_SUM_NONE       0
#define NGX_HTTP_UPLOAD_SUM_MD5        1
#define NGX_HTTP_UPLOAD_SUM_SHA1       2
#define NGX_HTTP_UPLOAD_SUM_SHA256     3
#define NGX_HTTP_UPLOAD_SUM_CRC32      4
#define NGX_HTTP_UPLOAD_SUM_CRC32C     5
#define NGX_HTTP_UPLOAD_SUM_CRC64NVME  6

/* the size of the longest digest */
#define NGX_HTTP_UPLOAD_SUM_MAX        32


/* holds no pointer, so it may be copied and needs no freeing */

typedef struct {
    ngx_uint_t                 kind;    /* selects the member of u */

    union {
        ngx_http_upload_md5_t  md5;
        SHA_CTX                sha1;
        SHA256_CTX             sha256;
        uint64_t               crc;
    } u;
} ngx_http_upload_sum_t;


/* NGX_HTTP_UPLOAD_SUM_NONE is a checksum of no bytes that costs nothing. */
void ngx_http_upload_sum_init(ngx_http_upload_sum_t *sum, ngx_uint_t kind);
void ngx_http_upload_sum_update(ngx_http_upload_sum_t *sum, const u_char *data,
    size_t len);

/* Returns the digest's size.  CRCs are big-endian.  The state stays usable. */
size_t ngx_http_upload_sum_final(const ngx_http_upload_sum_t *sum,
    u_char out[NGX_HTTP_UPLOAD_SUM_MAX]);

size_t ngx_http_upload_sum_size(ngx_uint_t kind);

/*
 * Names are "md5", "sha1", "sha256", "crc32", "crc32c" and "crc64nvme".
 * The lookup ignores case, and gives NGX_HTTP_UPLOAD_SUM_NONE for any other.
 */
ngx_uint_t ngx_http_upload_sum_kind(const u_char *name, size_t len);
const ngx_str_t *ngx_http_upload_sum_name(ngx_uint_t kind);

/*
 * Turns crc1, the digest of some bytes, into that of those bytes followed by
 * the len2 bytes whose digest is crc2.  The CRC of no bytes is all zeros.
 * Returns NGX_DECLINED if the kind is not a CRC.
 */
ngx_int_t ngx_http_upload_sum_combine(ngx_uint_t kind, u_char *crc1,
    const u_char *crc2, uint64_t len2);


#endif /* _NGX_HTTP_UPLOAD_SUM_H_INCLUDED_ */
