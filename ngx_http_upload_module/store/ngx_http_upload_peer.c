
/*
 * A connection for the HTTP client: resolving, balancing, keepalive and TLS.
 */


#include <ngx_http_upload_peer.h>


/* for one address, TLS included; it leaves room for two lost SYNs */
#define NGX_HTTP_UPLOAD_PEER_CONNECT_TIMEOUT  5000


static ngx_int_t
ngx_http_upload_peer_error(ngx_http_upload_peer_t *peer, ngx_int_t rc,
    const char *error, ngx_err_t err)
{
    peer->state->error = error;
    peer->state->err = err;

    return rc;
}


static void
ngx_http_upload_peer_handler(ngx_event_t *ev)
{
    ngx_connection_t        *c;
    ngx_http_upload_peer_t  *peer;

    c = ev->data;
    peer = c->data;

    peer->closing = c->close;
    peer->event->handler(peer->event);
}


static void
ngx_http_upload_peer_listen(ngx_connection_t *c)
{
    c->read->handler = ngx_http_upload_peer_handler;
    c->write->handler = ngx_http_upload_peer_handler;
}


#if (NGX_HTTP_SSL)

static void
ngx_http_upload_peer_save_session(ngx_connection_t *c)
{
    ngx_peer_connection_t   *pc;
    ngx_http_upload_peer_t  *peer;

    peer = c->data;
    pc = &peer->upstream.peer;

    pc->save_session(pc, pc->data);
}


static ngx_uint_t
ngx_http_upload_peer_is_address(ngx_str_t *name)
{
    return ngx_inet_addr(name->data, name->len) != INADDR_NONE
           || ngx_strlchr(name->data, name->data + name->len, ':');
}


static ngx_uint_t
ngx_http_upload_peer_has_name(ngx_connection_t *c, ngx_str_t *name)
{
    int    rc;
    X509  *cert;

    if (!ngx_http_upload_peer_is_address(name)) {
        return ngx_ssl_check_host(c, name) == NGX_OK;
    }

    cert = SSL_get_peer_certificate(c->ssl->connection);
    if (cert == NULL) {
        return 0;
    }

    rc = X509_check_ip_asc(cert, (char *) name->data, 0);

    X509_free(cert);

    return rc == 1;
}


static ngx_int_t
ngx_http_upload_peer_ssl_start(ngx_http_upload_peer_t *peer)
{
    ngx_str_t              *name;
    ngx_connection_t       *c;
    ngx_peer_connection_t  *pc;

    c = peer->connection;
    pc = &peer->upstream.peer;
    name = &peer->endpoint->name;

    if (ngx_ssl_create_connection(peer->endpoint->ssl, c,
                                  NGX_SSL_BUFFER|NGX_SSL_CLIENT)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    /* RFC 6066, 3: an address is not a server name */

    if (!ngx_http_upload_peer_is_address(name)
        && SSL_set_tlsext_host_name(c->ssl->connection, (char *) name->data)
           == 0)
    {
        return NGX_ERROR;
    }

    c->ssl->save_session = ngx_http_upload_peer_save_session;

    return pc->set_session(pc, pc->data);
}


static ngx_int_t
ngx_http_upload_peer_handshake(ngx_http_upload_peer_t *peer)
{
    long               verified;
    ngx_int_t          rc;
    const char        *error;
    ngx_connection_t  *c;

    c = peer->connection;

    if (c->ssl == NULL && ngx_http_upload_peer_ssl_start(peer) != NGX_OK) {
        return ngx_http_upload_peer_error(peer, NGX_ERROR,
                                          "TLS cannot be set up", 0);
    }

    rc = ngx_ssl_handshake(c);

    /* the handshake has put its own handlers in place */

    ngx_http_upload_peer_listen(c);

    if (rc == NGX_AGAIN) {
        return NGX_AGAIN;
    }

    if (rc != NGX_OK) {
        return ngx_http_upload_peer_error(peer, NGX_DECLINED,
                                          "the TLS handshake failed", 0);
    }

    verified = SSL_get_verify_result(c->ssl->connection);

    if (verified != X509_V_OK) {
        ngx_log_error(NGX_LOG_ERR, c->log, 0,
                      "the certificate of %V is not trusted: %s",
                      &peer->state->peer,
                      X509_verify_cert_error_string(verified));

        error = "its certificate is not trusted";

    } else if (!ngx_http_upload_peer_has_name(c, &peer->endpoint->name)) {
        error = "its certificate is for another name";

    } else {
        return NGX_OK;
    }

    peer->state->lasting = 1;

    return ngx_http_upload_peer_error(peer, NGX_DECLINED, error, 0);
}

#endif


/* the keepalive cache matches by address alone, whoever has filled it */

static ngx_uint_t
ngx_http_upload_peer_adopt(ngx_http_upload_peer_t *peer)
{
#if (NGX_HTTP_SSL)

    ngx_ssl_t         *ssl;
    ngx_connection_t  *c;

    c = peer->connection;
    ssl = peer->endpoint->ssl;

    if (c->ssl == NULL || ssl == NULL) {
        return c->ssl == NULL && ssl == NULL;
    }

    c->ssl->save_session = ngx_http_upload_peer_save_session;

    return SSL_get_SSL_CTX(c->ssl->connection) == ssl->ctx
           && ngx_http_upload_peer_has_name(c, &peer->endpoint->name);

#else

    return 1;

#endif
}


static void
ngx_http_upload_peer_free(ngx_http_upload_peer_t *peer, ngx_uint_t state)
{
    ngx_connection_t       *c;
    ngx_peer_connection_t  *pc;

    pc = &peer->upstream.peer;

#if (NGX_HTTP_SSL)
    if (pc->connection && pc->connection->ssl) {
        pc->connection->ssl->save_session = NULL;
    }
#endif

    if (peer->chosen) {
        peer->times.response_time = ngx_current_msec - pc->start_time;
        pc->free(pc, pc->data, state);
    }

    /* the keepalive cache clears it if it takes the connection */

    c = pc->connection;

    pc->connection = NULL;
    peer->connection = NULL;
    peer->chosen = 0;
    peer->connected = 0;

    if (c == NULL) {
        return;
    }

#if (NGX_HTTP_SSL)
    if (c->ssl) {
        c->ssl->no_wait_shutdown = 1;
        c->ssl->no_send_shutdown = 1;

        (void) ngx_ssl_shutdown(c);
    }
#endif

    if (c->pool) {
        ngx_destroy_pool(c->pool);
    }

    ngx_close_connection(c);
}


static ngx_int_t
ngx_http_upload_peer_stub(ngx_http_upload_peer_t *peer)
{
    ngx_http_request_t         *r;
    ngx_http_conf_ctx_t        *ctx;
    ngx_http_core_main_conf_t  *cmcf;

    peer->client_addr.sin_family = AF_INET;

    peer->client.fd = (ngx_socket_t) -1;
    peer->client.log = peer->pool->log;
    peer->client.pool = peer->pool;
    peer->client.sockaddr = (struct sockaddr *) &peer->client_addr;
    peer->client.socklen = sizeof(struct sockaddr_in);

    peer->upstream.upstream = peer->endpoint->upstream;
    peer->upstream.conf = peer->endpoint->conf;
    peer->upstream.state = &peer->times;

    r = &peer->request;

    r->main = r;
    r->pool = peer->pool;
    r->connection = &peer->client;
    r->upstream = &peer->upstream;

    ctx = peer->endpoint->ctx;

    if (ctx == NULL || r->ctx) {
        return NGX_OK;
    }

    r->main_conf = ctx->main_conf;
    r->srv_conf = ctx->srv_conf;
    r->loc_conf = ctx->loc_conf;

    cmcf = ngx_http_get_module_main_conf(r, ngx_http_core_module);

    r->ctx = ngx_pcalloc(r->pool, ngx_http_max_module * sizeof(void *));
    r->variables = ngx_pcalloc(r->pool, cmcf->variables.nelts
                                        * sizeof(ngx_http_variable_value_t));

    return (r->ctx && r->variables) ? NGX_OK : NGX_ERROR;
}


static ngx_int_t
ngx_http_upload_peer_use(ngx_http_upload_peer_t *peer,
    ngx_resolver_addr_t *addrs, ngx_uint_t n)
{
    ngx_http_upstream_resolved_t  *ur;

    ur = ngx_pcalloc(peer->pool, sizeof(ngx_http_upstream_resolved_t));
    if (ur == NULL) {
        return NGX_ERROR;
    }

    ur->host = peer->endpoint->name;
    ur->port = peer->endpoint->port;
    ur->addrs = addrs;
    ur->naddrs = n;

    return ngx_http_upstream_create_round_robin_peer(&peer->request, ur);
}


static void
ngx_http_upload_peer_resolved(ngx_resolver_ctx_t *ctx)
{
    ngx_http_upload_peer_t  *peer = ctx->data;

    if (ctx->state) {
        peer->state->error = (ctx->state == NGX_RESOLVE_TIMEDOUT)
                             ? "the resolver timed out"
                             : "its name cannot be resolved";

    } else if (ngx_http_upload_peer_use(peer, ctx->addrs, ctx->naddrs)
               != NGX_OK)
    {
        peer->state->error = "no memory";
    }

    ngx_resolve_name_done(ctx);
    peer->resolving = NULL;

    /* a cached answer comes from within ngx_resolve_name() */

    ngx_post_event(peer->event, &ngx_posted_events);
}


static ngx_int_t
ngx_http_upload_peer_resolve(ngx_http_upload_peer_t *peer)
{
    ngx_int_t                    rc;
    ngx_addr_t                   addr;
    ngx_resolver_ctx_t          *ctx;
    ngx_resolver_addr_t          resolved;
    ngx_http_upload_endpoint_t  *endpoint;

    endpoint = peer->endpoint;

    rc = ngx_parse_addr(peer->pool, &addr, endpoint->name.data,
                        endpoint->name.len);

    if (rc == NGX_OK) {
        ngx_memzero(&resolved, sizeof(ngx_resolver_addr_t));

        resolved.sockaddr = addr.sockaddr;
        resolved.socklen = addr.socklen;

        return ngx_http_upload_peer_use(peer, &resolved, 1);
    }

    if (rc != NGX_DECLINED) {
        return NGX_ERROR;
    }

    if (endpoint->resolver == NULL
        || endpoint->resolver->connections.nelts == 0)
    {
        peer->state->error = "no \"resolver\" is set to resolve its name";
        return NGX_OK;
    }

    ctx = ngx_resolve_start(endpoint->resolver, NULL);
    if (ctx == NULL) {
        return NGX_ERROR;
    }

    ctx->name = endpoint->name;
    ctx->handler = ngx_http_upload_peer_resolved;
    ctx->data = peer;
    ctx->timeout = peer->timeout;

    peer->resolving = ctx;

    if (ngx_resolve_name(ctx) != NGX_OK) {
        peer->resolving = NULL;
        peer->state->error = "its name cannot be resolved";
    }

    return NGX_OK;
}


/* once nothing is being resolved, there is a peer.get or else an error */

static ngx_int_t
ngx_http_upload_peer_begin(ngx_http_upload_peer_t *peer)
{
    ngx_peer_connection_t         *pc;
    ngx_http_upstream_srv_conf_t  *us;

    pc = &peer->upstream.peer;
    us = peer->endpoint->upstream;

    ngx_memzero(pc, sizeof(ngx_peer_connection_t));

    pc->log = peer->pool->log;

    /* the call's owner logs failures, and knows which of them matter */

    pc->log_error = NGX_ERROR_INFO;

    peer->begun = 1;
    peer->start = ngx_current_msec;

    if (ngx_http_upload_peer_stub(peer) != NGX_OK) {
        return NGX_ERROR;
    }

    return us ? us->peer.init(&peer->request, us)
              : ngx_http_upload_peer_resolve(peer);
}


/* NGX_OK: there is a connection, perhaps not yet up; NGX_DECLINED: try on */

static ngx_int_t
ngx_http_upload_peer_open(ngx_http_upload_peer_t *peer)
{
    ngx_int_t               rc;
    ngx_connection_t       *c;
    ngx_peer_connection_t  *pc;

    pc = &peer->upstream.peer;

    pc->sockaddr = NULL;
    pc->name = NULL;
    pc->cached = 0;
    pc->start_time = ngx_current_msec;

    peer->times.header_time = (ngx_msec_t) -1;

    rc = ngx_event_connect_peer(pc);

    peer->chosen = (pc->sockaddr != NULL);

    /* a peer that is resolved anew takes its name with it */

    if (pc->name) {
        peer->state->peer.data = ngx_pstrdup(peer->pool, pc->name);
        peer->state->peer.len = peer->state->peer.data ? pc->name->len : 0;
    }

    if (rc == NGX_BUSY) {
        return ngx_http_upload_peer_error(peer, NGX_ERROR,
                                          "no server of the upstream is up", 0);
    }

    if (rc == NGX_ERROR || rc == NGX_DECLINED) {
        return ngx_http_upload_peer_error(peer, rc, "cannot connect", 0);
    }

    c = pc->connection;

    c->data = peer;
    c->requests++;

    ngx_http_upload_peer_listen(c);

    peer->connection = c;

    if (c->pool == NULL) {
        c->pool = ngx_create_pool(128, pc->log);
        if (c->pool == NULL) {
            return ngx_http_upload_peer_error(peer, NGX_ERROR, "no memory", 0);
        }
    }

    if (!pc->cached) {
        ngx_add_timer(peer->event,
                      ngx_min(peer->timeout,
                              NGX_HTTP_UPLOAD_PEER_CONNECT_TIMEOUT));
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_peer_establish(ngx_http_upload_peer_t *peer)
{
    int                err;
    socklen_t          len;
    ngx_connection_t  *c;

    c = peer->connection;

    if (peer->event->timedout) {
        peer->event->timedout = 0;
        peer->state->lasting = 1;

        return ngx_http_upload_peer_error(peer, NGX_DECLINED, "cannot connect",
                                          NGX_ETIMEDOUT);
    }

    if (!peer->connected) {

        if (!c->write->ready && !c->read->ready) {
            return NGX_AGAIN;
        }

        err = 0;
        len = sizeof(int);

        if (getsockopt(c->fd, SOL_SOCKET, SO_ERROR, &err, &len) == -1) {
            err = ngx_socket_errno;
        }

        if (err || ngx_tcp_nodelay(c) != NGX_OK) {
            return ngx_http_upload_peer_error(peer, NGX_DECLINED,
                                              "cannot connect", err);
        }

        peer->connected = 1;
    }

#if (NGX_HTTP_SSL)
    if (peer->endpoint->ssl) {
        return ngx_http_upload_peer_handshake(peer);
    }
#endif

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_peer_connect(ngx_http_upload_peer_t *peer)
{
    ngx_int_t               rc;
    ngx_uint_t              stale;
    ngx_peer_connection_t  *pc;

    pc = &peer->upstream.peer;

    do {
        if (!peer->begun && ngx_http_upload_peer_begin(peer) != NGX_OK) {
            return ngx_http_upload_peer_error(peer, NGX_ERROR,
                                              "no peer can be chosen", 0);
        }

        if (pc->get == NULL) {
            return peer->resolving ? NGX_AGAIN : NGX_ERROR;
        }

        rc = peer->connection ? NGX_OK : ngx_http_upload_peer_open(peer);
        stale = 0;

        if (rc == NGX_OK && pc->cached) {
            stale = !ngx_http_upload_peer_adopt(peer);
            rc = stale ? NGX_DECLINED : NGX_OK;

        } else if (rc == NGX_OK) {
            rc = ngx_http_upload_peer_establish(peer);
        }

        if (rc != NGX_DECLINED) {
            return rc;
        }

    } while (ngx_http_upload_peer_next(peer, stale) == NGX_OK);

    return NGX_ERROR;
}


ngx_int_t
ngx_http_upload_peer_next(ngx_http_upload_peer_t *peer, ngx_uint_t stale)
{
    ngx_http_upload_call_state_t  *state;

    state = peer->state;

    ngx_http_upload_peer_free(peer, stale ? NGX_PEER_NEXT : NGX_PEER_FAILED);

    if (stale) {

        /* the balancer starts afresh, or it would pass this peer over */

        peer->begun = 0;

    } else {
        if (peer->upstream.peer.tries == 0
            || ngx_current_msec - peer->start >= peer->timeout)
        {
            return NGX_ERROR;
        }

        ngx_log_error(NGX_LOG_WARN, peer->pool->log, state->err,
                      "server %V of \"%V\" is passed over: %s",
                      &state->peer, &peer->endpoint->host, state->error);
    }

    state->error = NULL;
    state->err = 0;
    state->lasting = 0;

    return NGX_OK;
}


void
ngx_http_upload_peer_answered(ngx_http_upload_peer_t *peer)
{
    ngx_peer_connection_t  *pc;

    pc = &peer->upstream.peer;

    peer->times.header_time = ngx_current_msec - pc->start_time;

#ifdef NGX_HTTP_UPSTREAM_NOTIFY_HEADER
    if (pc->notify) {
        pc->notify(pc, pc->data, NGX_HTTP_UPSTREAM_NOTIFY_HEADER);
    }
#endif
}


void
ngx_http_upload_peer_release(ngx_http_upload_peer_t *peer, ngx_uint_t keepalive)
{
    if (peer->resolving) {
        ngx_resolve_name_done(peer->resolving);
        peer->resolving = NULL;
    }

    peer->upstream.keepalive = keepalive;
    peer->upstream.request_body_sent = keepalive;

    ngx_http_upload_peer_free(peer, 0);
}
