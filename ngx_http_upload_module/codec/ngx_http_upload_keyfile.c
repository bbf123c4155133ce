
/*
 * The keys file.  No reason quotes the line, which holds a secret.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_keyfile.h"
#include "ngx_http_upload_text.h"


typedef ngx_uint_t (*ngx_http_upload_keyfile_check_pt)(const ngx_str_t *item);


static const char *ngx_http_upload_keyfile_parse(ngx_str_t *line,
    ngx_http_upload_keyfile_entry_t *entry);
static const char *ngx_http_upload_keyfile_options(ngx_str_t *line,
    ngx_http_upload_keyfile_entry_t *entry);
static ngx_uint_t ngx_http_upload_keyfile_all(const ngx_str_t *list,
    ngx_http_upload_keyfile_check_pt check);
static ngx_uint_t ngx_http_upload_keyfile_printable(const ngx_str_t *s);
static ngx_uint_t ngx_http_upload_keyfile_pattern(const ngx_str_t *item);
static ngx_uint_t ngx_http_upload_keyfile_api(const ngx_str_t *item);


ngx_int_t
ngx_http_upload_keyfile_next(ngx_http_upload_lines_t *lines,
    ngx_http_upload_keyfile_entry_t *entry)
{
    ngx_int_t  rc;
    ngx_str_t  line;

    rc = ngx_http_upload_lines_next(lines, &line);

    if (rc != NGX_OK) {
        return rc;
    }

    ngx_memzero(entry, sizeof(ngx_http_upload_keyfile_entry_t));

    lines->reason = ngx_http_upload_keyfile_parse(&line, entry);

    return lines->reason ? NGX_ERROR : NGX_OK;
}


ngx_uint_t
ngx_http_upload_keyfile_covers(const ngx_str_t *buckets,
    const ngx_str_t *bucket)
{
    size_t     len;
    ngx_str_t  rest, pattern;

    rest = *buckets;

    while (rest.len && bucket->len) {
        (void) ngx_http_upload_split(&rest, ',', &pattern);

        len = bucket->len;

        if (pattern.len && pattern.data[pattern.len - 1] == '*') {
            pattern.len--;
            len = ngx_min(len, pattern.len);
        }

        if (len == pattern.len
            && ngx_memcmp(pattern.data, bucket->data, len) == 0)
        {
            return 1;
        }
    }

    return 0;
}


ngx_uint_t
ngx_http_upload_keyfile_allows(const ngx_str_t *apis, const ngx_str_t *api)
{
    /* a name is a pattern with no star */

    return apis->len == 0 || ngx_http_upload_keyfile_covers(apis, api);
}


static const char *
ngx_http_upload_keyfile_parse(ngx_str_t *line,
    ngx_http_upload_keyfile_entry_t *entry)
{
    if (ngx_http_upload_lines_word(line, &entry->id) != NGX_OK
        || ngx_http_upload_lines_word(line, &entry->secret) != NGX_OK
        || ngx_http_upload_lines_word(line, &entry->buckets) != NGX_OK)
    {
        return "a key needs an id, a secret and buckets (\"*\" for all)";
    }

    /* S3 signatures and URLs set an id off with these characters */

    if (entry->id.len > NGX_HTTP_UPLOAD_KEYFILE_ID_MAX
        || !ngx_http_upload_keyfile_printable(&entry->id)
        || memchr(entry->id.data, '/', entry->id.len)
        || memchr(entry->id.data, ':', entry->id.len)
        || memchr(entry->id.data, ',', entry->id.len))
    {
        return "an id is at most " ngx_value(NGX_HTTP_UPLOAD_KEYFILE_ID_MAX)
               " ASCII characters, with no \"/\", \":\" or \",\"";
    }

    if (entry->secret.len > NGX_HTTP_UPLOAD_KEYFILE_SECRET_MAX
        || !ngx_http_upload_keyfile_printable(&entry->secret))
    {
        return "a secret is at most "
               ngx_value(NGX_HTTP_UPLOAD_KEYFILE_SECRET_MAX)
               " ASCII characters";
    }

    if (!ngx_http_upload_keyfile_all(&entry->buckets,
                                     ngx_http_upload_keyfile_pattern))
    {
        return "buckets are separated by commas with no blank, and each "
               "matches [A-Za-z0-9][A-Za-z0-9._-]{0,62} or ends in \"*\"";
    }

    return ngx_http_upload_keyfile_options(line, entry);
}


static const char *
ngx_http_upload_keyfile_options(ngx_str_t *line,
    ngx_http_upload_keyfile_entry_t *entry)
{
    ngx_str_t  word, name;

    while (ngx_http_upload_lines_word(line, &word) == NGX_OK) {

        if (!ngx_http_upload_split(&word, '=', &name)
            || !ngx_http_upload_word_equal(name.data, name.len, "apis"))
        {
            return "only \"apis=\" may follow the buckets, "
                   "and a list takes no blank";
        }

        if (entry->apis.len) {
            return "\"apis=\" is given twice";
        }

        if (!ngx_http_upload_keyfile_all(&word, ngx_http_upload_keyfile_api)) {
            return "\"apis=\" takes lower-case names, "
                   "separated by commas with no blank";
        }

        entry->apis = word;
    }

    return NULL;
}


static ngx_uint_t
ngx_http_upload_keyfile_all(const ngx_str_t *list,
    ngx_http_upload_keyfile_check_pt check)
{
    ngx_str_t   rest, item;
    ngx_uint_t  more;

    rest = *list;

    do {
        more = ngx_http_upload_split(&rest, ',', &item);

        if (item.len == 0 || !check(&item)) {
            return 0;
        }

    } while (more);

    return 1;
}


static ngx_uint_t
ngx_http_upload_keyfile_printable(const ngx_str_t *s)
{
    size_t  i;

    for (i = 0; i < s->len; i++) {
        if (s->data[i] <= ' ' || s->data[i] > '~') {
            return 0;
        }
    }

    return 1;
}


static ngx_uint_t
ngx_http_upload_keyfile_pattern(const ngx_str_t *item)
{
    size_t  len;

    len = item->len - (item->data[item->len - 1] == '*');

    return len == 0 || ngx_http_upload_bucket_valid(item->data, len);
}


static ngx_uint_t
ngx_http_upload_keyfile_api(const ngx_str_t *item)
{
    u_char  ch;
    size_t  i;

    for (i = 0; i < item->len; i++) {
        ch = item->data[i];

        if ((ch < 'a' || ch > 'z') && (ch < '0' || ch > '9')) {
            return 0;
        }
    }

    return 1;
}
