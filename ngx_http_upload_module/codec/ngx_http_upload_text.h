
/*
 * Checks and conversions of text that clients supply.
 */


#ifndef _NGX_HTTP_UPLOAD_TEXT_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_TEXT_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


#define NGX_HTTP_UPLOAD_BUCKET_MAX  63


/*
 * These return 1 or 0.  UTF-8 is that of RFC 3629: no overlong form, no
 * surrogate.  A bucket's name is [A-Za-z0-9][A-Za-z0-9._-]{0,62}.
 */
ngx_uint_t ngx_http_upload_utf8_valid(const u_char *p, size_t len);
ngx_uint_t ngx_http_upload_bucket_valid(const u_char *p, size_t len);

/*
 * Returns NULL if the text can name an object: UTF-8, not empty, with no
 * control character and no "." or ".." segment.  Otherwise returns the
 * reason, worded to follow "the name ".  The length is the caller's to limit.
 */
const char *ngx_http_upload_name_check(const u_char *p, size_t len);

/*
 * Makes any text fit to end a key: writes at most size bytes (size > 0) that
 * pass ngx_http_upload_name_check(), and returns their number.  Bytes that
 * are not UTF-8, control characters, the dots of "." and ".." segments and
 * slashes that would leave a segment empty become "_", as does empty text.
 * Text that is too long is cut between characters.
 */
size_t ngx_http_upload_label_safe(u_char *dst, size_t size, const u_char *src,
    size_t len);

/* Decodes exactly 2 * size digits of either case, or returns NGX_ERROR. */
ngx_int_t ngx_http_upload_hex_decode(u_char *dst, size_t size,
    const u_char *src, size_t len);

/* Writes 2 * len lower-case digits and returns their end. */
u_char *ngx_http_upload_hex_encode(u_char *dst, const u_char *src, size_t len);

/*
 * Decodes padded base64 of the standard alphabet.  Returns the number of
 * bytes, or NGX_ERROR if the text is anything else or holds over size bytes.
 */
ssize_t ngx_http_upload_base64_decode(u_char *dst, size_t size,
    const u_char *src, size_t len);

/* Returns 1 or 0, in a time that depends on the lengths alone. */
ngx_uint_t ngx_http_upload_secret_equal(const u_char *a, size_t alen,
    const u_char *b, size_t blen);

/* Returns 1 if the text is the lower-case word, in any case. */
ngx_uint_t ngx_http_upload_word_equal(const u_char *p, size_t len,
    const char *word);

/* Drops spaces and tabs from both ends. */
void ngx_http_upload_trim(ngx_str_t *s);

/* Drops a pair of double quotes around the text, if there is one. */
void ngx_http_upload_unquote(ngx_str_t *s);

/*
 * Moves what comes before the first separator, or all if there is none, from
 * rest to item, and drops the separator.  Returns 1 if there was one.
 */
ngx_uint_t ngx_http_upload_split(ngx_str_t *rest, u_char separator,
    ngx_str_t *item);

/* Reads decimal digits and nothing else; NGX_ERROR if that fails. */
off_t ngx_http_upload_decimal(const u_char *p, size_t len);


#endif /* _NGX_HTTP_UPLOAD_TEXT_H_INCLUDED_ */
