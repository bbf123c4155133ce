
/*
 * The state of a storage and of an operation, which is private to store/.
 */


#ifndef _NGX_HTTP_UPLOAD_OP_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_OP_H_INCLUDED_


#include <ngx_http_upload_store.h>
#include <ngx_http_upload_credentials.h>
#include <ngx_http_upload_file.h>
#include <ngx_http_upload_http.h>
#include <ngx_http_upload_sigv4.h>
#include <ngx_http_upload_store_reply.h>


struct ngx_http_upload_store_access_s {
    ngx_http_upload_endpoint_t      *endpoint;
    ngx_str_t                        region;

    ngx_http_upload_file_t          *file;          /* NULL: the environment */
    ngx_str_t                        profile;
    ngx_http_upload_credentials_t    credentials;   /* the current ones */
    ngx_uint_t                       serial;        /* counts their changes */

    /* the signing key, for the date in its scope and for these credentials */
    ngx_http_upload_sigv4_t          sig;
    ngx_uint_t                       sig_serial;

    unsigned                         virtual_host:1;
};


/* what is fixed for a type of operation */

typedef struct {
    const char                      *action;    /* S3's name for it */
    ngx_str_t                        method;
    const char                      *root;      /* of a success's XML, if any */
    unsigned                         changes:1; /* it alters the store */
    unsigned                         upload:1;  /* it takes an upload id */
    unsigned                         bucket:1;  /* its URL has no key */
    unsigned                         listing:1;
} ngx_http_upload_op_kind_t;


typedef enum {
    ngx_http_upload_op_idle = 0,        /* before the next try */
    ngx_http_upload_op_calling,         /* until the response header */
    ngx_http_upload_op_parsing,         /* an XML body */
    ngx_http_upload_op_streaming,       /* a GET's body goes to the owner */
    ngx_http_upload_op_ended
} ngx_http_upload_op_phase_e;


/* what to do about a try that has failed */

typedef enum {
    ngx_http_upload_op_stop = 0,
    ngx_http_upload_op_retry,           /* after a pause */
    ngx_http_upload_op_renew,           /* if the credentials have changed */
    ngx_http_upload_op_repeat           /* at once, as the request differs */
} ngx_http_upload_op_cure_e;


typedef struct {
    ngx_http_upload_op_t             op;        /* what the owner sees */
    ngx_http_upload_op_phase_e       phase;
    ngx_http_upload_store_t         *store;
    ngx_pool_t                      *pool;
    ngx_log_t                        log;       /* a copy of the owner's */
    ngx_http_request_t              *request;   /* gets $upstream_*, or NULL */
    ngx_event_t                     *wake;      /* the owner's */
    ngx_event_t                      event;     /* the call's, and the pause */

    /* what is asked; a DELETE_MANY may turn into a DELETE of each key */
    ngx_http_upload_op_type_e        type;
    const ngx_http_upload_op_kind_t *kind;
    ngx_str_t                        key;       /* with the prefix */
    ngx_uint_t                       part;
    ngx_str_t                        query;     /* canonical */
    ngx_array_t                      headers;   /* lower-case, not yet signed */
    ngx_str_t                        payload;   /* x-amz-content-sha256 */
    ngx_str_t                        body;
    off_t                            length;    /* of a body to be written */
    off_t                            offset;    /* a GET's range */
    off_t                            size;
    ngx_str_t                       *keys;      /* yet to be deleted */
    ngx_uint_t                       nkeys;

    /* the current try */
    ngx_http_upload_call_t          *call;
    ngx_http_upload_store_reply_t   *reply;     /* made for the first body */
    ngx_http_upload_xml_t           *xml;
    const char                      *error;     /* the fault, in our words */
    ngx_http_upload_op_cure_e        cure;
    ngx_uint_t                       failures;  /* of this request so far */
    ngx_uint_t                       serial;    /* of its credentials */
    ngx_msec_t                       start;
    uint64_t                         given;     /* its last byte, in usec */
    off_t                            received;  /* of a response body */

    unsigned                         if_absent:1;
    unsigned                         parsed:1;  /* "reply" is of this try */
    unsigned                         refused:1; /* it clearly had no effect */
    unsigned                         doubt:1;   /* an ended try may have had */
} ngx_http_upload_op_ctx_t;


/*
 * Adds the headers that authorise a request, and returns the serial of the
 * credentials used, or 0 for a failure.
 */

ngx_uint_t ngx_http_upload_store_sign(ngx_http_upload_store_t *store,
    ngx_http_upload_sigv4_request_t *request, ngx_array_t *headers,
    ngx_log_t *log);

/* looks at the credentials now; 1 if they are newer than the serial */

ngx_uint_t ngx_http_upload_store_renew(ngx_http_upload_store_t *store,
    ngx_uint_t serial, ngx_log_t *log);

/* appends a pair, whose strings are not copied */

ngx_int_t ngx_http_upload_store_pair(ngx_array_t *pairs, const char *name,
    u_char *value, size_t len);


/*
 * Turns the arguments into a request.  NGX_DONE: there is none to make, and
 * the outcome and ctx->error say why.
 */

ngx_int_t ngx_http_upload_op_prepare(ngx_http_upload_op_ctx_t *ctx,
    ngx_http_upload_op_args_t *args);

/* makes the request a DELETE of the next of ctx->keys */

void ngx_http_upload_op_next_key(ngx_http_upload_op_ctx_t *ctx);

/* signs the request and opens ctx->call */

ngx_int_t ngx_http_upload_op_call(ngx_http_upload_op_ctx_t *ctx);


/* starts ctx->xml for a response body */

ngx_int_t ngx_http_upload_op_parser(ngx_http_upload_op_ctx_t *ctx);

/*
 * Judges a response, whose body ctx->reply has or ctx->error is about.  It sets
 * the outcome and the results, or else the cure, and whether it was refused.
 */

void ngx_http_upload_op_judge(ngx_http_upload_op_ctx_t *ctx);


#endif /* _NGX_HTTP_UPLOAD_OP_H_INCLUDED_ */
