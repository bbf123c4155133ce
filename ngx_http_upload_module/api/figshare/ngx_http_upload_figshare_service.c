
/*
 * Figshare's upload service: upload, upload/TOKEN and upload/TOKEN/PART.
 */


#include "ngx_http_upload_figshare.h"


static ngx_int_t ngx_http_upload_figshare_create(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_created(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_list(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_listed(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_not_aborted(
    ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_number(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_find_part(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_received(ngx_http_upload_task_t *t);
static ngx_uint_t ngx_http_upload_figshare_wants_json(ngx_http_request_t *r);
static ngx_int_t ngx_http_upload_figshare_was_reset(ngx_http_upload_task_t *t);


ngx_int_t
ngx_http_upload_figshare_post_upload(ngx_http_upload_task_t *t)
{
    ngx_http_upload_spec_t  *spec;

    /* a key that may not use the bucket is refused before "100 Continue" */

    spec = ngx_http_upload_spec(t, NGX_HTTP_UPLOAD_GRID, NULL);
    if (spec == NULL) {
        return NGX_ERROR;
    }

    ngx_http_upload_figshare(t)->spec = spec;

    return ngx_http_upload_figshare_read(t, ngx_http_upload_figshare_create);
}


static ngx_int_t
ngx_http_upload_figshare_create(ngx_http_upload_task_t *t)
{
    json_t                      *metadata;
    ngx_http_upload_figshare_t  *f;

    f = ngx_http_upload_figshare(t);

    if (ngx_http_upload_figshare_describe(t, f->spec) != NGX_OK) {
        return NGX_ERROR;
    }

    metadata = json_object_get(f->input, "metadata");

    if (json_is_object(metadata)) {
        f->spec->metadata = metadata;

    } else if (metadata && !json_is_null(metadata)) {
        return ngx_http_upload_figshare_invalid(t,
                   "\"metadata\" must be an object");
    }

    return ngx_http_upload_create(t, f->spec, ngx_http_upload_figshare_created);
}


static ngx_int_t
ngx_http_upload_figshare_created(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_header_out(t->request, "Location", "%V/upload/%V",
                                   &ngx_http_upload_figshare(t)->base,
                                   &t->upload.token)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_figshare_send_upload(t, NGX_HTTP_CREATED);
}


ngx_int_t
ngx_http_upload_figshare_get_upload(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_look_up(t, ngx_http_upload_figshare_list);
}


static ngx_int_t
ngx_http_upload_figshare_list(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_list_parts(t, 0, NGX_HTTP_UPLOAD_MAX_PARTS,
                                      &ngx_http_upload_figshare(t)->parts,
                                      ngx_http_upload_figshare_listed);
}


static ngx_int_t
ngx_http_upload_figshare_listed(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_figshare_send_upload(t, NGX_HTTP_OK);
}


ngx_int_t
ngx_http_upload_figshare_delete_upload(ngx_http_upload_task_t *t)
{
    ngx_http_upload_catch(t, ngx_http_upload_figshare_not_aborted);

    return ngx_http_upload_abort(t, ngx_http_upload_figshare_no_content);
}


/* The request may be repeated after a lost reply. */

static ngx_int_t
ngx_http_upload_figshare_not_aborted(ngx_http_upload_task_t *t)
{
    if (t->error != NGX_HTTP_UPLOAD_E_ABORTED
        && t->error != NGX_HTTP_UPLOAD_E_EXPIRED)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_go(t, ngx_http_upload_figshare_no_content);
}


ngx_int_t
ngx_http_upload_figshare_no_content(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_reply_empty(t, NGX_HTTP_NO_CONTENT);
}


static ngx_int_t
ngx_http_upload_figshare_number(ngx_http_upload_task_t *t)
{
    off_t                        number;
    ngx_http_upload_figshare_t  *f;

    f = ngx_http_upload_figshare(t);
    number = ngx_http_upload_decimal(f->args[1].data, f->args[1].len);

    if (number < 1 || number > NGX_HTTP_UPLOAD_MAX_PARTS) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NO_PART, NULL);
    }

    f->receipt.number = (ngx_uint_t) number;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_figshare_get_part(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_figshare_number(t) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_look_up(t, ngx_http_upload_figshare_find_part);
}


static ngx_int_t
ngx_http_upload_figshare_find_part(ngx_http_upload_task_t *t)
{
    ngx_http_upload_figshare_t  *f;

    f = ngx_http_upload_figshare(t);

    if ((ngx_int_t) f->receipt.number > t->upload.parts_total) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NO_PART, NULL);
    }

    return ngx_http_upload_list_parts(t, f->receipt.number - 1, 1, &f->parts,
                                      ngx_http_upload_figshare_send_part);
}


ngx_int_t
ngx_http_upload_figshare_put_part(ngx_http_upload_task_t *t)
{
    ngx_http_upload_receipt_t  *part;

    part = &ngx_http_upload_figshare(t)->receipt;

    if (ngx_http_upload_figshare_number(t) != NGX_OK
        || ngx_http_upload_content_md5(t, &part->expected) != NGX_OK)
    {
        return NGX_ERROR;
    }

    part->size = ngx_http_upload_intake(t)->declared;

    /* a client sends a part again if the reply is lost, and gives up on 409 */
    part->replay = 1;

    return ngx_http_upload_receive(t, part, ngx_http_upload_figshare_received);
}


/*
 * The service's specification answers with JSON.  The live service, which
 * clients of the v2 API know, answers "OK", and some of them insist on that.
 */

static ngx_int_t
ngx_http_upload_figshare_received(ngx_http_upload_task_t *t)
{
    u_char   md5[32];
    json_t  *options;

    static ngx_str_t  ok = ngx_string("OK");

    (void) ngx_http_upload_hex_encode(md5,
                                      ngx_http_upload_figshare(t)->receipt.md5,
                                      sizeof(md5) / 2);

    options = ngx_http_upload_json_parse(t->pool, &t->upload.options, NULL);

    if (options == NULL
        || ngx_http_upload_header_out(t->request, "ETag", "\"%*s\"",
                                      sizeof(md5), md5)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (json_is_true(json_object_get(options, "v2"))
        && !ngx_http_upload_figshare_wants_json(t->request))
    {
        return ngx_http_upload_reply(t, NGX_HTTP_OK, "text/plain", &ok);
    }

    return ngx_http_upload_reply_json(t, NGX_HTTP_OK,
               json_pack("{ss%}", "md5", md5, sizeof(md5)));
}


/* whether Accept names JSON, and not every type as well */

static ngx_uint_t
ngx_http_upload_figshare_wants_json(ngx_http_request_t *r)
{
    u_char     *last;
    ngx_str_t  *accept;

    accept = ngx_http_upload_header_in(r, "accept");

    if (accept == NULL) {
        return 0;
    }

    last = accept->data + accept->len;

    return ngx_strlcasestrn(accept->data, last, (u_char *) "application/json",
                            sizeof("application/json") - 2)
           && !ngx_strlcasestrn(accept->data, last, (u_char *) "*/*",
                                sizeof("*/*") - 2);
}


ngx_int_t
ngx_http_upload_figshare_delete_part(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_figshare_number(t) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_reset(t, ngx_http_upload_figshare(t)->receipt.number,
                                 NULL, ngx_http_upload_figshare_was_reset);
}


static ngx_int_t
ngx_http_upload_figshare_was_reset(ngx_http_upload_task_t *t)
{
    /* nginx has no text for this status */
    ngx_str_set(&t->request->headers_out.status_line, "205 Reset Content");

    return ngx_http_upload_reply_empty(t, 205);
}
