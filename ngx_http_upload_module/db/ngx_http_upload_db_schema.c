
/*
 * The check that a link passes before it serves, and from time to time after:
 * the server takes writes, and its schema suits this module, if need be after
 * a migration.  Each step takes the result of one statement and sends the next.
 */


#include "ngx_http_upload_db_private.h"
#include "ngx_http_upload_sql.h"


/* for all missing migrations and the wait for their lock, in milliseconds */
#define NGX_HTTP_UPLOAD_DB_MIGRATE_TIMEOUT  600000


static void ngx_http_upload_db_on_server(ngx_http_upload_db_link_t *link,
    PGresult *result);
static void ngx_http_upload_db_on_version(ngx_http_upload_db_link_t *link,
    PGresult *result);
static void ngx_http_upload_db_migrate(ngx_http_upload_db_link_t *link);
static void ngx_http_upload_db_on_lock(ngx_http_upload_db_link_t *link,
    PGresult *result);
static void ngx_http_upload_db_on_locked_version(
    ngx_http_upload_db_link_t *link, PGresult *result);
static void ngx_http_upload_db_apply(ngx_http_upload_db_link_t *link);
static void ngx_http_upload_db_on_applied(ngx_http_upload_db_link_t *link,
    PGresult *result);
static void ngx_http_upload_db_on_recorded(ngx_http_upload_db_link_t *link,
    PGresult *result);
static void ngx_http_upload_db_on_commit(ngx_http_upload_db_link_t *link,
    PGresult *result);
static ngx_int_t ngx_http_upload_db_read_version(
    ngx_http_upload_db_link_t *link, PGresult *result);
static ngx_int_t ngx_http_upload_db_expect(ngx_http_upload_db_link_t *link,
    PGresult *result, int columns);
static void ngx_http_upload_db_step(ngx_http_upload_db_link_t *link,
    const ngx_http_upload_sql_t *sql, const ngx_int_t *numbers,
    ngx_http_upload_db_step_pt next);
static ngx_uint_t ngx_http_upload_db_module_version(void);


void
ngx_http_upload_db_check(ngx_http_upload_db_link_t *link)
{
    ngx_int_t  pid;

    pid = PQbackendPID(link->pg);

    ngx_http_upload_db_step(link, &ngx_http_upload_sql_schema_server, &pid,
                            ngx_http_upload_db_on_server);
}


static void
ngx_http_upload_db_on_server(ngx_http_upload_db_link_t *link, PGresult *result)
{
    if (ngx_http_upload_db_expect(link, result, 2) != NGX_OK) {
        return;
    }

    if (*PQgetvalue(result, 0, 0) == 't') {
        ngx_http_upload_db_link_fail(link, "is read-only");

    } else if (*PQgetvalue(result, 0, 1) == 't') {
        ngx_http_upload_db_step(link, &ngx_http_upload_sql_schema_version, NULL,
                                ngx_http_upload_db_on_version);

    } else {
        link->version = 0;
        ngx_http_upload_db_migrate(link);
    }
}


static void
ngx_http_upload_db_on_version(ngx_http_upload_db_link_t *link, PGresult *result)
{
    if (ngx_http_upload_db_read_version(link, result) != NGX_OK) {
        return;
    }

    if (link->version < ngx_http_upload_db_module_version()) {
        ngx_http_upload_db_migrate(link);

    } else {
        ngx_http_upload_db_pool_reached(link);
    }
}


static void
ngx_http_upload_db_migrate(ngx_http_upload_db_link_t *link)
{
    if (!link->db->migrate) {
        ngx_http_upload_db_link_fail(link,
                                     "has schema version %ui, and this module "
                                     "needs %ui: run one nginx with "
                                     "\"migrate=on\"", link->version,
                                     ngx_http_upload_db_module_version());
        return;
    }

    ngx_http_upload_db_link_enter(link, NGX_HTTP_UPLOAD_DB_LINK_CHECKING,
                                  NGX_HTTP_UPLOAD_DB_MIGRATE_TIMEOUT);

    ngx_http_upload_db_step(link, &ngx_http_upload_sql_schema_begin, NULL,
                            ngx_http_upload_db_on_lock);
}


/* another worker may have done the work while this one waited */

static void
ngx_http_upload_db_on_lock(ngx_http_upload_db_link_t *link, PGresult *result)
{
    if (ngx_http_upload_db_expect(link, result, 0) == NGX_OK) {
        ngx_http_upload_db_step(link, &ngx_http_upload_sql_schema_version, NULL,
                                ngx_http_upload_db_on_locked_version);
    }
}


static void
ngx_http_upload_db_on_locked_version(ngx_http_upload_db_link_t *link,
    PGresult *result)
{
    if (ngx_http_upload_db_read_version(link, result) == NGX_OK) {
        ngx_http_upload_db_apply(link);
    }
}


static void
ngx_http_upload_db_apply(ngx_http_upload_db_link_t *link)
{
    const char  *text;

    if (link->version >= ngx_http_upload_db_module_version()) {
        ngx_http_upload_db_step(link, &ngx_http_upload_sql_schema_commit, NULL,
                                ngx_http_upload_db_on_commit);
        return;
    }

    ngx_log_error(NGX_LOG_NOTICE, link->db->log, 0,
                  "migrating the database to schema version %ui",
                  link->version + 1);

    text = ngx_http_upload_migrations[link->version].text;

    link->step = ngx_http_upload_db_on_applied;
    ngx_http_upload_db_link_send(link, text, NULL);
}


static void
ngx_http_upload_db_on_applied(ngx_http_upload_db_link_t *link, PGresult *result)
{
    ngx_int_t  row[2];

    if (ngx_http_upload_db_expect(link, result, 0) != NGX_OK) {
        return;
    }

    row[1] = (ngx_int_t) ngx_http_upload_migrations[link->version].serves;
    row[0] = (ngx_int_t) ++link->version;

    ngx_http_upload_db_step(link, &ngx_http_upload_sql_schema_record, row,
                            ngx_http_upload_db_on_recorded);
}


static void
ngx_http_upload_db_on_recorded(ngx_http_upload_db_link_t *link,
    PGresult *result)
{
    if (ngx_http_upload_db_expect(link, result, 0) == NGX_OK) {
        ngx_http_upload_db_apply(link);
    }
}


static void
ngx_http_upload_db_on_commit(ngx_http_upload_db_link_t *link, PGresult *result)
{
    if (ngx_http_upload_db_expect(link, result, 0) == NGX_OK) {
        ngx_http_upload_db_pool_reached(link);
    }
}


/* an error has failed the link */

static ngx_int_t
ngx_http_upload_db_read_version(ngx_http_upload_db_link_t *link,
    PGresult *result)
{
    ngx_uint_t  serves;

    if (ngx_http_upload_db_expect(link, result, 2) != NGX_OK) {
        return NGX_ERROR;
    }

    link->version = strtoul(PQgetvalue(result, 0, 0), NULL, 10);
    serves = strtoul(PQgetvalue(result, 0, 1), NULL, 10);

    if (serves > ngx_http_upload_db_module_version()) {
        ngx_http_upload_db_link_fail(link,
                                     "has schema version %ui, which is too new "
                                     "for this module's version %ui: upgrade "
                                     "the module", link->version,
                                     ngx_http_upload_db_module_version());
        return NGX_ERROR;
    }

    return NGX_OK;
}


/* success, with a row of so many columns if any; an error fails the link */

static ngx_int_t
ngx_http_upload_db_expect(ngx_http_upload_db_link_t *link, PGresult *result,
    int columns)
{
    const char  *why;
    char         line[NGX_HTTP_UPLOAD_DB_WORDS_LEN];

    if (ngx_http_upload_db_failure(result)) {
        why = ngx_http_upload_db_explain(line, result);

    } else if (columns
               && (PQntuples(result) != 1 || PQnfields(result) < columns))
    {
        why = "unexpected result";

    } else {
        return NGX_OK;
    }

    ngx_http_upload_db_link_fail(link, "could not be %s: %s",
                                 PQtransactionStatus(link->pg) == PQTRANS_IDLE
                                 ? "checked" : "migrated", why);

    return NGX_ERROR;
}


/* the statements of a check take at most two parameters, which are numbers */

static void
ngx_http_upload_db_step(ngx_http_upload_db_link_t *link,
    const ngx_http_upload_sql_t *sql, const ngx_int_t *numbers,
    ngx_http_upload_db_step_pt next)
{
    ngx_uint_t                    i;
    const char                   *values[2];
    ngx_http_upload_db_params_t   params;
    u_char                        text[2][NGX_INT_T_LEN + 1];

    link->step = next;

    if (numbers == NULL) {
        ngx_http_upload_db_link_send(link, sql->text, NULL);
        return;
    }

    ngx_memzero(&params, sizeof(ngx_http_upload_db_params_t));

    params.n = ngx_min(sql->nparams, 2);
    params.values = values;

    for (i = 0; i < params.n; i++) {
        ngx_sprintf(text[i], "%i%Z", numbers[i]);
        values[i] = (char *) text[i];
    }

    ngx_http_upload_db_link_send(link, sql->text, &params);
}


static ngx_uint_t
ngx_http_upload_db_module_version(void)
{
    ngx_uint_t  n;

    for (n = 0; ngx_http_upload_migrations[n].text; n++) { /* void */ }

    return n;
}
