
/*
 * The "upload_database" directive.  The list of hosts is taken away from
 * libpq, which would block to look their names up and, without blocking,
 * never gives up on a silent one.
 */


#include "ngx_http_upload_db_private.h"

#include <ngx_http.h>


#define NGX_HTTP_UPLOAD_DB_MAX_POOL  256


static ngx_int_t ngx_http_upload_db_parameter(ngx_conf_t *cf,
    ngx_http_upload_db_pool_t *db, ngx_str_t *value);
static ngx_int_t ngx_http_upload_db_options(ngx_conf_t *cf,
    ngx_http_upload_db_pool_t *db, const char *conninfo);
static ngx_int_t ngx_http_upload_db_copy_options(ngx_conf_t *cf,
    ngx_http_upload_db_pool_t *db, PQconninfoOption *options);
static ngx_int_t ngx_http_upload_db_validate(ngx_conf_t *cf,
    const char *conninfo);
static void ngx_http_upload_db_reject(ngx_conf_t *cf, const char *conninfo,
    const char *words);
static ngx_int_t ngx_http_upload_db_servers(ngx_conf_t *cf,
    ngx_http_upload_db_pool_t *db, const char *conninfo);
static ngx_int_t ngx_http_upload_db_hosts(ngx_conf_t *cf,
    ngx_http_upload_db_pool_t *db, PQconninfoOption *options);
static ngx_int_t ngx_http_upload_db_host_addr(ngx_conf_t *cf,
    ngx_http_upload_db_host_t *host, ngx_str_t *hostaddr);
static const char *ngx_http_upload_db_option(PQconninfoOption *options,
    const char *keyword);
static ngx_int_t ngx_http_upload_db_item(ngx_pool_t *pool, const char **list,
    ngx_str_t *item);
static char *ngx_http_upload_db_copy(ngx_pool_t *pool, const char *text,
    size_t len);


/* options that the module sets itself; the first three for each attempt */

static const char *const  ngx_http_upload_db_own[][2] = {
    { "host", NULL },
    { "hostaddr", NULL },
    { "port", NULL },
    { "client_encoding", "UTF8" },
    { "fallback_application_name", "nginx-upload" },

    /* the module asks the server itself: a pooler's answer may be stale */
    { "target_session_attrs", "any" }
};

#define NGX_HTTP_UPLOAD_DB_OWN                                                \
    (sizeof(ngx_http_upload_db_own) / sizeof(ngx_http_upload_db_own[0]))


ngx_http_upload_db_t *
ngx_http_upload_db_create(ngx_conf_t *cf)
{
    ngx_str_t                  *value, *file;
    ngx_uint_t                  i;
    const char                 *conninfo;
    ngx_http_upload_db_pool_t  *db;

    db = ngx_pcalloc(cf->pool, sizeof(ngx_http_upload_db_pool_t));
    if (db == NULL) {
        return NULL;
    }

    db->size = 4;
    db->timeout = 5000;
    db->migrate = 1;

    file = &cf->conf_file->file.name;

    db->line = cf->conf_file->line;
    db->file = (u_char *) ngx_http_upload_db_copy(cf->pool, (char *) file->data,
                                                  file->len);
    if (db->file == NULL) {
        return NULL;
    }

    value = cf->args->elts;

    for (i = 2; i < cf->args->nelts; i++) {
        if (ngx_http_upload_db_parameter(cf, db, &value[i]) != NGX_OK) {
            return NULL;
        }
    }

    conninfo = (const char *) value[1].data;

    if (ngx_http_upload_db_options(cf, db, conninfo) != NGX_OK
        || ngx_http_upload_db_validate(cf, conninfo) != NGX_OK
        || ngx_http_upload_db_servers(cf, db, conninfo) != NGX_OK)
    {
        return NULL;
    }

    return &db->shown;
}


static ngx_int_t
ngx_http_upload_db_parameter(ngx_conf_t *cf, ngx_http_upload_db_pool_t *db,
    ngx_str_t *value)
{
    ngx_int_t    n;
    ngx_str_t    s;
    const char  *cure;

    if (ngx_strncmp(value->data, "pool=", 5) == 0) {
        n = ngx_atoi(value->data + 5, value->len - 5);

        if (n >= 1 && n <= NGX_HTTP_UPLOAD_DB_MAX_POOL) {
            db->size = n;
            return NGX_OK;
        }

        cure = "give a number from 1 to "
               ngx_value(NGX_HTTP_UPLOAD_DB_MAX_POOL);

    } else if (ngx_strncmp(value->data, "timeout=", 8) == 0) {
        s.data = value->data + 8;
        s.len = value->len - 8;

        n = ngx_parse_time(&s, 0);

        if (n > 0) {
            db->timeout = n;
            return NGX_OK;
        }

        cure = "give a time above zero, such as \"5s\"";

    } else if (ngx_strncmp(value->data, "migrate=", 8) == 0) {
        db->migrate = (ngx_strcmp(value->data + 8, "on") == 0);

        if (db->migrate || ngx_strcmp(value->data + 8, "off") == 0) {
            return NGX_OK;
        }

        cure = "it must be \"on\" or \"off\"";

    } else {
        /* only the name is shown: this may be "password=..." */

        ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                           "unknown parameter \"%*s\": use \"pool=\", "
                           "\"timeout=\" or \"migrate=\", and put a "
                           "connection string with spaces in quotes",
                           strcspn((char *) value->data, "=:"), value->data);
        return NGX_ERROR;
    }

    ngx_conf_log_error(NGX_LOG_EMERG, cf, 0, "invalid parameter \"%V\": %s",
                       value, cure);

    return NGX_ERROR;
}


/* keeps what the string itself says; a worker's libpq adds its defaults */

static ngx_int_t
ngx_http_upload_db_options(ngx_conf_t *cf, ngx_http_upload_db_pool_t *db,
    const char *conninfo)
{
    char              *words;
    ngx_int_t          rc;
    PQconninfoOption  *options;

    options = PQconninfoParse(conninfo, &words);

    if (options == NULL) {
        ngx_http_upload_db_reject(cf, conninfo,
                                  words ? words : "out of memory");
        PQfreemem(words);
        return NGX_ERROR;
    }

    rc = ngx_http_upload_db_copy_options(cf, db, options);

    PQconninfoFree(options);

    return rc;
}


static ngx_int_t
ngx_http_upload_db_copy_options(ngx_conf_t *cf, ngx_http_upload_db_pool_t *db,
    PQconninfoOption *options)
{
    ngx_uint_t         i, n;
    PQconninfoOption  *o;

    n = NGX_HTTP_UPLOAD_DB_OWN + 1;

    for (o = options; o->keyword; o++) {
        n++;
    }

    db->keywords = ngx_pcalloc(cf->pool, n * sizeof(char *));
    db->values = ngx_pcalloc(cf->pool, n * sizeof(char *));

    if (db->keywords == NULL || db->values == NULL) {
        return NGX_ERROR;
    }

    for (n = 0; n < NGX_HTTP_UPLOAD_DB_OWN; n++) {
        db->keywords[n] = ngx_http_upload_db_own[n][0];
        db->values[n] = ngx_http_upload_db_own[n][1];
    }

    for (o = options; o->keyword; o++) {

        for (i = 0; i < NGX_HTTP_UPLOAD_DB_OWN; i++) {
            if (ngx_strcmp(o->keyword, ngx_http_upload_db_own[i][0]) == 0) {
                break;
            }
        }

        if (o->val == NULL || i < NGX_HTTP_UPLOAD_DB_OWN) {
            continue;
        }

        db->keywords[n] = ngx_http_upload_db_copy(cf->pool, o->keyword,
                                                  ngx_strlen(o->keyword));
        db->values[n] = ngx_http_upload_db_copy(cf->pool, o->val,
                                                ngx_strlen(o->val));

        if (db->keywords[n] == NULL || db->values[n] == NULL) {
            return NGX_ERROR;
        }

        n++;
    }

    return NGX_OK;
}


/*
 * libpq judges the values of options only on its way to a server.  Port 0
 * stops it after that, and before it looks up a name or opens a socket.
 */

static ngx_int_t
ngx_http_upload_db_validate(ngx_conf_t *cf, const char *conninfo)
{
    PGconn      *pg;
    const char  *keywords[] = { "dbname", "port", NULL };
    const char  *values[] = { conninfo, "0", NULL };

    if (PQpingParams(keywords, values, 1) != PQPING_NO_ATTEMPT) {
        return NGX_OK;
    }

    pg = PQconnectStartParams(keywords, values, 1);

    ngx_http_upload_db_reject(cf, "", PQerrorMessage(pg));

    PQfinish(pg);

    return NGX_ERROR;
}


static void
ngx_http_upload_db_reject(ngx_conf_t *cf, const char *conninfo,
    const char *words)
{
    char  line[NGX_HTTP_UPLOAD_DB_WORDS_LEN];

    ngx_http_upload_db_one_line(line, words);

    /* libpq quotes what it cannot parse, which may be a password */

    if (ngx_strstr(conninfo, "password") || ngx_strchr(conninfo, '@')) {
        line[strcspn(line, ":\"")] = '\0';
    }

    ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                       "invalid connection string (%s): write it as "
                       "\"postgresql://user@host/database\" or "
                       "\"host=... user=... dbname=...\"", line);
}


/*
 * Hosts may also come from a service file or the environment.  To learn them,
 * libpq is started with a value that stops it as soon as it has read those.
 */

static ngx_int_t
ngx_http_upload_db_servers(ngx_conf_t *cf, ngx_http_upload_db_pool_t *db,
    const char *conninfo)
{
    PGconn            *pg;
    ngx_int_t          rc, seconds;
    const char        *text;
    PQconninfoOption  *options;
    const char        *keywords[] = { "dbname", "sslmode", NULL };
    const char        *values[] = { conninfo, "invalid", NULL };

    pg = PQconnectStartParams(keywords, values, 1);
    options = PQconninfo(pg);
    PQfinish(pg);

    if (options == NULL) {
        ngx_http_upload_db_reject(cf, "", "out of memory");
        return NGX_ERROR;
    }

    text = ngx_http_upload_db_option(options, "connect_timeout");
    seconds = *text ? ngx_atoi((u_char *) text, ngx_strlen(text)) : 0;

    if (seconds == NGX_ERROR || seconds > NGX_MAX_INT32_VALUE / 1000) {
        ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                           "invalid connect_timeout \"%s\": give a number "
                           "of seconds", text);
        rc = NGX_ERROR;

    } else {
        db->connect_timeout = (ngx_msec_t) seconds * 1000;
        rc = ngx_http_upload_db_hosts(cf, db, options);
    }

    PQconninfoFree(options);

    return rc;
}


static ngx_int_t
ngx_http_upload_db_hosts(ngx_conf_t *cf, ngx_http_upload_db_pool_t *db,
    PQconninfoOption *options)
{
    ngx_int_t                   port;
    ngx_str_t                   addr;
    const char                 *names, *addrs, *ports, *all_ports;
    ngx_http_upload_db_host_t  *host;

    if (ngx_array_init(&db->hosts, cf->pool, 2,
                       sizeof(ngx_http_upload_db_host_t))
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    names = ngx_http_upload_db_option(options, "host");
    addrs = ngx_http_upload_db_option(options, "hostaddr");
    all_ports = ngx_http_upload_db_option(options, "port");
    ports = all_ports;

    while (names || addrs) {
        host = ngx_array_push(&db->hosts);
        if (host == NULL) {
            return NGX_ERROR;
        }

        ngx_memzero(host, sizeof(ngx_http_upload_db_host_t));

        /* a single port serves every host */

        if (ngx_strchr(all_ports, ',') == NULL) {
            ports = all_ports;
        }

        if (ports == NULL) {
            break;
        }

        if (ngx_http_upload_db_item(cf->pool, &names, &host->name) != NGX_OK
            || ngx_http_upload_db_item(cf->pool, &ports, &host->port) != NGX_OK
            || ngx_http_upload_db_item(cf->pool, &addrs, &addr) != NGX_OK
            || ngx_http_upload_db_host_addr(cf, host, &addr) != NGX_OK)
        {
            return NGX_ERROR;
        }

        if (host->port.len == 0) {
            ngx_str_set(&host->port, "5432");
        }

        port = ngx_atoi(host->port.data, host->port.len);

        if (port < 1 || port > 65535) {

            /* not shown: a "/" in a URL's password makes that the port */

            ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                               "invalid port in the connection string: "
                               "give a number from 1 to 65535");
            return NGX_ERROR;
        }
    }

    if (names || addrs || ports) {
        ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                           "ports and hosts differ in number: give one port, "
                           "or one for each host");
        return NGX_ERROR;
    }

    return NGX_OK;
}


/* gives the host its address, where that takes no lookup */

static ngx_int_t
ngx_http_upload_db_host_addr(ngx_conf_t *cf, ngx_http_upload_db_host_t *host,
    ngx_str_t *hostaddr)
{
    ngx_int_t   rc;
    ngx_str_t  *text;
    ngx_addr_t  addr;

    text = hostaddr->len ? hostaddr : &host->name;

    if (hostaddr->len == 0
        && (text->len == 0 || text->data[0] == '/' || text->data[0] == '@'))
    {
        /* a Unix socket */
        host->addrs.n = 1;
        return NGX_OK;
    }

    rc = ngx_parse_addr(cf->pool, &addr, text->data, text->len);

    if (rc == NGX_OK) {
        ngx_http_upload_db_add_addr(&host->addrs, addr.sockaddr, addr.socklen);
        return NGX_OK;
    }

    if (rc == NGX_DECLINED && hostaddr->len) {
        ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                           "invalid hostaddr \"%V\": give an IP address, "
                           "or use \"host\" for a name", hostaddr);
        return NGX_ERROR;
    }

    return (rc == NGX_DECLINED) ? NGX_OK : NGX_ERROR;
}


static const char *
ngx_http_upload_db_option(PQconninfoOption *options, const char *keyword)
{
    for ( /* void */ ; options->keyword; options++) {
        if (options->val && ngx_strcmp(options->keyword, keyword) == 0) {
            return options->val;
        }
    }

    return "";
}


/* takes an item off a list with commas; the list is NULL after its last */

static ngx_int_t
ngx_http_upload_db_item(ngx_pool_t *pool, const char **list, ngx_str_t *item)
{
    const char  *p;

    p = *list ? *list : "";

    item->len = strcspn(p, ",");
    item->data = (u_char *) ngx_http_upload_db_copy(pool, p, item->len);

    *list = p[item->len] ? p + item->len + 1 : NULL;

    return item->data ? NGX_OK : NGX_ERROR;
}


static char *
ngx_http_upload_db_copy(ngx_pool_t *pool, const char *text, size_t len)
{
    u_char  *copy;

    copy = ngx_pnalloc(pool, len + 1);

    if (copy) {
        ngx_cpystrn(copy, (u_char *) text, len + 1);
    }

    return (char *) copy;
}


ngx_int_t
ngx_http_upload_db_init_conf(ngx_conf_t *cf, ngx_http_upload_db_t *shown)
{
    ngx_url_t                   u;
    ngx_uint_t                  i, k;
    ngx_http_core_loc_conf_t   *clcf;
    ngx_http_upload_db_host_t  *host;
    ngx_http_upload_db_pool_t  *db;

    db = (ngx_http_upload_db_pool_t *) shown;
    clcf = ngx_http_conf_get_module_loc_conf(cf, ngx_http_core_module);

    if (clcf->resolver && clcf->resolver->connections.nelts) {
        db->resolver = clcf->resolver;
    }

    host = db->hosts.elts;

    for (i = 0; i < db->hosts.nelts; i++) {

        /* a name server need not know "localhost" */

        if (host[i].addrs.n
            || (db->resolver
                && ngx_strcmp(host[i].name.data, "localhost") != 0))
        {
            continue;
        }

        ngx_memzero(&u, sizeof(ngx_url_t));
        u.host = host[i].name;

        if (ngx_inet_resolve_host(cf->pool, &u) != NGX_OK) {
            ngx_log_error(NGX_LOG_EMERG, cf->log, 0,
                          "database host \"%V\" not found: correct the name, "
                          "or set \"resolver\" in the http block to look it "
                          "up at run time in %s:%ui",
                          &host[i].name, db->file, db->line);
            return NGX_ERROR;
        }

        for (k = 0; k < u.naddrs; k++) {
            ngx_http_upload_db_add_addr(&host[i].addrs, u.addrs[k].sockaddr,
                                        u.addrs[k].socklen);
        }
    }

    return NGX_OK;
}


void
ngx_http_upload_db_add_addr(ngx_http_upload_db_addrs_t *addrs,
    struct sockaddr *sockaddr, socklen_t socklen)
{
    u_char  *text;

    if (addrs->n < NGX_HTTP_UPLOAD_DB_MAX_ADDRS) {
        text = addrs->text[addrs->n++];
        text[ngx_sock_ntop(sockaddr, socklen, text, NGX_INET6_ADDRSTRLEN, 0)]
            = '\0';
    }
}
