
/*
 * UPYUN's merge, and its result: as JSON, as a redirect and as a notification.
 *
 * The result is worked out before finishing begins and saved with the upload,
 * so a repeated merge and the notification have it whichever worker finishes.
 */


#include "ngx_http_upload_upyun.h"
#include "ngx_http_upload_scan.h"


#define NGX_HTTP_UPLOAD_UPYUN_MERGE_TRIES  3

#define NGX_HTTP_UPLOAD_UPYUN_NO_TYPE      "application/octet-stream"


static ngx_int_t ngx_http_upload_upyun_attempt(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_failed(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_prepare(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_look(void *data, u_char *p, size_t len);
static ngx_int_t ngx_http_upload_upyun_finish(ngx_http_upload_task_t *t);
static json_t *ngx_http_upload_upyun_result(ngx_http_upload_task_t *t,
    ngx_http_upload_image_t *image);
static ngx_int_t ngx_http_upload_upyun_callback(ngx_http_upload_task_t *t,
    json_t *result);
static ngx_int_t ngx_http_upload_upyun_form_key(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_query(ngx_http_upload_task_t *t,
    json_t *result, ngx_str_t *query);
static ngx_int_t ngx_http_upload_upyun_merged(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_redirect(ngx_http_upload_task_t *t,
    json_t *result, ngx_str_t *url);


static ngx_str_t  ngx_http_upload_upyun_image_types[] = {
    [NGX_HTTP_UPLOAD_IMAGE_PNG] = ngx_string("image/png"),
    [NGX_HTTP_UPLOAD_IMAGE_JPEG] = ngx_string("image/jpeg"),
    [NGX_HTTP_UPLOAD_IMAGE_GIF] = ngx_string("image/gif"),
    [NGX_HTTP_UPLOAD_IMAGE_WEBP] = ngx_string("image/webp")
};


ngx_int_t
ngx_http_upload_upyun_merge(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_upyun_options(t) != NGX_OK) {
        return NGX_ERROR;
    }

    /* a redirect that cannot be signed is refused while nothing has changed */

    if (ngx_http_upload_upyun_option(t, "return-url").len
        && ngx_http_upload_upyun_form_key(t) != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_go(t, ngx_http_upload_upyun_attempt);
}


static ngx_int_t
ngx_http_upload_upyun_attempt(ngx_http_upload_task_t *t)
{
    ngx_http_upload_catch(t, ngx_http_upload_upyun_failed);

    return ngx_http_upload_run(t, ngx_http_upload_upyun_prepare, NULL,
                               ngx_http_upload_upyun_merged);
}


/* a block was replaced, or another merge came first, as the file was read */

static ngx_int_t
ngx_http_upload_upyun_failed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    if (t->error != NGX_HTTP_UPLOAD_E_CHANGED
        || ++up->tries == NGX_HTTP_UPLOAD_UPYUN_MERGE_TRIES)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_go(t, ngx_http_upload_upyun_attempt);
}


static ngx_int_t
ngx_http_upload_upyun_prepare(ngx_http_upload_task_t *t)
{
    ngx_str_t                *type;
    ngx_http_upload_t        *u;
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);
    u = &t->upload;

    ngx_memzero(&up->ending, sizeof(ngx_http_upload_ending_t));
    ngx_http_upload_image_init(&up->image);

    /* this must not begin to finish, unchecked, what has opened again */

    if (u->state != NGX_HTTP_UPLOAD_OPEN) {
        return ngx_http_upload_await(t, 0, NULL);
    }

    if (ngx_http_upload_upyun_check_file(t, up->options, u->size, u->md5.data)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (u->parts_done != (ngx_uint_t) u->parts_total) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_MISSING_PARTS,
                                    "only %ui of %i blocks have come",
                                    u->parts_done, u->parts_total);
    }

    if (u->bytes_done != u->size) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_WRONG_LENGTH,
                            "the blocks have %O bytes, and \"file_size\" is %O",
                            u->bytes_done, u->size);
    }

    type = &up->ending.content_type;
    *type = ngx_http_upload_upyun_option(t, "content-type");

    if (type->len == 0) {
        *type = ngx_http_upload_guess_type(t->request, &u->name);
    }

    if (ngx_http_upload_is(type, NGX_HTTP_UPLOAD_UPYUN_NO_TYPE)
        || (type->len > 6
            && ngx_http_upload_word_equal(type->data, 6, "image/"))
        || ngx_http_upload_upyun_limits_image(up->options)
        || ngx_http_upload_upyun_limits_image(
                                         json_object_get(up->saved, "policy")))
    {
        up->ending.unchanged = 1;

        return ngx_http_upload_scan(t, ngx_http_upload_upyun_look, &up->image,
                                    ngx_http_upload_upyun_finish);
    }

    return ngx_http_upload_go(t, ngx_http_upload_upyun_finish);
}


static ngx_int_t
ngx_http_upload_upyun_look(void *data, u_char *p, size_t len)
{
    return ngx_http_upload_image_update(data, p, len);
}


static ngx_int_t
ngx_http_upload_upyun_finish(ngx_http_upload_task_t *t)
{
    json_t                   *result;
    ngx_http_upload_image_t  *image;
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    image = (ngx_http_upload_image_final(&up->image) == NGX_OK) ? &up->image
                                                                : NULL;

    /* a merge may add limits to those of the init, and takes none away */

    if (ngx_http_upload_upyun_check_image(t,
                                  json_object_get(up->saved, "policy"), image)
        != NGX_OK
        || ngx_http_upload_upyun_check_image(t, up->options, image) != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (image
        && ngx_http_upload_upyun_option(t, "content-type").len == 0
        && ngx_http_upload_is(&up->ending.content_type,
                              NGX_HTTP_UPLOAD_UPYUN_NO_TYPE))
    {
        up->ending.content_type =
                                ngx_http_upload_upyun_image_types[image->type];
    }

    result = ngx_http_upload_upyun_result(t, image);

    if (result == NULL || ngx_http_upload_upyun_callback(t, result) != NGX_OK) {
        return NGX_ERROR;
    }

    up->ending.options = ngx_http_upload_json_keep(t->pool,
                                           json_pack("{sO}", "result", result));
    if (up->ending.options == NULL) {
        return NGX_ERROR;
    }

    return ngx_http_upload_finish(t, &up->ending, NULL);
}


/* the fields that all three forms of the result have; NULL without memory */

static json_t *
ngx_http_upload_upyun_result(ngx_http_upload_task_t *t,
    ngx_http_upload_image_t *image)
{
    json_t                   *result;
    ngx_str_t                 param;
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);
    param = ngx_http_upload_upyun_option(t, "ext-param");

    result = ngx_http_upload_json_keep(t->pool,
                 json_pack("{so so sI sI}",
                           "path", ngx_http_upload_json_string(&up->path),
                           "content_type", ngx_http_upload_json_string(
                                                     &up->ending.content_type),
                           "content_length", (json_int_t) t->upload.size,
                           "last_modified", (json_int_t) ngx_time()));

    if (image
        && json_object_update_new(result,
                        json_pack("{sI sI sI}",
                                  "image_width", (json_int_t) image->width,
                                  "image_height", (json_int_t) image->height,
                                  "image_frames", (json_int_t) image->frames))
           != 0)
    {
        return NULL;
    }

    if (param.len
        && json_object_set_new(result, "ext-param",
                               ngx_http_upload_json_string(&param))
           != 0)
    {
        return NULL;
    }

    return result;
}


static ngx_int_t
ngx_http_upload_upyun_callback(ngx_http_upload_task_t *t, json_t *result)
{
    ngx_http_upload_upyun_t   *up;
    ngx_http_upload_ending_t  *ending;

    up = ngx_http_upload_front(t);
    ending = &up->ending;

    ending->callback_url = ngx_http_upload_upyun_option(t, "notify-url");

    if (ending->callback_url.len == 0) {
        return NGX_OK;
    }

    ngx_str_set(&ending->callback_type, "application/x-www-form-urlencoded");

    if (ngx_http_upload_upyun_notify_target(t, &ending->callback_url,
                                            &ending->callback_target)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_upyun_query(t, result, &ending->callback_body);
}


/* sets ctx->key to the one that made the upload, if that is still allowed */

static ngx_int_t
ngx_http_upload_upyun_form_key(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_key_by_id(t, &t->upload.key_id) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_authorize(t, &t->upload.bucket);
}


/*
 * The result, urlencoded, for the application.  That knows the form key and
 * not the token's secret, and leaves "ext-param" out of the signature.
 */

static ngx_int_t
ngx_http_upload_upyun_query(ngx_http_upload_task_t *t, json_t *result,
    ngx_str_t *query)
{
    u_char      *p;
    json_t      *fields, *value;
    ngx_str_t    text;
    const char  *key;

    fields = ngx_http_upload_json_keep(t->pool, json_copy(result));

    if (fields == NULL || ngx_http_upload_upyun_form_key(t) != NGX_OK) {
        return NGX_ERROR;
    }

    (void) json_object_del(fields, "ext-param");

    if (ngx_http_upload_upyun_sign(t->pool, fields,
                                   &ngx_http_upload_ctx(t)->key.secret)
        != NGX_OK
        || json_object_update_missing(fields, result) != 0)
    {
        return NGX_ERROR;
    }

    ngx_str_set(query, "");

    json_object_foreach(fields, key, value) {

        if (ngx_http_upload_upyun_print(t->pool, value, &text) != NGX_OK) {
            return NGX_ERROR;
        }

        p = ngx_pnalloc(t->pool, 3 * text.len);
        if (p == NULL) {
            return NGX_ERROR;
        }

        text.len = (u_char *) ngx_escape_uri(p, text.data, text.len,
                                             NGX_ESCAPE_URI_COMPONENT) - p;

        if (ngx_http_upload_format(t->pool, query, "%*s%s%s=%*s",
                                   query->len, query->data,
                                   query->len ? "&" : "", key, text.len, p)
            != NGX_OK)
        {
            return NGX_ERROR;
        }
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_upyun_merged(ngx_http_upload_task_t *t)
{
    json_t                   *result;
    ngx_str_t                 url, secret;
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    if (ngx_http_upload_upyun_load(t) != NGX_OK) {
        return NGX_ERROR;
    }

    result = json_object_get(up->saved, "result");
    url = ngx_http_upload_upyun_option(t, "return-url");

    if (url.len) {
        return ngx_http_upload_upyun_redirect(t, result, &url);
    }

    secret = ngx_http_upload_json_text(up->saved, "secret");

    /* later clients read the type and the size under other names */

    if (json_object_update_new(result,
            json_pack("{so sO sO}",
                      "bucket_name", ngx_http_upload_json_string(&up->bucket),
                      "mimetype", json_object_get(result, "content_type"),
                      "file_size", json_object_get(result, "content_length")))
        != 0
        || ngx_http_upload_upyun_sign(t->pool, result, &secret) != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_reply_json(t, NGX_HTTP_OK, json_incref(result));
}


static ngx_int_t
ngx_http_upload_upyun_redirect(ngx_http_upload_task_t *t, json_t *result,
    ngx_str_t *url)
{
    ngx_str_t    query, base, fragment;
    ngx_uint_t   has_fragment;
    const char  *joint;

    fragment = *url;
    has_fragment = ngx_http_upload_split(&fragment, '#', &base);

    joint = ngx_strlchr(base.data, base.data + base.len, '?') ? "&" : "?";

    if (ngx_http_upload_upyun_query(t, result, &query) != NGX_OK
        || ngx_http_upload_header_out(t->request, "Location", "%V%s%V%s%V",
                                      &base, joint, &query,
                                      has_fragment ? "#" : "", &fragment)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_reply_empty(t, NGX_HTTP_MOVED_TEMPORARILY);
}
