
/*
 * The keys file.  Each line is "ID SECRET BUCKET[,...] [apis=API[,...]]".
 */


#ifndef _NGX_HTTP_UPLOAD_KEYFILE_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_KEYFILE_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_lines.h"


#define NGX_HTTP_UPLOAD_KEYFILE_ID_MAX      128
#define NGX_HTTP_UPLOAD_KEYFILE_SECRET_MAX  256


/* all point into the file's data */

typedef struct {
    ngx_str_t  id;
    ngx_str_t  secret;
    ngx_str_t  buckets;         /* patterns, separated by commas */
    ngx_str_t  apis;            /* names, likewise; empty if any will do */
} ngx_http_upload_keyfile_entry_t;


/*
 * Reads a key from lines that ngx_http_upload_lines_init() has set up.
 * Returns NGX_OK, NGX_DONE at the end, or NGX_ERROR with lines->number and
 * lines->reason set.  Repeated ids or secrets, and names of APIs that do not
 * exist, are the caller's to find; ngx_http_upload_split() walks a list.
 */
ngx_int_t ngx_http_upload_keyfile_next(ngx_http_upload_lines_t *lines,
    ngx_http_upload_keyfile_entry_t *entry);

/* These return 1 or 0.  A pattern's trailing "*" matches any ending. */
ngx_uint_t ngx_http_upload_keyfile_covers(const ngx_str_t *buckets,
    const ngx_str_t *bucket);
ngx_uint_t ngx_http_upload_keyfile_allows(const ngx_str_t *apis,
    const ngx_str_t *api);


#endif /* _NGX_HTTP_UPLOAD_KEYFILE_H_INCLUDED_ */
