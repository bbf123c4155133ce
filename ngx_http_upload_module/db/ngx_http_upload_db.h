
/*
 * PostgreSQL on nginx's event loop: a pool of connections in each worker,
 * and queries that wake their owner when they are over.
 *
 * A query is one statement in a transaction of its own.  Queries run side by
 * side on any connection, so two of them have no order unless the second is
 * sent after the first is over.
 */


#ifndef NGX_HTTP_UPLOAD_DB_H_INCLUDED_
#define NGX_HTTP_UPLOAD_DB_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>
#include <ngx_event.h>


/* queries that may wait for a connection in one worker */
#define NGX_HTTP_UPLOAD_DB_MAX_QUEUE  8192


/* a named statement; sql/embed.sh makes these from sql/statements */

typedef struct {
    const char                   *name;
    const char                   *text;
    ngx_uint_t                    nparams;   /* the highest $n in the text */
} ngx_http_upload_sql_t;


/* a step of the schema; sql/embed.sh makes these from sql/migrations */

typedef struct {
    const char                   *text;

    /*
     * A module's version is its number of migrations.  This is the oldest
     * version whose statements still work after the step.
     */
    ngx_uint_t                    serves;
} ngx_http_upload_migration_t;


typedef enum {
    NGX_HTTP_UPLOAD_QUERY_OK = 0,

    /* worth a retry: down, read-only, timeout, queue full, deadlock */
    NGX_HTTP_UPLOAD_QUERY_UNAVAILABLE,

    /* a value that the database cannot hold: a NUL byte, SQLSTATE class 22 */
    NGX_HTTP_UPLOAD_QUERY_BAD_INPUT,

    NGX_HTTP_UPLOAD_QUERY_ERROR
} ngx_http_upload_query_failure_e;


typedef struct {
    /* optional; called for each query that was sent, with its queue + run */
    void                        (*observe)(uint64_t usec, ngx_uint_t failed);

    /*
     * Optional; called for each notice with the SQLSTATE "UP001", once its
     * statement has committed, whether or not anybody waits for that.
     */
    void                        (*hear)(ngx_str_t *signal);
} ngx_http_upload_db_t;


typedef struct {
    /* why the query failed; it has been logged */
    ngx_http_upload_query_failure_e  failure;

    /* the server's code for the failure, or "" */
    char                          sqlstate[6];

    /* it may have taken effect: it succeeded, or its outcome is unknown */
    unsigned                      sent:1;

    /* set before sending: go ahead of the queue, however long that is */
    unsigned                      urgent:1;
} ngx_http_upload_query_t;


/* parses the arguments of "upload_database"; NULL after logging why */
ngx_http_upload_db_t *ngx_http_upload_db_create(ngx_conf_t *cf);

/* for the module's init_main_conf or postconfiguration */
ngx_int_t ngx_http_upload_db_init_conf(ngx_conf_t *cf,
    ngx_http_upload_db_t *db);

ngx_int_t ngx_http_upload_db_init_process(ngx_cycle_t *cycle,
    ngx_http_upload_db_t *db);
void ngx_http_upload_db_exit_process(ngx_http_upload_db_t *db);


/*
 * "wake" is posted once, when the query is over, and failures go to its log.
 * It must live until the query is closed, and may be NULL.
 * Without memory the result is NULL, which every function below accepts.
 */
ngx_http_upload_query_t *ngx_http_upload_query_create(ngx_http_upload_db_t *db,
    const ngx_http_upload_sql_t *sql, ngx_event_t *wake);

/*
 * Each copies the next parameter; a failure is reported by sending.  A NULL
 * pointer or NULL data is SQL's NULL.  Bytes are bytea, and the others take
 * the type that the statement gives them.
 */
void ngx_http_upload_query_text(ngx_http_upload_query_t *q,
    const ngx_str_t *value);
void ngx_http_upload_query_cstr(ngx_http_upload_query_t *q, const char *value);
void ngx_http_upload_query_int(ngx_http_upload_query_t *q, int64_t value);
void ngx_http_upload_query_bool(ngx_http_upload_query_t *q, ngx_uint_t value);
void ngx_http_upload_query_bytes(ngx_http_upload_query_t *q,
    const u_char *data, size_t len);
void ngx_http_upload_query_null(ngx_http_upload_query_t *q);

/*
 * NGX_OK: "wake" will be posted.  NGX_ERROR: the query has failed already and
 * "wake" is not posted.  Either way it is still to be closed.
 */
ngx_int_t ngx_http_upload_query_send(ngx_http_upload_query_t *q);

/* NGX_AGAIN, NGX_OK or NGX_ERROR */
ngx_int_t ngx_http_upload_query_result(ngx_http_upload_query_t *q);

#define ngx_http_upload_query_failure(q)                                      \
    ((q) ? (q)->failure : NGX_HTTP_UPLOAD_QUERY_ERROR)

/*
 * Frees the query, at any time.  One that waits never runs; one that runs may
 * still take effect.  A "wake" that is already posted stays posted.
 */
void ngx_http_upload_query_close(ngx_http_upload_query_t *q);


ngx_uint_t ngx_http_upload_query_rows(ngx_http_upload_query_t *q);

/*
 * Columns are named by string constants.  A row or a column that does not
 * exist reads as NULL and logs an alert.
 */

/* NUL-terminated, and valid until the query is closed; NULL has no data */
ngx_str_t ngx_http_upload_row_text(ngx_http_upload_query_t *q, ngx_uint_t row,
    const char *column);

/* -1 for NULL */
int64_t ngx_http_upload_row_int(ngx_http_upload_query_t *q, ngx_uint_t row,
    const char *column);

/* 0 for NULL */
ngx_uint_t ngx_http_upload_row_bool(ngx_http_upload_query_t *q, ngx_uint_t row,
    const char *column);

/* the length, or -1 for NULL and for more than "size" bytes */
ssize_t ngx_http_upload_row_bytes(ngx_http_upload_query_t *q, ngx_uint_t row,
    const char *column, u_char *dst, size_t size);


#endif /* NGX_HTTP_UPLOAD_DB_H_INCLUDED_ */
