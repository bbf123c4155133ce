
/*
 * What the protocols' fronts share: a location's settings, a request's
 * context, keys, and ways to answer.
 */


#ifndef _NGX_HTTP_UPLOAD_API_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_API_H_INCLUDED_


#include "ngx_http_upload_engine.h"
#include "ngx_http_upload_file.h"
#include "ngx_http_upload_text.h"


/* the largest JSON or urlencoded body */
#define NGX_HTTP_UPLOAD_MAX_BODY  65536


/* a protocol */

typedef struct {
    ngx_str_t                   name;

    /* the request's first step, and the size of ctx->data, which is zeroed */
    ngx_http_upload_step_pt     start;
    size_t                      data_size;

    /* answers for t->error; X-Upload-Error is set, and Retry-After follows */
    ngx_http_upload_step_pt     error;

    /* for CORS: its methods, and the headers that a page may read */
    ngx_str_t                   methods;
    ngx_str_t                   exposed;

    /* requests are signed with a key, so "upload_keys off" cannot work */
    unsigned                    signs:1;
} ngx_http_upload_api_t;


typedef struct {
    ngx_http_upload_api_t      *api;
    ngx_str_t                   prefix;         /* the location's name */

    ngx_str_t                   to;
    ngx_http_upload_store_t    *store;          /* what "to" names */
    ngx_http_upload_file_t     *keys;           /* NULL for "off" */

    ngx_http_complex_value_t   *bucket;         /* NULL for the defaults */
    ngx_http_complex_value_t   *base_url;
    ngx_http_complex_value_t   *max_size;

    off_t                       part_size;
    off_t                       max_body;       /* client_max_body_size, or 0 */
    ngx_int_t                   max_open;
    time_t                      expires;
    ngx_msec_t                  lock_timeout;
    ngx_flag_t                  verify;

    ngx_str_t                   s3_domain;
    ngx_str_t                   notify;         /* a webhook's name, or empty */
    ngx_array_t                *notify_allow;   /* NULL for none */
    ngx_array_t                *cors;           /* ngx_str_t; NULL for "off" */

    ngx_flag_t                  status;         /* it has "upload_status" */

    /* where that or "upload_api" stands, for errors that show only later */
    ngx_str_t                   file;
    ngx_uint_t                  line;
} ngx_http_upload_loc_conf_t;


typedef struct {
    ngx_str_t                   id;             /* empty with keys off */
    ngx_str_t                   secret;
    ngx_str_t                   buckets;        /* patterns, with commas */

    /* the key exists, but is not for this protocol */
    unsigned                    barred:1;
} ngx_http_upload_key_t;


typedef struct {
    ngx_http_upload_client_t    client;         /* the task comes first */
    ngx_http_upload_loc_conf_t *conf;

    /* decoded but not normalised, after the location's prefix and a slash */
    ngx_str_t                   path;

    ngx_http_upload_key_t       key;            /* once authenticated */
    void                       *data;           /* the front's own */

    /* the protocol's own words for t->error, if the front has chosen them */
    ngx_uint_t                  status;
    const char                 *code;

    ngx_http_upload_error_e     error;          /* as answered, for the log */
    ngx_int_t                   rc;             /* to finalize with */

    /* the header has gone out, but the body can still tell of an error */
    unsigned                    late_errors:1;
} ngx_http_upload_ctx_t;


#define ngx_http_upload_ctx(t)    ((ngx_http_upload_ctx_t *) (t))
#define ngx_http_upload_conf(t)   (ngx_http_upload_ctx(t)->conf)
#define ngx_http_upload_front(t)  (ngx_http_upload_ctx(t)->data)

#define ngx_http_upload_is(s, literal)                                        \
    ((s)->len == sizeof(literal) - 1                                          \
     && ngx_strncmp((s)->data, literal, sizeof(literal) - 1) == 0)


/* the request */

/* a size with an optional k, m, g or t, or NGX_ERROR */
off_t ngx_http_upload_parse_size(ngx_str_t *value);

ngx_int_t ngx_http_upload_handler(ngx_http_request_t *r);
ngx_http_upload_api_t *ngx_http_upload_api_find(ngx_str_t *name);

/* the protocols' names, from 0 until one is NULL */
ngx_str_t *ngx_http_upload_api_name(ngx_uint_t number);

/* the first header of that lower-case name, or NULL */
ngx_str_t *ngx_http_upload_header_in(ngx_http_request_t *r, const char *name);

/* the host and port as the client has sent them; empty if it has sent none */
ngx_str_t ngx_http_upload_host(ngx_http_request_t *r);

/*
 * The decoded value of a query argument, which needs no "=": NGX_OK,
 * NGX_DECLINED if it is not there, or NGX_ERROR.  "value" may be NULL.
 */
ngx_int_t ngx_http_upload_arg(ngx_http_request_t *r, const char *name,
    ngx_str_t *value);

/* percent-decodes into the pool; "+" stays */
ngx_int_t ngx_http_upload_unescape(ngx_pool_t *pool, ngx_str_t *src,
    ngx_str_t *dst);

/* Content-MD5, in base64 or hex: "*md5" is NULL if there is none; may fail */
ngx_int_t ngx_http_upload_content_md5(ngx_http_upload_task_t *t, u_char **md5);

/* nginx's type for the name's extension, or application/octet-stream */
ngx_str_t ngx_http_upload_guess_type(ngx_http_request_t *r, ngx_str_t *name);

/* upload_bucket's value; this and the next three may fail */
ngx_int_t ngx_http_upload_default_bucket(ngx_http_upload_task_t *t,
    ngx_str_t *bucket);

ngx_int_t ngx_http_upload_max_size(ngx_http_upload_task_t *t, off_t *size);

/* the location's absolute URL, with no slash at its end */
ngx_int_t ngx_http_upload_base_url(ngx_http_upload_task_t *t, ngx_str_t *url);

/*
 * A spec with the location's settings and the key's id, for a bucket that the
 * key must cover, or with NULL for upload_bucket.  NULL after failing.
 */
ngx_http_upload_spec_t *ngx_http_upload_spec(ngx_http_upload_task_t *t,
    ngx_http_upload_layout_e layout, ngx_str_t *bucket);


/* keys */

ngx_http_upload_file_t *ngx_http_upload_keys_create(ngx_conf_t *cf,
    ngx_str_t *name);

/*
 * These set ctx->key, or fail with NGX_HTTP_UPLOAD_E_UNAUTHORIZED.  With keys
 * off they give a key that covers upload_bucket alone.  The secret may be NULL.
 * The third takes it from "Authorization: SCHEME SECRET".
 */
ngx_int_t ngx_http_upload_key_by_secret(ngx_http_upload_task_t *t,
    ngx_str_t *secret);
ngx_int_t ngx_http_upload_key_by_id(ngx_http_upload_task_t *t, ngx_str_t *id);
ngx_int_t ngx_http_upload_key_by_scheme(ngx_http_upload_task_t *t,
    const char *scheme);

/*
 * Sets ctx->key to the first key that covers the bucket and that "test" says
 * NGX_OK to.  NGX_DECLINED if there is none.
 */
ngx_int_t ngx_http_upload_key_by_test(ngx_http_upload_task_t *t,
    ngx_str_t *bucket,
    ngx_int_t (*test)(ngx_http_upload_key_t *key, void *data), void *data);

/* fails if ctx->key is not for this protocol */
ngx_int_t ngx_http_upload_admit_key(ngx_http_upload_task_t *t);

/* fails unless the bucket's name is valid and ctx->key may use it here */
ngx_int_t ngx_http_upload_authorize(ngx_http_upload_task_t *t,
    ngx_str_t *bucket);


/* answers */

/* fails with a status and a code of the protocol's own */
#define ngx_http_upload_refuse(t, error, http_status, own_code, ...)          \
    (ngx_http_upload_ctx(t)->status = (http_status),                          \
     ngx_http_upload_ctx(t)->code = (own_code),                               \
     ngx_http_upload_fail(t, error, __VA_ARGS__))

/* Formats into the pool, as ngx_sprintf() does, up to 16k. */
ngx_int_t ngx_http_upload_format(ngx_pool_t *pool, ngx_str_t *dst,
    const char *fmt, ...);

/* The name must last.  Control characters in the value become spaces. */
ngx_int_t ngx_http_upload_header_out(ngx_http_request_t *r, const char *name,
    const char *fmt, ...);

/*
 * Sends the response's header; "length" may be -1, and the type NULL.  Returns
 * NGX_OK if a body is to follow.  Otherwise ctx->rc is set, and the step only
 * has to end.
 */
ngx_int_t ngx_http_upload_send_header(ngx_http_upload_task_t *t,
    ngx_uint_t status, const char *type, off_t length);

/* Sends bytes, which must last; "body" may be NULL.  It sets ctx->rc. */
ngx_int_t ngx_http_upload_send_body(ngx_http_upload_task_t *t, ngx_str_t *body,
    ngx_uint_t last);

/*
 * Whole answers, for a front's last step to return.  The JSON value's reference
 * is taken over, and NULL counts as no memory.
 */
ngx_int_t ngx_http_upload_reply(ngx_http_upload_task_t *t, ngx_uint_t status,
    const char *type, ngx_str_t *body);
ngx_int_t ngx_http_upload_reply_json(ngx_http_upload_task_t *t,
    ngx_uint_t status, json_t *value);

#define ngx_http_upload_reply_empty(t, status)                                \
    ngx_http_upload_reply(t, status, NULL, NULL)

/* fails for the request's method, and names the others in "Allow" */
ngx_int_t ngx_http_upload_not_allowed(ngx_http_upload_task_t *t,
    const char *methods);

/* ctx->status, or else the usual one for t->error */
ngx_uint_t ngx_http_upload_error_status(ngx_http_upload_task_t *t);

/* adds CORS headers; NGX_DONE for a preflight, which only needs its answer */
ngx_int_t ngx_http_upload_cors(ngx_http_upload_task_t *t);


extern ngx_module_t  ngx_http_upload_module;


#endif /* _NGX_HTTP_UPLOAD_API_H_INCLUDED_ */
