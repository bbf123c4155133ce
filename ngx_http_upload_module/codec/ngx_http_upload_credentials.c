
/*
 * The store's credentials, and the AWS credentials file that holds them.
 */


#include <ngx_http_upload_credentials.h>
#include <ngx_http_upload_lines.h>
#include <ngx_http_upload_sigv4.h>
#include <ngx_http_upload_text.h>


#define ngx_http_upload_credentials_is(s, word)                               \
    ngx_http_upload_word_equal((s)->data, (s)->len, word)


static const char *ngx_http_upload_credentials_values(
    ngx_http_upload_credentials_t *cr);


static const char *
ngx_http_upload_credentials_setting(ngx_http_upload_credentials_t *cr,
    ngx_str_t *line)
{
    ngx_str_t  name, *field;

    if (!ngx_http_upload_split(line, '=', &name)) {
        return "a line must be \"[profile]\" or \"name = value\"";
    }

    ngx_http_upload_trim(&name);
    ngx_http_upload_trim(line);

    if (ngx_http_upload_credentials_is(&name, "aws_access_key_id")) {
        field = &cr->id;

    } else if (ngx_http_upload_credentials_is(&name, "aws_secret_access_key")) {
        field = &cr->secret;

    } else if (ngx_http_upload_credentials_is(&name, "aws_session_token")) {
        field = &cr->token;

    } else {
        return NULL;
    }

    if (field->data) {
        return "the profile has this setting twice";
    }

    *field = *line;

    return ngx_http_upload_credentials_values(cr);
}


const char *
ngx_http_upload_credentials_parse(ngx_http_upload_credentials_t *cr,
    ngx_str_t *text, ngx_str_t *profile, ngx_uint_t *line)
{
    ngx_int_t                 rc;
    ngx_str_t                 s, section;
    const char               *error;
    ngx_http_upload_lines_t   lines;

    ngx_memzero(cr, sizeof(ngx_http_upload_credentials_t));
    ngx_str_set(&section, "default");

    ngx_http_upload_lines_init(&lines, text->data, text->len);

    for ( ;; ) {
        rc = ngx_http_upload_lines_next(&lines, &s);
        *line = lines.number;

        if (rc == NGX_DONE) {
            break;
        }

        if (rc != NGX_OK) {
            return lines.reason;
        }

        if (s.data[0] == '[') {
            if (s.data[s.len - 1] != ']') {
                return "a profile's name lacks its \"]\"";
            }

            section.len = s.len - 2;
            section.data = s.data + 1;

            ngx_http_upload_trim(&section);
            continue;
        }

        if (s.data[0] == ';' || section.len != profile->len
            || ngx_memcmp(section.data, profile->data, section.len) != 0)
        {
            continue;
        }

        error = ngx_http_upload_credentials_setting(cr, &s);
        if (error) {
            return error;
        }
    }

    *line = 0;

    return ngx_http_upload_credentials_check(cr);
}


static ngx_uint_t
ngx_http_upload_credentials_plain(ngx_str_t *s, const char *barred)
{
    size_t  i;

    for (i = 0; i < s->len; i++) {
        if (s->data[i] <= ' ' || s->data[i] >= 0x7f
            || ngx_strchr(barred, s->data[i]))
        {
            return 0;
        }
    }

    return 1;
}


const char *
ngx_http_upload_credentials_check(ngx_http_upload_credentials_t *cr)
{
    if (cr->id.len == 0) {
        return "aws_access_key_id is not set for the profile";
    }

    if (cr->secret.len == 0) {
        return "aws_secret_access_key is not set for the profile";
    }

    return ngx_http_upload_credentials_values(cr);
}


/* checks those that are set */

static const char *
ngx_http_upload_credentials_values(ngx_http_upload_credentials_t *cr)
{
    if (cr->secret.len > NGX_HTTP_UPLOAD_SIGV4_SECRET_MAX) {
        return "the secret access key is too long";
    }

    if (cr->secret.len > 1
        && (cr->secret.data[0] == '"' || cr->secret.data[0] == '\'')
        && cr->secret.data[cr->secret.len - 1] == cr->secret.data[0])
    {
        return "the secret access key must not be in quotes";
    }

    /* these two go into headers */

    if (!ngx_http_upload_credentials_plain(&cr->id, "/,\"")) {
        return "the access key id has a blank, a quote or another character "
               "that it may not have";
    }

    if (!ngx_http_upload_credentials_plain(&cr->token, "\"")) {
        return "the session token has a blank, a quote or a character "
               "that is not ASCII";
    }

    return NULL;
}
