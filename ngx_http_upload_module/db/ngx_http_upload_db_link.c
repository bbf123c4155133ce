
/*
 * One libpq connection on the event loop.
 *
 * libpq closes its socket when it likes, so nginx watches a duplicate.  The
 * events are level-triggered, because libpq does not read until EAGAIN.
 */


#include "ngx_http_upload_db_private.h"

#include <openssl/err.h>
#include <openssl/ssl.h>


/* how long a draining worker keeps an idle link, in milliseconds */
#define NGX_HTTP_UPLOAD_DB_LINGER  1000

/* seconds before the same complaint about a host is logged again */
#define NGX_HTTP_UPLOAD_DB_REPEAT  10


static void ngx_http_upload_db_link_handler(ngx_event_t *ev);
static void ngx_http_upload_db_link_timeout(ngx_event_t *ev);
static void ngx_http_upload_db_link_notice(void *data, const PGresult *notice);
static ngx_int_t ngx_http_upload_db_link_flush(ngx_http_upload_db_link_t *link);
static ngx_int_t ngx_http_upload_db_link_read(ngx_http_upload_db_link_t *link);
static ngx_int_t ngx_http_upload_db_link_receive(
    ngx_http_upload_db_link_t *link);
static void ngx_http_upload_db_link_answered(ngx_http_upload_db_link_t *link);
static void ngx_http_upload_db_link_log(ngx_http_upload_db_link_t *link,
    ngx_str_t *what);


void
ngx_http_upload_db_link_init(ngx_http_upload_db_link_t *link,
    ngx_http_upload_db_pool_t *db)
{
    link->db = db;

    link->timer.handler = ngx_http_upload_db_link_timeout;
    link->timer.data = link;
    link->timer.log = db->log;
}


/* a timeout of 0 is none */

void
ngx_http_upload_db_link_enter(ngx_http_upload_db_link_t *link,
    ngx_http_upload_db_link_state_e state, ngx_msec_t timeout)
{
    link->state = state;

    if (link->connection) {
        link->connection->idle = (state == NGX_HTTP_UPLOAD_DB_LINK_IDLE);
    }

    if (link->timer.timer_set) {
        ngx_del_timer(&link->timer);
    }

    if (timeout) {
        link->timer.cancelable = (state != NGX_HTTP_UPLOAD_DB_LINK_RUNNING);
        ngx_add_timer(&link->timer, timeout);
    }
}


/* watches libpq's socket in one direction; an error has failed the link */

ngx_int_t
ngx_http_upload_db_link_attach(ngx_http_upload_db_link_t *link,
    ngx_uint_t write)
{
    ngx_socket_t       s;
    ngx_connection_t  *c;

    PQsetNoticeReceiver(link->pg, ngx_http_upload_db_link_notice, link);

    s = fcntl(PQsocket(link->pg), F_DUPFD_CLOEXEC, 0);

    if (s == -1) {
        ngx_log_error(NGX_LOG_ALERT, link->db->log, ngx_socket_errno,
                      "fcntl(F_DUPFD_CLOEXEC) failed");
        goto failed;
    }

    c = ngx_get_connection(s, link->db->log);

    if (c == NULL) {
        (void) ngx_close_socket(s);
        goto failed;
    }

    link->connection = c;

    c->data = link;
    c->number = ngx_atomic_fetch_add(ngx_connection_counter, 1);

    c->read->handler = ngx_http_upload_db_link_handler;
    c->read->log = c->log;
    c->write->handler = ngx_http_upload_db_link_handler;
    c->write->log = c->log;

    if (ngx_add_event(write ? c->write : c->read,
                      write ? NGX_WRITE_EVENT : NGX_READ_EVENT, NGX_LEVEL_EVENT)
        == NGX_OK)
    {
        return NGX_OK;
    }

failed:

    ngx_http_upload_db_link_fail(link, "could not be given a connection");

    return NGX_ERROR;
}


void
ngx_http_upload_db_link_detach(ngx_http_upload_db_link_t *link)
{
    ngx_connection_t  *c;

    c = link->connection;

    if (c == NULL) {
        return;
    }

    /* closing one of two descriptors does not take it out of epoll */

    if (c->read->active) {
        (void) ngx_del_event(c->read, NGX_READ_EVENT, 0);
    }

    if (c->write->active) {
        (void) ngx_del_event(c->write, NGX_WRITE_EVENT, 0);
    }

    ngx_close_connection(c);

    link->connection = NULL;
}


static void
ngx_http_upload_db_link_handler(ngx_event_t *ev)
{
    ngx_int_t                   rc;
    ngx_connection_t           *c;
    ngx_http_upload_db_link_t  *link;

    c = ev->data;
    link = c->data;

    if (c->close) {

        if (c->error) {
            /* worker_shutdown_timeout */
            ngx_http_upload_db_pool_stop(link->db);

        } else {
            ngx_http_upload_db_link_close(link);
        }

        return;
    }

    if (link->state == NGX_HTTP_UPLOAD_DB_LINK_CONNECTING) {
        ngx_http_upload_db_connect_poll(link);
        return;
    }

    if (link->state == NGX_HTTP_UPLOAD_DB_LINK_IDLE) {
        (void) ngx_http_upload_db_link_test(link);
        return;
    }

    rc = ngx_http_upload_db_link_receive(link);

    if (rc == NGX_OK) {
        ngx_http_upload_db_link_answered(link);

    } else if (rc == NGX_ERROR) {
        ngx_http_upload_db_link_lost(link);
    }
}


static void
ngx_http_upload_db_link_timeout(ngx_event_t *ev)
{
    ngx_http_upload_db_link_t  *link;

    link = ev->data;

    if (link->state == NGX_HTTP_UPLOAD_DB_LINK_IDLE) {
        ngx_http_upload_db_link_close(link);
        return;
    }

    /* the next search need not start by waiting for this host again */

    link->db->first_host = (link->host + 1) % link->db->hosts.nelts;

    ngx_http_upload_db_link_fail(link, link->resolving
                                       ? "could not be resolved in time"
                                       : "timed out");
}


/* without memory a signal is lost, and none is needed for safety */

static void
ngx_http_upload_db_link_keep(ngx_http_upload_db_link_t *link, const char *text)
{
    u_char  *p;
    size_t   size;

    size = ngx_strlen(text) + 1;

    p = realloc(link->signals.data, link->signals.len + size);

    if (p) {
        ngx_memcpy(p + link->signals.len, text, size);

        link->signals.data = p;
        link->signals.len += size;
    }
}


static void
ngx_http_upload_db_link_tell(ngx_http_upload_db_link_t *link,
    ngx_uint_t committed)
{
    size_t     at;
    ngx_str_t  signal;

    for (at = 0; committed && at < link->signals.len; at += signal.len + 1) {
        signal.data = link->signals.data + at;
        signal.len = ngx_strlen(signal.data);

        link->db->shown.hear(&signal);
    }

    ngx_free(link->signals.data);
    ngx_str_null(&link->signals);
}


/* libpq would print notices, and an idle server's farewell, on stderr */

static void
ngx_http_upload_db_link_notice(void *data, const PGresult *notice)
{
    ngx_http_upload_db_link_t  *link = data;

    const char  *code, *text;

    code = ngx_http_upload_db_sqlstate(notice);
    text = PQresultErrorField(notice, PG_DIAG_MESSAGE_PRIMARY);

    if (text && link->db->shown.hear && ngx_strcmp(code, "UP001") == 0) {
        ngx_http_upload_db_link_keep(link, text);
    }

    ngx_log_debug1(NGX_LOG_DEBUG_HTTP, link->db->log, 0,
                   "upload database notice %s", code);

    if (ngx_strncmp(code, "57", 2) == 0 || ngx_strncmp(code, "08", 2) == 0) {
        link->dismissed = 1;
    }
}


/* closes an idle link that the server has left, which is no error yet */

ngx_int_t
ngx_http_upload_db_link_test(ngx_http_upload_db_link_t *link)
{
    /* PQisBusy() parses what has been read */

    if (ngx_http_upload_db_link_read(link) == NGX_OK
        && !PQisBusy(link->pg)
        && !link->dismissed)
    {
        return NGX_OK;
    }

    ngx_log_error(NGX_LOG_INFO, link->db->log, 0,
                  "database closed an idle connection");

    ngx_http_upload_db_link_close(link);
    ngx_http_upload_db_pool_suspect(link->db);

    return NGX_ERROR;
}


/* without "params", the text may be several statements */

void
ngx_http_upload_db_link_send(ngx_http_upload_db_link_t *link, const char *text,
    ngx_http_upload_db_params_t *params)
{
    int  sent;

    if (params) {
        sent = PQsendQueryParams(link->pg, text, (int) params->n, params->types,
                                 params->values, params->lengths,
                                 params->formats, 0);

    } else {
        sent = PQsendQuery(link->pg, text);
    }

    if (!sent || ngx_http_upload_db_link_flush(link) != NGX_OK) {
        ngx_http_upload_db_link_lost(link);
    }
}


static ngx_int_t
ngx_http_upload_db_link_flush(ngx_http_upload_db_link_t *link)
{
    int           more;
    ngx_event_t  *wev;

    more = PQflush(link->pg);
    wev = link->connection->write;

    if (more == -1) {
        return NGX_ERROR;
    }

    if (more && !wev->active) {
        return ngx_add_event(wev, NGX_WRITE_EVENT, NGX_LEVEL_EVENT);
    }

    if (!more && wev->active) {
        return ngx_del_event(wev, NGX_WRITE_EVENT, 0);
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_db_link_read(ngx_http_upload_db_link_t *link)
{
    SSL  *ssl;

    /* no event tells of bytes that OpenSSL has decrypted already */

    do {
        if (!PQconsumeInput(link->pg)) {
            return NGX_ERROR;
        }

        ssl = PQsslStruct(link->pg, "OpenSSL");

    } while (ssl && SSL_pending(ssl) > 0);

    return NGX_OK;
}


/*
 * Rows do not mean success, since the commit comes after them and can fail:
 * a statement is over only when the server is ready for the next.
 */

static ngx_int_t
ngx_http_upload_db_link_receive(ngx_http_upload_db_link_t *link)
{
    PGresult  *result;

    if (link->connection->write->active
        && ngx_http_upload_db_link_flush(link) != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (ngx_http_upload_db_link_read(link) != NGX_OK) {
        return NGX_ERROR;
    }

    while (!PQisBusy(link->pg)) {
        result = PQgetResult(link->pg);

        if (result == NULL) {
            return (link->result && PQstatus(link->pg) == CONNECTION_OK)
                   ? NGX_OK : NGX_ERROR;
        }

        if (link->result && ngx_http_upload_db_failure(link->result)) {
            PQclear(result);

        } else {
            PQclear(link->result);
            link->result = result;
        }
    }

    return NGX_AGAIN;
}


static void
ngx_http_upload_db_link_answered(ngx_http_upload_db_link_t *link)
{
    PGresult    *result;
    const char  *code;

    result = link->result;
    link->result = NULL;

    ngx_http_upload_db_link_tell(link, !ngx_http_upload_db_failure(result));

    if (link->state == NGX_HTTP_UPLOAD_DB_LINK_CHECKING) {
        link->step(link, result);
        PQclear(result);
        return;
    }

    /* the signs of a demoted server and of a changed schema */

    code = ngx_http_upload_db_sqlstate(result);

    if (ngx_strcmp(code, "25006") == 0
        || ngx_strcmp(code, "3F000") == 0
        || ngx_strncmp(code, "42", 2) == 0)
    {
        ngx_http_upload_db_pool_suspect(link->db);
    }

    /* in this order, the next query is on its way before the owner wakes */

    ngx_http_upload_db_link_idle(link);

    if (link->query) {
        ngx_http_upload_db_query_answer(link->query, result);

    } else {
        PQclear(result);
    }
}


void
ngx_http_upload_db_link_idle(ngx_http_upload_db_link_t *link)
{
    ngx_http_upload_db_link_enter(link, NGX_HTTP_UPLOAD_DB_LINK_IDLE,
                                  ngx_exiting ? NGX_HTTP_UPLOAD_DB_LINGER : 0);

    if (link->db->waiting) {
        ngx_post_event(&link->db->dispatch, &ngx_posted_events);
    }
}


void
ngx_http_upload_db_link_lost(ngx_http_upload_db_link_t *link)
{
    char  line[NGX_HTTP_UPLOAD_DB_WORDS_LEN];

    if (link->result && ngx_http_upload_db_failure(link->result)) {
        ngx_http_upload_db_explain(line, link->result);

    } else {
        ngx_http_upload_db_one_line(line, PQerrorMessage(link->pg));
    }

    ngx_http_upload_db_link_fail(link, "failed: %s", line);
}


void ngx_cdecl
ngx_http_upload_db_link_fail(ngx_http_upload_db_link_t *link, const char *fmt,
    ...)
{
    va_list     args;
    ngx_str_t   what;
    ngx_uint_t  searching;
    u_char      text[NGX_MAX_ERROR_STR];

    va_start(args, fmt);
    what.len = ngx_vslprintf(text, text + sizeof(text), fmt, args) - text;
    what.data = text;
    va_end(args);

    ngx_http_upload_db_link_log(link, &what);

    if (link->query) {
        ngx_http_upload_db_query_fail(link->query,
                                      NGX_HTTP_UPLOAD_QUERY_UNAVAILABLE,
                                      link->timer.timer_set
                                      ? "the connection was lost"
                                      : "timed out");
    }

    searching = !link->proven;

    ngx_http_upload_db_link_close(link);

    if (searching) {
        ngx_http_upload_db_connect_next(link);
        return;
    }

    ngx_http_upload_db_pool_suspect(link->db);
    ngx_post_event(&link->db->dispatch, &ngx_posted_events);
}


static void
ngx_http_upload_db_link_log(ngx_http_upload_db_link_t *link, ngx_str_t *what)
{
    uint32_t                      crc;
    ngx_http_upload_db_host_t    *host;
    ngx_http_upload_db_logged_t  *logged;

    host = ngx_http_upload_db_host(link);

    if (!link->proven) {
        crc = ngx_crc32_long(what->data, what->len);
        logged = &host->logged[link->next_addr];

        if (crc == logged->crc
            && ngx_time() - logged->time < NGX_HTTP_UPLOAD_DB_REPEAT)
        {
            return;
        }

        logged->crc = crc;
        logged->time = ngx_time();
    }

    ngx_log_error(NGX_LOG_ERR, link->db->log, 0, "database \"%s:%V\" %V",
                  host->name.len ? host->name.data : host->addrs.text[0],
                  &host->port, what);
}


void
ngx_http_upload_db_link_close(ngx_http_upload_db_link_t *link)
{
    if (link->resolving) {
        ngx_resolve_name_done(link->resolving);
        link->resolving = NULL;
    }

    ngx_http_upload_db_link_detach(link);
    ngx_http_upload_db_link_tell(link, 0);

    PQclear(link->result);
    link->result = NULL;

    PQfinish(link->pg);
    link->pg = NULL;

    /* nginx raises an alert over errors that others leave with OpenSSL */

    ERR_clear_error();

    link->proven = 0;
    link->dismissed = 0;

    ngx_http_upload_db_link_enter(link, NGX_HTTP_UPLOAD_DB_LINK_CLOSED, 0);
}
