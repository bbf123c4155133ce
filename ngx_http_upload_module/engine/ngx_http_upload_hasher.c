
/*
 * The worker's queue of bytes to hash.  Its event lets all other posted ones go
 * first, so that the bytes of every task that is ready meet in one call.
 */


#include "ngx_http_upload_hasher.h"


/* below this, a place in a lane costs more than it saves */
#define NGX_HTTP_UPLOAD_HASH_INLINE  1024

/* lanes in one call: the bytes should still be in the cache when they go out */
#define NGX_HTTP_UPLOAD_HASH_BATCH   32


static void ngx_http_upload_hash_handler(ngx_event_t *ev);


static ngx_queue_t  ngx_http_upload_hash_queue;
static ngx_event_t  ngx_http_upload_hash_event;


static ngx_uint_t
ngx_http_upload_hash_lanes(ngx_http_upload_hash_t *hash,
    ngx_http_upload_md5_lane_t *lanes)
{
    ngx_uint_t  i, n;

    n = 0;

    for (i = 0; i < NGX_HTTP_UPLOAD_HASH_STATES; i++) {
        if (hash->states[i]) {
            lanes[n].md5 = hash->states[i];
            lanes[n].data = hash->data;
            lanes[n].len = hash->len;
            n++;
        }
    }

    return n;
}


void
ngx_http_upload_hash(ngx_http_upload_hash_t *hash, u_char *data, size_t len)
{
    ngx_uint_t                   n;
    ngx_event_t                 *ev;
    ngx_http_upload_md5_lane_t   lanes[NGX_HTTP_UPLOAD_HASH_STATES];

    hash->data = data;
    hash->len = len;

    if (len < NGX_HTTP_UPLOAD_HASH_INLINE) {
        n = ngx_http_upload_hash_lanes(hash, lanes);
        (void) ngx_http_upload_md5_update_many(lanes, n);
        return;
    }

    ev = &ngx_http_upload_hash_event;

    if (ev->handler == NULL) {
        ev->handler = ngx_http_upload_hash_handler;
        ngx_queue_init(&ngx_http_upload_hash_queue);
    }

    ngx_queue_insert_tail(&ngx_http_upload_hash_queue, &hash->queue);
    hash->queued = 1;

    ev->log = ngx_cycle->log;
    ngx_post_event(ev, &ngx_posted_events);
}


void
ngx_http_upload_hash_cancel(ngx_http_upload_hash_t *hash)
{
    if (hash->queued) {
        ngx_queue_remove(&hash->queue);
        hash->queued = 0;
    }
}


static void
ngx_http_upload_hash_handler(ngx_event_t *ev)
{
    ngx_uint_t                   i, n, nlanes, width;
    ngx_queue_t                 *queue;
    ngx_http_upload_hash_t      *hash, *batch[NGX_HTTP_UPLOAD_HASH_BATCH];
    ngx_http_upload_md5_lane_t   lanes[NGX_HTTP_UPLOAD_HASH_BATCH
                                       + NGX_HTTP_UPLOAD_HASH_STATES];

    if (!ngx_queue_empty(&ngx_posted_events)) {
        ngx_post_event(ev, &ngx_posted_events);
        return;
    }

    queue = &ngx_http_upload_hash_queue;
    nlanes = 0;

    for (n = 0;
         n < NGX_HTTP_UPLOAD_HASH_BATCH && nlanes < NGX_HTTP_UPLOAD_HASH_BATCH
         && !ngx_queue_empty(queue);
         n++)
    {
        hash = ngx_queue_data(ngx_queue_head(queue), ngx_http_upload_hash_t,
                              queue);
        ngx_http_upload_hash_cancel(hash);

        nlanes += ngx_http_upload_hash_lanes(hash, &lanes[nlanes]);
        batch[n] = hash;
    }

    width = ngx_http_upload_md5_update_many(lanes, nlanes);

    for (i = 0; i < n; i++) {
        batch[i]->widest = ngx_max(batch[i]->widest, width);
        ngx_post_event(batch[i]->wake, &ngx_posted_events);
    }

    if (!ngx_queue_empty(queue)) {
        ngx_post_event(ev, &ngx_posted_events);
    }
}
