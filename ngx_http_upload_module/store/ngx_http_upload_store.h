
/*
 * S3 operations on a storage.
 *
 * An operation owns its memory and has no callbacks: on progress it posts its
 * owner's event, perhaps more often than needed.  Closing is legal at any time.
 */


#ifndef _NGX_HTTP_UPLOAD_STORE_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_STORE_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>
#include <ngx_http.h>


/* the longest key that S3 takes, with the storage's prefix */
#define NGX_HTTP_UPLOAD_STORE_KEY_MAX    1024

/* the most keys in a DELETE_MANY, and entries in a page of a listing */
#define NGX_HTTP_UPLOAD_STORE_BATCH_MAX  1000


typedef enum {
    NGX_HTTP_UPLOAD_OP_PUT = 0,         /* key, a body -> etag */
    NGX_HTTP_UPLOAD_OP_PART,            /* key, upload_id, part, a body */
    NGX_HTTP_UPLOAD_OP_COPY_PART,       /* key, upload_id, part, source */
    NGX_HTTP_UPLOAD_OP_GET,             /* key -> etag, size, length, a body */
    NGX_HTTP_UPLOAD_OP_HEAD,            /* key -> etag, size */
    NGX_HTTP_UPLOAD_OP_DELETE,          /* key; a missing one is OK */
    NGX_HTTP_UPLOAD_OP_DELETE_MANY,     /* keys; missing ones are OK */
    NGX_HTTP_UPLOAD_OP_CREATE,          /* key -> upload_id */
    NGX_HTTP_UPLOAD_OP_COMPLETE,        /* key, upload_id, parts -> etag */
    NGX_HTTP_UPLOAD_OP_ABORT,           /* key, upload_id; may be NO_UPLOAD */
    NGX_HTTP_UPLOAD_OP_LIST,            /* key as a prefix -> entries */
    NGX_HTTP_UPLOAD_OP_LIST_UPLOADS,    /* key as a prefix -> entries */
    NGX_HTTP_UPLOAD_OP_LIST_PARTS,      /* key, upload_id -> entries */
    NGX_HTTP_UPLOAD_OP_PING             /* the bucket answers, to our key */
} ngx_http_upload_op_type_e;


typedef enum {
    NGX_HTTP_UPLOAD_OUTCOME_OK = 0,
    NGX_HTTP_UPLOAD_OUTCOME_NOT_FOUND,      /* the key, or a copy's source */
    NGX_HTTP_UPLOAD_OUTCOME_NO_UPLOAD,
    NGX_HTTP_UPLOAD_OUTCOME_INVALID_PART,
    NGX_HTTP_UPLOAD_OUTCOME_PRECONDITION,   /* 412, 304, or a lost race */
    NGX_HTTP_UPLOAD_OUTCOME_UNSUPPORTED,
    NGX_HTTP_UPLOAD_OUTCOME_REFUSED,        /* this request will never do */
    NGX_HTTP_UPLOAD_OUTCOME_BAD_KEY,        /* this store cannot have it */

    /*
     * Worth a later try.  This covers what the operator can cure: refused
     * credentials, a missing bucket, a wrong region.
     */
    NGX_HTTP_UPLOAD_OUTCOME_UNAVAILABLE
} ngx_http_upload_outcome_e;


typedef struct ngx_http_upload_store_access_s  ngx_http_upload_store_access_t;

/* one try has ended, so long after its request's last byte was given */
typedef void (*ngx_http_upload_store_observe_pt)(ngx_uint_t usec,
    ngx_uint_t failed);


typedef struct {
    ngx_str_t                          name;
    ngx_str_t                          url;         /* bucket's; ends in / */
    ngx_str_t                          bucket;
    ngx_str_t                          prefix;      /* empty, or ends in "/" */
    ngx_msec_t                         timeout;
    ngx_http_upload_store_observe_pt   observe;     /* optional */
    ngx_http_upload_store_access_t    *access;      /* private */

    unsigned                           etag_opaque:1;

    /* what this worker has learned that the store lacks */
    unsigned                           no_copy:1;
    unsigned                           no_if_absent:1;      /* on PUT */
    unsigned                           no_complete_if_absent:1;
    unsigned                           no_delete_many:1;
} ngx_http_upload_store_t;


typedef struct {
    ngx_uint_t                         number;
    ngx_str_t                          etag;        /* unquoted */
} ngx_http_upload_op_part_t;


typedef struct {
    ngx_str_t                          key;         /* without the prefix */
    ngx_str_t                          upload_id;   /* LIST_UPLOADS */
    ngx_uint_t                         number;      /* LIST_PARTS */
    ngx_str_t                          etag;        /* LIST and LIST_PARTS */
    off_t                              size;        /* LIST and LIST_PARTS */
    time_t                             time;        /* modified, or begun */
} ngx_http_upload_op_entry_t;


/* zero it first; all that it points to is copied, except "r" and "log" */

typedef struct {
    ngx_http_upload_op_type_e          type;
    ngx_str_t                          key;         /* without the prefix */
    ngx_str_t                          upload_id;
    ngx_uint_t                         part;

    /* PUT and PART: a body to be written, or if length is 0, one in memory */
    off_t                              length;
    ngx_str_t                          body;
    u_char                            *md5;         /* 16 bytes, or NULL */

    /*
     * COPY_PART and GET: a range of the source, and of the key.  Size 0 means
     * the whole object, and for GET all from the offset on.  A copy can be
     * UNSUPPORTED for its source alone, which leaves store->no_copy clear.
     */
    ngx_str_t                          source;
    off_t                              offset;
    off_t                              size;

    /* of ngx_keyval_t, or NULL; a control character in one is REFUSED */
    ngx_array_t                       *headers;

    ngx_array_t                       *parts;  /* ngx_http_upload_op_part_t */
    ngx_array_t                       *keys;   /* ngx_str_t */

    /* listings: the page before's next_* markers; 0 for the largest page */
    ngx_str_t                          marker;
    ngx_str_t                          upload_marker;
    ngx_uint_t                         limit;

    /* both optional; they must outlive the operation */
    ngx_http_request_t                *r;           /* gets $upstream_* */
    ngx_log_t                         *log;         /* else the event's */

    /* PUT and COMPLETE: fail if the key exists, where the store can tell */
    unsigned                           if_absent:1;
} ngx_http_upload_op_args_t;


/* the results, which last until the operation is closed */

typedef struct {
    ngx_http_upload_outcome_e          outcome;
    ngx_uint_t                         status;      /* 0 if nothing answered */
    ngx_str_t                          code;        /* the store's, if any */

    ngx_str_t                          etag;    /* Ceph's COMPLETE has none */
    ngx_str_t                          upload_id;
    off_t                              size;        /* of the whole object */
    off_t                              length;      /* of a GET's body */

    /* at any time: the bytes of the body that are still to be written */
    off_t                              rest;

    ngx_array_t                        entries; /* ngx_http_upload_op_entry_t */
    ngx_str_t                          next_marker;
    ngx_str_t                          next_upload_marker;
    unsigned                           truncated:1;

    /* PUT and PART: the etag ought to be the body's MD5, in lower-case hex */
    unsigned                           etag_is_md5:1;

    /*
     * At any time: a request went out whole and has had no clear answer, so it
     * may have taken effect, or may yet.  It stays set if a later try succeeds.
     */
    unsigned                           uncertain:1;
} ngx_http_upload_op_t;


/* parses "upload_storage"; NULL after a logged configuration error */

ngx_http_upload_store_t *ngx_http_upload_store_create(ngx_conf_t *cf);


/* NULL means no memory; any other failure is a result, and posts the event */

ngx_http_upload_op_t *ngx_http_upload_op_open(ngx_http_upload_store_t *store,
    ngx_http_upload_op_args_t *args, ngx_event_t *wake);

/*
 * Sends what the store accepts, and never more than op->rest; advances pos and
 * keeps no pointer.  NGX_OK: all is taken, or the body is complete; NGX_AGAIN:
 * wait for the event; NGX_ERROR: the operation has ended, see its result.
 * While it waits for the owner's bytes, an operation has no timer.
 */

ngx_int_t ngx_http_upload_op_write(ngx_http_upload_op_t *op, ngx_buf_t *b);
ngx_int_t ngx_http_upload_op_write_chain(ngx_http_upload_op_t *op,
    ngx_chain_t *in);

/* NGX_OK once there is an outcome, else NGX_AGAIN */

ngx_int_t ngx_http_upload_op_result(ngx_http_upload_op_t *op);

/*
 * The body of a GET.  NGX_OK: "*b" is a window that is not empty.  The owner
 * advances its pos; its bytes stay until they are all consumed and the function
 * is called again.  Otherwise NGX_AGAIN, NGX_DONE after op->length bytes, or
 * NGX_ERROR with the reason in op->outcome.
 */

ngx_int_t ngx_http_upload_op_read(ngx_http_upload_op_t *op, ngx_buf_t **b);

/* a header of the last response by its lower-case name, or NULL */

ngx_str_t *ngx_http_upload_op_header(ngx_http_upload_op_t *op,
    const char *name);

/* the owner's event stays as it is, and may still be posted */

void ngx_http_upload_op_close(ngx_http_upload_op_t *op);


#endif /* _NGX_HTTP_UPLOAD_STORE_H_INCLUDED_ */
