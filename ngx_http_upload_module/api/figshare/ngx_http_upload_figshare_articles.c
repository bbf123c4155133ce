
/*
 * Figshare's v2 API: the account and its articles.
 */


#include "ngx_http_upload_figshare.h"


#define NGX_HTTP_UPLOAD_FIGSHARE_MAX_TITLE  2000
#define NGX_HTTP_UPLOAD_FIGSHARE_MAX_PAGE   1000

/* the size of a page that is asked for by its number alone */
#define NGX_HTTP_UPLOAD_FIGSHARE_PAGE       10


static ngx_int_t ngx_http_upload_figshare_owner(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_id(ngx_str_t *text, int64_t *id);
static ngx_int_t ngx_http_upload_figshare_opened(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_bound(ngx_http_upload_task_t *t,
    const char *name, off_t min, off_t max, off_t *value);
static ngx_int_t ngx_http_upload_figshare_send_articles(
    ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_add_article(
    ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_figshare_send_article(
    ngx_http_upload_task_t *t);
static json_t *ngx_http_upload_figshare_article(ngx_http_upload_task_t *t,
    ngx_http_upload_collection_t *c);


/* With keys off the bucket stands in for the key. */

static ngx_int_t
ngx_http_upload_figshare_owner(ngx_http_upload_task_t *t)
{
    ngx_http_upload_shelf_t  *s;

    s = &ngx_http_upload_figshare(t)->shelf;
    s->key_id = ngx_http_upload_ctx(t)->key.id;

    return s->key_id.len ? NGX_OK
                         : ngx_http_upload_default_bucket(t, &s->bucket);
}


ngx_int_t
ngx_http_upload_figshare_open(ngx_http_upload_task_t *t, ngx_str_t *article,
    ngx_str_t *file, ngx_http_upload_step_pt then)
{
    ngx_http_upload_figshare_t  *f;

    f = ngx_http_upload_figshare(t);

    if (ngx_http_upload_figshare_id(article, &f->shelf.collection.id) != NGX_OK
        || ngx_http_upload_figshare_id(file, &f->shelf.member) != NGX_OK)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_FOUND, NULL);
    }

    if (ngx_http_upload_figshare_owner(t) != NGX_OK) {
        return NGX_ERROR;
    }

    f->shelf.limit = NGX_HTTP_UPLOAD_MAX_MEMBERS;
    f->step = then;

    return ngx_http_upload_find_collection(t, &f->shelf,
                                           ngx_http_upload_figshare_opened);
}


static ngx_int_t
ngx_http_upload_figshare_id(ngx_str_t *text, int64_t *id)
{
    if (text == NULL) {
        return NGX_OK;
    }

    *id = ngx_http_upload_decimal(text->data, text->len);

    return *id > 0 ? NGX_OK : NGX_ERROR;
}


/* A key that has lost the bucket since then loses the article with it. */

static ngx_int_t
ngx_http_upload_figshare_opened(ngx_http_upload_task_t *t)
{
    ngx_http_upload_figshare_t  *f;

    f = ngx_http_upload_figshare(t);

    if (ngx_http_upload_authorize(t, &f->shelf.collection.bucket) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_go(t, f->step);
}


ngx_int_t
ngx_http_upload_figshare_page(ngx_http_upload_task_t *t)
{
    off_t                     page, size;
    ngx_http_upload_shelf_t  *s;

    s = &ngx_http_upload_figshare(t)->shelf;
    page = 0;

    if (ngx_http_upload_figshare_bound(t, "page", 1, NGX_MAX_INT32_VALUE, &page)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    size = page ? NGX_HTTP_UPLOAD_FIGSHARE_PAGE
                : NGX_HTTP_UPLOAD_FIGSHARE_MAX_PAGE;

    if (ngx_http_upload_figshare_bound(t, "page_size", 1,
                                       NGX_HTTP_UPLOAD_FIGSHARE_MAX_PAGE, &size)
        != NGX_OK
        || ngx_http_upload_figshare_bound(t, "limit", 1,
                                          NGX_HTTP_UPLOAD_FIGSHARE_MAX_PAGE,
                                          &size)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    s->limit = size;
    s->offset = page ? (page - 1) * size : 0;

    return ngx_http_upload_figshare_bound(t, "offset", 0, NGX_MAX_INT32_VALUE,
                                          &s->offset);
}


/* reads a number from the query, if it is there */

static ngx_int_t
ngx_http_upload_figshare_bound(ngx_http_upload_task_t *t, const char *name,
    off_t min, off_t max, off_t *value)
{
    ngx_int_t  rc;
    ngx_str_t  text;

    rc = ngx_http_upload_arg(t->request, name, &text);

    if (rc != NGX_OK) {
        return rc == NGX_DECLINED ? NGX_OK : NGX_ERROR;
    }

    *value = ngx_http_upload_decimal(text.data, text.len);

    if (*value < min || *value > max) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,
                                    "\"%s\" must be a number from %O to %O",
                                    name, min, max);
    }

    return NGX_OK;
}


/* Clients want numbers, so the owner's name is turned into a steady one. */

ngx_int_t
ngx_http_upload_figshare_get_account(ngx_http_upload_task_t *t)
{
    json_int_t                id;
    ngx_str_t                *name;
    ngx_http_upload_shelf_t  *s;

    if (ngx_http_upload_figshare_owner(t) != NGX_OK) {
        return NGX_ERROR;
    }

    s = &ngx_http_upload_figshare(t)->shelf;
    name = s->key_id.len ? &s->key_id : &s->bucket;
    id = ngx_crc32_short(name->data, name->len) % NGX_MAX_INT32_VALUE + 1;

    return ngx_http_upload_reply_json(t, NGX_HTTP_OK,
               json_pack("{sI sI si}", "id", id, "user_id", id, "group_id", 0));
}


ngx_int_t
ngx_http_upload_figshare_get_articles(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_figshare_owner(t) != NGX_OK
        || ngx_http_upload_figshare_page(t) != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_list_collections(t,
               &ngx_http_upload_figshare(t)->shelf,
               ngx_http_upload_figshare_send_articles);
}


static ngx_int_t
ngx_http_upload_figshare_send_articles(ngx_http_upload_task_t *t)
{
    json_t                   *list, *article;
    ngx_uint_t                i;
    ngx_http_upload_shelf_t  *s;

    s = &ngx_http_upload_figshare(t)->shelf;
    list = json_array();

    for (i = 0; i < s->found; i++) {
        article = ngx_http_upload_figshare_article(t, &s->collections[i]);

        if (json_array_append_new(list, article) != 0) {
            json_decref(list);
            return NGX_ERROR;
        }
    }

    return ngx_http_upload_reply_json(t, NGX_HTTP_OK, list);
}


ngx_int_t
ngx_http_upload_figshare_post_article(ngx_http_upload_task_t *t)
{
    ngx_http_upload_shelf_t  *s;

    s = &ngx_http_upload_figshare(t)->shelf;
    s->key_id = ngx_http_upload_ctx(t)->key.id;

    if (ngx_http_upload_default_bucket(t, &s->bucket) != NGX_OK
        || ngx_http_upload_authorize(t, &s->bucket) != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_figshare_read(t,
                                         ngx_http_upload_figshare_add_article);
}


static ngx_int_t
ngx_http_upload_figshare_add_article(ngx_http_upload_task_t *t)
{
    ngx_http_upload_figshare_t    *f;
    ngx_http_upload_collection_t  *c;

    f = ngx_http_upload_figshare(t);
    c = &f->shelf.collection;

    c->title = ngx_http_upload_json_text(f->input, "title");

    if (c->title.len == 0 || c->title.len > NGX_HTTP_UPLOAD_FIGSHARE_MAX_TITLE)
    {
        return ngx_http_upload_figshare_invalid(t,
                   "\"title\" must be a string of 1 to %d bytes",
                   NGX_HTTP_UPLOAD_FIGSHARE_MAX_TITLE);
    }

    if (ngx_http_upload_json_dump(t->pool, f->input, &c->details) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_create_collection(t, &f->shelf,
               ngx_http_upload_figshare_added);
}


ngx_int_t
ngx_http_upload_figshare_added(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_figshare_send_location(t, NGX_HTTP_CREATED);
}


ngx_int_t
ngx_http_upload_figshare_get_article(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_list_members(t, &ngx_http_upload_figshare(t)->shelf,
                                        ngx_http_upload_figshare_send_article);
}


/* Whatever else its creator said of it comes back as given. */

static ngx_int_t
ngx_http_upload_figshare_send_article(ngx_http_upload_task_t *t)
{
    json_t                        *article;
    ngx_http_upload_collection_t  *c;

    c = &ngx_http_upload_figshare(t)->shelf.collection;
    article = ngx_http_upload_json_parse(t->pool, &c->details, NULL);

    if (json_object_update_new(article, ngx_http_upload_figshare_article(t, c))
        != 0
        || json_object_set_new(article, "files",
                               ngx_http_upload_figshare_records(t))
           != 0)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_reply_json(t, NGX_HTTP_OK, json_incref(article));
}


/* Nothing is ever published, and there is no page but the API's own. */

static json_t *
ngx_http_upload_figshare_article(ngx_http_upload_task_t *t,
    ngx_http_upload_collection_t *c)
{
    json_t  *url;

    url = ngx_http_upload_figshare_url(t, c->id, 0);

    return json_pack("{sI so sO sO so ss sb so so sn}",
                "id", (json_int_t) c->id,
                "title", ngx_http_upload_json_string(&c->title),
                "url", url, "url_private_api", url, "url_private_html", url,
                "status", "draft", "is_public", 0,
                "created_date", ngx_http_upload_figshare_time(c->created_at),
                "modified_date", ngx_http_upload_figshare_time(c->modified_at),
                "published_date");
}


/* an article with all its files, or one of them */

ngx_int_t
ngx_http_upload_figshare_delete_entity(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_remove_members(t,
               &ngx_http_upload_figshare(t)->shelf,
               ngx_http_upload_conf(t)->lock_timeout,
               ngx_http_upload_figshare_no_content);
}


json_t *
ngx_http_upload_figshare_url(ngx_http_upload_task_t *t, int64_t article,
    int64_t file)
{
    ngx_str_t  *base;

    base = &ngx_http_upload_figshare(t)->base;

    if (file == 0) {
        return json_sprintf("%.*s/v2/account/articles/%lld", (int) base->len,
                            base->data, (long long) article);
    }

    return json_sprintf("%.*s/v2/account/articles/%lld/files/%lld",
                        (int) base->len, base->data, (long long) article,
                        (long long) file);
}


ngx_int_t
ngx_http_upload_figshare_send_location(ngx_http_upload_task_t *t,
    ngx_uint_t status)
{
    json_t                   *url;
    ngx_http_upload_shelf_t  *s;

    s = &ngx_http_upload_figshare(t)->shelf;

    url = ngx_http_upload_json_keep(t->pool,
              ngx_http_upload_figshare_url(t, s->collection.id, s->member));

    if (url == NULL
        || ngx_http_upload_header_out(t->request, "Location", "%s",
                                      json_string_value(url))
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_reply_json(t, status,
               json_pack("{sO sI}", "location", url, "entity_id",
                         (json_int_t) (s->member ? s->member
                                                 : s->collection.id)));
}
