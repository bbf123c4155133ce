
/*
 * JSON values that live as long as a pool.
 */


#ifndef _NGX_HTTP_UPLOAD_JSON_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_JSON_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>

#include <jansson.h>


#define NGX_HTTP_UPLOAD_JSON_DEPTH  32


/* Hands the reference to the pool.  NULL gives NULL, as does no memory. */
json_t *ngx_http_upload_json_keep(ngx_pool_t *pool, json_t *value);

/*
 * Returns the pool's value, or NULL if the text, which may begin with a
 * byte-order mark, is not a JSON object or is nested too deeply.  "error" may
 * be NULL.
 */
json_t *ngx_http_upload_json_parse(ngx_pool_t *pool, ngx_str_t *text,
    json_error_t *error);

/* Writes compact text into the pool.  A NULL value is NGX_ERROR. */
ngx_int_t ngx_http_upload_json_dump(ngx_pool_t *pool, json_t *value,
    ngx_str_t *text);

/* A member that is a string; without data if it is anything else. */
ngx_str_t ngx_http_upload_json_text(json_t *object, const char *name);

/*
 * New references, for json_pack()'s "o".  No data gives JSON's null, and text
 * that is not UTF-8 gives NULL.
 */
json_t *ngx_http_upload_json_string(const ngx_str_t *text);
json_t *ngx_http_upload_json_hex(const ngx_str_t *digest);


#endif /* _NGX_HTTP_UPLOAD_JSON_H_INCLUDED_ */
