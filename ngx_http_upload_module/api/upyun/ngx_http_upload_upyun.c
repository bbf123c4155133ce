
/*
 * UPYUN's form block upload.  Its three calls are POSTs to one URL, and the
 * policy tells them apart; init and block are here.
 */


#include "ngx_http_upload_upyun.h"

#include <openssl/rand.h>


static ngx_int_t ngx_http_upload_upyun_start(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_route(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_init(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_describe(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec);
static ngx_int_t ngx_http_upload_upyun_not_found(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_found(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_block(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_receive(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_not_received(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_overtaken(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_same_block(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_progress(ngx_http_upload_task_t *t);


ngx_http_upload_api_t  ngx_http_upload_upyun_api = {
    .name = ngx_string("upyun"),
    .start = ngx_http_upload_upyun_start,
    .data_size = sizeof(ngx_http_upload_upyun_t),
    .error = ngx_http_upload_upyun_error,
    .methods = ngx_string("POST"),
    .exposed = ngx_string("Location, X-Request-Id"),
    .signs = 1
};


static ngx_int_t
ngx_http_upload_upyun_start(ngx_http_upload_task_t *t)
{
    ngx_str_t                 rest;
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    if (ngx_http_upload_upyun_identify(t) != NGX_OK) {
        return NGX_ERROR;
    }

    rest = ngx_http_upload_ctx(t)->path;
    (void) ngx_http_upload_split(&rest, '/', &up->bucket);

    if (rest.len
        || !ngx_http_upload_bucket_valid(up->bucket.data, up->bucket.len))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_FOUND,
                                    "the URL must end in a bucket's name");
    }

    if (t->request->method != NGX_HTTP_POST) {
        return ngx_http_upload_not_allowed(t, "POST");
    }

    return ngx_http_upload_upyun_read_form(t, ngx_http_upload_upyun_route);
}


static ngx_int_t
ngx_http_upload_upyun_route(ngx_http_upload_task_t *t)
{
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    if (ngx_http_upload_upyun_decode(t) != NGX_OK) {
        return NGX_ERROR;
    }

    if (json_object_get(up->policy, "save_token") == NULL) {
        return ngx_http_upload_go(t, ngx_http_upload_upyun_init);
    }

    if (ngx_http_upload_upyun_text(t, "save_token", &t->ref.token) != NGX_OK) {
        return NGX_ERROR;
    }

    t->ref.bucket = up->bucket;

    ngx_http_upload_catch(t, ngx_http_upload_upyun_not_found);

    return ngx_http_upload_look_up(t, ngx_http_upload_upyun_found);
}


static ngx_int_t
ngx_http_upload_upyun_init(ngx_http_upload_task_t *t)
{
    u_char                    bits[NGX_HTTP_UPLOAD_UPYUN_HEX / 2];
    ngx_str_t                 secret;
    ngx_http_upload_spec_t   *spec;
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    if (ngx_http_upload_upyun_verify_key(t) != NGX_OK) {
        return NGX_ERROR;
    }

    if (up->form.has_block) {
        return ngx_http_upload_upyun_invalid(t,
                                  "a file needs \"save_token\" in its policy");
    }

    spec = ngx_http_upload_spec(t, NGX_HTTP_UPLOAD_PACKED, &up->bucket);

    if (spec == NULL
        || ngx_http_upload_upyun_describe(t, spec) != NGX_OK
        || ngx_http_upload_upyun_options(t) != NGX_OK
        || ngx_http_upload_upyun_check_file(t, up->options, spec->size, up->md5)
           != NGX_OK
        || RAND_bytes(bits, sizeof(bits)) != 1)
    {
        return NGX_ERROR;
    }

    secret.data = bits;
    secret.len = sizeof(bits);

    spec->named = 1;
    spec->resume = 1;
    spec->options = ngx_http_upload_json_keep(t->pool,
                    json_pack("{so so sO}",
                              "secret", ngx_http_upload_json_hex(&secret),
                              "path", ngx_http_upload_json_string(&up->path),
                              "policy", up->options));
    if (spec->options == NULL) {
        return NGX_ERROR;
    }

    return ngx_http_upload_create(t, spec, ngx_http_upload_upyun_progress);
}


/* what an init's policy says of the file */

static ngx_int_t
ngx_http_upload_upyun_describe(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec)
{
    off_t                     blocks;
    ngx_str_t                 hash;
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    if (ngx_http_upload_upyun_text(t, "path", &spec->name) != NGX_OK
        || ngx_http_upload_upyun_number(t, "file_size", &spec->size) != NGX_OK
        || ngx_http_upload_upyun_number(t, "file_blocks", &blocks) != NGX_OK
        || ngx_http_upload_upyun_text(t, "file_hash", &hash) != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (blocks > NGX_HTTP_UPLOAD_MAX_PARTS || (blocks == 0 && spec->size)) {
        return ngx_http_upload_upyun_refuse(t, BAD_REQUEST, 40302,
                                        "\"file_blocks\" must be from 1 to %d",
                                        NGX_HTTP_UPLOAD_MAX_PARTS);
    }

    if (ngx_http_upload_hex_decode(up->md5, 16, hash.data, hash.len) != NGX_OK)
    {
        return ngx_http_upload_upyun_refuse(t, BAD_REQUEST, 40303,
                                        "\"file_hash\" must be an MD5 in hex");
    }

    if (spec->name.len && spec->name.data[0] == '/') {
        spec->name.data++;
        spec->name.len--;
    }

    spec->parts_total = (ngx_int_t) blocks;
    spec->md5 = up->md5;

    return NGX_OK;
}


/* a wrong bucket is the better explanation of a missing upload */

static ngx_int_t
ngx_http_upload_upyun_not_found(ngx_http_upload_task_t *t)
{
    if (t->error == NGX_HTTP_UPLOAD_E_NO_UPLOAD) {
        (void) ngx_http_upload_upyun_check_bucket(t);
    }

    return NGX_ERROR;
}


static ngx_int_t
ngx_http_upload_upyun_found(ngx_http_upload_task_t *t)
{
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    if (ngx_http_upload_upyun_load(t) != NGX_OK
        || ngx_http_upload_upyun_verify_token(t) != NGX_OK)
    {
        return NGX_ERROR;
    }

    up->path = ngx_http_upload_json_text(up->saved, "path");

    /* a block that has lost its index must not pass for a merge */

    if (up->form.has_block
        || json_object_get(up->policy, "block_index")
        || json_object_get(up->policy, "block_hash"))
    {
        return ngx_http_upload_go(t, ngx_http_upload_upyun_block);
    }

    return ngx_http_upload_go(t, ngx_http_upload_upyun_merge);
}


static ngx_int_t
ngx_http_upload_upyun_block(ngx_http_upload_task_t *t)
{
    off_t                     index;
    ngx_str_t                 hash;
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    if (ngx_http_upload_upyun_number(t, "block_index", &index) != NGX_OK
        || ngx_http_upload_upyun_text(t, "block_hash", &hash) != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (index >= t->upload.parts_total) {
        return ngx_http_upload_upyun_invalid(t,
                                        "\"block_index\" must be less than %i",
                                        t->upload.parts_total);
    }

    if (ngx_http_upload_hex_decode(up->md5, 16, hash.data, hash.len) != NGX_OK)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_PART_CHECKSUM,
                                    "\"block_hash\" must be an MD5 in hex");
    }

    if (!up->form.has_block) {
        return ngx_http_upload_upyun_refuse(t, BAD_REQUEST, 40304,
                                            "the form has no field \"file\"");
    }

    up->block.number = (ngx_uint_t) index + 1;
    up->block.expected = up->md5;
    up->block.replay = 1;

    return ngx_http_upload_upyun_open_block(t, ngx_http_upload_upyun_receive);
}


static ngx_int_t
ngx_http_upload_upyun_receive(ngx_http_upload_task_t *t)
{
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    ngx_http_upload_catch(t, ngx_http_upload_upyun_not_received);

    return ngx_http_upload_receive(t, &up->block,
                                   ngx_http_upload_upyun_progress);
}


static ngx_int_t
ngx_http_upload_upyun_not_received(ngx_http_upload_task_t *t)
{
    if (t->error == NGX_HTTP_UPLOAD_E_FINISHED
        || t->error == NGX_HTTP_UPLOAD_E_LOCK_LOST)
    {
        return ngx_http_upload_look_up(t, ngx_http_upload_upyun_overtaken);
    }

    /* a length that the engine refuses, and not the form's reader or nginx */

    if ((t->error == NGX_HTTP_UPLOAD_E_TOO_LARGE
         || t->error == NGX_HTTP_UPLOAD_E_WRONG_LENGTH)
        && ngx_http_upload_ctx(t)->code == NULL
        && ngx_http_upload_intake(t)->failure == NGX_HTTP_UPLOAD_E_NONE)
    {
        return ngx_http_upload_upyun_refuse(t, TOO_LARGE, 40001,
                                  "the block does not fit into \"file_size\"");
    }

    return NGX_ERROR;
}


/* A client may merge while it still repeats blocks that are there already. */

static ngx_int_t
ngx_http_upload_upyun_overtaken(ngx_http_upload_task_t *t)
{
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    if (t->upload.state == NGX_HTTP_UPLOAD_ABORTED) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_ABORTED, NULL);
    }

    return ngx_http_upload_list_parts(t, up->block.number - 1, 1, &up->stored,
                                      ngx_http_upload_upyun_same_block);
}


static ngx_int_t
ngx_http_upload_upyun_same_block(ngx_http_upload_task_t *t)
{
    ngx_http_upload_part_t   *part;
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);
    part = up->stored.elts;

    if (up->stored.nelts && part->number == up->block.number
        && ngx_memcmp(part->md5, up->md5, sizeof(up->md5)) == 0)
    {
        return ngx_http_upload_go(t, ngx_http_upload_upyun_progress);
    }

    return ngx_http_upload_fail(t, (t->upload.state == NGX_HTTP_UPLOAD_OPEN)
                                   ? NGX_HTTP_UPLOAD_E_LOCK_LOST
                                   : NGX_HTTP_UPLOAD_E_FINISHED, NULL);
}


/* Clients need 200, integers in "status", and the secret in every answer. */

static ngx_int_t
ngx_http_upload_upyun_progress(ngx_http_upload_task_t *t)
{
    json_t                   *status, *bit[2];
    ngx_uint_t                n, present;
    ngx_http_upload_t        *u;
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);
    u = &t->upload;

    status = ngx_http_upload_json_keep(t->pool, json_array());
    bit[0] = ngx_http_upload_json_keep(t->pool, json_integer(0));
    bit[1] = ngx_http_upload_json_keep(t->pool, json_integer(1));

    if (up->saved == NULL && ngx_http_upload_upyun_load(t) != NGX_OK) {
        return NGX_ERROR;
    }

    for (n = 0; n < (ngx_uint_t) u->parts_total; n++) {
        present = n / 8 < u->present.len
                  && (u->present.data[n / 8] & (1 << (n % 8)));

        if (json_array_append(status, bit[present]) != 0) {
            return NGX_ERROR;
        }
    }

    return ngx_http_upload_reply_json(t, NGX_HTTP_OK,
               json_pack("{so sO so sI sO sI}",
                         "save_token", ngx_http_upload_json_string(&u->token),
                         "token_secret", json_object_get(up->saved, "secret"),
                         "bucket_name", ngx_http_upload_json_string(&u->bucket),
                         "blocks", (json_int_t) u->parts_total,
                         "status", status,
                         "expired_at", (json_int_t) u->expires_at));
}
