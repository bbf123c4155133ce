
/*
 * MD5 for the whole worker: what is queued in one turn of the event loop is
 * hashed together at its end, in as many lanes as the CPU has.
 */


#ifndef _NGX_HTTP_UPLOAD_HASHER_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_HASHER_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>
#include <ngx_event.h>

#include "ngx_http_upload_md5.h"


#define NGX_HTTP_UPLOAD_HASH_STATES  3


typedef struct {
    /* each takes the same bytes; NULL for none */
    ngx_http_upload_md5_t  *states[NGX_HTTP_UPLOAD_HASH_STATES];

    ngx_event_t            *wake;       /* posted when it is no longer queued */
    u_char                 *data;
    size_t                  len;
    ngx_uint_t              widest;     /* the most lanes it ever ran among */
    ngx_queue_t             queue;
    unsigned                queued:1;
} ngx_http_upload_hash_t;


/* The bytes must stay while hash->queued is set.  A few are hashed at once. */
void ngx_http_upload_hash(ngx_http_upload_hash_t *hash, u_char *data,
    size_t len);
void ngx_http_upload_hash_cancel(ngx_http_upload_hash_t *hash);


#endif /* _NGX_HTTP_UPLOAD_HASHER_H_INCLUDED_ */
