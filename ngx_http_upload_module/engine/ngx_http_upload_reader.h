
/*
 * A range of an object as a stream of bytes, which are those that the object's
 * record describes even while the name is being published anew.
 */


#ifndef _NGX_HTTP_UPLOAD_READER_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_READER_H_INCLUDED_


#include "ngx_http_upload_catalog.h"


typedef struct ngx_http_upload_reader_s  ngx_http_upload_reader_t;


/* zeroed memory of the task's pool */

struct ngx_http_upload_reader_s {
    ngx_http_upload_object_t   object;      /* set its bucket and name */

    /*
     * Optional.  It runs each time that the record has been read, with the
     * range set to the whole object, and may narrow that; with length 0 the
     * store is not asked.  It returns NGX_OK or fails.
     */
    ngx_int_t                (*choose)(ngx_http_upload_task_t *t,
                                   ngx_http_upload_reader_t *reader);
    off_t                      offset;
    off_t                      length;

    /* the rest is private */

    ngx_http_upload_op_t      *op;          /* its own, so t->op stays free */
    ngx_buf_t                 *window;      /* the bytes last handed out */
    off_t                      given;       /* all that were, with those */
    off_t                      asked_at;    /* "given" when "op" was opened */
    ngx_uint_t                 tries;       /* of opening, or of resuming */
    unsigned                   checked:1;   /* "op" is of the right object */
};


/* Fails with NGX_HTTP_UPLOAD_E_NO_OBJECT, among others. */
ngx_int_t ngx_http_upload_reader_open(ngx_http_upload_task_t *t,
    ngx_http_upload_reader_t *reader, ngx_http_upload_step_pt then);

/*
 * Returns as an ngx_http_upload_source_pt does.  If the store's connection
 * breaks, it asks for the rest on another.
 */
ngx_int_t ngx_http_upload_reader_read(ngx_http_upload_task_t *t,
    ngx_http_upload_reader_t *reader, ngx_buf_t **b);

/* Lets the store's connection go before the pool does; may be repeated. */
void ngx_http_upload_reader_close(void *reader);


#endif /* _NGX_HTTP_UPLOAD_READER_H_INCLUDED_ */
