
/*
 * Parsing, merging and checking the directives.
 */


#include "ngx_http_upload_conf.h"
#include "ngx_http_upload_metrics.h"
#include "ngx_http_upload_notify.h"
#include "ngx_http_upload_webhook.h"


#define NGX_HTTP_UPLOAD_BODY_BUFFER  (256 * 1024)


void *
ngx_http_upload_create_main_conf(ngx_conf_t *cf)
{
    ngx_http_upload_main_conf_t  *umcf;

    umcf = ngx_pcalloc(cf->pool, sizeof(ngx_http_upload_main_conf_t));

    if (umcf == NULL
        || ngx_array_init(&umcf->engine.targets, cf->pool, 2,
                          sizeof(ngx_http_upload_target_t *))
           != NGX_OK)
    {
        return NULL;
    }

    return umcf;
}


char *
ngx_http_upload_init_main_conf(ngx_conf_t *cf, void *conf)
{
    ngx_http_upload_main_conf_t  *umcf = conf;

    if (umcf->engine.db
        && (ngx_http_upload_db_init_conf(cf, umcf->engine.db) != NGX_OK
            || ngx_http_upload_metrics_init_conf(cf, &umcf->engine,
                                                 ngx_http_upload_api_name)
               != NGX_OK))
    {
        return NGX_CONF_ERROR;
    }

    return NGX_CONF_OK;
}


void *
ngx_http_upload_create_loc_conf(ngx_conf_t *cf)
{
    ngx_http_upload_loc_conf_t  *conf;

    conf = ngx_pcalloc(cf->pool, sizeof(ngx_http_upload_loc_conf_t));
    if (conf == NULL) {
        return NULL;
    }

    conf->keys = NGX_CONF_UNSET_PTR;
    conf->bucket = NGX_CONF_UNSET_PTR;
    conf->base_url = NGX_CONF_UNSET_PTR;
    conf->max_size = NGX_CONF_UNSET_PTR;
    conf->part_size = NGX_CONF_UNSET;
    conf->max_open = NGX_CONF_UNSET;
    conf->expires = NGX_CONF_UNSET;
    conf->lock_timeout = NGX_CONF_UNSET_MSEC;
    conf->verify = NGX_CONF_UNSET;
    conf->notify_allow = NGX_CONF_UNSET_PTR;
    conf->cors = NGX_CONF_UNSET_PTR;

    return conf;
}


char *
ngx_http_upload_claim_location(ngx_conf_t *cf, ngx_http_upload_loc_conf_t *conf)
{
    if (conf->line) {
        return "needs a location without another \"upload_api\" or "
               "\"upload_status\"";
    }

    conf->line = cf->conf_file->line;
    conf->file.len = cf->conf_file->file.name.len;
    conf->file.data = ngx_pstrdup(cf->pool, &cf->conf_file->file.name);

    return conf->file.data ? NGX_CONF_OK : NGX_CONF_ERROR;
}


char *
ngx_http_upload_conf_error(ngx_conf_t *cf, ngx_http_upload_loc_conf_t *conf,
    const char *fmt, ...)
{
    u_char   *last, text[NGX_MAX_CONF_ERRSTR];
    va_list   args;

    va_start(args, fmt);
    last = ngx_vslprintf(text, text + sizeof(text), fmt, args);
    va_end(args);

    ngx_log_error(NGX_LOG_EMERG, cf->log, 0, "%*s in %V:%ui",
                  last - text, text, &conf->file, conf->line);

    return NGX_CONF_ERROR;
}


static char *
ngx_http_upload_choose_store(ngx_conf_t *cf, ngx_http_upload_loc_conf_t *conf,
    ngx_http_upload_engine_t *engine)
{
    ngx_uint_t                  i, found;
    ngx_http_upload_store_t    *store;
    ngx_http_upload_target_t  **target;

    target = engine->targets.elts;

    for (found = 0, i = 0; i < engine->targets.nelts; i++) {
        store = target[i]->store;

        if (store
            && (conf->to.len == 0
                || (store->name.len == conf->to.len
                    && ngx_strncmp(store->name.data, conf->to.data,
                                   conf->to.len)
                       == 0)))
        {
            conf->store = store;
            found++;
        }
    }

    if (found == 1) {
        return NGX_CONF_OK;
    }

    if (conf->to.len) {
        return ngx_http_upload_conf_error(cf, conf,
                   "\"upload_to\" names the unknown storage \"%V\"; declare "
                   "it with \"upload_storage\", for the \"upload_api\"",
                   &conf->to);
    }

    return ngx_http_upload_conf_error(cf, conf, found
               ? "there are several storages: choose one with \"upload_to\" "
                 "for the \"upload_api\""
               : "add \"upload_storage\" to the http block for the "
                 "\"upload_api\"");
}


/*
 * nginx's defaults suit small bodies.  A limit on the body's size is taken
 * over, so that it is refused in the protocol's own form.
 */

static void
ngx_http_upload_tune_core(ngx_http_upload_loc_conf_t *conf,
    ngx_http_core_loc_conf_t *clcf)
{
    if (clcf->client_max_body_size != 1024 * 1024) {
        conf->max_body = clcf->client_max_body_size;
    }

    clcf->client_max_body_size = 0;

    if (clcf->client_body_buffer_size == 2 * ngx_pagesize) {
        clcf->client_body_buffer_size = NGX_HTTP_UPLOAD_BODY_BUFFER;
    }
}


static char *
ngx_http_upload_check_location(ngx_conf_t *cf, ngx_http_upload_loc_conf_t *conf)
{
    ngx_http_upload_main_conf_t  *umcf;

    umcf = ngx_http_conf_get_module_main_conf(cf, ngx_http_upload_module);

    if (umcf->engine.db == NULL) {
        return ngx_http_upload_conf_error(cf, conf,
                   "add \"upload_database\" to the http block for the "
                   "\"upload_%s\"", conf->status ? "status" : "api");
    }

    if (conf->status) {
        return NGX_CONF_OK;
    }

    if (conf->keys == NGX_CONF_UNSET_PTR) {
        return ngx_http_upload_conf_error(cf, conf,
                   "say who may upload with \"upload_keys FILE\" or "
                   "\"upload_keys off\" for the \"upload_api\"");
    }

    if (conf->keys == NULL && conf->api->signs) {
        return ngx_http_upload_conf_error(cf, conf,
                   "%V requests are signed with a key: use \"upload_keys "
                   "FILE\", not \"off\", for the \"upload_api\"",
                   &conf->api->name);
    }

    if (conf->notify.len
        && ngx_http_upload_webhook_find(cf, &umcf->engine, &conf->notify)
           != NGX_OK)
    {
        return ngx_http_upload_conf_error(cf, conf,
                   "\"upload_notify\" names the unknown webhook \"%V\"; "
                   "declare it with \"upload_webhook\", for the \"upload_api\"",
                   &conf->notify);
    }

    return ngx_http_upload_choose_store(cf, conf, &umcf->engine);
}


char *
ngx_http_upload_merge_loc_conf(ngx_conf_t *cf, void *parent, void *child)
{
    ngx_http_upload_loc_conf_t  *prev = parent;
    ngx_http_upload_loc_conf_t  *conf = child;

    ngx_http_core_loc_conf_t     *clcf;
    ngx_http_upload_main_conf_t  *umcf;

    ngx_conf_merge_ptr_value(conf->keys, prev->keys, NGX_CONF_UNSET_PTR);
    ngx_conf_merge_ptr_value(conf->bucket, prev->bucket, NULL);
    ngx_conf_merge_ptr_value(conf->base_url, prev->base_url, NULL);
    ngx_conf_merge_ptr_value(conf->max_size, prev->max_size, NULL);
    ngx_conf_merge_ptr_value(conf->notify_allow, prev->notify_allow, NULL);
    ngx_conf_merge_ptr_value(conf->cors, prev->cors, NULL);
    ngx_conf_merge_str_value(conf->to, prev->to, "");
    ngx_conf_merge_str_value(conf->s3_domain, prev->s3_domain, "");
    ngx_conf_merge_str_value(conf->notify, prev->notify, "");
    ngx_conf_merge_off_value(conf->part_size, prev->part_size, 10 << 20);
    ngx_conf_merge_value(conf->max_open, prev->max_open, 10000);
    ngx_conf_merge_sec_value(conf->expires, prev->expires, 86400);
    ngx_conf_merge_msec_value(conf->lock_timeout, prev->lock_timeout, 10000);
    ngx_conf_merge_value(conf->verify, prev->verify, 1);

    clcf = ngx_http_conf_get_module_loc_conf(cf, ngx_http_core_module);

    /* "if" and "limit_except" are blocks of the location that they stand in */

    if (clcf->noname && prev->api) {
        conf->api = prev->api;
        conf->prefix = prev->prefix;
        conf->file = prev->file;
        conf->line = prev->line;

        if (clcf->lmt_excpt && clcf->handler == NULL) {
            clcf->handler = ngx_http_upload_handler;
        }
    }

    if (conf->api == NULL) {
        return conf->status ? ngx_http_upload_check_location(cf, conf)
                            : NGX_CONF_OK;
    }

    ngx_http_upload_tune_core(conf, clcf);

    if (clcf->noname) {
        conf->max_body = prev->max_body;
    }

    umcf = ngx_http_conf_get_module_main_conf(cf, ngx_http_upload_module);

    if (conf->notify_allow
        && ngx_http_upload_notify_allow_init(cf, &umcf->engine,
                                             conf->notify_allow)
           != NGX_OK)
    {
        return NGX_CONF_ERROR;
    }

    return ngx_http_upload_check_location(cf, conf);
}


char *
ngx_http_upload_set_database(ngx_conf_t *cf, ngx_command_t *cmd, void *conf)
{
    ngx_http_upload_main_conf_t  *umcf = conf;

    if (umcf->engine.db) {
        return "is duplicate";
    }

    umcf->engine.db = ngx_http_upload_db_create(cf);

    return umcf->engine.db ? NGX_CONF_OK : NGX_CONF_ERROR;
}


char *
ngx_http_upload_set_storage(ngx_conf_t *cf, ngx_command_t *cmd, void *conf)
{
    ngx_http_upload_main_conf_t  *umcf = conf;

    ngx_str_t                 *value;
    ngx_http_upload_target_t  *target;

    value = cf->args->elts;

    target = ngx_http_upload_target_add(cf, &umcf->engine, "storage",
                                        &value[1]);
    if (target == NULL) {
        return NGX_CONF_ERROR;
    }

    if (target->store) {
        return "has the name of an earlier one";
    }

    target->store = ngx_http_upload_store_create(cf);

    return target->store ? NGX_CONF_OK : NGX_CONF_ERROR;
}


char *
ngx_http_upload_set_webhook(ngx_conf_t *cf, ngx_command_t *cmd, void *conf)
{
    ngx_http_upload_main_conf_t  *umcf = conf;

    return ngx_http_upload_webhook_create(cf, &umcf->engine);
}


char *
ngx_http_upload_set_notify(ngx_conf_t *cf, ngx_command_t *cmd, void *conf)
{
    ngx_http_upload_loc_conf_t  *ulcf = conf;

    char  *rv;

    rv = ngx_conf_set_str_slot(cf, cmd, conf);

    if (ngx_http_upload_is(&ulcf->notify, "off")) {
        ulcf->notify.len = 0;
    }

    return rv;
}


char *
ngx_http_upload_set_notify_allow(ngx_conf_t *cf, ngx_command_t *cmd, void *conf)
{
    ngx_http_upload_loc_conf_t  *ulcf = conf;

    ngx_conf_init_ptr_value(ulcf->notify_allow, NULL);

    ulcf->notify_allow = ngx_http_upload_notify_allow_create(cf,
                                                           ulcf->notify_allow);

    return ulcf->notify_allow ? NGX_CONF_OK : NGX_CONF_ERROR;
}


char *
ngx_http_upload_set_api(ngx_conf_t *cf, ngx_command_t *cmd, void *conf)
{
    ngx_http_upload_loc_conf_t  *ulcf = conf;

    ngx_str_t                 *value;
    ngx_http_core_loc_conf_t  *clcf;

    if (ulcf->api) {
        return "is duplicate";
    }

    value = cf->args->elts;

    ulcf->api = ngx_http_upload_api_find(&value[1]);
    if (ulcf->api == NULL) {
        return "takes figshare, scdi, upyun, s3 or tus";
    }

    clcf = ngx_http_conf_get_module_loc_conf(cf, ngx_http_core_module);

    if (clcf->named || clcf->name.data[0] != '/'
#if (NGX_PCRE)
        || clcf->regex
#endif
       )
    {
        return "needs a location that is a prefix, such as \"/files/\"";
    }

    clcf->handler = ngx_http_upload_handler;

    ulcf->prefix = clcf->name;

    if (ulcf->prefix.data[ulcf->prefix.len - 1] == '/') {
        ulcf->prefix.len--;
    }

    return ngx_http_upload_claim_location(cf, ulcf);
}


char *
ngx_http_upload_set_keys(ngx_conf_t *cf, ngx_command_t *cmd, void *conf)
{
    ngx_http_upload_loc_conf_t  *ulcf = conf;

    ngx_str_t  *value;

    if (ulcf->keys != NGX_CONF_UNSET_PTR) {
        return "is duplicate";
    }

    value = cf->args->elts;

    if (ngx_http_upload_is(&value[1], "off")) {
        ulcf->keys = NULL;
        return NGX_CONF_OK;
    }

    ulcf->keys = ngx_http_upload_keys_create(cf, &value[1]);

    return ulcf->keys ? NGX_CONF_OK : NGX_CONF_ERROR;
}


/* returns what follows "http://" or "https://", or NULL */

static u_char *
ngx_http_upload_after_scheme(ngx_str_t *url)
{
    if (url->len > 7 && ngx_strncmp(url->data, "http://", 7) == 0) {
        return url->data + 7;
    }

    if (url->len > 8 && ngx_strncmp(url->data, "https://", 8) == 0) {
        return url->data + 8;
    }

    return NULL;
}


char *
ngx_http_upload_set_cors(ngx_conf_t *cf, ngx_command_t *cmd, void *conf)
{
    ngx_http_upload_loc_conf_t  *ulcf = conf;

    char        *host;
    ngx_str_t   *value, *origin;
    ngx_uint_t   i, n;

    if (ulcf->cors != NGX_CONF_UNSET_PTR) {
        return "is duplicate";
    }

    value = cf->args->elts;
    n = cf->args->nelts - 1;

    if (n == 1 && ngx_http_upload_is(&value[1], "off")) {
        ulcf->cors = NULL;
        return NGX_CONF_OK;
    }

    ulcf->cors = ngx_array_create(cf->pool, n, sizeof(ngx_str_t));

    origin = ulcf->cors ? ngx_array_push_n(ulcf->cors, n) : NULL;
    if (origin == NULL) {
        return NGX_CONF_ERROR;
    }

    for (i = 0; i < n; i++) {
        origin[i] = value[i + 1];
        host = ngx_strstr(origin[i].data, "://");

        if ((n > 1 || !ngx_http_upload_is(&origin[i], "*"))
            && (host == NULL || host[3] == '\0' || strpbrk(host + 3, "/*")))
        {
            return "takes \"off\", \"*\", or origins without a path, such as "
                   "\"https://example.com\"";
        }
    }

    return NGX_CONF_OK;
}


/* sets a complex value, and returns its text if it has no variables */

static char *
ngx_http_upload_set_value(ngx_conf_t *cf, ngx_command_t *cmd, void *conf,
    ngx_str_t **fixed)
{
    ngx_str_t  *value;

    value = cf->args->elts;
    *fixed = ngx_http_script_variables_count(&value[1]) ? NULL : &value[1];

    return ngx_http_set_complex_value_slot(cf, cmd, conf);
}


char *
ngx_http_upload_set_bucket(ngx_conf_t *cf, ngx_command_t *cmd, void *conf)
{
    char       *rv;
    ngx_str_t  *fixed;

    rv = ngx_http_upload_set_value(cf, cmd, conf, &fixed);

    if (fixed && !ngx_http_upload_bucket_valid(fixed->data, fixed->len)) {
        return "takes up to 63 letters, digits, \".\", \"_\" and \"-\", "
               "beginning with a letter or a digit";
    }

    return rv;
}


char *
ngx_http_upload_set_base_url(ngx_conf_t *cf, ngx_command_t *cmd, void *conf)
{
    char       *rv;
    ngx_str_t  *fixed;

    rv = ngx_http_upload_set_value(cf, cmd, conf, &fixed);

    if (fixed && ngx_http_upload_after_scheme(fixed) == NULL) {
        return "takes a URL that begins with \"http://\" or \"https://\"";
    }

    return rv;
}


char *
ngx_http_upload_set_max_size(ngx_conf_t *cf, ngx_command_t *cmd, void *conf)
{
    char       *rv;
    ngx_str_t  *fixed;

    rv = ngx_http_upload_set_value(cf, cmd, conf, &fixed);

    if (fixed && ngx_http_upload_parse_size(fixed) <= 0) {
        return "takes a size above 0, such as \"500m\", \"20g\" or \"5t\"";
    }

    return rv;
}


char *
ngx_http_upload_set_part_size(ngx_conf_t *cf, ngx_command_t *cmd, void *conf)
{
    ngx_http_upload_loc_conf_t  *ulcf = conf;

    char  *rv;

    rv = ngx_conf_set_off_slot(cf, cmd, conf);

    if (ulcf->part_size < 1 || ulcf->part_size > NGX_HTTP_UPLOAD_MAX_CELL) {
        return "takes a size from 1 to \"5g\", such as \"10m\"";
    }

    return rv;
}


char *
ngx_http_upload_set_expires(ngx_conf_t *cf, ngx_command_t *cmd, void *conf)
{
    ngx_http_upload_loc_conf_t  *ulcf = conf;

    char  *rv;

    rv = ngx_conf_set_sec_slot(cf, cmd, conf);

    if (ulcf->expires < 1 || ulcf->expires > 10 * 365 * 86400) {
        return "takes a time from \"1s\" to \"10y\", such as \"24h\"";
    }

    return rv;
}


char *
ngx_http_upload_set_lock_timeout(ngx_conf_t *cf, ngx_command_t *cmd, void *conf)
{
    ngx_http_upload_loc_conf_t  *ulcf = conf;

    char  *rv;

    rv = ngx_conf_set_msec_slot(cf, cmd, conf);

    if (ulcf->lock_timeout < 1000 || ulcf->lock_timeout > 3600000) {
        return "takes a time from \"1s\" to \"1h\", such as \"10s\"";
    }

    return rv;
}
