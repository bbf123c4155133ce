
/*
 * AWS Signature Version 4, for signing requests and for checking them.
 */


#include <ngx_http_upload_sigv4.h>
#include <ngx_http_upload_text.h>

#include <openssl/evp.h>
#include <openssl/hmac.h>


#define NGX_HTTP_UPLOAD_SIGV4_STRING_MAX  1024


/* gathers the many short pieces of a canonical request for one digest */

typedef struct {
    EVP_MD_CTX  *md;
    size_t       len;           /* used of buf */
    ngx_uint_t   failed;        /* unsigned  failed:1; */
    u_char       buf[512];
} ngx_http_upload_sigv4_digest_t;


u_char *
ngx_http_upload_sigv4_unescape(u_char *src, u_char *last, u_char *ch)
{
    if (*src == '%' && last - src >= 3
        && ngx_http_upload_hex_decode(ch, 1, src + 1, 2) == NGX_OK)
    {
        return src + 3;
    }

    *ch = *src;

    return src + 1;
}


u_char *
ngx_http_upload_sigv4_escape(u_char *dst, u_char *src, size_t len,
    ngx_uint_t flags)
{
    u_char  ch, *next;

    static const u_char  hex[] = "0123456789ABCDEF";

    while (len) {

        if (flags & NGX_HTTP_UPLOAD_SIGV4_ESCAPED) {
            next = ngx_http_upload_sigv4_unescape(src, src + len, &ch);

        } else {
            ch = *src;
            next = src + 1;
        }

        len -= next - src;
        src = next;

        if (((ch | 0x20) >= 'a' && (ch | 0x20) <= 'z')
            || (ch >= '0' && ch <= '9')
            || ch == '-' || ch == '.' || ch == '_' || ch == '~'
            || (ch == '/' && (flags & NGX_HTTP_UPLOAD_SIGV4_PATH)))
        {
            *dst++ = ch;
            continue;
        }

        *dst++ = '%';
        *dst++ = hex[ch >> 4];
        *dst++ = hex[ch & 0xf];
    }

    return dst;
}


static ngx_int_t
ngx_http_upload_sigv4_compare(ngx_str_t *one, ngx_str_t *two)
{
    size_t     len;
    ngx_int_t  rc;

    len = ngx_min(one->len, two->len);
    rc = len ? ngx_memcmp(one->data, two->data, len) : 0;

    return rc ? rc : (one->len > two->len) - (one->len < two->len);
}


static void
ngx_http_upload_sigv4_order(ngx_keyval_t *pairs, ngx_uint_t n,
    ngx_uint_t values)
{
    ngx_int_t     rc;
    ngx_uint_t    i, j;
    ngx_keyval_t  pair;

    for (i = 1; i < n; i++) {
        pair = pairs[i];

        for (j = i; j > 0; j--) {
            rc = ngx_http_upload_sigv4_compare(&pairs[j - 1].key, &pair.key);

            if (rc == 0 && values) {
                rc = ngx_http_upload_sigv4_compare(&pairs[j - 1].value,
                                                   &pair.value);
            }

            if (rc <= 0) {
                break;
            }

            pairs[j] = pairs[j - 1];
        }

        pairs[j] = pair;
    }
}


void
ngx_http_upload_sigv4_sort(ngx_keyval_t *headers, ngx_uint_t n)
{
    ngx_http_upload_sigv4_order(headers, n, 0);
}


u_char *
ngx_http_upload_sigv4_query(u_char *dst, ngx_keyval_t *params, ngx_uint_t n)
{
    ngx_uint_t  i;

    ngx_http_upload_sigv4_order(params, n, 1);

    for (i = 0; i < n; i++) {
        if (i) {
            *dst++ = '&';
        }

        if (params[i].key.len) {
            dst = ngx_cpymem(dst, params[i].key.data, params[i].key.len);
        }

        *dst++ = '=';

        if (params[i].value.len) {
            dst = ngx_cpymem(dst, params[i].value.data, params[i].value.len);
        }
    }

    return dst;
}


ngx_int_t
ngx_http_upload_sigv4_hash(u_char *hex, u_char *data, size_t len)
{
    u_char  digest[NGX_HTTP_UPLOAD_SIGV4_KEY_LEN];

    if (EVP_Digest(data, len, digest, NULL, EVP_sha256(), NULL) != 1) {
        return NGX_ERROR;
    }

    (void) ngx_http_upload_hex_encode(hex, digest, sizeof(digest));

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_sigv4_key(ngx_http_upload_sigv4_t *sig, ngx_str_t *secret)
{
    size_t     len, start, i;
    ngx_int_t  rc;
    u_char     key[sizeof("AWS4") + NGX_HTTP_UPLOAD_SIGV4_SECRET_MAX];

    if (secret->len > NGX_HTTP_UPLOAD_SIGV4_SECRET_MAX) {
        return NGX_DECLINED;
    }

    len = sizeof("AWS4") - 1;

    ngx_memcpy(key, "AWS4", sizeof("AWS4"));
    ngx_memcpy(key + len, secret->data, secret->len);

    len += secret->len;
    start = 0;
    rc = NGX_OK;

    /* each field of the scope is signed with the result of the one before */

    for (i = 0; i <= sig->scope.len; i++) {

        if (i < sig->scope.len && sig->scope.data[i] != '/') {
            continue;
        }

        if (HMAC(EVP_sha256(), key, (int) len, sig->scope.data + start,
                 i - start, sig->key, NULL)
            == NULL)
        {
            rc = NGX_ERROR;
            break;
        }

        len = NGX_HTTP_UPLOAD_SIGV4_KEY_LEN;
        ngx_memcpy(key, sig->key, len);

        start = i + 1;
    }

    OPENSSL_cleanse(key, sizeof(key));

    return rc;
}


static void
ngx_http_upload_sigv4_flush(ngx_http_upload_sigv4_digest_t *d)
{
    if (EVP_DigestUpdate(d->md, d->buf, d->len) != 1) {
        d->failed = 1;
    }

    d->len = 0;
}


static ngx_inline void
ngx_http_upload_sigv4_put(ngx_http_upload_sigv4_digest_t *d, u_char ch)
{
    if (d->len == sizeof(d->buf)) {
        ngx_http_upload_sigv4_flush(d);
    }

    d->buf[d->len++] = ch;
}


static void
ngx_http_upload_sigv4_add(ngx_http_upload_sigv4_digest_t *d, ngx_str_t *s)
{
    size_t  i;

    for (i = 0; i < s->len; i++) {
        ngx_http_upload_sigv4_put(d, s->data[i]);
    }
}


static void
ngx_http_upload_sigv4_add_line(ngx_http_upload_sigv4_digest_t *d, ngx_str_t *s)
{
    ngx_http_upload_sigv4_add(d, s);
    ngx_http_upload_sigv4_put(d, LF);
}


/* a value is signed without outer blanks, and with one space for inner ones */

static void
ngx_http_upload_sigv4_add_value(ngx_http_upload_sigv4_digest_t *d, ngx_str_t *s)
{
    size_t      i;
    ngx_uint_t  begun, blank;

    begun = 0;
    blank = 0;

    for (i = 0; i < s->len; i++) {

        if (s->data[i] == ' ' || s->data[i] == '\t') {
            blank = begun;
            continue;
        }

        if (blank) {
            ngx_http_upload_sigv4_put(d, ' ');
        }

        ngx_http_upload_sigv4_put(d, s->data[i]);

        begun = 1;
        blank = 0;
    }
}


ngx_uint_t
ngx_http_upload_sigv4_repeats(ngx_keyval_t *headers, ngx_uint_t i)
{
    return i > 0
           && ngx_http_upload_sigv4_compare(&headers[i - 1].key,
                                            &headers[i].key)
              == 0;
}


static void
ngx_http_upload_sigv4_add_headers(ngx_http_upload_sigv4_digest_t *d,
    ngx_keyval_t *h, ngx_uint_t n)
{
    ngx_uint_t  i;

    for (i = 0; i < n; i++) {

        if (!ngx_http_upload_sigv4_repeats(h, i)) {
            ngx_http_upload_sigv4_add(d, &h[i].key);
            ngx_http_upload_sigv4_put(d, ':');
        }

        ngx_http_upload_sigv4_add_value(d, &h[i].value);

        if (i + 1 < n && ngx_http_upload_sigv4_repeats(h, i + 1)) {
            ngx_http_upload_sigv4_put(d, ',');

        } else {
            ngx_http_upload_sigv4_put(d, LF);
        }
    }

    ngx_http_upload_sigv4_put(d, LF);

    for (i = 0; i < n; i++) {

        if (ngx_http_upload_sigv4_repeats(h, i)) {
            continue;
        }

        if (i) {
            ngx_http_upload_sigv4_put(d, ';');
        }

        ngx_http_upload_sigv4_add(d, &h[i].key);
    }

    ngx_http_upload_sigv4_put(d, LF);
}


ngx_int_t
ngx_http_upload_sigv4_sign(u_char *hex, ngx_http_upload_sigv4_t *sig,
    ngx_http_upload_sigv4_request_t *request)
{
    ngx_str_t                       line;
    ngx_http_upload_sigv4_digest_t  d;
    u_char                          digest[NGX_HTTP_UPLOAD_SIGV4_KEY_LEN];
    u_char                          hash[NGX_HTTP_UPLOAD_SIGV4_HEX_LEN];

    d.md = EVP_MD_CTX_new();
    d.len = 0;
    d.failed = 0;

    if (d.md == NULL || EVP_DigestInit_ex(d.md, EVP_sha256(), NULL) != 1) {
        EVP_MD_CTX_free(d.md);
        return NGX_ERROR;
    }

    ngx_http_upload_sigv4_add_line(&d, &request->method);
    ngx_http_upload_sigv4_add_line(&d, &request->path);
    ngx_http_upload_sigv4_add_line(&d, &request->query);
    ngx_http_upload_sigv4_add_headers(&d, request->headers, request->nheaders);
    ngx_http_upload_sigv4_add(&d, &request->payload);
    ngx_http_upload_sigv4_flush(&d);

    if (EVP_DigestFinal_ex(d.md, digest, NULL) != 1) {
        d.failed = 1;
    }

    EVP_MD_CTX_free(d.md);

    if (d.failed) {
        return NGX_ERROR;
    }

    (void) ngx_http_upload_hex_encode(hash, digest, sizeof(digest));

    line.len = sizeof(hash);
    line.data = hash;

    return ngx_http_upload_sigv4_sign_lines(hex, sig,
                                            NGX_HTTP_UPLOAD_SIGV4_ALGORITHM,
                                            &line, 1);
}


ngx_int_t
ngx_http_upload_sigv4_sign_lines(u_char *hex, ngx_http_upload_sigv4_t *sig,
    const char *algorithm, ngx_str_t *lines, ngx_uint_t n)
{
    size_t       len;
    ngx_str_t    head[3], *line;
    ngx_uint_t   i;
    u_char       digest[NGX_HTTP_UPLOAD_SIGV4_KEY_LEN];
    u_char       text[NGX_HTTP_UPLOAD_SIGV4_STRING_MAX + 1];

    head[0].len = ngx_strlen(algorithm);
    head[0].data = (u_char *) algorithm;
    head[1] = sig->time;
    head[2] = sig->scope;

    len = 0;

    for (i = 0; i < 3 + n; i++) {
        line = (i < 3) ? &head[i] : &lines[i - 3];

        if (line->len >= sizeof(text) - len) {
            return NGX_DECLINED;
        }

        if (line->len) {
            ngx_memcpy(text + len, line->data, line->len);
        }

        len += line->len;
        text[len++] = LF;
    }

    if (HMAC(EVP_sha256(), sig->key, sizeof(sig->key), text, len - 1, digest,
             NULL)
        == NULL)
    {
        return NGX_ERROR;
    }

    (void) ngx_http_upload_hex_encode(hex, digest, sizeof(digest));

    return NGX_OK;
}
