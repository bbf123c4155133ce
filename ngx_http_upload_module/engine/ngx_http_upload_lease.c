
/*
 * One statement a second renews all of a worker's leases, and tells which of
 * them are lost or asked for.
 */


#include <ngx_config.h>
#include <ngx_core.h>
#include <ngx_event.h>

#include <openssl/rand.h>

#include "ngx_http_upload_lease.h"
#include "ngx_http_upload_sql.h"


#define NGX_HTTP_UPLOAD_LEASE_TICK     1000

/* the pause between tries to release a lease, and the least time for them */
#define NGX_HTTP_UPLOAD_LEASE_PAUSE    250
#define NGX_HTTP_UPLOAD_LEASE_PERSIST  10000


typedef struct {
    ngx_http_upload_db_t     *db;
    ngx_queue_t               held;
    ngx_uint_t                count;
    ngx_event_t               timer;    /* until the next renewal */
    ngx_event_t               wake;     /* the renewal has its result */
    ngx_http_upload_query_t  *query;    /* the renewal, while it runs */
    ngx_msec_t                sent_at;
} ngx_http_upload_leases_t;


/* a lease that is being released after its holder has ended */

typedef struct {
    ngx_http_upload_lease_t   lease;
    ngx_event_t               event;    /* the query's, and the pause */
    ngx_http_upload_query_t  *query;    /* NULL between tries */
    ngx_msec_t                since;
} ngx_http_upload_orphan_t;


static void ngx_http_upload_lease_renew(ngx_event_t *ev);
static void ngx_http_upload_lease_renewed(ngx_event_t *ev);


static ngx_http_upload_leases_t  ngx_http_upload_leases;


void
ngx_http_upload_lease_init_process(ngx_http_upload_db_t *db)
{
    ngx_http_upload_leases_t  *all = &ngx_http_upload_leases;

    all->db = db;
    ngx_queue_init(&all->held);

    all->timer.handler = ngx_http_upload_lease_renew;
    all->timer.log = ngx_cycle->log;
    all->timer.cancelable = 1;

    all->wake.handler = ngx_http_upload_lease_renewed;
    all->wake.log = ngx_cycle->log;
}


ngx_int_t
ngx_http_upload_lease_want(ngx_http_upload_lease_t *lease, ngx_event_t *wake)
{
    uint64_t  fence;

    ngx_http_upload_lease_forget(lease);

    if (RAND_bytes((u_char *) &fence, sizeof(fence)) != 1) {
        ngx_log_error(NGX_LOG_ALERT, wake->log, 0, "RAND_bytes() failed");
        return NGX_ERROR;
    }

    ngx_memzero(lease, sizeof(ngx_http_upload_lease_t));

    lease->fence = (int64_t) (fence >> 1);
    lease->asked_at = ngx_current_msec;
    lease->wake = wake;
    lease->wanted = 1;

    return NGX_OK;
}


static void
ngx_http_upload_lease_schedule(ngx_http_upload_lease_t *lease)
{
    ngx_msec_t    delay;
    ngx_event_t  *timer;

    timer = &ngx_http_upload_leases.timer;
    delay = ngx_min(NGX_HTTP_UPLOAD_LEASE_TICK, lease->ttl / 4);

    if (timer->timer_set) {
        if ((ngx_msec_int_t) (timer->timer.key - ngx_current_msec)
            <= (ngx_msec_int_t) delay)
        {
            return;
        }

        ngx_del_timer(timer);
    }

    ngx_add_timer(timer, delay);
}


/*
 * The database started its clock after the query was made.  The margin is for
 * a write to reach the store.
 */

static void
ngx_http_upload_lease_grant(ngx_http_upload_lease_t *lease, ngx_msec_t asked_at,
    ngx_msec_t left)
{
    lease->good_until = asked_at + left - lease->ttl / 5;
}


void
ngx_http_upload_lease_hold(ngx_http_upload_lease_t *lease, ngx_msec_t ttl)
{
    if (lease->held) {
        return;
    }

    lease->ttl = ttl;
    lease->held = 1;

    ngx_http_upload_lease_grant(lease, lease->asked_at, ttl);

    ngx_queue_insert_tail(&ngx_http_upload_leases.held, &lease->queue);
    ngx_http_upload_leases.count++;

    ngx_http_upload_lease_schedule(lease);
}


void
ngx_http_upload_lease_forget(ngx_http_upload_lease_t *lease)
{
    if (lease->held) {
        ngx_queue_remove(&lease->queue);
        ngx_http_upload_leases.count--;
    }

    lease->wanted = 0;
    lease->held = 0;
    lease->polled = 0;
}


ngx_int_t
ngx_http_upload_lease_good(ngx_http_upload_lease_t *lease)
{
    if (!lease->held || lease->lost) {
        return NGX_ERROR;
    }

    /* the worker may have been paused since this turn began */
    ngx_time_update();

    if ((ngx_msec_int_t) (lease->good_until - ngx_current_msec) > 0) {
        return NGX_OK;
    }

    return lease->doubted ? NGX_ERROR : NGX_AGAIN;
}


ngx_http_upload_query_t *
ngx_http_upload_lease_release(ngx_http_upload_lease_t *lease, ngx_event_t *wake)
{
    ngx_http_upload_query_t  *q;

    ngx_http_upload_lease_forget(lease);

    q = ngx_http_upload_query_create(ngx_http_upload_leases.db,
                                     &ngx_http_upload_sql_release, wake);

    ngx_http_upload_query_int(q, lease->fence);
    ngx_http_upload_query_bool(q, lease->written);

    return q;
}


/* a lock that outlasted a short outage would refuse the client's retry */

static void
ngx_http_upload_orphan_handler(ngx_event_t *ev)
{
    ngx_http_upload_orphan_t  *o = ev->data;

    ngx_uint_t  again;

    if (o->query == NULL) {
        o->query = ngx_http_upload_lease_release(&o->lease, ev);

        if (ngx_http_upload_query_send(o->query) == NGX_OK) {
            return;
        }
    }

    again = ngx_http_upload_query_failure(o->query)
            == NGX_HTTP_UPLOAD_QUERY_UNAVAILABLE
            && ngx_current_msec - o->since
               < ngx_max(o->lease.ttl, NGX_HTTP_UPLOAD_LEASE_PERSIST);

    ngx_http_upload_query_close(o->query);
    o->query = NULL;

    if (again && !ngx_exiting) {
        ngx_add_timer(ev, NGX_HTTP_UPLOAD_LEASE_PAUSE);

    } else {
        ngx_free(o);
    }
}


void
ngx_http_upload_lease_abandon(ngx_http_upload_lease_t *lease)
{
    ngx_http_upload_orphan_t  *o;

    ngx_http_upload_lease_forget(lease);

    /* without memory the lease is left to lapse */

    o = ngx_calloc(sizeof(ngx_http_upload_orphan_t), ngx_cycle->log);
    if (o == NULL) {
        return;
    }

    o->lease = *lease;
    o->since = ngx_current_msec;

    o->event.handler = ngx_http_upload_orphan_handler;
    o->event.data = o;
    o->event.log = ngx_cycle->log;
    o->event.cancelable = 1;

    ngx_http_upload_orphan_handler(&o->event);
}


static void
ngx_http_upload_lease_renew(ngx_event_t *ev)
{
    u_char                    *p;
    ngx_str_t                  list;
    ngx_queue_t               *q;
    ngx_http_upload_lease_t   *lease;
    ngx_http_upload_leases_t  *all = &ngx_http_upload_leases;

    if (all->query || all->count == 0) {
        return;
    }

    list.data = ngx_alloc(all->count * (NGX_INT64_LEN + 1) + 1, ev->log);
    p = list.data;

    for (q = ngx_queue_head(&all->held);
         q != ngx_queue_sentinel(&all->held);
         q = ngx_queue_next(q))
    {
        lease = ngx_queue_data(q, ngx_http_upload_lease_t, queue);
        lease->polled = 1;

        if (p) {
            p = ngx_sprintf(p, "%c%L", p == list.data ? '{' : ',',
                            lease->fence);
        }
    }

    if (p) {
        *p++ = '}';
        list.len = p - list.data;

        all->query = ngx_http_upload_query_create(all->db,
                                                  &ngx_http_upload_sql_renew,
                                                  &all->wake);
        ngx_http_upload_query_text(all->query, &list);
        ngx_free(list.data);
    }

    if (all->query) {
        all->query->urgent = 1;
    }

    all->sent_at = ngx_current_msec;

    if (ngx_http_upload_query_send(all->query) != NGX_OK) {
        ngx_http_upload_lease_renewed(&all->wake);
    }
}


/* the rows are sorted by fence */

static void
ngx_http_upload_lease_update(ngx_http_upload_lease_t *lease,
    ngx_http_upload_query_t *q)
{
    int64_t     fence;
    ngx_uint_t  low, high, row;

    low = 0;
    high = ngx_http_upload_query_rows(q);

    while (low < high) {
        row = low + (high - low) / 2;
        fence = ngx_http_upload_row_int(q, row, "fence");

        if (fence == lease->fence) {
            lease->asked = ngx_http_upload_row_bool(q, row, "asked");

            ngx_http_upload_lease_grant(lease, ngx_http_upload_leases.sent_at,
                                    ngx_http_upload_row_int(q, row, "left_ms"));
            return;
        }

        if (fence < lease->fence) {
            low = row + 1;

        } else {
            high = row;
        }
    }

    lease->lost = 1;
}


static void
ngx_http_upload_lease_renewed(ngx_event_t *ev)
{
    ngx_int_t                  rc;
    ngx_queue_t               *q;
    ngx_http_upload_lease_t   *lease;
    ngx_http_upload_leases_t  *all = &ngx_http_upload_leases;

    rc = ngx_http_upload_query_result(all->query);

    for (q = ngx_queue_head(&all->held);
         q != ngx_queue_sentinel(&all->held);
         q = ngx_queue_next(q))
    {
        lease = ngx_queue_data(q, ngx_http_upload_lease_t, queue);

        if (lease->polled) {
            lease->polled = 0;
            lease->doubted = (rc != NGX_OK);

            if (rc == NGX_OK) {
                ngx_http_upload_lease_update(lease, all->query);
            }

            if (lease->lost || lease->asked) {
                ngx_post_event(lease->wake, &ngx_posted_events);
            }
        }

        ngx_http_upload_lease_schedule(lease);
    }

    ngx_http_upload_query_close(all->query);
    all->query = NULL;
}
