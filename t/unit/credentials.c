
/*
 * The AWS credentials file.
 */


#include "tap.h"
#include "ngx_http_upload_credentials.h"


#define ID      "aws_access_key_id = I\n"
#define SECRET  "aws_secret_access_key = S3CR3T\n"

#define show(s)  (int) (s).len, (s).len ? (char *) (s).data : ""


static const struct {
    const char  *name;
    const char  *profile;
    const char  *text;
    const char  *result;    /* id, secret and token, or the faulty line */
} files[] = {
    { "the usual form", "default", "[default]\n" ID SECRET, "I|S3CR3T|" },
    { "no section, as an environment file", "default",
      "AWS_ACCESS_KEY_ID=a:b\nAWS_SECRET_ACCESS_KEY=s/+#\n"
      "AWS_SESSION_TOKEN=t==", "a:b|s/+#|t==" },
    { "as Notepad saves it", "default",
      "\xef\xbb\xbf; c\r\n# c\r\n[ default ] \r\n\taws_access_key_id\t=\tI \r\n"
      "region = x\r\naws_secret_access_key=S # c", "I|S|" },
    { "one profile of several", "b",
      "[default]\naws_access_key_id = x\n[b]\n" ID SECRET
      "[bb]\naws_session_token = t\n", "I|S3CR3T|" },
    { "a missing profile", "b", "[default]\n" ID SECRET, "line 0" },
    { "an empty file", "default", "", "line 0" },
    { "no secret", "default", ID "aws_secret_access_key =\n", "line 0" },
    { "a line that is no setting", "default", ID "\nS3CR3T\n", "line 3" },
    { "an open section", "default", "[default\n" ID SECRET, "line 1" },
    { "a setting twice", "default", ID SECRET SECRET, "line 3" },
    { "a quoted id", "default", "aws_access_key_id = \"I\"\n" SECRET,
      "line 1" },
    { "a quoted secret", "default", ID "aws_secret_access_key = 'S'\n",
      "line 2" },
    { "a token with a blank", "default", ID SECRET "aws_session_token = a b\n",
      "line 3" },
    { "a control character", "default", ID "\x01" SECRET, "line 2" }
};


int
main(void)
{
    char                            got[128];
    ngx_str_t                       text, profile;
    ngx_uint_t                      i, line;
    const char                     *error;
    ngx_http_upload_credentials_t   cr;

    for (i = 0; i < countof(files); i++) {
        text = tap_str(files[i].text);
        profile = tap_str(files[i].profile);

        error = ngx_http_upload_credentials_parse(&cr, &text, &profile, &line);

        if (error) {
            (void) snprintf(got, sizeof(got), "line %d", (int) line);

        } else {
            (void) snprintf(got, sizeof(got), "%.*s|%.*s|%.*s", show(cr.id),
                            show(cr.secret), show(cr.token));
        }

        is_text(got, strlen(got), files[i].result, "%s", files[i].name);
    }

    return done_testing();
}
