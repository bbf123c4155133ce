
/*
 * The JSON that Figshare's clients send.
 */


#include "ngx_http_upload_figshare.h"


/* up to here a double holds every integer */
#define NGX_HTTP_UPLOAD_FIGSHARE_EXACT  9007199254740992.0


static ngx_int_t ngx_http_upload_figshare_collect(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_parse(ngx_http_upload_task_t *t);
static off_t ngx_http_upload_figshare_size(json_t *value);


ngx_int_t
ngx_http_upload_figshare_read(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then)
{
    return ngx_http_upload_run(t, ngx_http_upload_figshare_collect, NULL, then);
}


static ngx_int_t
ngx_http_upload_figshare_collect(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_intake_collect(t, NGX_HTTP_UPLOAD_MAX_BODY,
                                          &ngx_http_upload_figshare(t)->body,
                                          ngx_http_upload_figshare_parse);
}


static ngx_int_t
ngx_http_upload_figshare_parse(ngx_http_upload_task_t *t)
{
    json_error_t                 error;
    ngx_http_upload_figshare_t  *f;

    error.text[0] = '\0';

    f = ngx_http_upload_figshare(t);
    f->input = ngx_http_upload_json_parse(t->pool, &f->body, &error);

    if (f->input == NULL) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                    "the body must be a JSON object: %s",
                                    error.text);
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_figshare_describe(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec)
{
    json_t                      *given;
    ngx_str_t                    md5;
    ngx_http_upload_figshare_t  *f;

    f = ngx_http_upload_figshare(t);

    spec->name = ngx_http_upload_json_text(f->input, "name");

    if (spec->name.len == 0 || spec->name.len > NGX_HTTP_UPLOAD_MAX_NAME) {
        return ngx_http_upload_figshare_invalid(t,
                   "\"name\" must be a string of 1 to %d bytes",
                   NGX_HTTP_UPLOAD_MAX_NAME);
    }

    spec->size = ngx_http_upload_figshare_size(json_object_get(f->input,
                                                               "size"));
    if (spec->size < 0) {
        return ngx_http_upload_figshare_invalid(t,
                   "\"size\" must be a whole number of bytes");
    }

    given = json_object_get(f->input, "md5");
    md5 = ngx_http_upload_json_text(f->input, "md5");

    if (md5.len
        && ngx_http_upload_hex_decode(f->md5, sizeof(f->md5), md5.data, md5.len)
           == NGX_OK)
    {
        spec->md5 = f->md5;

    } else if (md5.len || (given && md5.data == NULL && !json_is_null(given))) {
        return ngx_http_upload_figshare_invalid(t,
                   "\"md5\" must be 32 hex digits");
    }

    spec->content_type = ngx_http_upload_guess_type(t->request, &spec->name);

    /* the MD5 is shown "as provided", whatever the case of its digits */

    spec->options = ngx_http_upload_json_keep(t->pool,
                        json_pack("{sb sO*}", "v2", (int) f->v2,
                                  "md5", spec->md5 ? given : NULL));

    return spec->options ? NGX_OK : NGX_ERROR;
}


/* Negative if it is no size.  Some encoders write 100000 as 1e+05. */

static off_t
ngx_http_upload_figshare_size(json_t *value)
{
    double  real;

    if (json_is_integer(value)) {
        return json_integer_value(value);
    }

    real = json_is_real(value) ? json_real_value(value) : -1;

    if (real < 0 || real > NGX_HTTP_UPLOAD_FIGSHARE_EXACT
        || real > (double) (off_t) real)
    {
        return -1;
    }

    return (off_t) real;
}
