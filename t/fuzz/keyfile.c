
/*
 * The keys file: a key that is accepted is usable, and reads the same when
 * it is written out again.
 */


#include "fuzz.h"
#include "ngx_http_upload_keyfile.h"
#include "ngx_http_upload_text.h"


static char *
print(const ngx_http_upload_keyfile_entry_t *key)
{
    char  *line;

    fuzz_assert(asprintf(&line, "%.*s\t%.*s %.*s%s%.*s\r\n",
                         (int) key->id.len, key->id.data,
                         (int) key->secret.len, key->secret.data,
                         (int) key->buckets.len, key->buckets.data,
                         key->apis.len ? " apis=" : "", (int) key->apis.len,
                         key->apis.len ? (char *) key->apis.data : "")
                > 0);

    return line;
}


static void
check(const ngx_http_upload_keyfile_entry_t *key)
{
    char                             *first, *second;
    ngx_str_t                         rest, bucket;
    ngx_http_upload_lines_t           lines;
    ngx_http_upload_keyfile_entry_t   again;

    for (rest = key->buckets; rest.len; /* void */ ) {
        (void) ngx_http_upload_split(&rest, ',', &bucket);
        fuzz_assert(ngx_http_upload_keyfile_covers(&key->buckets, &bucket));
    }

    first = print(key);

    ngx_http_upload_lines_init(&lines, (u_char *) first, strlen(first));
    fuzz_assert(ngx_http_upload_keyfile_next(&lines, &again) == NGX_OK);

    second = print(&again);
    fuzz_assert(strcmp(first, second) == 0);

    free(first);
    free(second);
}


int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    ngx_int_t                        rc;
    ngx_http_upload_lines_t          lines;
    ngx_http_upload_keyfile_entry_t  key;

    ngx_http_upload_lines_init(&lines, (u_char *) data, size);

    while ((rc = ngx_http_upload_keyfile_next(&lines, &key)) == NGX_OK) {
        check(&key);
    }

    fuzz_assert(rc == NGX_DONE || (lines.reason && lines.number));

    return 0;
}
