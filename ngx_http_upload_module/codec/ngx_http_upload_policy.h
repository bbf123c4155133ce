
/*
 * The text of a form's policy: JSON in base64, whose members are signed.
 */


#ifndef _NGX_HTTP_UPLOAD_POLICY_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_POLICY_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


/* the most that quoting makes of that many bytes */
#define ngx_http_upload_policy_quoted_size(len)  (2 * (size_t) (len) + 1)


/* Some clients leave "+" unescaped in a form, where it becomes a space. */
void ngx_http_upload_policy_restore(ngx_str_t *policy);

/*
 * Decodes base64, which may be broken into lines, into policy->len bytes at
 * most.  Returns their number, or NGX_ERROR.
 */
ssize_t ngx_http_upload_policy_decode(u_char *dst, const ngx_str_t *policy);

/*
 * Copies JSON with each number made a string, and returns the length.  Numbers
 * are signed as they are written, which a JSON parser would forget.
 */
size_t ngx_http_upload_policy_quote(u_char *dst, const u_char *src, size_t len);

/* Counts ",", "[" and "{": JSON has at most one value more than those. */
size_t ngx_http_upload_policy_values(const u_char *p, size_t len);

/* whether signed text begins as a result's does: "content_length", a digit */
ngx_uint_t ngx_http_upload_policy_is_result(const ngx_str_t *text);

/* Reads "min,max", where min is not above max, or returns NGX_ERROR. */
ngx_int_t ngx_http_upload_policy_range(const ngx_str_t *text, off_t *min,
    off_t *max);


#endif /* _NGX_HTTP_UPLOAD_POLICY_H_INCLUDED_ */
