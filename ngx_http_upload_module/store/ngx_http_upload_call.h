
/*
 * The state of a call, which is private to the HTTP client's two halves.
 */


#ifndef _NGX_HTTP_UPLOAD_CALL_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_CALL_H_INCLUDED_


#include <ngx_http_upload_peer.h>
#include <ngx_http_upload_text.h>


typedef enum {
    ngx_http_upload_call_connecting = 0,
    ngx_http_upload_call_sending,       /* the header, and a body in memory */
    ngx_http_upload_call_expecting,     /* 100 Continue */
    ngx_http_upload_call_writing,       /* the owner's body */
    ngx_http_upload_call_waiting,       /* for the response header */
    ngx_http_upload_call_reading,       /* the response body */
    ngx_http_upload_call_done,
    ngx_http_upload_call_failed
} ngx_http_upload_call_phase_e;


struct ngx_http_upload_call_s {
    ngx_http_upload_call_state_t   state;
    ngx_http_upload_call_phase_e   phase;
    ngx_pool_t                    *pool;
    ngx_event_t                   *wake;        /* the owner's */
    ngx_event_t                    event;       /* ours, with the only timer */
    ngx_msec_t                     start;
    ngx_msec_t                     continue_timeout;

    ngx_buf_t                      head;        /* the request's header */
    ngx_buf_t                      body;        /* its body, if in memory */
    off_t                          length;      /* or the length to write */

    ngx_buf_t                      in;          /* received, not yet parsed */
    ngx_buf_t                      window;      /* shown to the owner */
    ngx_array_t                    headers;     /* of ngx_keyval_t */
    ngx_http_chunked_t             chunk;
    off_t                          unread;      /* of a body with a length */
    size_t                         turn;        /* read since the last yield */
    ngx_uint_t                     interim;     /* 1xx responses so far */

    ngx_http_upload_peer_t         peer;

    unsigned                       header_only:1;   /* the method is HEAD */
    unsigned                       expect:1;    /* "Expect" was sent */
    unsigned                       impatient:1; /* its timer ran out */
    unsigned                       heard:1;     /* this peer has sent a byte */
    unsigned                       broken:1;    /* a write has failed */
    unsigned                       blocked:1;   /* the owner waits for us */
    unsigned                       chunked:1;
    unsigned                       keepalive:1;
    unsigned                       body_buffer:1;   /* "in" holds no header */
};


#define ngx_http_upload_call_is(s, word)                                      \
    ngx_http_upload_word_equal((s)->data, (s)->len, word)


/* 0 stops the timer */

void ngx_http_upload_call_timer(ngx_http_upload_call_t *call,
    ngx_msec_t timeout);

void ngx_http_upload_call_wake(ngx_http_upload_call_t *call);

/* lets the owner write its body */

void ngx_http_upload_call_proceed(ngx_http_upload_call_t *call);

/* enters one of the last two phases, and gives the connection back */

void ngx_http_upload_call_end(ngx_http_upload_call_t *call,
    ngx_http_upload_call_phase_e phase);

/* returns NGX_ERROR; a NULL error keeps the one that is there */

ngx_int_t ngx_http_upload_call_fail(ngx_http_upload_call_t *call,
    const char *error, ngx_err_t err);

/*
 * Returns NGX_ERROR for a connection that has failed before a response.  The
 * call starts again on another, if that loses nothing.
 */

ngx_int_t ngx_http_upload_call_lost(ngx_http_upload_call_t *call,
    const char *error, ngx_err_t err);

/*
 * Runs all the while a request is sent, as a peer may answer early.  NGX_AGAIN:
 * there is no final response yet, and the connection stands.
 */

ngx_int_t ngx_http_upload_call_read_header(ngx_http_upload_call_t *call);


#endif /* _NGX_HTTP_UPLOAD_CALL_H_INCLUDED_ */
