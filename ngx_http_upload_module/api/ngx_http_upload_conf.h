
/*
 * The module's configuration, and the handlers of its directives.
 */


#ifndef _NGX_HTTP_UPLOAD_CONF_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_CONF_H_INCLUDED_


#include "ngx_http_upload_api.h"


typedef struct {
    ngx_http_upload_engine_t  engine;
} ngx_http_upload_main_conf_t;


void *ngx_http_upload_create_main_conf(ngx_conf_t *cf);
char *ngx_http_upload_init_main_conf(ngx_conf_t *cf, void *conf);
void *ngx_http_upload_create_loc_conf(ngx_conf_t *cf);
char *ngx_http_upload_merge_loc_conf(ngx_conf_t *cf, void *parent, void *child);

/* for the directive that serves a location: notes where it stands */
char *ngx_http_upload_claim_location(ngx_conf_t *cf,
    ngx_http_upload_loc_conf_t *conf);

/* logs an error at the location's "upload_api", and returns NGX_CONF_ERROR */
char *ngx_http_upload_conf_error(ngx_conf_t *cf,
    ngx_http_upload_loc_conf_t *conf, const char *fmt, ...);

char *ngx_http_upload_set_database(ngx_conf_t *cf, ngx_command_t *cmd,
    void *conf);
char *ngx_http_upload_set_storage(ngx_conf_t *cf, ngx_command_t *cmd,
    void *conf);
char *ngx_http_upload_set_webhook(ngx_conf_t *cf, ngx_command_t *cmd,
    void *conf);
char *ngx_http_upload_set_notify(ngx_conf_t *cf, ngx_command_t *cmd,
    void *conf);
char *ngx_http_upload_set_api(ngx_conf_t *cf, ngx_command_t *cmd, void *conf);
char *ngx_http_upload_set_keys(ngx_conf_t *cf, ngx_command_t *cmd, void *conf);
char *ngx_http_upload_set_notify_allow(ngx_conf_t *cf, ngx_command_t *cmd,
    void *conf);
char *ngx_http_upload_set_cors(ngx_conf_t *cf, ngx_command_t *cmd, void *conf);
char *ngx_http_upload_set_bucket(ngx_conf_t *cf, ngx_command_t *cmd,
    void *conf);
char *ngx_http_upload_set_base_url(ngx_conf_t *cf, ngx_command_t *cmd,
    void *conf);
char *ngx_http_upload_set_max_size(ngx_conf_t *cf, ngx_command_t *cmd,
    void *conf);
char *ngx_http_upload_set_part_size(ngx_conf_t *cf, ngx_command_t *cmd,
    void *conf);
char *ngx_http_upload_set_expires(ngx_conf_t *cf, ngx_command_t *cmd,
    void *conf);
char *ngx_http_upload_set_lock_timeout(ngx_conf_t *cf, ngx_command_t *cmd,
    void *conf);

ngx_int_t ngx_http_upload_add_variables(ngx_conf_t *cf);


#endif /* _NGX_HTTP_UPLOAD_CONF_H_INCLUDED_ */
