
/*
 * Streams bytes into one part or object of the store.  It hashes them on the
 * way, and holds their end back until the owner has checked them: a store
 * keeps nothing of a body that is short.
 */


#ifndef _NGX_HTTP_UPLOAD_WRITER_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_WRITER_H_INCLUDED_


#include "ngx_http_upload_hasher.h"
#include "ngx_http_upload_task.h"


/* in place of a slot's number */
#define NGX_HTTP_UPLOAD_STAGED  (-1)


typedef struct {
    ngx_http_upload_task_t     *task;
    ngx_http_upload_lease_t    *lease;      /* the task's, unless changed */

    /* states[0] is "md5"; the owner may set the others between writes */
    ngx_http_upload_hash_t      hash;
    ngx_http_upload_md5_t       md5;

    off_t                       length;
    off_t                       taken;      /* from the owner so far */
    size_t                      hashed;     /* of its buffer, beyond that */

    ngx_http_upload_op_args_t   args;
    ngx_http_upload_op_t       *op;         /* opened with the first bytes */

    /* a copy of the last byte, or all of a small body */
    ngx_buf_t                   held;
    u_char                      last;

    unsigned                    dry:1;      /* set it to hash without storing */
    unsigned                    released:1; /* the held bytes are going out */
} ngx_http_upload_writer_t;


/* The writer is zeroed memory of the task's pool, and is closed with it. */
ngx_int_t ngx_http_upload_writer_init(ngx_http_upload_writer_t *w,
    ngx_http_upload_task_t *t);

/*
 * Starts a write, or another one, for an upload: into a slot, where 0 is the
 * object itself, or to a staged object with that key, which must last.
 */
ngx_int_t ngx_http_upload_writer_open(ngx_http_upload_writer_t *w,
    ngx_http_upload_t *u, ngx_int_t slot, ngx_str_t *staged, off_t length);

/*
 * The next four return NGX_OK, NGX_AGAIN, or NGX_ERROR with the task's error
 * set.
 *
 * Writing advances b->pos until the buffer is empty or the length is reached.
 * After NGX_AGAIN it must be given the same bytes.
 */
ngx_int_t ngx_http_upload_writer_write(ngx_http_upload_writer_t *w,
    ngx_buf_t *b);

/* writes zeros up to the length */
ngx_int_t ngx_http_upload_writer_pad(ngx_http_upload_writer_t *w);

/* for an owner that has nothing to write: NGX_AGAIN if the store still waits */
ngx_int_t ngx_http_upload_writer_idle(ngx_http_upload_writer_t *w);

/*
 * Once all is taken and w->md5 has passed: lets the end out if the lease is
 * good, and checks the store's ETag, which is then in w->op.
 */
ngx_int_t ngx_http_upload_writer_finish(ngx_http_upload_writer_t *w);

/* Drops the write, and notes in the lease if it may have taken effect. */
void ngx_http_upload_writer_close(void *writer);

/* NGX_OK if a write may go out; NGX_AGAIN with a timer set; or fails */
ngx_int_t ngx_http_upload_check_lease(ngx_http_upload_task_t *t,
    ngx_http_upload_lease_t *lease);

/* whether an operation's ETag agrees with an MD5, as far as one can tell */
ngx_int_t ngx_http_upload_check_etag(ngx_http_upload_task_t *t,
    ngx_http_upload_op_t *op, u_char *md5);


#endif /* _NGX_HTTP_UPLOAD_WRITER_H_INCLUDED_ */
