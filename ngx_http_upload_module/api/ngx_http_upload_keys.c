
/*
 * The keys file, and who a request is.
 *
 * A secret is looked up by its SHA-256, so the time that takes tells nothing
 * of any secret.
 */


#include "ngx_http_upload_api.h"
#include "ngx_http_upload_keyfile.h"


#define NGX_HTTP_UPLOAD_KEYS_MAX_SIZE  (4 << 20)
#define NGX_HTTP_UPLOAD_KEY_DIGEST     32


typedef struct {
    /* of the id, or of the secret; first, for comparing */
    u_char                            digest[NGX_HTTP_UPLOAD_KEY_DIGEST];
    ngx_uint_t                        number;   /* in "entries" */
    ngx_uint_t                        line;
} ngx_http_upload_key_index_t;


typedef struct {
    ngx_array_t                       entries;  /* in the file's order */
    ngx_array_t                       by_id;    /* these two are sorted */
    ngx_array_t                       by_secret;
} ngx_http_upload_keys_t;


static void
ngx_http_upload_key_digest(ngx_str_t *text, u_char *digest)
{
    ngx_http_upload_sum_t  sum;

    ngx_http_upload_sum_init(&sum, NGX_HTTP_UPLOAD_SUM_SHA256);
    ngx_http_upload_sum_update(&sum, text->data, text->len);
    (void) ngx_http_upload_sum_final(&sum, digest);
}


static int ngx_libc_cdecl
ngx_http_upload_key_compare(const void *one, const void *two)
{
    return ngx_memcmp(one, two, NGX_HTTP_UPLOAD_KEY_DIGEST);
}


static ngx_int_t
ngx_http_upload_keys_index(ngx_array_t *index, ngx_str_t *text, ngx_uint_t line)
{
    ngx_http_upload_key_index_t  *item;

    item = ngx_array_push(index);
    if (item == NULL) {
        return NGX_ERROR;
    }

    ngx_http_upload_key_digest(text, item->digest);
    item->number = index->nelts - 1;
    item->line = line;

    return NGX_OK;
}


/* returns the line that repeats another's value, or 0 */

static ngx_uint_t
ngx_http_upload_keys_sort(ngx_array_t *index)
{
    ngx_uint_t                    i;
    ngx_http_upload_key_index_t  *item;

    item = index->elts;

    ngx_qsort(item, index->nelts, index->size, ngx_http_upload_key_compare);

    for (i = 1; i < index->nelts; i++) {
        if (ngx_http_upload_key_compare(&item[i - 1], &item[i]) == 0) {
            return ngx_max(item[i - 1].line, item[i].line);
        }
    }

    return 0;
}


static ngx_uint_t
ngx_http_upload_keys_known_apis(ngx_str_t apis)
{
    ngx_str_t  name;

    while (apis.len) {
        (void) ngx_http_upload_split(&apis, ',', &name);

        if (ngx_http_upload_api_find(&name) == NULL) {
            return 0;
        }
    }

    return 1;
}


static ngx_int_t
ngx_http_upload_keys_read(ngx_http_upload_keys_t *keys,
    ngx_http_upload_file_parse_t *fp)
{
    ngx_int_t                         rc;
    ngx_http_upload_lines_t           lines;
    ngx_http_upload_keyfile_entry_t   key, *entry;

    ngx_http_upload_lines_init(&lines, fp->text.data, fp->text.len);

    for ( ;; ) {
        rc = ngx_http_upload_keyfile_next(&lines, &key);

        if (rc == NGX_DONE) {
            return NGX_OK;
        }

        if (rc == NGX_ERROR || !ngx_http_upload_keys_known_apis(key.apis)) {
            fp->line = lines.number;
            fp->error = (rc == NGX_ERROR)
                        ? lines.reason
                        : "\"apis=\" takes figshare, scdi, upyun, s3 and tus";
            return NGX_ERROR;
        }

        entry = ngx_array_push(&keys->entries);

        if (entry == NULL
            || ngx_http_upload_keys_index(&keys->by_id, &key.id, lines.number)
               != NGX_OK
            || ngx_http_upload_keys_index(&keys->by_secret, &key.secret,
                                          lines.number)
               != NGX_OK)
        {
            return NGX_ERROR;
        }

        *entry = key;
    }
}


static void *
ngx_http_upload_keys_parse(ngx_http_upload_file_parse_t *fp)
{
    ngx_http_upload_keys_t  *keys;

    keys = ngx_palloc(fp->pool, sizeof(ngx_http_upload_keys_t));

    if (keys == NULL
        || ngx_array_init(&keys->entries, fp->pool, 8,
                          sizeof(ngx_http_upload_keyfile_entry_t))
           != NGX_OK
        || ngx_array_init(&keys->by_id, fp->pool, 8,
                          sizeof(ngx_http_upload_key_index_t))
           != NGX_OK
        || ngx_array_init(&keys->by_secret, fp->pool, 8,
                          sizeof(ngx_http_upload_key_index_t))
           != NGX_OK
        || ngx_http_upload_keys_read(keys, fp) != NGX_OK)
    {
        return NULL;
    }

    /* an editor that is saving the file has emptied it for a moment */

    if (fp->text.len == 0) {
        fp->error = "the file is empty; to allow no key, leave a comment in it";
        return NULL;
    }

    fp->line = ngx_http_upload_keys_sort(&keys->by_id);

    if (fp->line) {
        fp->error = "an earlier key has the same id";
        return NULL;
    }

    fp->line = ngx_http_upload_keys_sort(&keys->by_secret);

    if (fp->line) {
        fp->error = "an earlier key has the same secret";
        return NULL;
    }

    return keys;
}


ngx_http_upload_file_t *
ngx_http_upload_keys_create(ngx_conf_t *cf, ngx_str_t *name)
{
    return ngx_http_upload_file_create(cf, name, NGX_HTTP_UPLOAD_KEYS_MAX_SIZE,
                                       ngx_http_upload_keys_parse, NULL);
}


static void
ngx_http_upload_key_view(ngx_http_upload_task_t *t,
    ngx_http_upload_keyfile_entry_t *entry, ngx_http_upload_key_t *key)
{
    key->id = entry->id;
    key->secret = entry->secret;
    key->buckets = entry->buckets;
    key->barred = !ngx_http_upload_keyfile_allows(&entry->apis, &t->ref.api);
}


/* the request gets a copy, since the file may be read again meanwhile */

static ngx_int_t
ngx_http_upload_key_take(ngx_http_upload_task_t *t,
    ngx_http_upload_keyfile_entry_t *entry)
{
    ngx_http_upload_key_t  key;

    ngx_http_upload_key_view(t, entry, &key);

    key.id.data = ngx_pstrdup(t->pool, &entry->id);
    key.secret.data = ngx_pstrdup(t->pool, &entry->secret);
    key.buckets.data = ngx_pstrdup(t->pool, &entry->buckets);

    if (key.id.data == NULL || key.secret.data == NULL
        || key.buckets.data == NULL)
    {
        return NGX_ERROR;
    }

    ngx_http_upload_ctx(t)->key = key;

    return NGX_OK;
}


static ngx_http_upload_keyfile_entry_t *
ngx_http_upload_key_search(ngx_http_upload_keys_t *keys, size_t index,
    u_char *digest)
{
    ngx_array_t                  *a;
    ngx_http_upload_key_index_t  *item;

    a = (ngx_array_t *) ((u_char *) keys + index);
    item = bsearch(digest, a->elts, a->nelts, a->size,
                   ngx_http_upload_key_compare);

    if (item == NULL) {
        return NULL;
    }

    return (ngx_http_upload_keyfile_entry_t *) keys->entries.elts
           + item->number;
}


static ngx_int_t
ngx_http_upload_key_find(ngx_http_upload_task_t *t, size_t index,
    ngx_str_t *text)
{
    u_char                            digest[NGX_HTTP_UPLOAD_KEY_DIGEST];
    ngx_http_upload_key_t            *key;
    ngx_http_upload_file_t           *file;
    ngx_http_upload_keyfile_entry_t  *entry;

    file = ngx_http_upload_conf(t)->keys;

    if (file == NULL) {
        key = &ngx_http_upload_ctx(t)->key;
        ngx_str_set(&key->id, "");

        return ngx_http_upload_default_bucket(t, &key->buckets);
    }

    if (text == NULL || text->len == 0) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_UNAUTHORIZED, NULL);
    }

    ngx_http_upload_key_digest(text, digest);

    entry = ngx_http_upload_key_search(ngx_http_upload_file_get(file, t->log),
                                       index, digest);

    /* a key works from the moment that it is added */

    if (entry == NULL) {
        entry = ngx_http_upload_key_search(
                    ngx_http_upload_file_refresh(file, t->log), index, digest);
    }

    if (entry == NULL) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_UNAUTHORIZED, NULL);
    }

    return ngx_http_upload_key_take(t, entry);
}


ngx_int_t
ngx_http_upload_key_by_secret(ngx_http_upload_task_t *t, ngx_str_t *secret)
{
    return ngx_http_upload_key_find(t, offsetof(ngx_http_upload_keys_t,
                                                by_secret), secret);
}


ngx_int_t
ngx_http_upload_key_by_id(ngx_http_upload_task_t *t, ngx_str_t *id)
{
    return ngx_http_upload_key_find(t, offsetof(ngx_http_upload_keys_t, by_id),
                                    id);
}


ngx_int_t
ngx_http_upload_key_by_scheme(ngx_http_upload_task_t *t, const char *scheme)
{
    ngx_str_t         word, secret;
    ngx_table_elt_t  *h;

    h = t->request->headers_in.authorization;

    if (h == NULL) {
        return ngx_http_upload_key_by_secret(t, NULL);
    }

    secret = h->value;

    (void) ngx_http_upload_split(&secret, ' ', &word);
    ngx_http_upload_trim(&secret);

    if (word.len != ngx_strlen(scheme)
        || ngx_strncasecmp(word.data, (u_char *) scheme, word.len) != 0)
    {
        return ngx_http_upload_key_by_secret(t, NULL);
    }

    return ngx_http_upload_key_by_secret(t, &secret);
}


ngx_int_t
ngx_http_upload_key_by_test(ngx_http_upload_task_t *t, ngx_str_t *bucket,
    ngx_int_t (*test)(ngx_http_upload_key_t *key, void *data), void *data)
{
    ngx_uint_t                        i;
    ngx_http_upload_key_t             key;
    ngx_http_upload_keys_t           *keys;
    ngx_http_upload_keyfile_entry_t  *entry;

    /* the test may have effects, so it is not repeated on a fresher file */

    keys = ngx_http_upload_file_refresh(ngx_http_upload_conf(t)->keys, t->log);
    entry = keys->entries.elts;

    for (i = 0; i < keys->entries.nelts; i++) {

        if (!ngx_http_upload_keyfile_covers(&entry[i].buckets, bucket)) {
            continue;
        }

        ngx_http_upload_key_view(t, &entry[i], &key);

        if (test(&key, data) == NGX_OK) {
            return ngx_http_upload_key_take(t, &entry[i]);
        }
    }

    return NGX_DECLINED;
}


ngx_int_t
ngx_http_upload_admit_key(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_ctx(t)->key.barred) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_FORBIDDEN,
                                    "the key is not for this protocol");
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_authorize(ngx_http_upload_task_t *t, ngx_str_t *bucket)
{
    ngx_http_upload_key_t  *key;

    key = &ngx_http_upload_ctx(t)->key;

    if (!ngx_http_upload_bucket_valid(bucket->data, bucket->len)) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BAD_BUCKET, NULL);
    }

    if (ngx_http_upload_admit_key(t) != NGX_OK) {
        return NGX_ERROR;
    }

    if (key->buckets.len == 0
        || !ngx_http_upload_keyfile_covers(&key->buckets, bucket))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_FORBIDDEN,
                                    "the key may not use the bucket \"%V\"",
                                    bucket);
    }

    return NGX_OK;
}
