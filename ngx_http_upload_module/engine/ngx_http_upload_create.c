
/*
 * Creating an upload: its limits, its identity, its shape, and its multipart
 * upload in the store.
 */


#include "ngx_http_upload_engine.h"
#include "ngx_http_upload_text.h"

#include <openssl/rand.h>


#define NGX_HTTP_UPLOAD_ID_PREFIX  "upl_"
#define NGX_HTTP_UPLOAD_ID_BYTES   16
#define NGX_HTTP_UPLOAD_ID_LEN     (4 + 2 * NGX_HTTP_UPLOAD_ID_BYTES)

/* some stores keep a key's last segment as a file's name */
#define NGX_HTTP_UPLOAD_LABEL_MAX  255


/* what follows from a spec; numbers are -1 where there is none */

typedef struct {
    ngx_http_upload_spec_t  *spec;

    off_t                    part_size;
    off_t                    parts_total;
    off_t                    cell_size;
    off_t                    max_size;
    ngx_uint_t               multipart;     /* one is created right away */

    u_char                   token[2 * NGX_HTTP_UPLOAD_ID_BYTES];

    /* the ID, and after it a slash and the label */
    u_char                   path[NGX_HTTP_UPLOAD_ID_LEN + 1
                                  + NGX_HTTP_UPLOAD_LABEL_MAX];
    size_t                   path_len;
} ngx_http_upload_draft_t;


static ngx_int_t ngx_http_upload_create_recorded(ngx_http_upload_task_t *t);


size_t
ngx_http_upload_name_room(ngx_http_upload_task_t *t, ngx_str_t *bucket)
{
    size_t  used;

    used = t->ref.store->prefix.len + bucket->len + 1;

    return NGX_HTTP_UPLOAD_STORE_KEY_MAX
           - ngx_min(used, NGX_HTTP_UPLOAD_STORE_KEY_MAX);
}


ngx_int_t
ngx_http_upload_check_name(ngx_http_upload_task_t *t, ngx_str_t *bucket,
    ngx_str_t *name)
{
    u_char       id[NGX_HTTP_UPLOAD_ID_BYTES];
    const char  *reason;

    reason = ngx_http_upload_name_check(name->data, name->len);

    if (reason) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_NAME,
                                    "the name %s", reason);
    }

    if (name->len > ngx_http_upload_name_room(t, bucket)) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_NAME,
                                    "the name is over %uz bytes",
                                    ngx_http_upload_name_room(t, bucket));
    }

    if (name->len > NGX_HTTP_UPLOAD_ID_LEN
        && name->data[NGX_HTTP_UPLOAD_ID_LEN] == '/'
        && ngx_strncmp(name->data, NGX_HTTP_UPLOAD_ID_PREFIX, 4) == 0
        && ngx_http_upload_hex_decode(id, sizeof(id), name->data + 4,
                                      2 * sizeof(id))
           == NGX_OK)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_FORBIDDEN,
                                    "a folder named after an upload's ID "
                                    "cannot be written to");
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_check_spec(ngx_http_upload_task_t *t,
    ngx_http_upload_spec_t *spec)
{
    ngx_str_t  *name;

    name = &spec->name;

    if (spec->named) {
        if (ngx_http_upload_check_name(t, &spec->bucket, name) != NGX_OK) {
            return NGX_ERROR;
        }

    } else if (name->len > NGX_HTTP_UPLOAD_MAX_NAME
               || !ngx_http_upload_utf8_valid(name->data, name->len)
               || (name->len && memchr(name->data, '\0', name->len)))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_NAME,
                                    "the name must be UTF-8 of at most %d "
                                    "bytes, without NUL",
                                    NGX_HTTP_UPLOAD_MAX_NAME);
    }

    if (spec->size > spec->max_size) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_TOO_LARGE,
                                    "the upload is over the limit of %O bytes",
                                    spec->max_size);
    }

    if (spec->size > NGX_HTTP_UPLOAD_MAX_CELL * NGX_HTTP_UPLOAD_MAX_CELLS
        || spec->parts_total > NGX_HTTP_UPLOAD_MAX_PARTS)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_TOO_LARGE,
                                    "the upload needs more than %d parts",
                                    NGX_HTTP_UPLOAD_MAX_PARTS);
    }

    return ngx_http_upload_check_type(t, &spec->content_type);
}


static void
ngx_http_upload_draft_shape(ngx_http_upload_draft_t *d)
{
    ngx_http_upload_spec_t  *spec = d->spec;

    off_t  size, wanted;

    size = ngx_max(spec->size, 0);
    wanted = spec->part_size;

    d->part_size = wanted;
    d->parts_total = -1;
    d->cell_size = -1;
    d->max_size = spec->max_size;

    switch (spec->layout) {

    case NGX_HTTP_UPLOAD_GRID:
        d->part_size = ngx_http_upload_plan_part_size(size, wanted);
        d->parts_total = (size + d->part_size - 1) / d->part_size;

        /* parts too small for the store are staged, and packed at the end */

        if (d->part_size >= NGX_HTTP_UPLOAD_MIN_CELL || d->parts_total <= 1) {
            d->cell_size = d->part_size;
            d->multipart = (d->parts_total > 1);
        }

        break;

    case NGX_HTTP_UPLOAD_STREAM:
        wanted = ngx_max(wanted, NGX_HTTP_UPLOAD_MIN_CELL);

        d->part_size = ngx_http_upload_plan_part_size(size, wanted);
        d->cell_size = d->part_size;
        d->multipart = !spec->partial
                       && (spec->size == -1 || size > d->cell_size);

        if (spec->size == -1) {
            d->max_size = ngx_min(d->max_size,
                                  d->cell_size * NGX_HTTP_UPLOAD_MAX_CELLS);
        }

        break;

    case NGX_HTTP_UPLOAD_NUMBERED:
        d->multipart = 1;
        break;

    default: /* NGX_HTTP_UPLOAD_PACKED */
        d->parts_total = spec->parts_total;
    }
}


static ngx_int_t
ngx_http_upload_draft_names(ngx_http_upload_task_t *t,
    ngx_http_upload_draft_t *d)
{
    ngx_http_upload_spec_t  *spec = d->spec;

    u_char  *p, random[2][NGX_HTTP_UPLOAD_ID_BYTES];
    size_t   room;

    if (RAND_bytes((u_char *) random, sizeof(random)) != 1) {
        ngx_log_error(NGX_LOG_ALERT, t->log, 0, "RAND_bytes() failed");
        return NGX_ERROR;
    }

    ngx_http_upload_hex_encode(d->token, random[0], sizeof(random[0]));

    p = ngx_cpymem(d->path, NGX_HTTP_UPLOAD_ID_PREFIX, 4);
    p = ngx_http_upload_hex_encode(p, random[1], sizeof(random[1]));
    *p++ = '/';

    room = ngx_http_upload_name_room(t, &spec->bucket);

    if (room <= NGX_HTTP_UPLOAD_ID_LEN + 1) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_NAME,
                                    "the storage's prefix leaves no room "
                                    "for a name");
    }

    room = ngx_min(room - NGX_HTTP_UPLOAD_ID_LEN - 1,
                   NGX_HTTP_UPLOAD_LABEL_MAX);

    p += ngx_http_upload_label_safe(p, room, spec->name.data, spec->name.len);
    d->path_len = p - d->path;

    return NGX_OK;
}


static json_t *
ngx_http_upload_json_number(off_t n)
{
    return (n < 0) ? json_null() : json_integer(n);
}


/* the first argument of upload.create_upload() */

static json_t *
ngx_http_upload_draft_json(ngx_http_upload_task_t *t,
    ngx_http_upload_draft_t *d)
{
    ngx_http_upload_spec_t  *spec = d->spec;

    u_char                    hex[2 + 32];
    ngx_str_t                 md5, path, name, key_id, type, webhook;
    ngx_http_upload_store_t  *store;

    store = t->ref.store;

    ngx_str_null(&md5);
    ngx_str_null(&type);
    ngx_str_null(&webhook);
    ngx_str_set(&name, "");
    ngx_str_set(&key_id, "");

    if (spec->md5) {
        md5.data = hex;
        md5.len = ngx_sprintf(hex, "\\x%*xs", (size_t) 16, spec->md5) - hex;
    }

    path.data = d->path;
    path.len = d->path_len;

#define text(s)       ngx_http_upload_json_string(s)
#define either(s, d)  ngx_http_upload_json_string((s)->len ? (s) : (d))

    return json_pack(
        "{s:s%, s:s%, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:s,"
        " s:b, s:b, s:b, s:b, s:b, s:o, s:I, s:I, s:o, s:o, s:o, s:o, s:O?,"
        " s:o, s:I, s:I, s:I, s:i, s:b, s:b}",
        "public_id", d->path, (size_t) NGX_HTTP_UPLOAD_ID_LEN,
        "token", d->token, sizeof(d->token),
        "api", text(&t->ref.api),
        "key_id", either(&spec->key_id, &key_id),
        "storage", text(&store->name),
        "bucket", text(&spec->bucket),
        "name", either(&spec->name, &name),
        "path", text(spec->named ? &spec->name : &path),
        "store_url", text(&store->url),
        "store_bucket", text(&store->bucket),
        "store_prefix", either(&store->prefix, &name),
        "layout", ngx_http_upload_layouts[spec->layout],
        "named", (int) spec->named,
        "oneshot", (int) spec->oneshot,
        "partial", (int) spec->partial,
        "digest", spec->digest || spec->md5,
        "verify", (int) spec->verify,
        "size", ngx_http_upload_json_number(spec->size),
        "max_size", (json_int_t) d->max_size,
        "part_size", (json_int_t) d->part_size,
        "parts_total", ngx_http_upload_json_number(d->parts_total),
        "cell_size", ngx_http_upload_json_number(d->cell_size),
        "md5", text(&md5),
        "content_type", either(&spec->content_type, &type),
        "options", spec->options,
        "webhook", either(&spec->webhook, &webhook),
        "lifetime_ms", (json_int_t) spec->expires * 1000,
        "lock_ms", (json_int_t) spec->lock_timeout,
        "max_open", (json_int_t) spec->max_open,
        "creates", (int) d->multipart,
        "supersede", (int) spec->supersede,
        "resume", (int) spec->resume);

#undef text
#undef either
}


static ngx_int_t
ngx_http_upload_dump_limited(ngx_http_upload_task_t *t, json_t *value,
    ngx_str_t *text)
{
    ngx_str_null(text);

    if (value && ngx_http_upload_json_dump(t->pool, value, text) != NGX_OK) {
        return NGX_ERROR;
    }

    if (text->len > NGX_HTTP_UPLOAD_MAX_METADATA) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_METADATA,
                                    "the metadata is over %d bytes",
                                    NGX_HTTP_UPLOAD_MAX_METADATA);
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_create_begin(ngx_http_upload_task_t *t)
{
    ngx_http_upload_draft_t  *d = t->data;

    json_t                   *json;
    ngx_str_t                 columns, headers, metadata, options;
    ngx_http_upload_spec_t   *spec;
    ngx_http_upload_query_t  *q;

    spec = d->spec;

    if (ngx_http_upload_check_spec(t, spec) != NGX_OK
        || ngx_http_upload_draft_names(t, d) != NGX_OK
        || ngx_http_upload_dump_limited(t, spec->headers, &headers) != NGX_OK
        || ngx_http_upload_dump_limited(t, spec->metadata, &metadata) != NGX_OK
        || ngx_http_upload_dump_limited(t, spec->options, &options) != NGX_OK)
    {
        return NGX_ERROR;
    }

    ngx_http_upload_draft_shape(d);

    json = ngx_http_upload_json_keep(t->pool, ngx_http_upload_draft_json(t, d));

    if (ngx_http_upload_json_dump(t->pool, json, &columns) != NGX_OK) {
        return NGX_ERROR;
    }

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_create_upload);
    ngx_http_upload_query_text(q, &columns);
    ngx_http_upload_query_text(q, &headers);
    ngx_http_upload_query_text(q, &metadata);

    return ngx_http_upload_ask_upload(t, ngx_http_upload_create_recorded);
}


static ngx_int_t
ngx_http_upload_withdraw(ngx_http_upload_task_t *t)
{
    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_withdraw);
    ngx_http_upload_query_int(q, t->upload.id);

    /* whether the store is known to have created nothing */
    ngx_http_upload_query_bool(q, t->op && !t->op->uncertain
                               && t->op->outcome != NGX_HTTP_UPLOAD_OUTCOME_OK);

    return ngx_http_upload_ask(t, NULL);
}


static ngx_int_t
ngx_http_upload_create_failed(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_unwind(t, ngx_http_upload_withdraw);
}


static ngx_int_t
ngx_http_upload_create_recorded(ngx_http_upload_task_t *t)
{
    ngx_http_upload_draft_t  *d = t->data;

    t->ref.token = t->upload.token;

    if (!d->multipart) {
        ngx_http_upload_follow_up(t);
        return NGX_OK;
    }

    ngx_http_upload_catch(t, ngx_http_upload_create_failed);

    return ngx_http_upload_create_multipart(t, NULL);
}


ngx_int_t
ngx_http_upload_create(ngx_http_upload_task_t *t, ngx_http_upload_spec_t *spec,
    ngx_http_upload_step_pt then)
{
    ngx_http_upload_draft_t  *d;

    d = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_draft_t));
    if (d == NULL) {
        return NGX_ERROR;
    }

    d->spec = spec;

    return ngx_http_upload_run(t, ngx_http_upload_create_begin, d, then);
}


static ngx_int_t
ngx_http_upload_multipart_created(ngx_http_upload_task_t *t)
{
    ngx_http_upload_query_t  *q;

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_set_multipart);
    ngx_http_upload_query_int(q, t->upload.id);
    ngx_http_upload_query_text(q, &t->op->upload_id);
    ngx_http_upload_query_bool(q, !t->op->uncertain);

    return ngx_http_upload_ask_upload(t, NULL);
}


static ngx_int_t
ngx_http_upload_multipart_begin(ngx_http_upload_task_t *t)
{
    ngx_http_upload_op_args_t  args;

    ngx_memzero(&args, sizeof(ngx_http_upload_op_args_t));

    args.type = NGX_HTTP_UPLOAD_OP_CREATE;
    args.key = t->upload.key;

    args.headers = ngx_http_upload_object_headers(t->pool, &t->upload, 0);
    if (args.headers == NULL) {
        return NGX_ERROR;
    }

    return ngx_http_upload_perform(t, &args, ngx_http_upload_multipart_created);
}


ngx_int_t
ngx_http_upload_create_multipart(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then)
{
    return ngx_http_upload_run(t, ngx_http_upload_multipart_begin, NULL, then);
}
