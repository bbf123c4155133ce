
/*
 * The optional keys of an UPYUN policy, and the limits among them.
 */


#include "ngx_http_upload_upyun.h"
#include "ngx_http_upload_policy.h"


typedef struct {
    const char  *name;
    const char  *alias;     /* clients differ in their spelling */
    size_t       max;       /* bytes */
    unsigned     limit:1;   /* it can only refuse a file */
    unsigned     range:1;   /* it has the form "min,max" */
} ngx_http_upload_upyun_option_t;


static ngx_int_t ngx_http_upload_upyun_take(ngx_http_upload_task_t *t,
    const ngx_http_upload_upyun_option_t *option);
static ngx_int_t ngx_http_upload_upyun_place(json_t *options, const char *name,
    off_t value);
static ngx_uint_t ngx_http_upload_upyun_type_allowed(ngx_str_t *path,
    ngx_str_t *list);


static const ngx_http_upload_upyun_option_t
    ngx_http_upload_upyun_known[] =
{
    { "allow-file-type", "allow_file_type", 2048, 1, 0 },
    { "content-length-range", "content_length_range", 64, 1, 1 },
    { "content-md5", "content_md5", 64, 1, 0 },
    { "image-width-range", "image_width_range", 64, 1, 1 },
    { "image-height-range", "image_height_range", 64, 1, 1 },
    { "content-type", "content_type", NGX_HTTP_UPLOAD_MAX_TYPE, 0, 0 },
    { "ext-param", "ext_param", 255, 0, 0 },
    { "return-url", "return_url", 2048, 0, 0 },
    { "notify-url", "notify_url", 2048, 0, 0 },
    { NULL, NULL, 0, 0, 0 }
};


ngx_int_t
ngx_http_upload_upyun_options(ngx_http_upload_task_t *t)
{
    ngx_str_t                              value, target;
    ngx_http_upload_upyun_t               *up;
    const ngx_http_upload_upyun_option_t  *option;

    up = ngx_http_upload_front(t);

    up->options = ngx_http_upload_json_keep(t->pool, json_object());
    if (up->options == NULL) {
        return NGX_ERROR;
    }

    for (option = ngx_http_upload_upyun_known; option->name; option++) {
        if (ngx_http_upload_upyun_take(t, option) != NGX_OK) {
            return NGX_ERROR;
        }
    }

    value = ngx_http_upload_json_text(up->options, "content-type");

    if (ngx_http_upload_check_type(t, &value) != NGX_OK) {
        return NGX_ERROR;
    }

    value = ngx_http_upload_json_text(up->options, "notify-url");

    return value.len ? ngx_http_upload_upyun_notify_target(t, &value, &target)
                     : NGX_OK;
}


/* Clients write null or "" for an option that they do not use. */

static ngx_uint_t
ngx_http_upload_upyun_uses(json_t *policy, const char *name)
{
    json_t  *value;

    value = json_object_get(policy, name);

    return json_is_string(value) ? json_string_length(value) != 0
                                 : value && !json_is_null(value);
}


static ngx_int_t
ngx_http_upload_upyun_take(ngx_http_upload_task_t *t,
    const ngx_http_upload_upyun_option_t *option)
{
    off_t                     min, max;
    json_t                   *value;
    ngx_str_t                 text;
    const char               *name;
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    name = ngx_http_upload_upyun_uses(up->policy, option->name)
           ? option->name : option->alias;

    if (!ngx_http_upload_upyun_uses(up->policy, name)) {
        return NGX_OK;
    }

    value = json_object_get(up->policy, name);
    text = ngx_http_upload_json_text(up->policy, name);

    if (text.data == NULL || text.len > option->max) {
        return ngx_http_upload_upyun_invalid(t,
                            "\"%s\" must be a string of at most %uz bytes",
                            name, option->max);
    }

    if (option->range
        && ngx_http_upload_policy_range(&text, &min, &max) != NGX_OK)
    {
        return ngx_http_upload_upyun_invalid(t,
                                "\"%s\" must have the form \"min,max\"", name);
    }

    return json_object_set(up->options, option->name, value) == 0 ? NGX_OK
                                                                  : NGX_ERROR;
}


ngx_str_t
ngx_http_upload_upyun_option(ngx_http_upload_task_t *t, const char *name)
{
    json_t                   *options;
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    options = json_object_get(up->options, name)
              ? up->options : json_object_get(up->saved, "policy");

    return ngx_http_upload_json_text(options, name);
}


ngx_int_t
ngx_http_upload_upyun_notify_target(ngx_http_upload_task_t *t, ngx_str_t *url,
    ngx_str_t *target)
{
    ngx_int_t  rc;

    rc = ngx_http_upload_notify_allowed(t->pool,
                                        ngx_http_upload_conf(t)->notify_allow,
                                        url, target);
    if (rc == NGX_DECLINED) {
        return ngx_http_upload_upyun_invalid(t,
                      "\"notify_url\" is not covered by upload_notify_allow");
    }

    return rc;
}


static ngx_uint_t
ngx_http_upload_upyun_is_option(const char *key)
{
    const ngx_http_upload_upyun_option_t  *o;

    for (o = ngx_http_upload_upyun_known; o->name; o++) {
        if (ngx_strcmp(key, o->name) == 0 || ngx_strcmp(key, o->alias) == 0) {
            return 1;
        }
    }

    return 0;
}


/*
 * The limits sort before "path", so a file's name may hold any word.  A limit
 * that is empty may have lost its value to an unknown key, if that sorts
 * between it and "expiration", as "csv" does.
 */

ngx_uint_t
ngx_http_upload_upyun_hides_limit(json_t *policy, ngx_str_t *text)
{
    size_t                                 len;
    json_t                                *value;
    ngx_uint_t                             unknown, present;
    const char                            *key;
    const ngx_http_upload_upyun_option_t  *o;

    len = text->len;
    unknown = 0;

    json_object_foreach(policy, key, value) {
        if (ngx_strcmp(key, "path") >= 0) {
            len -= ngx_strlen(key) + json_string_length(value);

        } else if (ngx_strcmp(key, "expiration") < 0) {
            unknown |= !ngx_http_upload_upyun_is_option(key);
        }
    }

    for (o = ngx_http_upload_upyun_known; o->name; o++) {
        present = unknown ? ngx_http_upload_upyun_uses(policy, o->name)
                            || ngx_http_upload_upyun_uses(policy, o->alias)
                          : json_object_get(policy, o->name)
                            || json_object_get(policy, o->alias);

        if (o->limit && !present
            && (memmem(text->data, len, o->name, ngx_strlen(o->name))
                || memmem(text->data, len, o->alias, ngx_strlen(o->alias))))
        {
            return 1;
        }
    }

    return 0;
}


/* The codes of eight digits are those that UPYUN gave these errors later. */

ngx_int_t
ngx_http_upload_upyun_check_file(ngx_http_upload_task_t *t, json_t *options,
    off_t size, u_char *md5)
{
    u_char                    wanted[16];
    ngx_int_t                 place;
    ngx_str_t                 value;
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    value = ngx_http_upload_json_text(options, "allow-file-type");

    if (value.len && !ngx_http_upload_upyun_type_allowed(&up->path, &value)) {
        return ngx_http_upload_upyun_refuse(t, FORBIDDEN, 40300010,
                       "the file's extension is not in \"allow-file-type\"");
    }

    place = ngx_http_upload_upyun_place(options, "content-length-range", size);

    if (place < 0) {
        return ngx_http_upload_upyun_refuse(t, FORBIDDEN, 40300008,
                       "the file is too small for \"content-length-range\"");
    }

    if (place > 0) {
        return ngx_http_upload_upyun_refuse(t, FORBIDDEN, 40300009,
                       "the file is too large for \"content-length-range\"");
    }

    value = ngx_http_upload_json_text(options, "content-md5");

    if (value.len
        && (ngx_http_upload_hex_decode(wanted, 16, value.data, value.len)
            != NGX_OK
            || ngx_memcmp(wanted, md5, 16) != 0))
    {
        return ngx_http_upload_upyun_refuse(t, FILE_CHECKSUM, 40300007,
                                "\"content-md5\" differs from \"file_hash\"");
    }

    return NGX_OK;
}


ngx_uint_t
ngx_http_upload_upyun_limits_image(json_t *options)
{
    return json_object_get(options, "image-width-range")
           || json_object_get(options, "image-height-range");
}


ngx_int_t
ngx_http_upload_upyun_check_image(ngx_http_upload_task_t *t, json_t *options,
    ngx_http_upload_image_t *image)
{
    if (!ngx_http_upload_upyun_limits_image(options)) {
        return NGX_OK;
    }

    if (image == NULL) {
        return ngx_http_upload_upyun_refuse(t, FORBIDDEN, 40300018,
                             "the file is not a PNG, JPEG, GIF or WebP image");
    }

    if (ngx_http_upload_upyun_place(options, "image-width-range", image->width))
    {
        return ngx_http_upload_upyun_refuse(t, FORBIDDEN, 40300019,
                             "a width of %uD is outside \"image-width-range\"",
                             image->width);
    }

    if (ngx_http_upload_upyun_place(options, "image-height-range",
                                    image->height))
    {
        return ngx_http_upload_upyun_refuse(t, FORBIDDEN, 40300020,
                           "a height of %uD is outside \"image-height-range\"",
                           image->height);
    }

    return NGX_OK;
}


/* -1 for a value below that range, 1 for one above it, and otherwise 0 */

static ngx_int_t
ngx_http_upload_upyun_place(json_t *options, const char *name, off_t value)
{
    off_t      min, max;
    ngx_str_t  range;

    range = ngx_http_upload_json_text(options, name);

    if (range.len == 0
        || ngx_http_upload_policy_range(&range, &min, &max) != NGX_OK)
    {
        return 0;
    }

    return (value < min) ? -1 : (value > max);
}


static ngx_uint_t
ngx_http_upload_upyun_type_allowed(ngx_str_t *path, ngx_str_t *list)
{
    u_char     *p;
    ngx_str_t   rest, type;

    for (rest = *list; rest.len; /* void */ ) {
        (void) ngx_http_upload_split(&rest, ',', &type);
        ngx_http_upload_trim(&type);

        if (type.len == 0 || type.len >= path->len) {
            continue;
        }

        p = path->data + path->len - type.len;

        if ((p[-1] == '.' || p[0] == '.')
            && ngx_strncasecmp(p, type.data, type.len) == 0)
        {
            return 1;
        }
    }

    return 0;
}
