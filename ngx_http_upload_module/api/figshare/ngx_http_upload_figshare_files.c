
/*
 * Figshare's v2 API: an article's files.
 */


#include "ngx_http_upload_download.h"
#include "ngx_http_upload_figshare.h"


/* how long the closing POST waits for the check; clients poll after that */
#define NGX_HTTP_UPLOAD_FIGSHARE_PATIENCE  20000


static ngx_int_t ngx_http_upload_figshare_send_files(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_add_file(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_enrol(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_send_file(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_judge(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_await(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_refused(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_send_bytes(ngx_http_upload_task_t *t);
static json_t *ngx_http_upload_figshare_record(ngx_http_upload_task_t *t,
    ngx_http_upload_member_t *m);
static json_t *ngx_http_upload_figshare_text(ngx_str_t *text);


static const char *const  ngx_http_upload_figshare_file_states[] = {
    [NGX_HTTP_UPLOAD_OPEN] = "created",
    [NGX_HTTP_UPLOAD_FINISHING] = "ic_checking",
    [NGX_HTTP_UPLOAD_COMPLETED] = "available",
    [NGX_HTTP_UPLOAD_ABORTED] = "aborted"
};


ngx_int_t
ngx_http_upload_figshare_get_files(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_figshare_page(t) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_list_members(t, &ngx_http_upload_figshare(t)->shelf,
                                        ngx_http_upload_figshare_send_files);
}


static ngx_int_t
ngx_http_upload_figshare_send_files(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_reply_json(t, NGX_HTTP_OK,
                                      ngx_http_upload_figshare_records(t));
}


ngx_int_t
ngx_http_upload_figshare_post_file(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_figshare_read(t, ngx_http_upload_figshare_add_file);
}


static ngx_int_t
ngx_http_upload_figshare_add_file(ngx_http_upload_task_t *t)
{
    ngx_http_upload_spec_t  *spec;

    spec = ngx_http_upload_spec(t, NGX_HTTP_UPLOAD_GRID,
               &ngx_http_upload_figshare(t)->shelf.collection.bucket);

    if (spec == NULL || ngx_http_upload_figshare_describe(t, spec) != NGX_OK) {
        return NGX_ERROR;
    }

    /* a client that gives no MD5 may compare "computed_md5" with its own */
    spec->digest = 1;

    return ngx_http_upload_create(t, spec, ngx_http_upload_figshare_enrol);
}


static ngx_int_t
ngx_http_upload_figshare_enrol(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_add_member(t, &ngx_http_upload_figshare(t)->shelf,
                                      ngx_http_upload_figshare_added);
}


ngx_int_t
ngx_http_upload_figshare_get_file(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_list_members(t, &ngx_http_upload_figshare(t)->shelf,
                                        ngx_http_upload_figshare_send_file);
}


static ngx_int_t
ngx_http_upload_figshare_send_file(ngx_http_upload_task_t *t)
{
    ngx_http_upload_member_t  *m;

    m = ngx_http_upload_figshare(t)->shelf.members;

    return ngx_http_upload_reply_json(t, NGX_HTTP_OK,
                                      ngx_http_upload_figshare_record(t, m));
}


/*
 * The last part has set off finishing already, so this only waits for it.  A
 * failed check is accepted too: clients learn of it from the record.
 */

ngx_int_t
ngx_http_upload_figshare_complete(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_list_members(t, &ngx_http_upload_figshare(t)->shelf,
                                        ngx_http_upload_figshare_judge);
}


static ngx_int_t
ngx_http_upload_figshare_judge(ngx_http_upload_task_t *t)
{
    ngx_http_upload_member_t  *m;

    m = ngx_http_upload_figshare(t)->shelf.members;

    if (m->state == NGX_HTTP_UPLOAD_OPEN) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_MISSING_PARTS, NULL);
    }

    if (m->state == NGX_HTTP_UPLOAD_ABORTED && !m->failed) {
        return ngx_http_upload_refuse(t, NGX_HTTP_UPLOAD_E_ABORTED,
                                      NGX_HTTP_BAD_REQUEST, NULL, NULL);
    }

    /* t->ref has a token once this has waited */

    if (m->state != NGX_HTTP_UPLOAD_FINISHING || t->ref.token.len) {
        return ngx_http_upload_figshare_send_location(t, NGX_HTTP_ACCEPTED);
    }

    t->ref.token = m->token;

    return ngx_http_upload_look_up(t, ngx_http_upload_figshare_await);
}


static ngx_int_t
ngx_http_upload_figshare_await(ngx_http_upload_task_t *t)
{
    ngx_http_upload_catch(t, ngx_http_upload_figshare_refused);

    return ngx_http_upload_await(t, NGX_HTTP_UPLOAD_FIGSHARE_PATIENCE,
                                 ngx_http_upload_figshare_complete);
}


/* An outage is passed on; any other outcome is in the record. */

static ngx_int_t
ngx_http_upload_figshare_refused(ngx_http_upload_task_t *t)
{
    if (t->upload.state == NGX_HTTP_UPLOAD_FINISHING) {
        return NGX_ERROR;
    }

    return ngx_http_upload_go(t, ngx_http_upload_figshare_complete);
}


ngx_int_t
ngx_http_upload_figshare_download(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_list_members(t, &ngx_http_upload_figshare(t)->shelf,
                                        ngx_http_upload_figshare_send_bytes);
}


static ngx_int_t
ngx_http_upload_figshare_send_bytes(ngx_http_upload_task_t *t)
{
    ngx_http_upload_shelf_t     *s;
    ngx_http_upload_download_t  *d;

    s = &ngx_http_upload_figshare(t)->shelf;

    d = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_download_t));
    if (d == NULL) {
        return NGX_ERROR;
    }

    d->reader.object.bucket = s->collection.bucket;
    d->reader.object.name = s->members->path;
    d->filename = s->members->name;

    return ngx_http_upload_download(t, d);
}


json_t *
ngx_http_upload_figshare_records(ngx_http_upload_task_t *t)
{
    json_t                   *list, *record;
    ngx_uint_t                i;
    ngx_http_upload_shelf_t  *s;

    s = &ngx_http_upload_figshare(t)->shelf;
    list = json_array();

    for (i = 0; i < s->found; i++) {
        record = ngx_http_upload_figshare_record(t, &s->members[i]);

        if (json_array_append_new(list, record) != 0) {
            json_decref(list);
            return NULL;
        }
    }

    return list;
}


static json_t *
ngx_http_upload_figshare_record(ngx_http_upload_task_t *t,
    ngx_http_upload_member_t *m)
{
    json_t     *upload_url;
    ngx_str_t  *base;

    base = &ngx_http_upload_figshare(t)->base;

    upload_url = m->token.len
                 ? json_sprintf("%.*s/upload/%.*s", (int) base->len, base->data,
                                (int) m->token.len, m->token.data)
                 : json_string("");

    return json_pack("{sI so sI ss so so so so so so sb sb ss ss}",
        "id", (json_int_t) m->id,
        "name", ngx_http_upload_figshare_text(&m->name),
        "size", (json_int_t) m->size,
        "status", m->failed ? "ic_failure"
                            : ngx_http_upload_figshare_file_states[m->state],
        "upload_url", upload_url,
        "upload_token", ngx_http_upload_figshare_text(&m->token),
        "supplied_md5", ngx_http_upload_figshare_text(&m->md5),
        "computed_md5", ngx_http_upload_figshare_text(&m->computed_md5),
        "mimetype", ngx_http_upload_figshare_text(&m->content_type),
        "download_url", json_sprintf("%.*s/v2/file/download/%lld",
                                     (int) base->len, base->data,
                                     (long long) m->id),
        "is_link_only", 0,
        "is_attached_to_public_version", 0,
        "viewer_type", "",
        "preview_state", "preview_not_available");
}


/* In a record, what is absent is the empty string. */

static json_t *
ngx_http_upload_figshare_text(ngx_str_t *text)
{
    return text->len ? ngx_http_upload_json_string(text) : json_string("");
}
