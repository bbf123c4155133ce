
/*
 * Reading a webhook's secrets.
 */


#include "ngx_http_upload_secrets.h"
#include "ngx_http_upload_text.h"


#define NGX_HTTP_UPLOAD_SECRET_PREFIX      "whsec_"
#define NGX_HTTP_UPLOAD_SECRET_PREFIX_LEN  6


static ngx_int_t
ngx_http_upload_secret_decode(ngx_http_upload_secret_t *secret, ngx_str_t *line)
{
    u_char   text[ngx_base64_encoded_length(NGX_HTTP_UPLOAD_SECRET_MAX)];
    size_t   len;
    ssize_t  n;

    if (line->len > sizeof(text)) {
        return NGX_ERROR;
    }

    /* receivers' libraries take a secret without its padding */

    ngx_memcpy(text, line->data, line->len);

    for (len = line->len; len % 4; len++) {
        text[len] = '=';
    }

    n = ngx_http_upload_base64_decode(secret->bytes, sizeof(secret->bytes),
                                      text, len);
    if (n < NGX_HTTP_UPLOAD_SECRET_MIN) {
        return NGX_ERROR;
    }

    secret->len = n;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_secrets_parse(ngx_http_upload_lines_t *lines,
    ngx_http_upload_secrets_t *secrets)
{
    ngx_int_t   rc;
    ngx_str_t   line;
    ngx_uint_t  bare;

    secrets->count = 0;
    bare = 0;

    while ((rc = ngx_http_upload_lines_next(lines, &line)) == NGX_OK) {

        if (line.len >= NGX_HTTP_UPLOAD_SECRET_PREFIX_LEN
            && ngx_memcmp(line.data, NGX_HTTP_UPLOAD_SECRET_PREFIX,
                          NGX_HTTP_UPLOAD_SECRET_PREFIX_LEN)
               == 0)
        {
            line.data += NGX_HTTP_UPLOAD_SECRET_PREFIX_LEN;
            line.len -= NGX_HTTP_UPLOAD_SECRET_PREFIX_LEN;

        } else {
            bare = 1;
        }

        /* base64 that a tool has wrapped would pass for two secrets */

        if (bare && secrets->count) {
            lines->reason = "a secret must be on one line, and each of "
                            "several must begin with \"whsec_\"";
            return NGX_ERROR;
        }

        if (secrets->count == NGX_HTTP_UPLOAD_SECRETS_MAX) {
            lines->reason = "there may be at most 4 secrets";
            return NGX_ERROR;
        }

        if (ngx_http_upload_secret_decode(&secrets->list[secrets->count++],
                                          &line)
            != NGX_OK)
        {
            lines->reason = "a secret must be \"whsec_\" and 16 to 192 bytes "
                            "in base64, as from \"openssl rand -base64 32\"";
            return NGX_ERROR;
        }
    }

    if (rc == NGX_DONE && secrets->count == 0) {
        lines->number = 0;
        lines->reason = "it holds no secret";
        return NGX_ERROR;
    }

    return (rc == NGX_DONE) ? NGX_OK : NGX_ERROR;
}
