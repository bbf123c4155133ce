
/*
 * The keys file, and the line reader under it.
 */


#include "tap.h"
#include "ngx_http_upload_keyfile.h"


#define slice(s)  (int) (s).len, (s).data ? (char *) (s).data : ""

#define TWO       "a s x,y-* ;b t#1 * tus,s3;"


static const struct {
    const char  *name;
    ngx_str_t    file;
    const char  *want;      /* the keys, then how an error begins */
} cases[] = {
    { "plain", ngx_string("a s x,y-*\nb t#1 * apis=tus,s3\n"), TWO },
    { "no final newline", ngx_string("a s x,y-*\nb t#1 * apis=tus,s3"), TWO },
    { "CRLF", ngx_string("a s x,y-*\r\nb t#1 * apis=tus,s3\r\n"), TWO },
    { "CR", ngx_string("a s x,y-*\rb t#1 * apis=tus,s3\r"), TWO },
    { "byte-order marks",
      ngx_string("\xef\xbb\xbf" "a s x,y-*\n\xef\xbb\xbf# c\n"
                 "b t#1 * apis=tus,s3"), TWO },
    { "blanks and comments",
      ngx_string("# caf\xe9\n\n \ta\ts \t x,y-* \t\n  #\n"
                 "b t#1 * apis=tus,s3\t# c\n \n"), TWO },
    { "empty", ngx_string(""), "" },
    { "only a mark", ngx_string("\xef\xbb\xbf"), "" },

    { "UTF-16LE", ngx_string("\xff\xfe" "a\0"), "1: the file is in UTF-16" },
    { "UTF-16BE", ngx_string("\xfe\xff\0a"), "1: the file is in UTF-16" },
    { "UTF-16, no mark", ngx_string("#\0 \0"), "1: the file is in UTF-16" },
    { "a zero byte", ngx_string("\na s\0 x"), "2: the line has a control" },
    { "no buckets", ngx_string("#\r\n\r\na s x\r\nb t\r\n"),
      "a s x ;4: a key needs" },
    { "a secret read as a comment", ngx_string("a #s x"), "1: a key needs" },
    { "a slash in an id", ngx_string("a/b s x"), "1: an id is" },
    { "a no-break space", ngx_string("a s\xc2\xa0 x"), "1: a secret is" },
    { "a blank in a list", ngx_string("a s x, y"), "1: buckets are" },
    { "a star inside", ngx_string("a s x*y"), "1: buckets are" },
    { "two stars", ngx_string("a s **"), "1: buckets are" },
    { "a hidden bucket", ngx_string("a s .staging"), "1: buckets are" },
    { "apis for buckets", ngx_string("a s apis=tus"), "1: buckets are" },
    { "a fourth word", ngx_string("a s x y"), "1: only \"apis=\"" },
    { "another option", ngx_string("a s x api=tus"), "1: only \"apis=\"" },
    { "no apis", ngx_string("a s x apis="), "1: \"apis=\" takes" },
    { "a star for apis", ngx_string("a s x apis=*"), "1: \"apis=\" takes" },
    { "apis twice", ngx_string("a s x apis=s3 apis=tus"),
      "1: \"apis=\" is given twice" }
};


static void
test_file(const char *name, const ngx_str_t *file, const char *want)
{
    char                             got[1024];
    size_t                           len;
    ngx_int_t                        rc;
    ngx_http_upload_lines_t          lines;
    ngx_http_upload_keyfile_entry_t  key;

    ngx_http_upload_lines_init(&lines, file->data, file->len);
    len = 0;

    while ((rc = ngx_http_upload_keyfile_next(&lines, &key)) == NGX_OK) {
        len += snprintf(got + len, sizeof(got) - len, "%.*s %.*s %.*s %.*s;",
                        slice(key.id), slice(key.secret), slice(key.buckets),
                        slice(key.apis));
    }

    if (rc == NGX_ERROR) {
        len += snprintf(got + len, sizeof(got) - len, "%d: %s",
                        (int) lines.number, lines.reason);

        len = strchr(want, ':') ? ngx_min(len, strlen(want)) : len;
    }

    is_text(got, len, want, "%s", name);
}


static void
test_lengths(int id, int secret, const char *want)
{
    char       line[512];
    ngx_str_t  file;

    (void) snprintf(line, sizeof(line), "%0*d %0*d x y", id, 0, secret, 0);
    file = tap_str(line);

    test_file("lengths of id and secret", &file, want);
}


static void
test_match(const char *list, const char *name, int covers, int allows)
{
    ngx_str_t  l, n;

    l = tap_str(list);
    n = tap_str(name);

    is_int(ngx_http_upload_keyfile_covers(&l, &n), covers,
           "buckets \"%s\" and \"%s\"", list, name);

    if (strchr(list, '*') == NULL) {
        is_int(ngx_http_upload_keyfile_allows(&l, &n), allows,
               "apis \"%s\" and \"%s\"", list, name);
    }
}


int
main(void)
{
    size_t  i;

    for (i = 0; i < countof(cases); i++) {
        test_file(cases[i].name, &cases[i].file, cases[i].want);
    }

    test_lengths(128, 256, "1: only");
    test_lengths(129, 256, "1: an id is at most 128");
    test_lengths(128, 257, "1: a secret is at most 256");

    test_match("tus,s3", "tus", 1, 1);
    test_match("tus,s3", "s3", 1, 1);
    test_match("tus,s3", "tu", 0, 0);
    test_match("tus,s3", "s33", 0, 0);
    test_match("tus,s3", "TUS", 0, 0);
    test_match("tus,s3", "tus,s3", 0, 0);
    test_match("", "tus", 0, 1);
    test_match("x,ann-*", "ann-1", 1, 0);
    test_match("x,ann-*", "ann-", 1, 0);
    test_match("x,ann-*", "ann", 0, 0);
    test_match("*", "any", 1, 0);
    test_match("*", "", 0, 0);

    return done_testing();
}
