
/*
 * The state of an append, and the steps that bring each of its pieces from the
 * client to the store.
 */


#ifndef _NGX_HTTP_UPLOAD_PIECE_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_PIECE_H_INCLUDED_


#include "ngx_http_upload_stream.h"
#include "ngx_http_upload_writer.h"


/* Careful pieces double while they fill up. */
#define NGX_HTTP_UPLOAD_PIECE_MIN_STRIDE   ((off_t) 512 << 10)
#define NGX_HTTP_UPLOAD_PIECE_MAX_STRIDE   ((off_t) 4 << 20)

#define NGX_HTTP_UPLOAD_PIECE_KEY_MAX      128


typedef struct {
    ngx_http_upload_append_t  *append;
    ngx_http_upload_writer_t   writer;
    ngx_msec_t                 paused;      /* so far, for the lock */

    off_t                      end;         /* of the body; -1 if not known */
    off_t                      capacity;    /* the file cannot go beyond it */
    off_t                      stride;      /* a careful piece's length */

    /* the current piece */
    off_t                      start;       /* in the file */
    off_t                      room;        /* the longest that it may be */
    off_t                      size;        /* without padding; 0 for none */
    ngx_int_t                  slot;        /* or NGX_HTTP_UPLOAD_STAGED */
    ngx_str_t                  key;         /* if it is staged */
    u_char                     key_data[NGX_HTTP_UPLOAD_PIECE_KEY_MAX];
    u_char                     md5[16];     /* without padding */
    ngx_buf_t                  gathered;    /* its first bytes */
    ngx_msec_t                 waited;      /* for the client */
    ngx_msec_t                 silent_since;    /* while "silent" */

    /* running MD5s, of the file and of the body; NULL if not wanted */
    ngx_http_upload_md5_t     *lanes[2];
    ngx_http_upload_md5_t      file_md5;
    ngx_http_upload_md5_t      body_md5;

    /* why the body was not read to its end */
    ngx_http_upload_error_e    stop;

    unsigned                   ended:1;     /* it was read to its end */
    unsigned                   silent:1;    /* the client is being waited for */
    unsigned                   careful:1;   /* pieces are staged, and small */
    unsigned                   slow:1;      /* later appends need care too */
} ngx_http_upload_appender_t;


#define ngx_http_upload_append_atomic(a)                                      \
    ((a)->append->sum != NGX_HTTP_UPLOAD_SUM_NONE)

#define ngx_http_upload_append_over(a)                                        \
    ((a)->ended || (a)->stop != NGX_HTTP_UPLOAD_E_NONE)

#define ngx_http_upload_append_drained(a)                                     \
    (ngx_http_upload_append_over(a) && (a)->gathered.pos == (a)->gathered.last)


/*
 * Both take the appender as t->data.  The first reads a piece that has been
 * placed, and sets its size and MD5, but holds its end back from the store.
 * With size 0 there is no piece; what it has gathered then needs a new place.
 * The second pads the piece if it is short, and has the store accept it.
 */
ngx_int_t ngx_http_upload_piece_receive(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_piece_store(ngx_http_upload_task_t *t);


#endif /* _NGX_HTTP_UPLOAD_PIECE_H_INCLUDED_ */
