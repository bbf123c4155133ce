
/*
 * Checks and conversions of text that clients supply.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include <openssl/crypto.h>

#include "ngx_http_upload_text.h"


static size_t ngx_http_upload_utf8_length(const u_char *p, size_t len);
static ngx_uint_t ngx_http_upload_control(const u_char *p, size_t n);
static size_t ngx_http_upload_dot_segment(const u_char *p, size_t i,
    size_t len);
static ngx_int_t ngx_http_upload_hex_digit(u_char ch);
static ngx_int_t ngx_http_upload_base64_digit(u_char ch);


ngx_uint_t
ngx_http_upload_utf8_valid(const u_char *p, size_t len)
{
    size_t  i, n;

    for (i = 0; i < len; i += n) {
        n = ngx_http_upload_utf8_length(p + i, len - i);

        if (n == 0) {
            return 0;
        }
    }

    return 1;
}


ngx_uint_t
ngx_http_upload_bucket_valid(const u_char *p, size_t len)
{
    u_char  ch;
    size_t  i;

    if (len == 0 || len > NGX_HTTP_UPLOAD_BUCKET_MAX) {
        return 0;
    }

    for (i = 0; i < len; i++) {
        ch = ngx_tolower(p[i]);

        if ((ch >= 'a' && ch <= 'z') || (ch >= '0' && ch <= '9')) {
            continue;
        }

        if (i == 0 || (ch != '.' && ch != '_' && ch != '-')) {
            return 0;
        }
    }

    return 1;
}


const char *
ngx_http_upload_name_check(const u_char *p, size_t len)
{
    size_t  i, n;

    if (len == 0) {
        return "is empty";
    }

    for (i = 0; i < len; i += n) {
        n = ngx_http_upload_utf8_length(p + i, len - i);

        if (n == 0) {
            return "is not valid UTF-8";
        }

        if (ngx_http_upload_control(p + i, n)) {
            return "has a control character";
        }

        if (ngx_http_upload_dot_segment(p, i, len)) {
            return "has a \".\" or \"..\" segment";
        }
    }

    return NULL;
}


size_t
ngx_http_upload_label_safe(u_char *dst, size_t size, const u_char *src,
    size_t len)
{
    size_t      i, n, out;
    ngx_uint_t  unsafe;

    out = 0;

    for (i = 0; i < len; i += n ? n : 1) {
        n = ngx_http_upload_utf8_length(src + i, len - i);

        unsafe = n == 0
                 || ngx_http_upload_control(src + i, n)
                 || (src[i] == '/' && (out == 0 || dst[out - 1] == '/'));

        if ((unsafe ? 1 : n) > size - out) {
            break;
        }

        if (unsafe) {
            dst[out++] = '_';

        } else {
            ngx_memcpy(dst + out, src + i, n);
            out += n;
        }
    }

    /* only now is the last segment known, since the text may have been cut */

    if (out == 0) {
        dst[out++] = '_';

    } else if (dst[out - 1] == '/') {
        dst[out - 1] = '_';
    }

    for (i = 0; i < out; i++) {
        ngx_memset(dst + i, '_', ngx_http_upload_dot_segment(dst, i, out));
    }

    return out;
}


ngx_int_t
ngx_http_upload_hex_decode(u_char *dst, size_t size, const u_char *src,
    size_t len)
{
    size_t     i;
    ngx_int_t  high, low;

    if (len != 2 * size) {
        return NGX_ERROR;
    }

    for (i = 0; i < size; i++) {
        high = ngx_http_upload_hex_digit(src[2 * i]);
        low = ngx_http_upload_hex_digit(src[2 * i + 1]);

        if (high == NGX_ERROR || low == NGX_ERROR) {
            return NGX_ERROR;
        }

        dst[i] = (u_char) (high * 16 + low);
    }

    return NGX_OK;
}


u_char *
ngx_http_upload_hex_encode(u_char *dst, const u_char *src, size_t len)
{
    size_t  i;

    static const u_char  digits[] = "0123456789abcdef";

    for (i = 0; i < len; i++) {
        *dst++ = digits[src[i] >> 4];
        *dst++ = digits[src[i] & 0xf];
    }

    return dst;
}


ssize_t
ngx_http_upload_base64_decode(u_char *dst, size_t size, const u_char *src,
    size_t len)
{
    size_t      i, out;
    ngx_int_t   digit;
    ngx_uint_t  bits, value;

    if (len % 4) {
        return NGX_ERROR;
    }

    for (i = 0; i < 2 && len && src[len - 1] == '='; i++) {
        len--;
    }

    out = 0;
    bits = 0;
    value = 0;

    for (i = 0; i < len; i++) {
        digit = ngx_http_upload_base64_digit(src[i]);

        if (digit == NGX_ERROR) {
            return NGX_ERROR;
        }

        value = value << 6 | (ngx_uint_t) digit;
        bits += 6;

        if (bits < 8) {
            continue;
        }

        if (out == size) {
            return NGX_ERROR;
        }

        bits -= 8;
        dst[out++] = (u_char) (value >> bits);
        value &= ((ngx_uint_t) 1 << bits) - 1;
    }

    /* spare bits are zero, so that bytes have one spelling (RFC 4648, 3.5) */

    return value ? NGX_ERROR : (ssize_t) out;
}


ngx_uint_t
ngx_http_upload_secret_equal(const u_char *a, size_t alen, const u_char *b,
    size_t blen)
{
    return alen == blen && CRYPTO_memcmp(a, b, alen) == 0;
}


ngx_uint_t
ngx_http_upload_word_equal(const u_char *p, size_t len, const char *word)
{
    size_t  i;

    if (len != ngx_strlen(word)) {
        return 0;
    }

    for (i = 0; i < len; i++) {
        if (ngx_tolower(p[i]) != (u_char) word[i]) {
            return 0;
        }
    }

    return 1;
}


void
ngx_http_upload_trim(ngx_str_t *s)
{
    while (s->len && (s->data[0] == ' ' || s->data[0] == '\t')) {
        s->data++;
        s->len--;
    }

    while (s->len
           && (s->data[s->len - 1] == ' ' || s->data[s->len - 1] == '\t'))
    {
        s->len--;
    }
}


void
ngx_http_upload_unquote(ngx_str_t *s)
{
    if (s->len >= 2 && s->data[0] == '"' && s->data[s->len - 1] == '"') {
        s->data++;
        s->len -= 2;
    }
}


ngx_uint_t
ngx_http_upload_split(ngx_str_t *rest, u_char separator, ngx_str_t *item)
{
    u_char  *p;

    *item = *rest;

    p = rest->len ? memchr(rest->data, separator, rest->len) : NULL;

    if (p == NULL) {
        rest->len = 0;
        return 0;
    }

    item->len = p - item->data;

    rest->data = p + 1;
    rest->len -= item->len + 1;

    return 1;
}


off_t
ngx_http_upload_decimal(const u_char *p, size_t len)
{
    off_t   value, digit;
    size_t  i;

    if (len == 0) {
        return NGX_ERROR;
    }

    value = 0;

    for (i = 0; i < len; i++) {
        digit = p[i] - '0';

        if (digit < 0 || digit > 9
            || value > (NGX_MAX_OFF_T_VALUE - digit) / 10)
        {
            return NGX_ERROR;
        }

        value = value * 10 + digit;
    }

    return value;
}


/* the length of the character at p, or 0 if none is there (RFC 3629, 4) */

static size_t
ngx_http_upload_utf8_length(const u_char *p, size_t len)
{
    size_t  i, n;

    if (p[0] < 0x80) {
        return 1;
    }

    if (p[0] < 0xc2 || p[0] > 0xf4) {
        return 0;
    }

    n = 2 + (p[0] >= 0xe0) + (p[0] >= 0xf0);

    if (n > len) {
        return 0;
    }

    for (i = 1; i < n; i++) {
        if ((p[i] & 0xc0) != 0x80) {
            return 0;
        }
    }

    if ((p[0] == 0xe0 && p[1] < 0xa0)           /* overlong */
        || (p[0] == 0xed && p[1] > 0x9f)        /* a surrogate */
        || (p[0] == 0xf0 && p[1] < 0x90)        /* overlong */
        || (p[0] == 0xf4 && p[1] > 0x8f))       /* past U+10FFFF */
    {
        return 0;
    }

    return n;
}


/*
 * Whether a character of n bytes is in U+0000-001F or U+007F-009F, or is one
 * of U+FFFE and U+FFFF, which the store's XML cannot hold either.
 */

static ngx_uint_t
ngx_http_upload_control(const u_char *p, size_t n)
{
    return p[0] < 0x20 || p[0] == 0x7f
           || (n == 2 && p[0] == 0xc2 && p[1] < 0xa0)
           || (n == 3 && p[0] == 0xef && p[1] == 0xbf && p[2] >= 0xbe);
}


/* the length of the "." or ".." segment that starts at p[i], or 0 */

static size_t
ngx_http_upload_dot_segment(const u_char *p, size_t i, size_t len)
{
    size_t  n;

    if (p[i] != '.' || (i && p[i - 1] != '/')) {
        return 0;
    }

    n = (i + 1 < len && p[i + 1] == '.') ? 2 : 1;

    return (i + n == len || p[i + n] == '/') ? n : 0;
}


static ngx_int_t
ngx_http_upload_hex_digit(u_char ch)
{
    if (ch >= '0' && ch <= '9') {
        return ch - '0';
    }

    ch = ngx_tolower(ch);

    return (ch >= 'a' && ch <= 'f') ? ch - 'a' + 10 : NGX_ERROR;
}


static ngx_int_t
ngx_http_upload_base64_digit(u_char ch)
{
    if (ch >= 'A' && ch <= 'Z') {
        return ch - 'A';
    }

    if (ch >= 'a' && ch <= 'z') {
        return ch - 'a' + 26;
    }

    if (ch >= '0' && ch <= '9') {
        return ch - '0' + 52;
    }

    if (ch == '+') {
        return 62;
    }

    return ch == '/' ? 63 : NGX_ERROR;
}
