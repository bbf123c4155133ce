
/*
 * An upload, as the database has last described it.
 */


#ifndef _NGX_HTTP_UPLOAD_RECORD_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_RECORD_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_db.h"
#include "ngx_http_upload_error.h"
#include "ngx_http_upload_store.h"


/* the most parts that a client may number */
#define NGX_HTTP_UPLOAD_MAX_PARTS  10000


typedef enum {
    /* the server cuts the file into equal parts; the last one finishes it */
    NGX_HTTP_UPLOAD_GRID = 0,

    /* the client's parts are the store's, and it names those that count */
    NGX_HTTP_UPLOAD_NUMBERED,

    /* parts of any size are staged, and packed when the client finishes */
    NGX_HTTP_UPLOAD_PACKED,

    /* bytes are appended; the last one finishes it */
    NGX_HTTP_UPLOAD_STREAM
} ngx_http_upload_layout_e;


typedef enum {
    NGX_HTTP_UPLOAD_OPEN = 0,
    NGX_HTTP_UPLOAD_FINISHING,
    NGX_HTTP_UPLOAD_COMPLETED,
    NGX_HTTP_UPLOAD_ABORTED
} ngx_http_upload_state_e;


typedef enum {
    NGX_HTTP_UPLOAD_BY_REQUEST = 0,
    NGX_HTTP_UPLOAD_BY_EXPIRY,
    NGX_HTTP_UPLOAD_BY_FAILURE
} ngx_http_upload_abort_e;


/*
 * Which upload a request means: the one with the token, or else the newest
 * with the bucket and name.  All that has data must match.
 */

typedef struct {
    ngx_str_t                  api;
    ngx_http_upload_store_t   *store;
    ngx_str_t                  token;
    ngx_str_t                  bucket;
    ngx_str_t                  name;
    ngx_str_t                  key_id;
} ngx_http_upload_ref_t;


/* what is absent is a string without data, or the number -1 */

typedef struct {
    int64_t                    id;          /* 0 until it is loaded */
    ngx_str_t                  public_id;   /* "upl_" and 32 hex digits */
    ngx_str_t                  token;       /* 32 hex digits */
    ngx_str_t                  api;
    ngx_str_t                  key_id;      /* empty if it took no key */
    ngx_str_t                  bucket;
    ngx_str_t                  name;        /* as the client gave it */
    ngx_str_t                  path;        /* the object's, in the bucket */
    ngx_str_t                  key;         /* bucket/path */
    ngx_str_t                  store_url;   /* followed by store_prefix and */
    ngx_str_t                  store_prefix;    /* key, the object's URL */

    ngx_http_upload_layout_e   layout;
    off_t                      size;
    off_t                      max_size;
    off_t                      part_size;
    ngx_int_t                  parts_total;
    off_t                      cell_size;   /* of the store's parts */
    ngx_str_t                  md5;         /* the client's; 16 bytes */
    ngx_msec_t                 lock_timeout;

    ngx_str_t                  content_type;
    ngx_str_t                  headers;     /* these three are JSON objects */
    ngx_str_t                  metadata;
    ngx_str_t                  options;

    ngx_http_upload_state_e    state;
    int64_t                    revision;    /* counts changes to the parts */
    ngx_uint_t                 parts_done;
    off_t                      bytes_done;

    /* packed with parts_total: part n is bit (n - 1) % 8 of byte (n - 1) / 8 */
    ngx_str_t                  present;

    ngx_str_t                  multipart_id;

    ngx_str_t                  computed_md5;    /* 16 bytes */
    ngx_str_t                  etag;        /* the MD5, or "MD5 of MD5s-N" */
    ngx_str_t                  store_etag;
    ngx_str_t                  checksum;    /* as given for finishing */

    /* why finishing was last refused, or why the upload failed */
    ngx_http_upload_error_e    refusal;
    ngx_http_upload_abort_e    abort_reason;

    time_t                     created_at;
    time_t                     ended_at;
    time_t                     expires_at;

    /* as in ngx_http_upload_spec_t */
    unsigned                   named:1;
    unsigned                   partial:1;
    unsigned                   digest:1;
    unsigned                   verify:1;
} ngx_http_upload_t;


/*
 * Reads a row of type upload.answer.  It allocates only for what has changed,
 * so the same record may be loaded any number of times.
 */
ngx_int_t ngx_http_upload_record_load(ngx_http_upload_t *u, ngx_pool_t *pool,
    ngx_http_upload_query_t *q, ngx_uint_t row);

/* copies a text column into the pool, unless "dst" already equals it */
ngx_int_t ngx_http_upload_row_copy(ngx_http_upload_query_t *q, ngx_uint_t row,
    const char *column, ngx_pool_t *pool, ngx_str_t *dst);

/* adds a reference as six parameters */
void ngx_http_upload_query_ref(ngx_http_upload_query_t *q,
    ngx_http_upload_ref_t *ref);


extern const char *const  ngx_http_upload_layouts[];


#endif /* _NGX_HTTP_UPLOAD_RECORD_H_INCLUDED_ */
