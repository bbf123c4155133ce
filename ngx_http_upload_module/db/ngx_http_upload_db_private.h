
/*
 * What the files of db/ share.  The pool queues queries and hands them to
 * links; a link is one connection to the server.
 */


#ifndef NGX_HTTP_UPLOAD_DB_PRIVATE_H_INCLUDED_
#define NGX_HTTP_UPLOAD_DB_PRIVATE_H_INCLUDED_


#include "ngx_http_upload_db.h"

#include <libpq-fe.h>


/* the addresses of one host name that are tried */
#define NGX_HTTP_UPLOAD_DB_MAX_ADDRS  8

/* the room for the server's or libpq's words in a log line */
#define NGX_HTTP_UPLOAD_DB_WORDS_LEN  512


typedef struct ngx_http_upload_db_pool_s  ngx_http_upload_db_pool_t;
typedef struct ngx_http_upload_db_link_s  ngx_http_upload_db_link_t;


/* the places that each attempt fills in the list of libpq's options */

enum {
    NGX_HTTP_UPLOAD_DB_OPTION_HOST = 0,
    NGX_HTTP_UPLOAD_DB_OPTION_HOSTADDR,
    NGX_HTTP_UPLOAD_DB_OPTION_PORT
};


typedef struct {
    ngx_uint_t                    n;

    /* numeric addresses; a Unix socket has a single empty one */
    u_char                        text[NGX_HTTP_UPLOAD_DB_MAX_ADDRS]
                                      [NGX_INET6_ADDRSTRLEN + 1];
} ngx_http_upload_db_addrs_t;


/* the last complaint, so that each search in an outage does not repeat it */

typedef struct {
    uint32_t                      crc;        /* of its text */
    time_t                        time;
} ngx_http_upload_db_logged_t;


typedef struct {
    ngx_str_t                     name;       /* NUL-terminated, or empty */
    ngx_str_t                     port;       /* the same */
    ngx_http_upload_db_addrs_t    addrs;      /* none: ask the resolver */

    /* about the lookup, and then about each address */
    ngx_http_upload_db_logged_t   logged[1 + NGX_HTTP_UPLOAD_DB_MAX_ADDRS];
} ngx_http_upload_db_host_t;


typedef enum {
    NGX_HTTP_UPLOAD_DB_QUERY_NEW = 0,
    NGX_HTTP_UPLOAD_DB_QUERY_WAITING,
    NGX_HTTP_UPLOAD_DB_QUERY_RUNNING,
    NGX_HTTP_UPLOAD_DB_QUERY_OVER
} ngx_http_upload_db_query_state_e;


/* parameters, in the form that PQsendQueryParams() takes */

typedef struct {
    ngx_uint_t                    n;
    Oid                          *types;
    const char                  **values;
    int                          *lengths;
    int                          *formats;
} ngx_http_upload_db_params_t;


typedef struct {
    ngx_http_upload_query_t       shown;      /* the owner's view; first */
    ngx_http_upload_db_query_state_e  state;

    ngx_pool_t                   *pool;       /* holds all but the result */
    ngx_http_upload_db_pool_t    *db;
    const ngx_http_upload_sql_t  *sql;
    ngx_http_upload_db_params_t   params;

    ngx_event_t                  *wake;       /* the owner's, or NULL */
    ngx_event_t                   deadline;   /* also delays a graceful exit */
    uint64_t                      started;    /* microseconds, if observed */

    ngx_queue_t                   queue;      /* while it waits */
    ngx_http_upload_db_link_t    *link;       /* while it runs */

    PGresult                     *result;     /* after success */
    int                           column;     /* the one that was read last */
} ngx_http_upload_db_query_t;


typedef enum {
    NGX_HTTP_UPLOAD_DB_LINK_CLOSED = 0,
    NGX_HTTP_UPLOAD_DB_LINK_CONNECTING,
    NGX_HTTP_UPLOAD_DB_LINK_CHECKING,
    NGX_HTTP_UPLOAD_DB_LINK_IDLE,
    NGX_HTTP_UPLOAD_DB_LINK_RUNNING
} ngx_http_upload_db_link_state_e;


typedef void (*ngx_http_upload_db_step_pt)(ngx_http_upload_db_link_t *link,
    PGresult *result);


struct ngx_http_upload_db_link_s {
    ngx_http_upload_db_link_state_e  state;
    ngx_http_upload_db_pool_t    *db;

    PGconn                       *pg;
    ngx_connection_t             *connection; /* a duplicate of its socket */
    ngx_event_t                   timer;      /* bounds the present state */

    /* the search for a server */
    ngx_uint_t                    host;       /* the index of the one tried */
    ngx_uint_t                    hosts_left; /* after this one */
    ngx_http_upload_db_addrs_t    addrs;      /* of this one */
    ngx_uint_t                    next_addr;
    ngx_resolver_ctx_t           *resolving;

    /* the statement in progress */
    PGresult                     *result;     /* its last, or first error */
    ngx_str_t                     signals;    /* each ends in NUL; malloc'ed */
    ngx_http_upload_db_query_t   *query;      /* NULL if nobody waits for it */
    ngx_http_upload_db_step_pt    step;       /* what a check goes on with */

    ngx_uint_t                    version;    /* reached by a migration */
    ngx_msec_t                    checked_at; /* of server and schema */

    unsigned                      proven:1;   /* it has passed a check */
    unsigned                      suspect:1;  /* check it before its next use */
    unsigned                      dismissed:1;  /* the server said goodbye */
};


struct ngx_http_upload_db_pool_s {
    ngx_http_upload_db_t          shown;      /* the module's view; first */

    /* the configuration */
    const char                  **keywords;   /* libpq's options */
    const char                  **values;
    ngx_array_t                   hosts;      /* ngx_http_upload_db_host_t */
    ngx_resolver_t               *resolver;
    ngx_uint_t                    size;       /* "pool=" */
    ngx_msec_t                    timeout;
    ngx_msec_t                    connect_timeout;  /* 0 if not given */
    ngx_flag_t                    migrate;
    u_char                       *file;       /* where the directive stands */
    ngx_uint_t                    line;

    /* the state of a worker */
    ngx_log_t                    *log;
    ngx_http_upload_db_link_t    *links;      /* NULL outside a worker */
    ngx_uint_t                    first_host; /* where a search starts */

    ngx_queue_t                   urgent;
    ngx_queue_t                   ordinary;
    ngx_uint_t                    waiting;    /* in both queues */

    ngx_event_t                   dispatch;   /* posted; its timer: backoff */
    ngx_msec_t                    backoff;    /* 0 unless a search failed */
    ngx_event_t                   patience;   /* ends the wait in an outage */

    unsigned                      down:1;     /* no link, and none to be had */
    unsigned                      stopped:1;  /* the worker must exit now */
};


#define ngx_http_upload_db_host(link)                                         \
    ((ngx_http_upload_db_host_t *) (link)->db->hosts.elts + (link)->host)


/* ngx_http_upload_db_conf.c */

void ngx_http_upload_db_add_addr(ngx_http_upload_db_addrs_t *addrs,
    struct sockaddr *sockaddr, socklen_t socklen);


/* ngx_http_upload_db_pool.c */

ngx_int_t ngx_http_upload_db_pool_add(ngx_http_upload_db_query_t *q);
void ngx_http_upload_db_pool_remove(ngx_http_upload_db_query_t *q);
void ngx_http_upload_db_pool_reached(ngx_http_upload_db_link_t *link);
void ngx_http_upload_db_pool_unreachable(ngx_http_upload_db_pool_t *db);
void ngx_http_upload_db_pool_suspect(ngx_http_upload_db_pool_t *db);
void ngx_http_upload_db_pool_stop(ngx_http_upload_db_pool_t *db);


/* ngx_http_upload_db_connect.c */

void ngx_http_upload_db_connect(ngx_http_upload_db_link_t *link);
void ngx_http_upload_db_connect_next(ngx_http_upload_db_link_t *link);
void ngx_http_upload_db_connect_poll(ngx_http_upload_db_link_t *link);


/* ngx_http_upload_db_schema.c */

void ngx_http_upload_db_check(ngx_http_upload_db_link_t *link);


/* ngx_http_upload_db_link.c */

void ngx_http_upload_db_link_init(ngx_http_upload_db_link_t *link,
    ngx_http_upload_db_pool_t *db);
void ngx_http_upload_db_link_enter(ngx_http_upload_db_link_t *link,
    ngx_http_upload_db_link_state_e state, ngx_msec_t timeout);
ngx_int_t ngx_http_upload_db_link_attach(ngx_http_upload_db_link_t *link,
    ngx_uint_t write);
void ngx_http_upload_db_link_detach(ngx_http_upload_db_link_t *link);
ngx_int_t ngx_http_upload_db_link_test(ngx_http_upload_db_link_t *link);
void ngx_http_upload_db_link_send(ngx_http_upload_db_link_t *link,
    const char *text, ngx_http_upload_db_params_t *params);
void ngx_http_upload_db_link_idle(ngx_http_upload_db_link_t *link);
void ngx_http_upload_db_link_close(ngx_http_upload_db_link_t *link);

/* these two log, close, and go on to the next address if there is a search */
void ngx_cdecl ngx_http_upload_db_link_fail(ngx_http_upload_db_link_t *link,
    const char *fmt, ...);
void ngx_http_upload_db_link_lost(ngx_http_upload_db_link_t *link);


/* ngx_http_upload_db_query.c */

void ngx_http_upload_db_query_answer(ngx_http_upload_db_query_t *q,
    PGresult *result);
void ngx_http_upload_db_query_fail(ngx_http_upload_db_query_t *q,
    ngx_http_upload_query_failure_e failure, const char *why);


/* ngx_http_upload_db_error.c */

const char *ngx_http_upload_db_sqlstate(const PGresult *result);
ngx_http_upload_query_failure_e ngx_http_upload_db_failure(
    const PGresult *result);

/* both fill and return "line", of NGX_HTTP_UPLOAD_DB_WORDS_LEN bytes */
char *ngx_http_upload_db_one_line(char *line, const char *words);
char *ngx_http_upload_db_explain(char *line, const PGresult *result);


#endif /* NGX_HTTP_UPLOAD_DB_PRIVATE_H_INCLUDED_ */
