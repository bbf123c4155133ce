
/*
 * What the files of the UPYUN front share.
 */


#ifndef _NGX_HTTP_UPLOAD_UPYUN_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_UPYUN_H_INCLUDED_


#include "ngx_http_upload_api.h"
#include "ngx_http_upload_form.h"
#include "ngx_http_upload_image.h"
#include "ngx_http_upload_notify.h"


/* an MD5, a token or a token's secret, in hex */
#define NGX_HTTP_UPLOAD_UPYUN_HEX  32


/* the request's body */

typedef struct {
    ngx_str_t                   policy;     /* without data until they begin */
    ngx_str_t                   signature;

    /* the rest is for multipart/form-data */

    ngx_http_upload_form_t     *parser;
    ngx_str_t                  *field;      /* takes payload; NULL to drop it */
    size_t                      room;       /* allocated for that field */
    size_t                      text;       /* payload beside the block's */

    /* the most that the body has left for the block; negative if unknown */
    off_t                       rest;

    /* a block that waits in memory */
    ngx_chain_t                *held;
    ngx_chain_t                *tail;
    off_t                       size;
    size_t                      charged;    /* to the worker's allowance */

    unsigned                    has_block:1;
    unsigned                    in_block:1; /* payload is the block's */
    unsigned                    ended:1;
} ngx_http_upload_upyun_form_t;


typedef struct {
    ngx_http_upload_upyun_form_t   form;

    ngx_str_t                      id;          /* X-Request-Id */
    ngx_str_t                      bucket;
    ngx_str_t                      path;        /* for errors, once known */

    json_t                        *policy;      /* numbers are strings in it */
    json_t                        *options;     /* its optional keys */

    /* the upload's options: "secret", "path", init's "policy" and "result" */
    json_t                        *saved;

    u_char                         md5[16];     /* file_hash or block_hash */
    ngx_http_upload_receipt_t      block;
    ngx_array_t                    stored;      /* the part in its place */

    ngx_http_upload_image_t        image;
    ngx_http_upload_ending_t       ending;
    ngx_uint_t                     tries;       /* at merging */

    unsigned                       verified:1;  /* the signature is good */
} ngx_http_upload_upyun_t;


/* fails with a code, whose first three digits are the status */
#define ngx_http_upload_upyun_refuse(t, error, code, ...)                     \
    ngx_http_upload_refuse(t, NGX_HTTP_UPLOAD_E_##error, 0, #code, __VA_ARGS__)

#define ngx_http_upload_upyun_invalid(t, ...)                                 \
    ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST, __VA_ARGS__)


/* the form */

/*
 * Reads the body up to its end, or up to a block that has its policy and
 * signature before it.
 */
ngx_int_t ngx_http_upload_upyun_read_form(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then);

/* sets the size and the source of the front's "block" */
ngx_int_t ngx_http_upload_upyun_open_block(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then);


/* the policy; all of these may fail */

ngx_int_t ngx_http_upload_upyun_decode(ngx_http_upload_task_t *t);

/* required members of the policy */
ngx_int_t ngx_http_upload_upyun_text(ngx_http_upload_task_t *t,
    const char *name, ngx_str_t *value);
ngx_int_t ngx_http_upload_upyun_number(ngx_http_upload_task_t *t,
    const char *name, off_t *value);

/* these check the signature and the expiration; the first sets ctx->key */
ngx_int_t ngx_http_upload_upyun_verify_key(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_upyun_verify_token(ngx_http_upload_task_t *t);

/* fails unless a key covers the bucket */
ngx_int_t ngx_http_upload_upyun_check_bucket(ngx_http_upload_task_t *t);

/* adds "signature" to an object */
ngx_int_t ngx_http_upload_upyun_sign(ngx_pool_t *pool, json_t *fields,
    ngx_str_t *secret);

/* a value as it is signed, and as it stands in a form */
ngx_int_t ngx_http_upload_upyun_print(ngx_pool_t *pool, json_t *value,
    ngx_str_t *text);

/* sets the front's "saved" from t->upload */
ngx_int_t ngx_http_upload_upyun_load(ngx_http_upload_task_t *t);


/* the policy's optional keys */

/* sets the front's "options", or fails */
ngx_int_t ngx_http_upload_upyun_options(ngx_http_upload_task_t *t);

/* the merge's, or else the init's; without data if neither has it */
ngx_str_t ngx_http_upload_upyun_option(ngx_http_upload_task_t *t,
    const char *name);

/* fails if upload_notify_allow does not cover the URL */
ngx_int_t ngx_http_upload_upyun_notify_target(ngx_http_upload_task_t *t,
    ngx_str_t *url, ngx_str_t *target);

/* whether the signed text names a limit that the policy may have lost */
ngx_uint_t ngx_http_upload_upyun_hides_limit(json_t *policy, ngx_str_t *text);

/* these fail if the file breaks a limit; "image" is NULL if it is none */
ngx_int_t ngx_http_upload_upyun_check_file(ngx_http_upload_task_t *t,
    json_t *options, off_t size, u_char *md5);
ngx_int_t ngx_http_upload_upyun_check_image(ngx_http_upload_task_t *t,
    json_t *options, ngx_http_upload_image_t *image);

ngx_uint_t ngx_http_upload_upyun_limits_image(json_t *options);


/* steps */

ngx_int_t ngx_http_upload_upyun_merge(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_upyun_error(ngx_http_upload_task_t *t);

/* sets X-Request-Id, once */
ngx_int_t ngx_http_upload_upyun_identify(ngx_http_upload_task_t *t);


#endif /* _NGX_HTTP_UPLOAD_UPYUN_H_INCLUDED_ */
