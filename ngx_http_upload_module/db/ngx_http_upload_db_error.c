
/* What the server's errors mean, and their words made fit for the log. */


#include "ngx_http_upload_db_private.h"


/* the SQLSTATEs, or their classes, that say "try again" */

static const char *const  ngx_http_upload_db_transient[] = {
    "08",           /* connection exception, and all of PgBouncer's errors */
    "25006",        /* read-only transaction */
    "40",           /* deadlock, serialization failure */
    "53",           /* out of disk, memory or connections */
    "55P03",        /* lock_timeout */
    "57",           /* statement_timeout, shutdown */
    "58",           /* I/O error */
    NULL
};


/* "" for success, and for an error that libpq made up itself */

const char *
ngx_http_upload_db_sqlstate(const PGresult *result)
{
    const char  *code;

    code = PQresultErrorField(result, PG_DIAG_SQLSTATE);

    return code ? code : "";
}


ngx_http_upload_query_failure_e
ngx_http_upload_db_failure(const PGresult *result)
{
    const char         *code;
    const char *const  *prefix;

    if (PQresultStatus(result) != PGRES_FATAL_ERROR) {
        return NGX_HTTP_UPLOAD_QUERY_OK;
    }

    code = ngx_http_upload_db_sqlstate(result);

    if (ngx_strncmp(code, "22", 2) == 0) {
        return NGX_HTTP_UPLOAD_QUERY_BAD_INPUT;
    }

    for (prefix = ngx_http_upload_db_transient; *prefix; prefix++) {
        if (ngx_strncmp(code, *prefix, ngx_strlen(*prefix)) == 0) {
            return NGX_HTTP_UPLOAD_QUERY_UNAVAILABLE;
        }
    }

    return NGX_HTTP_UPLOAD_QUERY_ERROR;
}


char *
ngx_http_upload_db_one_line(char *line, const char *words)
{
    size_t  n;

    n = 0;

    for ( /* void */ ; *words && n < NGX_HTTP_UPLOAD_DB_WORDS_LEN - 1; words++)
    {
        if ((u_char) *words > ' ' && *words != 0x7f) {
            line[n++] = *words;

        } else if (n && line[n - 1] != ' ') {
            line[n++] = ' ';
        }
    }

    if (n && line[n - 1] == ' ') {
        n--;
    }

    line[n] = '\0';

    return line;
}


/*
 * Values may be secrets, and stay out of the log.  The server puts them into
 * an error's detail and context, which are left out, and into the message of
 * a data exception, which is cut where anything but plain words begins.
 */

char *
ngx_http_upload_db_explain(char *line, const PGresult *result)
{
    size_t       len;
    const char  *code, *words;
    u_char       text[NGX_HTTP_UPLOAD_DB_WORDS_LEN];

    code = ngx_http_upload_db_sqlstate(result);
    words = PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY);

    if (words == NULL) {
        return ngx_http_upload_db_one_line(line, PQresultErrorMessage(result));
    }

    if (ngx_http_upload_db_failure(result) == NGX_HTTP_UPLOAD_QUERY_BAD_INPUT) {
        len = strspn(words, "abcdefghijklmnopqrstuvwxyz"
                            "ABCDEFGHIJKLMNOPQRSTUVWXYZ /-");

    } else {
        len = ngx_strlen(words);
    }

    *ngx_snprintf(text, sizeof(text) - 1, "%*s (SQLSTATE %s)", len, words, code)
        = '\0';

    return ngx_http_upload_db_one_line(line, (char *) text);
}
