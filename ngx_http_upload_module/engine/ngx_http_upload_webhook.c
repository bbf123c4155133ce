
/*
 * The job that delivers an event, signed as the Standard Webhooks
 * specification says.  upload.announce() has written its id and its body.
 */


#include "ngx_http_upload_file.h"
#include "ngx_http_upload_notify.h"
#include "ngx_http_upload_params.h"
#include "ngx_http_upload_secrets.h"
#include "ngx_http_upload_webhook.h"

#include <openssl/hmac.h>
#include <openssl/sha.h>


#define NGX_HTTP_UPLOAD_SECRET_FILE_MAX  65536

#define NGX_HTTP_UPLOAD_SIGNATURE_LEN                                         \
    (sizeof(" v1,") + ngx_base64_encoded_length(SHA256_DIGEST_LENGTH))


typedef struct {
    ngx_http_upload_endpoint_t  *endpoint;
    ngx_http_upload_file_t      *secrets;

    /* the directive's parameters */
    ngx_str_t                    secret_file;
    ngx_str_t                    host;
    ngx_str_t                    trusted;
} ngx_http_upload_webhook_t;


static const ngx_http_upload_param_t  ngx_http_upload_webhook_params[] = {
    { "secret_file", offsetof(ngx_http_upload_webhook_t, secret_file) },
    { "host", offsetof(ngx_http_upload_webhook_t, host) },
    { "ssl_trusted_certificate", offsetof(ngx_http_upload_webhook_t, trusted) },
    { NULL, 0 }
};


static void *
ngx_http_upload_webhook_secrets(ngx_http_upload_file_parse_t *fp)
{
    ngx_http_upload_lines_t     lines;
    ngx_http_upload_secrets_t  *secrets;

    secrets = ngx_palloc(fp->pool, sizeof(ngx_http_upload_secrets_t));
    if (secrets == NULL) {
        return NULL;
    }

    ngx_http_upload_lines_init(&lines, fp->text.data, fp->text.len);

    if (ngx_http_upload_secrets_parse(&lines, secrets) != NGX_OK) {
        fp->error = lines.reason;
        fp->line = lines.number;
        return NULL;
    }

    return secrets;
}


char *
ngx_http_upload_webhook_create(ngx_conf_t *cf, ngx_http_upload_engine_t *engine)
{
    ngx_str_t                  *value;
    ngx_http_upload_target_t   *target;
    ngx_http_upload_webhook_t  *hook;

    value = cf->args->elts;

    if (value[1].len == 0 || ngx_strcmp(value[1].data, "off") == 0) {
        return "needs another name";
    }

    target = ngx_http_upload_target_add(cf, engine, "webhook", &value[1]);
    hook = ngx_pcalloc(cf->pool, sizeof(ngx_http_upload_webhook_t));

    if (target == NULL || hook == NULL
        || ngx_http_upload_params(cf, 3, ngx_http_upload_webhook_params, hook)
           != NGX_OK)
    {
        return NGX_CONF_ERROR;
    }

    if (target->data) {
        return "has the name of an earlier one";
    }

    if (hook->secret_file.len == 0) {
        return "needs \"secret_file=FILE\"";
    }

    target->data = hook;

    hook->endpoint = ngx_http_upload_endpoint_create(cf, &value[2], &hook->host,
                                                     &hook->trusted);
    if (hook->endpoint == NULL) {
        return NGX_CONF_ERROR;
    }

    hook->secrets = ngx_http_upload_file_create(cf, &hook->secret_file,
                                               NGX_HTTP_UPLOAD_SECRET_FILE_MAX,
                                               ngx_http_upload_webhook_secrets,
                                               NULL);

    return hook->secrets ? NGX_CONF_OK : NGX_CONF_ERROR;
}


ngx_int_t
ngx_http_upload_webhook_find(ngx_conf_t *cf, ngx_http_upload_engine_t *engine,
    ngx_str_t *name)
{
    ngx_http_upload_target_t  *target;

    target = ngx_http_upload_target_add(cf, engine, "webhook", name);
    if (target == NULL) {
        return NGX_ERROR;
    }

    return target->data ? NGX_OK : NGX_DECLINED;
}


/* "v1,BASE64" for each secret, so that a receiver may have any of them */

static ngx_int_t
ngx_http_upload_webhook_sign(ngx_http_upload_secrets_t *secrets,
    ngx_str_t *content, ngx_str_t *signatures)
{
    u_char      *p, digest[SHA256_DIGEST_LENGTH];
    ngx_str_t    mac, text;
    ngx_uint_t   i;

    mac.data = digest;
    mac.len = sizeof(digest);

    p = signatures->data;

    for (i = 0; i < secrets->count; i++) {

        if (HMAC(EVP_sha256(), secrets->list[i].bytes,
                 (int) secrets->list[i].len, content->data, content->len,
                 digest, NULL)
            == NULL)
        {
            return NGX_ERROR;
        }

        text.data = ngx_sprintf(p, i ? " v1," : "v1,");
        ngx_encode_base64(&text, &mac);

        p = text.data + text.len;
    }

    signatures->len = p - signatures->data;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_event_job(ngx_http_upload_task_t *t)
{
    u_char                      now[NGX_TIME_T_LEN];
    u_char                      signatures[NGX_HTTP_UPLOAD_SECRETS_MAX
                                           * NGX_HTTP_UPLOAD_SIGNATURE_LEN];
    ngx_str_t                   body, content;
    ngx_http_upload_job_t      *job;
    ngx_http_upload_webhook_t  *hook;

    ngx_keyval_t  headers[] = {
        { ngx_string("webhook-id"), ngx_null_string },
        { ngx_string("webhook-timestamp"), { 0, now } },
        { ngx_string("webhook-signature"), { 0, signatures } },
        { ngx_string("Content-Type"), ngx_string("application/json") }
    };

    job = ngx_http_upload_job(t);
    hook = job->target->data;

    body = ngx_http_upload_json_text(job->args, "body");

    headers[0].value = ngx_http_upload_json_text(job->args, "id");
    headers[1].value.len = ngx_sprintf(now, "%T", ngx_time()) - now;

    content.len = headers[0].value.len + headers[1].value.len + body.len + 2;

    content.data = ngx_pnalloc(t->pool, content.len);
    if (content.data == NULL) {
        return NGX_ERROR;
    }

    ngx_sprintf(content.data, "%V.%V.%V",
                &headers[0].value, &headers[1].value, &body);

    if (ngx_http_upload_webhook_sign(
            ngx_http_upload_file_refresh(hook->secrets, t->log), &content,
            &headers[2].value)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_notify_post(t, hook->endpoint, headers,
                                       sizeof(headers) / sizeof(headers[0]),
                                       &body);
}
