
/*
 * Whether the path of a URL stays under a prefix.
 */


#ifndef _NGX_HTTP_UPLOAD_PREFIX_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_PREFIX_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


/*
 * Returns 1 if the URI, a path and perhaps a query, begins with the prefix's
 * whole segments, and has none that a server could read as "..".
 */
ngx_uint_t ngx_http_upload_prefix_covers(const ngx_str_t *prefix,
    const ngx_str_t *uri);


#endif /* _NGX_HTTP_UPLOAD_PREFIX_H_INCLUDED_ */
