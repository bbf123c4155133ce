
/*
 * A link's search for a server: each address of each host in turn, starting
 * with the host that served last, until one passes the check.
 */


#include "ngx_http_upload_db_private.h"


static void ngx_http_upload_db_connect_host(ngx_http_upload_db_link_t *link);
static void ngx_http_upload_db_resolve(ngx_http_upload_db_link_t *link);
static void ngx_http_upload_db_resolved(ngx_resolver_ctx_t *ctx);
static void ngx_http_upload_db_connect_addr(ngx_http_upload_db_link_t *link);
static void ngx_http_upload_db_connect_begin(ngx_http_upload_db_link_t *link);


void
ngx_http_upload_db_connect(ngx_http_upload_db_link_t *link)
{
    link->host = link->db->first_host;
    link->hosts_left = link->db->hosts.nelts - 1;

    ngx_http_upload_db_connect_host(link);
}


void
ngx_http_upload_db_connect_next(ngx_http_upload_db_link_t *link)
{
    if (link->next_addr < link->addrs.n) {
        ngx_http_upload_db_connect_addr(link);

    } else if (link->hosts_left) {
        link->hosts_left--;
        link->host = (link->host + 1) % link->db->hosts.nelts;

        ngx_http_upload_db_connect_host(link);

    } else {
        ngx_http_upload_db_pool_unreachable(link->db);
    }
}


static void
ngx_http_upload_db_connect_host(ngx_http_upload_db_link_t *link)
{
    link->addrs = ngx_http_upload_db_host(link)->addrs;
    link->next_addr = 0;

    if (link->addrs.n) {
        ngx_http_upload_db_connect_addr(link);

    } else {
        ngx_http_upload_db_resolve(link);
    }
}


static void
ngx_http_upload_db_resolve(ngx_http_upload_db_link_t *link)
{
    ngx_resolver_ctx_t  *ctx;

    ngx_http_upload_db_connect_begin(link);

    ctx = ngx_resolve_start(link->db->resolver, NULL);

    if (ctx != NULL && ctx != NGX_NO_RESOLVER) {
        ctx->name = ngx_http_upload_db_host(link)->name;
        ctx->handler = ngx_http_upload_db_resolved;
        ctx->data = link;
        ctx->timeout = link->db->timeout;
        ctx->cancelable = 1;

        link->resolving = ctx;

        if (ngx_resolve_name(ctx) == NGX_OK) {
            return;
        }

        link->resolving = NULL;
    }

    ngx_http_upload_db_link_fail(link, "could not be resolved");
}


static void
ngx_http_upload_db_resolved(ngx_resolver_ctx_t *ctx)
{
    ngx_uint_t                  i;
    ngx_http_upload_db_link_t  *link;

    link = ctx->data;

    if (ctx->state) {
        ngx_http_upload_db_link_fail(link, "could not be resolved (%i: %s)",
                                     ctx->state,
                                     ngx_resolver_strerror(ctx->state));
        return;
    }

    for (i = 0; i < ctx->naddrs; i++) {
        ngx_http_upload_db_add_addr(&link->addrs, ctx->addrs[i].sockaddr,
                                    ctx->addrs[i].socklen);
    }

    ngx_resolve_name_done(ctx);
    link->resolving = NULL;

    ngx_http_upload_db_connect_next(link);
}


static void
ngx_http_upload_db_connect_addr(ngx_http_upload_db_link_t *link)
{
    const char                 **values;
    ngx_http_upload_db_host_t   *host;

    ngx_http_upload_db_connect_begin(link);

    host = ngx_http_upload_db_host(link);
    values = link->db->values;

    /* libpq still needs the name, for TLS and for the password file */

    values[NGX_HTTP_UPLOAD_DB_OPTION_HOST] = (char *) host->name.data;
    values[NGX_HTTP_UPLOAD_DB_OPTION_PORT] = (char *) host->port.data;
    values[NGX_HTTP_UPLOAD_DB_OPTION_HOSTADDR] =
                                  (char *) link->addrs.text[link->next_addr++];

    link->pg = PQconnectStartParams(link->db->keywords, values, 0);

    if (PQstatus(link->pg) == CONNECTION_BAD
        || PQsetnonblocking(link->pg, 1) != 0)
    {
        ngx_http_upload_db_link_lost(link);
        return;
    }

    (void) ngx_http_upload_db_link_attach(link, 1);
}


/* a silent server must leave the waiting queries time for the next one */

static void
ngx_http_upload_db_connect_begin(ngx_http_upload_db_link_t *link)
{
    ngx_msec_t                  timeout;
    ngx_http_upload_db_pool_t  *db;

    db = link->db;

    if (db->connect_timeout) {
        timeout = db->connect_timeout;

    } else if (db->hosts.nelts > 1 || link->addrs.n > 1) {
        timeout = (db->timeout + 1) / 2;

    } else {
        timeout = db->timeout;
    }

    ngx_http_upload_db_link_enter(link, NGX_HTTP_UPLOAD_DB_LINK_CONNECTING,
                                  timeout);
}


void
ngx_http_upload_db_connect_poll(ngx_http_upload_db_link_t *link)
{
    PostgresPollingStatusType  status;

    /* any step may replace the socket, even with one of the same number */

    ngx_http_upload_db_link_detach(link);

    status = PQconnectPoll(link->pg);

    if (status == PGRES_POLLING_FAILED) {
        ngx_http_upload_db_link_lost(link);
        return;
    }

    if (ngx_http_upload_db_link_attach(link, status == PGRES_POLLING_WRITING)
        != NGX_OK)
    {
        return;
    }

    if (status == PGRES_POLLING_OK) {

        /* the attempt's timer runs on */

        link->state = NGX_HTTP_UPLOAD_DB_LINK_CHECKING;
        ngx_http_upload_db_check(link);
    }
}
