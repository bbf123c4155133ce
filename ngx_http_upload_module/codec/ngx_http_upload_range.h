
/*
 * The values of Range, and of headers that list entity tags (RFC 9110).
 */


#ifndef _NGX_HTTP_UPLOAD_RANGE_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_RANGE_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


/*
 * NGX_OK: the range is not empty and lies within "size" bytes.  NGX_ERROR: it
 * cannot be satisfied.  NGX_DECLINED: the header is to be ignored, as it is
 * malformed, has another unit or lists several ranges.
 */
ngx_int_t ngx_http_upload_range_parse(ngx_str_t value, off_t size,
    off_t *offset, off_t *length);

/*
 * Returns 1 if the list is "*" or has the tag, which is given without quotes
 * and may be listed without them.  A weak tag counts only with "weak".
 */
ngx_uint_t ngx_http_upload_etag_listed(ngx_str_t list, ngx_str_t etag,
    ngx_uint_t weak);


#endif /* _NGX_HTTP_UPLOAD_RANGE_H_INCLUDED_ */
