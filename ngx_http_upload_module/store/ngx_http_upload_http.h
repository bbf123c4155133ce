
/*
 * An HTTP/1.1 client that needs no client request.
 *
 * A call behaves like a non-blocking socket: open, write, read, close.  It
 * has no callbacks: on progress it posts its owner's event.  Closing is legal
 * at any time.
 */


#ifndef _NGX_HTTP_UPLOAD_HTTP_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_HTTP_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>
#include <ngx_http.h>


typedef struct ngx_http_upload_call_s  ngx_http_upload_call_t;


typedef struct {
    ngx_str_t                      host;        /* the Host header */
    ngx_str_t                      uri;         /* the URL's path and query */
    ngx_str_t                      name;        /* what TLS must prove */
    ngx_ssl_t                     *ssl;         /* NULL for plain HTTP */

    /* from the configuration: the block whose peers serve the endpoint */
    ngx_http_upstream_srv_conf_t  *upstream;
    ngx_http_upstream_conf_t      *conf;        /* tags cached connections */
    ngx_http_conf_ctx_t           *ctx;         /* shown to the balancers */

    /* from a URL given at run time: the name is resolved for each call */
    ngx_resolver_t                *resolver;
    in_port_t                      port;

    /* learned: the peers never send 100 Continue; they refuse "Expect" */
    unsigned                       no_continue:1;
    unsigned                       no_expect:1;
} ngx_http_upload_endpoint_t;


typedef struct {
    ngx_http_upload_endpoint_t    *endpoint;    /* outlives the call */
    ngx_str_t                      method;
    ngx_str_t                      uri;         /* empty: the endpoint's */

    /* copied; Host, Content-Length and Expect are the client's to add */
    ngx_keyval_t                  *headers;
    ngx_uint_t                     nheaders;

    ngx_str_t                      body;        /* outlives the call */
    off_t                          length;      /* or a body to be written */

    ngx_msec_t                     timeout;     /* for each wait on the peer */
    ngx_log_t                     *log;         /* outlives the call */

    /* the head may well be refused, so a body is in no hurry to follow it */
    unsigned                       patient:1;
} ngx_http_upload_call_args_t;


/* what the owner may know of a call */

typedef struct {
    ngx_uint_t                     status;      /* 0 until the header is in */
    off_t                          length;      /* Content-Length, or -1 */
    const char                    *error;       /* why the call failed */
    ngx_err_t                      err;         /* the errno behind it, or 0 */

    ngx_str_t                      peer;        /* the last address tried */
    off_t                          rest;        /* body bytes still to write */
    off_t                          bytes_sent;
    off_t                          bytes_received;
    off_t                          body_received;   /* shown in windows */
    ngx_msec_t                     connect_time;    /* -1 if not reached */
    ngx_msec_t                     header_time;     /* -1 if not reached */

    /* the whole request may have reached the last peer, or an earlier one */
    unsigned                       sent:1;
    unsigned                       sent_before:1;

    /* it failed in a way that a prompt second call would only repeat */
    unsigned                       lasting:1;
} ngx_http_upload_call_state_t;


/*
 * A TLS context that verifies peers against the certificates in a file, or
 * against the system's if the name is NULL or empty.
 */

ngx_ssl_t *ngx_http_upload_endpoint_ssl(ngx_conf_t *cf, ngx_str_t *trusted);

/*
 * An endpoint for "http(s)://UPSTREAM-or-host[:port][/path]".  "host" replaces
 * the URL's in the Host header and for TLS; it and "trusted" may be NULL or
 * empty.  A failure is logged as a configuration error, and gives NULL.
 */

ngx_http_upload_endpoint_t *ngx_http_upload_endpoint_create(ngx_conf_t *cf,
    ngx_str_t *url, ngx_str_t *host, ngx_str_t *trusted);

/*
 * An endpoint for a URL that is known only at run time.  The resolver may be
 * NULL or have no servers; only addresses then work.  Returns NGX_DECLINED for
 * a URL that is not http(s), or has user information or unsafe characters.
 */

ngx_int_t ngx_http_upload_endpoint_init(ngx_http_upload_endpoint_t *endpoint,
    ngx_pool_t *pool, ngx_str_t *url, ngx_ssl_t *ssl, ngx_resolver_t *resolver);

/* sets "name[:port]" for the Host header and TLS; NGX_DECLINED if invalid */

ngx_int_t ngx_http_upload_endpoint_host(ngx_http_upload_endpoint_t *endpoint,
    ngx_pool_t *pool, ngx_str_t *host);


/*
 * Starts a call.  It tries each peer in turn while nothing is lost by that,
 * and follows no redirect.  The owner logs a failure, from the state's error.
 * NULL means no memory.
 */

ngx_http_upload_call_t *ngx_http_upload_call_open(
    ngx_http_upload_call_args_t *args, ngx_event_t *wake);

/*
 * Sends what the socket accepts of a chain, up to the end of the body, and
 * advances the buffers.  NGX_OK: all is taken; NGX_AGAIN: wait for the event;
 * NGX_ERROR: the call has failed or has been answered.
 */

ngx_int_t ngx_http_upload_call_write(ngx_http_upload_call_t *call,
    ngx_chain_t *in);

/* NGX_OK once the response header is in, NGX_AGAIN, or NGX_ERROR */

ngx_int_t ngx_http_upload_call_result(ngx_http_upload_call_t *call);

/*
 * NGX_OK: "*b" is a window of the response body.  The owner advances its pos;
 * its bytes stay until they are all consumed and the function is called again.
 * Otherwise NGX_AGAIN, NGX_DONE at the body's end, or NGX_ERROR.
 */

ngx_int_t ngx_http_upload_call_read(ngx_http_upload_call_t *call,
    ngx_buf_t **b);

/* a response header by its lower-case name, or NULL */

ngx_str_t *ngx_http_upload_call_header(ngx_http_upload_call_t *call,
    const char *name);

ngx_http_upload_call_state_t *ngx_http_upload_call_state(
    ngx_http_upload_call_t *call);

/* the owner's event stays as it is, and may still be posted */

void ngx_http_upload_call_close(ngx_http_upload_call_t *call);


#endif /* _NGX_HTTP_UPLOAD_HTTP_H_INCLUDED_ */
