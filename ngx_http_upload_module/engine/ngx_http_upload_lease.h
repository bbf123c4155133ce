
/*
 * The leases that this worker holds, and their renewal.
 */


#ifndef _NGX_HTTP_UPLOAD_LEASE_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_LEASE_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_db.h"


typedef struct {
    int64_t         fence;          /* names the lease in the database */
    ngx_msec_t      ttl;
    ngx_msec_t      asked_at;       /* when the query that takes it was made */
    ngx_msec_t      good_until;     /* nobody else can have it before then */
    ngx_event_t    *wake;           /* posted when it is lost or asked for */
    ngx_queue_t     queue;          /* in the worker's list, while held */

    unsigned        wanted:1;       /* its row may exist */
    unsigned        held:1;         /* it is being renewed */
    unsigned        polled:1;       /* the running renewal includes it */
    unsigned        lost:1;         /* taken over, or revoked */
    unsigned        asked:1;        /* a newcomer wants the holder to yield */
    unsigned        doubted:1;      /* the last renewal failed */

    /* a write under it may have reached the store whole, and is not recorded */
    unsigned        written:1;
} ngx_http_upload_lease_t;


void ngx_http_upload_lease_init_process(ngx_http_upload_db_t *db);

/* chooses the fence, just before the query that takes the lease */
ngx_int_t ngx_http_upload_lease_want(ngx_http_upload_lease_t *lease,
    ngx_event_t *wake);

/* that query has granted it */
void ngx_http_upload_lease_hold(ngx_http_upload_lease_t *lease, ngx_msec_t ttl);

/* its row is gone, or never came to be */
void ngx_http_upload_lease_forget(ngx_http_upload_lease_t *lease);

/*
 * Whether a write may be let out now: NGX_OK, NGX_AGAIN until a renewal tells,
 * or NGX_ERROR.
 */
ngx_int_t ngx_http_upload_lease_good(ngx_http_upload_lease_t *lease);

/* forgets it, and returns the query, not yet sent, that removes its row */
ngx_http_upload_query_t *ngx_http_upload_lease_release(
    ngx_http_upload_lease_t *lease, ngx_event_t *wake);

/* forgets it, and has its row removed as soon as the database can */
void ngx_http_upload_lease_abandon(ngx_http_upload_lease_t *lease);


#endif /* _NGX_HTTP_UPLOAD_LEASE_H_INCLUDED_ */
