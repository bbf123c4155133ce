
/*
 * A worker's queue of queries, and when to open links for them.
 *
 * Links are opened on demand.  In an outage one link at a time searches for a
 * server, with pauses, and queries wait for its verdict: so they fail soon,
 * and yet none fails that was sent after the server came back.
 */


#include "ngx_http_upload_db_private.h"


/* the pause after a failed search doubles between these, in milliseconds */
#define NGX_HTTP_UPLOAD_DB_MIN_BACKOFF  25
#define NGX_HTTP_UPLOAD_DB_MAX_BACKOFF  400

/* how long queries wait for a slow search when the last one has failed */
#define NGX_HTTP_UPLOAD_DB_PATIENCE     1000

/* for how long a link's check of server and schema holds */
#define NGX_HTTP_UPLOAD_DB_CHECK_VALID  10000


static void ngx_http_upload_db_dispatch(ngx_event_t *ev);
static void ngx_http_upload_db_use(ngx_http_upload_db_link_t *link);
static void ngx_http_upload_db_grow(ngx_http_upload_db_pool_t *db);
static ngx_uint_t ngx_http_upload_db_count(ngx_http_upload_db_pool_t *db,
    ngx_http_upload_db_link_state_e state);
static ngx_http_upload_db_query_t *ngx_http_upload_db_first(
    ngx_http_upload_db_pool_t *db);
static void ngx_http_upload_db_give_up(ngx_event_t *ev);


ngx_int_t
ngx_http_upload_db_init_process(ngx_cycle_t *cycle, ngx_http_upload_db_t *shown)
{
    ngx_uint_t                  i;
    ngx_http_upload_db_pool_t  *db;

    if (ngx_process != NGX_PROCESS_WORKER && ngx_process != NGX_PROCESS_SINGLE)
    {
        return NGX_OK;
    }

    db = (ngx_http_upload_db_pool_t *) shown;
    db->log = cycle->log;

    db->links = ngx_pcalloc(cycle->pool,
                            db->size * sizeof(ngx_http_upload_db_link_t));
    if (db->links == NULL) {
        return NGX_ERROR;
    }

    for (i = 0; i < db->size; i++) {
        ngx_http_upload_db_link_init(&db->links[i], db);
    }

    ngx_queue_init(&db->urgent);
    ngx_queue_init(&db->ordinary);

    db->dispatch.handler = ngx_http_upload_db_dispatch;
    db->dispatch.data = db;
    db->dispatch.log = db->log;
    db->dispatch.cancelable = 1;

    db->patience = db->dispatch;
    db->patience.handler = ngx_http_upload_db_give_up;

    return NGX_OK;
}


void
ngx_http_upload_db_exit_process(ngx_http_upload_db_t *shown)
{
    ngx_http_upload_db_pool_t  *db;

    db = (ngx_http_upload_db_pool_t *) shown;

    if (db->links) {
        ngx_http_upload_db_pool_stop(db);
    }
}


void
ngx_http_upload_db_pool_stop(ngx_http_upload_db_pool_t *db)
{
    ngx_uint_t                   i;
    ngx_http_upload_db_query_t  *q;

    db->stopped = 1;

    for (i = 0; i < db->size; i++) {
        q = db->links[i].query;

        if (q) {
            ngx_http_upload_db_query_fail(q, NGX_HTTP_UPLOAD_QUERY_UNAVAILABLE,
                                          "the worker is exiting");
        }

        ngx_http_upload_db_link_close(&db->links[i]);
    }

    ngx_http_upload_db_give_up(&db->patience);
}


ngx_int_t
ngx_http_upload_db_pool_add(ngx_http_upload_db_query_t *q)
{
    ngx_queue_t                *queue;
    ngx_http_upload_db_pool_t  *db;

    db = q->db;

    if (db->links == NULL || db->stopped) {
        ngx_http_upload_db_query_fail(q, NGX_HTTP_UPLOAD_QUERY_UNAVAILABLE,
                                      "the worker is exiting");
        return NGX_ERROR;
    }

    if (db->waiting >= NGX_HTTP_UPLOAD_DB_MAX_QUEUE && !q->shown.urgent) {
        ngx_http_upload_db_query_fail(q, NGX_HTTP_UPLOAD_QUERY_UNAVAILABLE,
                                      "too many queries are waiting");
        return NGX_ERROR;
    }

    queue = q->shown.urgent ? &db->urgent : &db->ordinary;

    ngx_queue_insert_tail(queue, &q->queue);
    db->waiting++;

    q->state = NGX_HTTP_UPLOAD_DB_QUERY_WAITING;
    ngx_add_timer(&q->deadline, db->timeout);

    ngx_http_upload_db_dispatch(&db->dispatch);

    return NGX_OK;
}


/* makes the pool forget a query; a link that runs it goes on by itself */

void
ngx_http_upload_db_pool_remove(ngx_http_upload_db_query_t *q)
{
    if (q->state == NGX_HTTP_UPLOAD_DB_QUERY_WAITING) {
        ngx_queue_remove(&q->queue);
        q->db->waiting--;

    } else if (q->state == NGX_HTTP_UPLOAD_DB_QUERY_RUNNING) {
        q->link->query = NULL;
        q->link = NULL;
    }

    if (q->deadline.timer_set) {
        ngx_del_timer(&q->deadline);
    }

    q->state = NGX_HTTP_UPLOAD_DB_QUERY_OVER;
}


/* links post this event and never call it, so it does not nest */

static void
ngx_http_upload_db_dispatch(ngx_event_t *ev)
{
    ngx_uint_t                  i;
    ngx_http_upload_db_pool_t  *db;

    db = ev->data;

    for (i = 0; i < db->size && db->waiting; i++) {
        if (db->links[i].state == NGX_HTTP_UPLOAD_DB_LINK_IDLE) {
            ngx_http_upload_db_use(&db->links[i]);
        }
    }

    if (db->waiting == 0) {
        return;
    }

    if (db->down && !db->patience.timer_set) {
        ngx_add_timer(&db->patience, NGX_HTTP_UPLOAD_DB_PATIENCE);
    }

    ngx_http_upload_db_grow(db);
}


/* no query is risked on a link that may be dead or lead to the wrong server */

static void
ngx_http_upload_db_use(ngx_http_upload_db_link_t *link)
{
    ngx_http_upload_db_pool_t   *db;
    ngx_http_upload_db_query_t  *q;

    db = link->db;

    if (ngx_http_upload_db_link_test(link) != NGX_OK) {
        return;
    }

    if (link->suspect
        || ngx_current_msec - link->checked_at > NGX_HTTP_UPLOAD_DB_CHECK_VALID)
    {
        /* half, so that a new link can still serve the query in time */

        ngx_http_upload_db_link_enter(link, NGX_HTTP_UPLOAD_DB_LINK_CHECKING,
                                      (db->timeout + 1) / 2);
        ngx_http_upload_db_check(link);
        return;
    }

    q = ngx_http_upload_db_first(db);

    ngx_queue_remove(&q->queue);
    db->waiting--;

    q->state = NGX_HTTP_UPLOAD_DB_QUERY_RUNNING;
    q->shown.sent = 1;
    q->link = link;
    link->query = q;

    ngx_log_debug1(NGX_LOG_DEBUG_HTTP, db->log, 0,
                   "upload database query \"%s\"", q->sql->name);

    /*
     * The link gets a whole timeout of its own.  Otherwise, under overload,
     * each query that spent its time in the queue would cost a connection.
     */

    ngx_http_upload_db_link_enter(link, NGX_HTTP_UPLOAD_DB_LINK_RUNNING,
                                  db->timeout);
    ngx_http_upload_db_link_send(link, q->sql->text, &q->params);
}


static void
ngx_http_upload_db_grow(ngx_http_upload_db_pool_t *db)
{
    ngx_uint_t  i, coming, wanted;

    coming = ngx_http_upload_db_count(db, NGX_HTTP_UPLOAD_DB_LINK_CONNECTING)
             + ngx_http_upload_db_count(db, NGX_HTTP_UPLOAD_DB_LINK_CHECKING);

    /* one link goes ahead to find the server and to migrate */

    wanted = 1;

    if (db->backoff == 0
        && ngx_http_upload_db_count(db, NGX_HTTP_UPLOAD_DB_LINK_RUNNING))
    {
        wanted = db->waiting;
    }

    for (i = 0; i < db->size && coming < wanted && !db->dispatch.timer_set; i++)
    {
        if (db->links[i].state == NGX_HTTP_UPLOAD_DB_LINK_CLOSED) {
            ngx_http_upload_db_connect(&db->links[i]);
            coming++;
        }
    }
}


static ngx_uint_t
ngx_http_upload_db_count(ngx_http_upload_db_pool_t *db,
    ngx_http_upload_db_link_state_e state)
{
    ngx_uint_t  i, n;

    n = 0;

    for (i = 0; i < db->size; i++) {
        n += (db->links[i].state == state);
    }

    return n;
}


static ngx_http_upload_db_query_t *
ngx_http_upload_db_first(ngx_http_upload_db_pool_t *db)
{
    ngx_queue_t  *queue;

    queue = ngx_queue_empty(&db->urgent) ? &db->ordinary : &db->urgent;

    return ngx_queue_data(ngx_queue_head(queue), ngx_http_upload_db_query_t,
                          queue);
}


/* a link has passed its check */

void
ngx_http_upload_db_pool_reached(ngx_http_upload_db_link_t *link)
{
    ngx_http_upload_db_pool_t  *db;

    db = link->db;

    if (db->down) {
        ngx_log_error(NGX_LOG_NOTICE, db->log, 0,
                      "database is available again");

        ngx_http_upload_db_host(link)->logged[link->next_addr].time = 0;
        db->down = 0;
    }

    if (db->patience.timer_set) {
        ngx_del_timer(&db->patience);
    }

    if (!link->proven) {
        db->first_host = link->host;
        db->backoff = 0;
    }

    link->proven = 1;
    link->suspect = 0;
    link->checked_at = ngx_current_msec;

    ngx_http_upload_db_link_idle(link);
}


/* a link has tried every address */

void
ngx_http_upload_db_pool_unreachable(ngx_http_upload_db_pool_t *db)
{
    db->backoff = db->backoff
                  ? ngx_min(db->backoff * 2, NGX_HTTP_UPLOAD_DB_MAX_BACKOFF)
                  : NGX_HTTP_UPLOAD_DB_MIN_BACKOFF;

    ngx_add_timer(&db->dispatch, db->backoff);

    /* a server that is out of connections still serves those that it has */

    if (ngx_http_upload_db_count(db, NGX_HTTP_UPLOAD_DB_LINK_CLOSED)
        == db->size)
    {
        db->down = 1;
        ngx_http_upload_db_give_up(&db->patience);
    }
}


/* what has befallen one link may have befallen all */

void
ngx_http_upload_db_pool_suspect(ngx_http_upload_db_pool_t *db)
{
    ngx_uint_t  i;

    for (i = 0; i < db->size; i++) {
        db->links[i].suspect = 1;
    }
}


static void
ngx_http_upload_db_give_up(ngx_event_t *ev)
{
    ngx_http_upload_db_pool_t  *db;

    db = ev->data;

    if (ev->timer_set) {
        ngx_del_timer(ev);
    }

    while (db->waiting) {
        ngx_http_upload_db_query_fail(ngx_http_upload_db_first(db),
                                      NGX_HTTP_UPLOAD_QUERY_UNAVAILABLE,
                                      db->stopped
                                      ? "the worker is exiting"
                                      : "the database is unavailable");
    }
}
