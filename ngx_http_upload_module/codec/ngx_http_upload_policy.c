
/*
 * The text of a form's policy: JSON in base64, whose members are signed.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_policy.h"
#include "ngx_http_upload_text.h"


#define ngx_http_upload_policy_digit(ch)  ((ch) >= '0' && (ch) <= '9')


void
ngx_http_upload_policy_restore(ngx_str_t *policy)
{
    size_t  i;

    for (i = 0; i < policy->len; i++) {
        if (policy->data[i] == ' ') {
            policy->data[i] = '+';
        }
    }
}


ssize_t
ngx_http_upload_policy_decode(u_char *dst, const ngx_str_t *policy)
{
    size_t     len;
    ssize_t    n;
    ngx_str_t  rest, line;

    len = 0;

    for (rest = *policy; rest.len; len += n) {
        (void) ngx_http_upload_split(&rest, LF, &line);

        if (line.len && line.data[line.len - 1] == CR) {
            line.len--;
        }

        n = ngx_http_upload_base64_decode(dst + len, policy->len - len,
                                          line.data, line.len);
        if (n == NGX_ERROR) {
            return NGX_ERROR;
        }
    }

    return (ssize_t) len;
}


size_t
ngx_http_upload_policy_quote(u_char *dst, const u_char *src, size_t len)
{
    u_char  ch, *p;
    size_t  i;
    enum {
        sw_outside = 0,
        sw_number,
        sw_string,
        sw_escape
    } state;

    p = dst;
    state = sw_outside;

    for (i = 0; i < len; i++) {
        ch = src[i];

        if (state == sw_number && !ngx_http_upload_policy_digit(ch)
            && ch != '.' && ch != 'e' && ch != 'E' && ch != '+' && ch != '-')
        {
            *p++ = '"';
            state = sw_outside;
        }

        if (state == sw_escape || (state == sw_outside && ch == '"')) {
            state = sw_string;

        } else if (state == sw_string && (ch == '"' || ch == '\\')) {
            state = (ch == '"') ? sw_outside : sw_escape;

        } else if (state == sw_outside
                   && (ch == '-' || ngx_http_upload_policy_digit(ch)))
        {
            *p++ = '"';
            state = sw_number;
        }

        *p++ = ch;
    }

    if (state == sw_number) {
        *p++ = '"';
    }

    return p - dst;
}


size_t
ngx_http_upload_policy_values(const u_char *p, size_t len)
{
    size_t  i, n;

    for (i = 0, n = 0; i < len; i++) {
        n += (p[i] == ',' || p[i] == '[' || p[i] == '{');
    }

    return n;
}


ngx_uint_t
ngx_http_upload_policy_is_result(const ngx_str_t *text)
{
    static const char  first[] = "content_length";

    return text->len >= sizeof(first)
           && ngx_memcmp(text->data, first, sizeof(first) - 1) == 0
           && ngx_http_upload_policy_digit(text->data[sizeof(first) - 1]);
}


ngx_int_t
ngx_http_upload_policy_range(const ngx_str_t *text, off_t *min, off_t *max)
{
    ngx_str_t  first, second;

    second = *text;

    (void) ngx_http_upload_split(&second, ',', &first);

    ngx_http_upload_trim(&first);
    ngx_http_upload_trim(&second);

    *min = ngx_http_upload_decimal(first.data, first.len);
    *max = ngx_http_upload_decimal(second.data, second.len);

    return (*min == NGX_ERROR || *max < *min) ? NGX_ERROR : NGX_OK;
}
