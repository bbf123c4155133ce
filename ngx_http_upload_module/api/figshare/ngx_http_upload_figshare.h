
/*
 * What the files of the Figshare front share.
 */


#ifndef _NGX_HTTP_UPLOAD_FIGSHARE_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_FIGSHARE_H_INCLUDED_


#include "ngx_http_upload_api.h"
#include "ngx_http_upload_collection.h"


/* an answer may repeat the base URL thousands of times */
#define NGX_HTTP_UPLOAD_FIGSHARE_MAX_URL        512

#define NGX_HTTP_UPLOAD_FIGSHARE_UNPROCESSABLE  422


typedef struct {
    ngx_str_t                   args[2];    /* the path's variable segments */
    ngx_str_t                   base;       /* the location's absolute URL */

    ngx_str_t                   body;       /* a JSON request */
    json_t                     *input;      /* and its value */
    ngx_http_upload_spec_t     *spec;       /* the upload to create */
    u_char                      md5[16];    /* and its MD5, if one is given */

    ngx_http_upload_receipt_t   receipt;    /* the part that the path names */
    ngx_array_t                 parts;      /* ngx_http_upload_part_t */

    /* the v2 API's articles are collections, and their files members */
    ngx_http_upload_shelf_t     shelf;
    ngx_http_upload_step_pt     step;       /* follows the article's look-up */

    unsigned                    v2:1;       /* the path is the v2 API's */
    unsigned                    terse:1;    /* an error has no body */
} ngx_http_upload_figshare_t;


#define ngx_http_upload_figshare(t)                                           \
    ((ngx_http_upload_figshare_t *) ngx_http_upload_front(t))

/* for JSON that is well-formed, but does not say what it must */
#define ngx_http_upload_figshare_invalid(t, ...)                              \
    ngx_http_upload_refuse(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,                  \
                           ngx_http_upload_figshare(t)->v2                    \
                               ? NGX_HTTP_UPLOAD_FIGSHARE_UNPROCESSABLE       \
                               : NGX_HTTP_BAD_REQUEST,                        \
                           NULL, __VA_ARGS__)


/* reads the body into "input", whatever its Content-Type */
ngx_int_t ngx_http_upload_figshare_read(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then);

/* fills a spec from "input": the name, the size and the MD5; may fail */
ngx_int_t ngx_http_upload_figshare_describe(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec);

/* a new reference to ISO 8601 text, or to null for a negative time */
json_t *ngx_http_upload_figshare_time(time_t time);

/* answers with t->upload and its "parts", or with the one in "receipt" */
ngx_int_t ngx_http_upload_figshare_send_upload(ngx_http_upload_task_t *t,
    ngx_uint_t status);
ngx_int_t ngx_http_upload_figshare_send_part(ngx_http_upload_task_t *t);

/* puts the key's article on the shelf; one of the two ids may be NULL */
ngx_int_t ngx_http_upload_figshare_open(ngx_http_upload_task_t *t,
    ngx_str_t *article, ngx_str_t *file, ngx_http_upload_step_pt then);

/* sets the shelf's page from the query; may fail */
ngx_int_t ngx_http_upload_figshare_page(ngx_http_upload_task_t *t);

/* a new reference to the URL of an article or, unless that is 0, of its file */
json_t *ngx_http_upload_figshare_url(ngx_http_upload_task_t *t,
    int64_t article, int64_t file);

/* answers with the URL of the shelf's article or file, also as "Location" */
ngx_int_t ngx_http_upload_figshare_send_location(ngx_http_upload_task_t *t,
    ngx_uint_t status);

/* the same as a step, with 201 */
ngx_int_t ngx_http_upload_figshare_added(ngx_http_upload_task_t *t);

/* a new reference to an array of the records of the shelf's files */
json_t *ngx_http_upload_figshare_records(ngx_http_upload_task_t *t);

ngx_int_t ngx_http_upload_figshare_no_content(ngx_http_upload_task_t *t);


/* the routes' first steps */

ngx_int_t ngx_http_upload_figshare_post_upload(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_figshare_get_upload(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_figshare_delete_upload(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_figshare_get_part(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_figshare_put_part(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_figshare_delete_part(ngx_http_upload_task_t *t);

ngx_int_t ngx_http_upload_figshare_get_account(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_figshare_get_articles(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_figshare_post_article(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_figshare_get_article(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_figshare_delete_entity(ngx_http_upload_task_t *t);

ngx_int_t ngx_http_upload_figshare_get_files(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_figshare_post_file(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_figshare_get_file(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_figshare_complete(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_figshare_download(ngx_http_upload_task_t *t);


#endif /* _NGX_HTTP_UPLOAD_FIGSHARE_H_INCLUDED_ */
