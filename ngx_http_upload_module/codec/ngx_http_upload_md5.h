
/*
 * MD5 with a state that can be stored, and that hashes many streams at once.
 */


#ifndef _NGX_HTTP_UPLOAD_MD5_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_MD5_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


#define NGX_HTTP_UPLOAD_MD5_SIZE   16
#define NGX_HTTP_UPLOAD_MD5_BLOCK  64

/* the longest saved state: byte count, chaining value, buffered tail */
#define NGX_HTTP_UPLOAD_MD5_STATE  (8 + 16 + 63)


/* holds no pointer, so it may be copied */

typedef struct {
    uint64_t                bytes;      /* hashed so far, the tail included */
    uint32_t                hash[4];    /* as of the last whole block */

    /* the (bytes % 64) bytes that follow that block */
    u_char                  tail[NGX_HTTP_UPLOAD_MD5_BLOCK];
} ngx_http_upload_md5_t;


typedef struct {
    ngx_http_upload_md5_t  *md5;
    const u_char           *data;
    size_t                  len;
} ngx_http_upload_md5_lane_t;


void ngx_http_upload_md5_init(ngx_http_upload_md5_t *md5);
void ngx_http_upload_md5_update(ngx_http_upload_md5_t *md5, const u_char *data,
    size_t len);

/* The state is left as it is, and can take more data. */
void ngx_http_upload_md5_final(const ngx_http_upload_md5_t *md5,
    u_char out[NGX_HTTP_UPLOAD_MD5_SIZE]);

/*
 * The saved form is the same on every CPU.  Saving returns its length;
 * loading returns NGX_ERROR, and changes nothing, if the data is no such form.
 */
size_t ngx_http_upload_md5_save(const ngx_http_upload_md5_t *md5,
    u_char out[NGX_HTTP_UPLOAD_MD5_STATE]);
ngx_int_t ngx_http_upload_md5_load(ngx_http_upload_md5_t *md5,
    const u_char *data, size_t len);

/*
 * Does what ngx_http_upload_md5_update() on each of the n lanes would do, in
 * less time.  Lanes may differ in length and may share data, but no two may
 * share a state.  Returns the largest number of lanes hashed side by side.
 */
ngx_uint_t ngx_http_upload_md5_update_many(
    const ngx_http_upload_md5_lane_t *lanes, ngx_uint_t n);

/*
 * For tests and benchmarks.  The first gives the name of this CPU's n-th
 * kernel, narrowest first, or NULL past the last one.  The second makes
 * ngx_http_upload_md5_update_many() use one kernel for any number of lanes,
 * or choose for itself again if name is NULL; it returns NGX_DECLINED if this
 * CPU has no such kernel.
 */
const char *ngx_http_upload_md5_kernel_name(ngx_uint_t n);
ngx_int_t ngx_http_upload_md5_force_kernel(const char *name);


#endif /* _NGX_HTTP_UPLOAD_MD5_H_INCLUDED_ */
