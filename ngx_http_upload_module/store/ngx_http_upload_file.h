
/*
 * A small file of settings that is parsed again when it changes.
 */


#ifndef _NGX_HTTP_UPLOAD_FILE_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_FILE_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


typedef struct {
    ngx_str_t     text;     /* the whole file, in the pool, writable */
    ngx_pool_t   *pool;     /* lives as long as the value is current */
    void         *data;     /* as given to ngx_http_upload_file_create() */

    const char   *error;    /* out: what is wrong; it quotes no secret */
    ngx_uint_t    line;     /* out: where, or 0 for the file as a whole */
} ngx_http_upload_file_parse_t;


/* returns the file's value, or NULL; no error then means no memory */

typedef void *(*ngx_http_upload_file_parse_pt)(
    ngx_http_upload_file_parse_t *fp);

typedef struct ngx_http_upload_file_s  ngx_http_upload_file_t;


/*
 * Reads and parses the file, whose name is relative to the configuration's
 * folder.  A failure is logged as a configuration error, and gives NULL.
 */

ngx_http_upload_file_t *ngx_http_upload_file_create(ngx_conf_t *cf,
    ngx_str_t *name, size_t max_size, ngx_http_upload_file_parse_pt parse,
    void *data);

/*
 * The last good value, never NULL.  It looks at the file at most once a
 * second.  The value lasts until the next call of either function below.
 */

void *ngx_http_upload_file_get(ngx_http_upload_file_t *file, ngx_log_t *log);

/* the same, but it looks at the file now */

void *ngx_http_upload_file_refresh(ngx_http_upload_file_t *file,
    ngx_log_t *log);


#endif /* _NGX_HTTP_UPLOAD_FILE_H_INCLUDED_ */
