
/*
 * The checksums that clients send, behind one interface.
 */


/*
 * OpenSSL's low-level digests keep their state in a plain struct and cannot
 * fail, where an EVP context is allocated and must be freed.
 */

#define OPENSSL_SUPPRESS_DEPRECATED

#include <ngx_config.h>
#include <ngx_core.h>

#include <isa-l/crc.h>

#include "ngx_http_upload_bytes.h"
#include "ngx_http_upload_crc.h"
#include "ngx_http_upload_sum.h"
#include "ngx_http_upload_text.h"


typedef struct {
    ngx_str_t               name;
    size_t                  size;       /* of the digest */
    ngx_http_upload_crc_t  *crc;        /* NULL if it is no CRC */
} ngx_http_upload_sum_kind_t;


static uint32_t ngx_http_upload_sum_crc32c(uint32_t crc, const u_char *data,
    size_t len);


/* in the order of the kinds' numbers */

static const ngx_http_upload_sum_kind_t  ngx_http_upload_sum_kinds[] = {
    { ngx_string(""), 0, NULL },
    { ngx_string("md5"), NGX_HTTP_UPLOAD_MD5_SIZE, NULL },
    { ngx_string("sha1"), SHA_DIGEST_LENGTH, NULL },
    { ngx_string("sha256"), SHA256_DIGEST_LENGTH, NULL },
    { ngx_string("crc32"), 4, &ngx_http_upload_crc32 },
    { ngx_string("crc32c"), 4, &ngx_http_upload_crc32c },
    { ngx_string("crc64nvme"), 8, &ngx_http_upload_crc64 }
};


void
ngx_http_upload_sum_init(ngx_http_upload_sum_t *sum, ngx_uint_t kind)
{
    sum->kind = kind;

    switch (kind) {

    case NGX_HTTP_UPLOAD_SUM_MD5:
        ngx_http_upload_md5_init(&sum->u.md5);
        break;

    case NGX_HTTP_UPLOAD_SUM_SHA1:
        (void) SHA1_Init(&sum->u.sha1);
        break;

    case NGX_HTTP_UPLOAD_SUM_SHA256:
        (void) SHA256_Init(&sum->u.sha256);
        break;

    default:
        sum->u.crc = 0;
    }
}


void
ngx_http_upload_sum_update(ngx_http_upload_sum_t *sum, const u_char *data,
    size_t len)
{
    if (len == 0) {
        return;
    }

    switch (sum->kind) {

    case NGX_HTTP_UPLOAD_SUM_MD5:
        ngx_http_upload_md5_update(&sum->u.md5, data, len);
        break;

    case NGX_HTTP_UPLOAD_SUM_SHA1:
        (void) SHA1_Update(&sum->u.sha1, data, len);
        break;

    case NGX_HTTP_UPLOAD_SUM_SHA256:
        (void) SHA256_Update(&sum->u.sha256, data, len);
        break;

    case NGX_HTTP_UPLOAD_SUM_CRC32:
        sum->u.crc = crc32_gzip_refl((uint32_t) sum->u.crc, data, len);
        break;

    case NGX_HTTP_UPLOAD_SUM_CRC32C:
        sum->u.crc = ngx_http_upload_sum_crc32c((uint32_t) sum->u.crc, data,
                                                len);
        break;

    case NGX_HTTP_UPLOAD_SUM_CRC64NVME:
        sum->u.crc = ngx_http_upload_crc64_update(sum->u.crc, data, len);
        break;

    default:
        break;
    }
}


size_t
ngx_http_upload_sum_final(const ngx_http_upload_sum_t *sum,
    u_char out[NGX_HTTP_UPLOAD_SUM_MAX])
{
    size_t                 size;
    ngx_http_upload_sum_t  copy;

    size = ngx_http_upload_sum_size(sum->kind);
    copy = *sum;

    switch (sum->kind) {

    case NGX_HTTP_UPLOAD_SUM_MD5:
        ngx_http_upload_md5_final(&copy.u.md5, out);
        break;

    case NGX_HTTP_UPLOAD_SUM_SHA1:
        (void) SHA1_Final(out, &copy.u.sha1);
        break;

    case NGX_HTTP_UPLOAD_SUM_SHA256:
        (void) SHA256_Final(out, &copy.u.sha256);
        break;

    default:
        ngx_http_upload_put_be(out, size, copy.u.crc);
    }

    return size;
}


size_t
ngx_http_upload_sum_size(ngx_uint_t kind)
{
    return kind <= NGX_HTTP_UPLOAD_SUM_CRC64NVME
           ? ngx_http_upload_sum_kinds[kind].size : 0;
}


ngx_uint_t
ngx_http_upload_sum_kind(const u_char *name, size_t len)
{
    ngx_uint_t  kind;

    for (kind = NGX_HTTP_UPLOAD_SUM_CRC64NVME; kind; kind--) {
        if (ngx_http_upload_word_equal(name, len,
                           (char *) ngx_http_upload_sum_kinds[kind].name.data))
        {
            break;
        }
    }

    return kind;
}


const ngx_str_t *
ngx_http_upload_sum_name(ngx_uint_t kind)
{
    if (ngx_http_upload_sum_size(kind) == 0) {
        kind = NGX_HTTP_UPLOAD_SUM_NONE;
    }

    return &ngx_http_upload_sum_kinds[kind].name;
}


ngx_int_t
ngx_http_upload_sum_combine(ngx_uint_t kind, u_char *crc1, const u_char *crc2,
    uint64_t len2)
{
    size_t    size;
    uint64_t  crc;

    size = ngx_http_upload_sum_size(kind);

    if (size == 0 || ngx_http_upload_sum_kinds[kind].crc == NULL) {
        return NGX_DECLINED;
    }

    crc = ngx_http_upload_crc_combine(ngx_http_upload_sum_kinds[kind].crc,
                                      ngx_http_upload_get_be(crc1, size),
                                      ngx_http_upload_get_be(crc2, size), len2);

    ngx_http_upload_put_be(crc1, size, crc);

    return NGX_OK;
}


/* ISA-L takes this length as an int, and leaves the inversions to us */

static uint32_t
ngx_http_upload_sum_crc32c(uint32_t crc, const u_char *data, size_t len)
{
    size_t  n;

    for ( /* void */ ; len; data += n, len -= n) {
        n = ngx_min(len, (size_t) NGX_MAX_INT32_VALUE);
        crc = ~crc32_iscsi((u_char *) data, (int) n, ~crc);
    }

    return crc;
}
