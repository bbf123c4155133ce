
/* A query as its owner sees it: parameters, its end, and its rows. */


#include "ngx_http_upload_db_private.h"


#define NGX_HTTP_UPLOAD_DB_BYTEA_OID  17

/* most queries fit, and so cost one allocation */
#define NGX_HTTP_UPLOAD_DB_POOL_SIZE  2048


#define ngx_http_upload_db_query(q)  ((ngx_http_upload_db_query_t *) (q))

#define ngx_http_upload_db_query_log(q)                                       \
    (((q)->wake && (q)->wake->log) ? (q)->wake->log : ngx_cycle->log)


static void ngx_http_upload_db_param(ngx_http_upload_db_query_t *q,
    const u_char *data, size_t len, Oid type);
static void ngx_http_upload_db_query_timeout(ngx_event_t *ev);
static void ngx_http_upload_db_query_end(ngx_http_upload_db_query_t *q);
static uint64_t ngx_http_upload_db_usec(void);
static ngx_int_t ngx_http_upload_db_column(ngx_http_upload_db_query_t *q,
    const char *name);


ngx_http_upload_query_t *
ngx_http_upload_query_create(ngx_http_upload_db_t *db,
    const ngx_http_upload_sql_t *sql, ngx_event_t *wake)
{
    ngx_uint_t                   n;
    ngx_pool_t                  *pool;
    ngx_http_upload_db_query_t  *q;

    pool = ngx_create_pool(NGX_HTTP_UPLOAD_DB_POOL_SIZE, ngx_cycle->log);
    if (pool == NULL) {
        return NULL;
    }

    n = sql->nparams;

    q = ngx_pcalloc(pool, sizeof(ngx_http_upload_db_query_t)
                          + n * (sizeof(char *) + 2 * sizeof(int)
                                 + sizeof(Oid)));
    if (q == NULL) {
        ngx_destroy_pool(pool);
        return NULL;
    }

    q->params.values = (const char **) (q + 1);
    q->params.lengths = (int *) (q->params.values + n);
    q->params.formats = q->params.lengths + n;
    q->params.types = (Oid *) (q->params.formats + n);

    q->pool = pool;
    q->db = (ngx_http_upload_db_pool_t *) db;
    q->sql = sql;
    q->wake = wake;

    q->deadline.handler = ngx_http_upload_db_query_timeout;
    q->deadline.data = q;
    q->deadline.log = ngx_cycle->log;

    return &q->shown;
}


void
ngx_http_upload_query_text(ngx_http_upload_query_t *q, const ngx_str_t *value)
{
    ngx_http_upload_db_param(ngx_http_upload_db_query(q),
                             value ? value->data : NULL,
                             value ? value->len : 0, InvalidOid);
}


void
ngx_http_upload_query_cstr(ngx_http_upload_query_t *q, const char *value)
{
    ngx_http_upload_db_param(ngx_http_upload_db_query(q),
                             (const u_char *) value,
                             value ? ngx_strlen(value) : 0, InvalidOid);
}


void
ngx_http_upload_query_int(ngx_http_upload_query_t *q, int64_t value)
{
    u_char  text[NGX_INT64_LEN];

    ngx_http_upload_db_param(ngx_http_upload_db_query(q), text,
                             ngx_sprintf(text, "%L", value) - text, InvalidOid);
}


void
ngx_http_upload_query_bool(ngx_http_upload_query_t *q, ngx_uint_t value)
{
    ngx_http_upload_query_cstr(q, value ? "true" : "false");
}


void
ngx_http_upload_query_bytes(ngx_http_upload_query_t *q, const u_char *data,
    size_t len)
{
    ngx_http_upload_db_param(ngx_http_upload_db_query(q), data, len,
                             NGX_HTTP_UPLOAD_DB_BYTEA_OID);
}


void
ngx_http_upload_query_null(ngx_http_upload_query_t *q)
{
    ngx_http_upload_query_cstr(q, NULL);
}


/* bytea travels in binary form, and all else as text */

static void
ngx_http_upload_db_param(ngx_http_upload_db_query_t *q, const u_char *data,
    size_t len, Oid type)
{
    u_char      *copy;
    ngx_uint_t   i, binary;

    if (q == NULL || q->state != NGX_HTTP_UPLOAD_DB_QUERY_NEW) {
        return;
    }

    /* one too many is counted, and reported by sending */

    i = q->params.n++;

    if (i >= q->sql->nparams) {
        return;
    }

    q->params.types[i] = type;

    if (data == NULL) {
        return;
    }

    binary = (type == NGX_HTTP_UPLOAD_DB_BYTEA_OID);

    if (len >= NGX_MAX_INT32_VALUE || (!binary && memchr(data, '\0', len))) {
        ngx_http_upload_db_query_fail(q, NGX_HTTP_UPLOAD_QUERY_BAD_INPUT,
                                      "a value has a NUL byte or is too long");
        return;
    }

    copy = ngx_pnalloc(q->pool, len + 1);

    if (copy == NULL) {
        ngx_http_upload_db_query_fail(q, NGX_HTTP_UPLOAD_QUERY_ERROR,
                                      "out of memory");
        return;
    }

    *ngx_cpymem(copy, data, len) = '\0';

    q->params.values[i] = (const char *) copy;
    q->params.lengths[i] = (int) len;
    q->params.formats[i] = (int) binary;
}


ngx_int_t
ngx_http_upload_query_send(ngx_http_upload_query_t *shown)
{
    ngx_http_upload_db_query_t  *q;

    q = ngx_http_upload_db_query(shown);

    if (q == NULL || q->state != NGX_HTTP_UPLOAD_DB_QUERY_NEW) {
        return NGX_ERROR;
    }

    if (q->params.n != q->sql->nparams) {
        ngx_log_error(NGX_LOG_ALERT, ngx_http_upload_db_query_log(q), 0,
                      "database query \"%s\" takes %ui parameters, not %ui",
                      q->sql->name, q->sql->nparams, q->params.n);

        shown->failure = NGX_HTTP_UPLOAD_QUERY_ERROR;
        ngx_http_upload_db_query_end(q);
        return NGX_ERROR;
    }

    if (q->db->shown.observe) {
        q->started = ngx_http_upload_db_usec();
    }

    return ngx_http_upload_db_pool_add(q);
}


ngx_int_t
ngx_http_upload_query_result(ngx_http_upload_query_t *q)
{
    if (q == NULL || q->failure) {
        return NGX_ERROR;
    }

    return ngx_http_upload_db_query(q)->result ? NGX_OK : NGX_AGAIN;
}


void
ngx_http_upload_query_close(ngx_http_upload_query_t *shown)
{
    ngx_http_upload_db_query_t  *q;

    q = ngx_http_upload_db_query(shown);

    if (q) {
        ngx_http_upload_db_pool_remove(q);
        PQclear(q->result);
        ngx_destroy_pool(q->pool);
    }
}


static void
ngx_http_upload_db_query_timeout(ngx_event_t *ev)
{
    ngx_http_upload_db_query_t  *q;

    q = ev->data;

    ngx_http_upload_db_query_fail(q, NGX_HTTP_UPLOAD_QUERY_UNAVAILABLE,
                                  q->link
                                  ? "timed out"
                                  : "timed out waiting for a connection");
}


/* takes the result over */

void
ngx_http_upload_db_query_answer(ngx_http_upload_db_query_t *q, PGresult *result)
{
    const char                       *code;
    ngx_http_upload_query_failure_e   failure;
    char                              line[NGX_HTTP_UPLOAD_DB_WORDS_LEN];

    failure = ngx_http_upload_db_failure(result);

    if (failure == NGX_HTTP_UPLOAD_QUERY_OK) {
        q->result = result;
        ngx_http_upload_db_query_end(q);
        return;
    }

    code = ngx_http_upload_db_sqlstate(result);

    ngx_cpystrn((u_char *) q->shown.sqlstate, (u_char *) code,
                sizeof(q->shown.sqlstate));

    /* the server has rolled back; libpq and a pooler cannot tell */

    q->shown.sent = (*code == '\0' || ngx_strncmp(code, "08", 2) == 0);

    ngx_http_upload_db_explain(line, result);
    PQclear(result);

    ngx_http_upload_db_query_fail(q, failure, line);
}


void
ngx_http_upload_db_query_fail(ngx_http_upload_db_query_t *q,
    ngx_http_upload_query_failure_e failure, const char *why)
{
    ngx_uint_t  level;

    level = (failure == NGX_HTTP_UPLOAD_QUERY_BAD_INPUT) ? NGX_LOG_INFO
                                                         : NGX_LOG_ERR;

    ngx_log_error(level, ngx_http_upload_db_query_log(q), 0,
                  "database query \"%s\" failed: %s", q->sql->name, why);

    q->shown.failure = failure;

    ngx_http_upload_db_query_end(q);
}


static void
ngx_http_upload_db_query_end(ngx_http_upload_db_query_t *q)
{
    /* an owner hears from sending about a query that was never queued */

    if (q->wake && q->state != NGX_HTTP_UPLOAD_DB_QUERY_NEW) {
        ngx_post_event(q->wake, &ngx_posted_events);
    }

    ngx_http_upload_db_pool_remove(q);

    if (q->started) {
        q->db->shown.observe(ngx_http_upload_db_usec() - q->started,
                             q->shown.failure != NGX_HTTP_UPLOAD_QUERY_OK);
    }
}


static uint64_t
ngx_http_upload_db_usec(void)
{
    struct timespec  ts;

    (void) clock_gettime(CLOCK_MONOTONIC, &ts);

    return (uint64_t) ts.tv_sec * 1000000 + ts.tv_nsec / 1000;
}


ngx_uint_t
ngx_http_upload_query_rows(ngx_http_upload_query_t *q)
{
    return q ? PQntuples(ngx_http_upload_db_query(q)->result) : 0;
}


ngx_str_t
ngx_http_upload_row_text(ngx_http_upload_query_t *shown, ngx_uint_t row,
    const char *column)
{
    ngx_str_t                    value;
    ngx_http_upload_db_query_t  *q;

    q = ngx_http_upload_db_query(shown);

    ngx_str_null(&value);

    if (q == NULL) {
        return value;
    }

    if (row >= ngx_http_upload_query_rows(shown)
        || ngx_http_upload_db_column(q, column) != NGX_OK)
    {
        ngx_log_error(NGX_LOG_ALERT, ngx_http_upload_db_query_log(q), 0,
                      "database query \"%s\" has no \"%s\" in row %ui",
                      q->sql->name, column, row);
        return value;
    }

    if (!PQgetisnull(q->result, (int) row, q->column)) {
        value.len = PQgetlength(q->result, (int) row, q->column);
        value.data = (u_char *) PQgetvalue(q->result, (int) row, q->column);
    }

    return value;
}


/* columns are mostly read in order, so the search goes on from the last one */

static ngx_int_t
ngx_http_upload_db_column(ngx_http_upload_db_query_t *q, const char *name)
{
    int          n, left;
    const char  *field;

    n = PQnfields(q->result);

    for (left = n; left; left--) {

        if (++q->column >= n) {
            q->column = 0;
        }

        field = PQfname(q->result, q->column);

        if (field[0] == name[0] && ngx_strcmp(field, name) == 0) {
            return NGX_OK;
        }
    }

    return NGX_DECLINED;
}


int64_t
ngx_http_upload_row_int(ngx_http_upload_query_t *q, ngx_uint_t row,
    const char *column)
{
    ngx_str_t  value;

    value = ngx_http_upload_row_text(q, row, column);

    return value.data ? strtoll((char *) value.data, NULL, 10) : -1;
}


ngx_uint_t
ngx_http_upload_row_bool(ngx_http_upload_query_t *q, ngx_uint_t row,
    const char *column)
{
    ngx_str_t  value;

    value = ngx_http_upload_row_text(q, row, column);

    return value.data && value.data[0] == 't';
}


ssize_t
ngx_http_upload_row_bytes(ngx_http_upload_query_t *q, ngx_uint_t row,
    const char *column, u_char *dst, size_t size)
{
    size_t      len;
    u_char     *bytes;
    ngx_str_t   value;

    value = ngx_http_upload_row_text(q, row, column);

    if (value.data == NULL) {
        return -1;
    }

    bytes = PQunescapeBytea(value.data, &len);

    if (bytes == NULL) {
        ngx_log_error(NGX_LOG_EMERG, ngx_cycle->log, 0,
                      "PQunescapeBytea() failed");
        return -1;
    }

    if (len <= size) {
        ngx_memcpy(dst, bytes, len);
    }

    PQfreemem(bytes);

    return (len <= size) ? (ssize_t) len : -1;
}
