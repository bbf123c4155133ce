
/*
 * A request's body, as it arrives: never buffered on disk, free of its
 * framing, and checksummed.
 */


#ifndef _NGX_HTTP_UPLOAD_INTAKE_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_INTAKE_H_INCLUDED_


#include "ngx_http_upload_framing.h"
#include "ngx_http_upload_sum.h"
#include "ngx_http_upload_task.h"


typedef struct {
    /* the owner may set these before the first read */

    ngx_http_upload_framing_pt   framing;
    void                        *framing_state;
    off_t                        limit;     /* of the framed body; 0 for none */

    /* of the payload; MD5 is the writer's, which shares lanes */
    ngx_http_upload_sum_t        sums[2];

    /* and read these */

    off_t                        declared;  /* Content-Length; -1 if chunked */
    off_t                        received;  /* payload handed out so far */

    /* why reading stopped; it is reported after the bytes that did come */
    ngx_http_upload_error_e      failure;

    unsigned                     started:1;
    unsigned                     ended:1;   /* nginx has read all of it */

    /* the rest is private */

    unsigned                     fresh:1;   /* a span was handed out just now */
    unsigned                     framed:1;  /* the framing has ended */
    unsigned                     waiting:1; /* for the client, since "since" */

    ngx_http_upload_task_t      *task;
    off_t                        size;      /* of the framed body so far */

    /* the client's pace: how long it has been waited for since that size */
    ngx_msec_t                   since;
    ngx_msec_t                   waited;
    off_t                        mark;

    /*
     * nginx's buffers, oldest first.  nginx reads no more than fits while they
     * are here, so they are kept until the bytes in them have been consumed.
     */
    ngx_chain_t                 *bufs;
    ngx_chain_t                **last;
    ngx_chain_t                 *current;   /* the one being parsed */
    ngx_chain_t                 *next;      /* the first one not yet parsed */
    ngx_str_t                    raw;       /* what is left of "current" */

    ngx_buf_t                    span;      /* the payload handed out */
    ngx_str_t                    run;       /* what could not join the span */
    ngx_int_t                    code;      /* or the framing's code after it */
} ngx_http_upload_intake_t;


/* the module's context in a request begins with this */

typedef struct {
    ngx_http_upload_task_t       task;
    ngx_http_upload_intake_t     intake;
} ngx_http_upload_client_t;


#define ngx_http_upload_intake(t)  (&((ngx_http_upload_client_t *) (t))->intake)


/* installs the request-body filter */
void ngx_http_upload_intake_init_filter(ngx_module_t *module);

void ngx_http_upload_intake_init(ngx_http_upload_task_t *t, off_t limit);

/*
 * The first call sends "100 Continue".
 *
 *   NGX_OK      "*b" is payload.  The owner advances its pos, and gets the
 *               same buffer until all of it is consumed.
 *   NGX_AGAIN   the task will be woken.
 *   NGX_DONE    the body, and its framing, have ended.
 *   NGX_ERROR   the task's error is set.  For NGX_HTTP_UPLOAD_E_FRAMING the
 *               framing's state may know more.
 *
 * A positive code is the framing's own.
 */
ngx_int_t ngx_http_upload_intake_read(ngx_http_upload_task_t *t, ngx_buf_t **b);

/* Reads a body of at most "max" bytes into the pool. */
ngx_int_t ngx_http_upload_intake_collect(ngx_http_upload_task_t *t, size_t max,
    ngx_str_t *body, ngx_http_upload_step_pt then);

/* Before an answer: nothing that is left of the body may pass for a request. */
void ngx_http_upload_intake_stop(ngx_http_upload_task_t *t);


#endif /* _NGX_HTTP_UPLOAD_INTAKE_H_INCLUDED_ */
