
/*
 * A connection for the HTTP client: resolving, balancing, keepalive and TLS.
 */


#ifndef _NGX_HTTP_UPLOAD_PEER_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_PEER_H_INCLUDED_


#include <ngx_http_upload_http.h>


/* zero it, and set the first five */

typedef struct {
    ngx_http_upload_endpoint_t    *endpoint;
    ngx_http_upload_call_state_t  *state;       /* gets the peer and errors */
    ngx_pool_t                    *pool;
    ngx_msec_t                     timeout;

    /* run for each event of the connection; its timer bounds the connect */
    ngx_event_t                   *event;

    ngx_connection_t              *connection;  /* NULL between peers */
    ngx_resolver_ctx_t            *resolving;
    ngx_msec_t                     start;

    /* a request that only nginx's balancers and parsers ever see */
    ngx_http_request_t             request;
    ngx_http_upstream_t            upstream;
    ngx_http_upstream_state_t      times;
    ngx_connection_t               client;
    struct sockaddr_in             client_addr;

    unsigned                       begun:1;     /* peers have been asked for */
    unsigned                       chosen:1;    /* one is to be given back */
    unsigned                       connected:1; /* TCP is up; TLS may not be */
    unsigned                       closing:1;   /* nginx wants it closed now */
} ngx_http_upload_peer_t;


/*
 * To be called on each event until it returns NGX_OK, with a connection that is
 * ready for a request, or NGX_ERROR when no peer is left to try.
 */

ngx_int_t ngx_http_upload_peer_connect(ngx_http_upload_peer_t *peer);

/*
 * Drops a connection that has failed.  NGX_OK: there is another to try.  One
 * that the peer had closed while it was idle is not held against the peer.
 */

ngx_int_t ngx_http_upload_peer_next(ngx_http_upload_peer_t *peer,
    ngx_uint_t stale);

/* tells the balancer that a response header has come */

void ngx_http_upload_peer_answered(ngx_http_upload_peer_t *peer);

/* gives back whatever is held; "keepalive" only after a clean exchange */

void ngx_http_upload_peer_release(ngx_http_upload_peer_t *peer,
    ngx_uint_t keepalive);


#endif /* _NGX_HTTP_UPLOAD_PEER_H_INCLUDED_ */
