
/*
 * The module: its directives, and a worker's start and stop.
 */


#include "ngx_http_upload_job.h"
#include "ngx_http_upload_metrics.h"
#include "ngx_http_upload_status.h"


#define NGX_HTTP_UPLOAD_ANY_CONF                                              \
    (NGX_HTTP_MAIN_CONF|NGX_HTTP_SRV_CONF|NGX_HTTP_LOC_CONF)


static ngx_int_t ngx_http_upload_init(ngx_conf_t *cf);
static ngx_int_t ngx_http_upload_init_process(ngx_cycle_t *cycle);
static void ngx_http_upload_exit_process(ngx_cycle_t *cycle);


static ngx_conf_num_bounds_t  ngx_http_upload_max_open_bounds = {
    ngx_conf_check_num_bounds, 1, NGX_MAX_INT32_VALUE
};


static ngx_command_t  ngx_http_upload_commands[] = {

    { ngx_string("upload_database"),
      NGX_HTTP_MAIN_CONF|NGX_CONF_1MORE,
      ngx_http_upload_set_database,
      NGX_HTTP_MAIN_CONF_OFFSET,
      0,
      NULL },

    { ngx_string("upload_storage"),
      NGX_HTTP_MAIN_CONF|NGX_CONF_2MORE,
      ngx_http_upload_set_storage,
      NGX_HTTP_MAIN_CONF_OFFSET,
      0,
      NULL },

    { ngx_string("upload_webhook"),
      NGX_HTTP_MAIN_CONF|NGX_CONF_2MORE,
      ngx_http_upload_set_webhook,
      NGX_HTTP_MAIN_CONF_OFFSET,
      0,
      NULL },

    { ngx_string("upload_api"),
      NGX_HTTP_LOC_CONF|NGX_CONF_TAKE1,
      ngx_http_upload_set_api,
      NGX_HTTP_LOC_CONF_OFFSET,
      0,
      NULL },

    { ngx_string("upload_status"),
      NGX_HTTP_LOC_CONF|NGX_CONF_TAKE1,
      ngx_http_upload_set_status,
      NGX_HTTP_LOC_CONF_OFFSET,
      0,
      NULL },

    { ngx_string("upload_to"),
      NGX_HTTP_UPLOAD_ANY_CONF|NGX_CONF_TAKE1,
      ngx_conf_set_str_slot,
      NGX_HTTP_LOC_CONF_OFFSET,
      offsetof(ngx_http_upload_loc_conf_t, to),
      NULL },

    { ngx_string("upload_keys"),
      NGX_HTTP_UPLOAD_ANY_CONF|NGX_CONF_TAKE1,
      ngx_http_upload_set_keys,
      NGX_HTTP_LOC_CONF_OFFSET,
      0,
      NULL },

    { ngx_string("upload_bucket"),
      NGX_HTTP_UPLOAD_ANY_CONF|NGX_CONF_TAKE1,
      ngx_http_upload_set_bucket,
      NGX_HTTP_LOC_CONF_OFFSET,
      offsetof(ngx_http_upload_loc_conf_t, bucket),
      NULL },

    { ngx_string("upload_s3_domain"),
      NGX_HTTP_UPLOAD_ANY_CONF|NGX_CONF_TAKE1,
      ngx_conf_set_str_slot,
      NGX_HTTP_LOC_CONF_OFFSET,
      offsetof(ngx_http_upload_loc_conf_t, s3_domain),
      NULL },

    { ngx_string("upload_base_url"),
      NGX_HTTP_UPLOAD_ANY_CONF|NGX_CONF_TAKE1,
      ngx_http_upload_set_base_url,
      NGX_HTTP_LOC_CONF_OFFSET,
      offsetof(ngx_http_upload_loc_conf_t, base_url),
      NULL },

    { ngx_string("upload_part_size"),
      NGX_HTTP_UPLOAD_ANY_CONF|NGX_CONF_TAKE1,
      ngx_http_upload_set_part_size,
      NGX_HTTP_LOC_CONF_OFFSET,
      offsetof(ngx_http_upload_loc_conf_t, part_size),
      NULL },

    { ngx_string("upload_max_size"),
      NGX_HTTP_UPLOAD_ANY_CONF|NGX_CONF_TAKE1,
      ngx_http_upload_set_max_size,
      NGX_HTTP_LOC_CONF_OFFSET,
      offsetof(ngx_http_upload_loc_conf_t, max_size),
      NULL },

    { ngx_string("upload_max_open"),
      NGX_HTTP_UPLOAD_ANY_CONF|NGX_CONF_TAKE1,
      ngx_conf_set_num_slot,
      NGX_HTTP_LOC_CONF_OFFSET,
      offsetof(ngx_http_upload_loc_conf_t, max_open),
      &ngx_http_upload_max_open_bounds },

    { ngx_string("upload_expires"),
      NGX_HTTP_UPLOAD_ANY_CONF|NGX_CONF_TAKE1,
      ngx_http_upload_set_expires,
      NGX_HTTP_LOC_CONF_OFFSET,
      offsetof(ngx_http_upload_loc_conf_t, expires),
      NULL },

    { ngx_string("upload_lock_timeout"),
      NGX_HTTP_UPLOAD_ANY_CONF|NGX_CONF_TAKE1,
      ngx_http_upload_set_lock_timeout,
      NGX_HTTP_LOC_CONF_OFFSET,
      offsetof(ngx_http_upload_loc_conf_t, lock_timeout),
      NULL },

    { ngx_string("upload_verify"),
      NGX_HTTP_UPLOAD_ANY_CONF|NGX_CONF_FLAG,
      ngx_conf_set_flag_slot,
      NGX_HTTP_LOC_CONF_OFFSET,
      offsetof(ngx_http_upload_loc_conf_t, verify),
      NULL },

    { ngx_string("upload_notify"),
      NGX_HTTP_UPLOAD_ANY_CONF|NGX_CONF_TAKE1,
      ngx_http_upload_set_notify,
      NGX_HTTP_LOC_CONF_OFFSET,
      offsetof(ngx_http_upload_loc_conf_t, notify),
      NULL },

    { ngx_string("upload_notify_allow"),
      NGX_HTTP_UPLOAD_ANY_CONF|NGX_CONF_1MORE,
      ngx_http_upload_set_notify_allow,
      NGX_HTTP_LOC_CONF_OFFSET,
      0,
      NULL },

    { ngx_string("upload_cors"),
      NGX_HTTP_UPLOAD_ANY_CONF|NGX_CONF_1MORE,
      ngx_http_upload_set_cors,
      NGX_HTTP_LOC_CONF_OFFSET,
      0,
      NULL },

      ngx_null_command
};


static ngx_http_module_t  ngx_http_upload_module_ctx = {
    ngx_http_upload_add_variables,         /* preconfiguration */
    ngx_http_upload_init,                  /* postconfiguration */

    ngx_http_upload_create_main_conf,      /* create main configuration */
    ngx_http_upload_init_main_conf,        /* init main configuration */

    NULL,                                  /* create server configuration */
    NULL,                                  /* merge server configuration */

    ngx_http_upload_create_loc_conf,       /* create location configuration */
    ngx_http_upload_merge_loc_conf         /* merge location configuration */
};


ngx_module_t  ngx_http_upload_module = {
    NGX_MODULE_V1,
    &ngx_http_upload_module_ctx,           /* module context */
    ngx_http_upload_commands,              /* module directives */
    NGX_HTTP_MODULE,                       /* module type */
    NULL,                                  /* init master */
    NULL,                                  /* init module */
    ngx_http_upload_init_process,          /* init process */
    NULL,                                  /* init thread */
    NULL,                                  /* exit thread */
    ngx_http_upload_exit_process,          /* exit process */
    NULL,                                  /* exit master */
    NGX_MODULE_V1_PADDING
};


static ngx_int_t
ngx_http_upload_init(ngx_conf_t *cf)
{
    ngx_http_upload_intake_init_filter(&ngx_http_upload_module);

    return NGX_OK;
}


/* NULL where the module is not in use, and in the cache's helper processes */

static ngx_http_upload_engine_t *
ngx_http_upload_worker_engine(ngx_cycle_t *cycle)
{
    ngx_http_upload_main_conf_t  *umcf;

    if (ngx_process != NGX_PROCESS_WORKER
        && ngx_process != NGX_PROCESS_SINGLE)
    {
        return NULL;
    }

    umcf = ngx_http_cycle_get_module_main_conf(cycle, ngx_http_upload_module);

    return (umcf && umcf->engine.db) ? &umcf->engine : NULL;
}


/* see upload.signal() */

static void
ngx_http_upload_hear(ngx_str_t *signal)
{
    if (ngx_http_upload_is(signal, "due")) {
        ngx_http_upload_jobs_poll();

    } else {
        ngx_http_upload_count_signal(signal);
    }
}


static ngx_int_t
ngx_http_upload_init_process(ngx_cycle_t *cycle)
{
    ngx_http_upload_engine_t  *engine;

    engine = ngx_http_upload_worker_engine(cycle);

    if (engine == NULL) {
        return NGX_OK;
    }

    if (ngx_http_upload_db_init_process(cycle, engine->db) != NGX_OK) {
        return NGX_ERROR;
    }

    engine->db->hear = ngx_http_upload_hear;

    ngx_http_upload_metrics_init_process(engine);
    ngx_http_upload_lease_init_process(engine->db);
    ngx_http_upload_jobs_init_process(cycle, engine);

    return NGX_OK;
}


static void
ngx_http_upload_exit_process(ngx_cycle_t *cycle)
{
    ngx_http_upload_engine_t  *engine;

    engine = ngx_http_upload_worker_engine(cycle);

    if (engine) {
        ngx_http_upload_db_exit_process(engine->db);
    }
}
