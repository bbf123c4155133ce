
/*
 * Checks a request's signature: version 4 or 2, in a header or presigned.
 */


#include "ngx_http_upload_s3.h"

#include <openssl/evp.h>
#include <openssl/hmac.h>


#define NGX_HTTP_UPLOAD_S3_MAX_SKEW     900
#define NGX_HTTP_UPLOAD_S3_MAX_EXPIRES  604800

#define NGX_HTTP_UPLOAD_S3_EMPTY_SHA256                                       \
    "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"


/* the parameters that version 2 signs */

static const char  ngx_http_upload_s3_subresources[] =
    "accelerate acl analytics cors delete inventory lifecycle location logging "
    "metrics notification object-lock partNumber policy replication "
    "requestPayment response-cache-control response-content-disposition "
    "response-content-encoding response-content-language response-content-type "
    "response-expires restore select select-type tagging torrent uploadId "
    "uploads versionId versioning versions website ";


static ngx_int_t
ngx_http_upload_s3_find_key(ngx_http_upload_task_t *t, ngx_str_t *id)
{
    if (ngx_http_upload_key_by_id(t, id) == NGX_OK) {
        return NGX_OK;
    }

    if (t->error != NGX_HTTP_UPLOAD_E_UNAUTHORIZED) {
        return NGX_ERROR;
    }

    return ngx_http_upload_s3_deny(t, "InvalidAccessKeyId",
                                   "there is no such access key");
}


static ngx_int_t
ngx_http_upload_s3_mismatch(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_s3_deny(t, "SignatureDoesNotMatch",
                                   "the signature does not match the request; "
                                   "check the secret key");
}


static ngx_int_t
ngx_http_upload_s3_check_clock(ngx_http_upload_task_t *t, time_t when)
{
    if (when == NGX_ERROR) {
        return ngx_http_upload_s3_deny(t, "AccessDenied",
                                       "a valid Date or x-amz-date header is "
                                       "required");
    }

    if (when < ngx_time() - NGX_HTTP_UPLOAD_S3_MAX_SKEW
        || when > ngx_time() + NGX_HTTP_UPLOAD_S3_MAX_SKEW)
    {
        return ngx_http_upload_s3_deny(t, "RequestTimeTooSkewed",
                                       "the request's time is over 15 minutes "
                                       "from the server's");
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_check_expiry(ngx_http_upload_task_t *t, off_t when)
{
    if (when < (off_t) ngx_time()) {
        return ngx_http_upload_s3_deny(t, "AccessDenied",
                                       "Request has expired");
    }

    return NGX_OK;
}


/*
 * Picks the headers that the client has signed, which must include the host
 * and all of S3's own.  Both lists are sorted, so they are walked together.
 */

static ngx_int_t
ngx_http_upload_s3_v4_headers(ngx_http_upload_task_t *t, ngx_str_t names,
    ngx_http_upload_sigv4_request_t *request)
{
    ngx_str_t      name;
    ngx_uint_t     i, taken;
    ngx_array_t   *headers;
    ngx_keyval_t  *h;

    headers = &ngx_http_upload_s3(t)->headers;
    h = headers->elts;

    request->nheaders = 0;
    request->headers = ngx_palloc(t->pool,
                                  headers->nelts * sizeof(ngx_keyval_t));
    if (request->headers == NULL) {
        return NGX_ERROR;
    }

    (void) ngx_http_upload_split(&names, ';', &name);

    for (i = 0, taken = 0; i < headers->nelts; i++) {

        if (!ngx_http_upload_sigv4_repeats(h, i)) {
            taken = name.len == h[i].key.len
                    && ngx_memcmp(name.data, h[i].key.data, name.len) == 0;

            if (taken) {
                (void) ngx_http_upload_split(&names, ';', &name);
            }
        }

        if (taken) {
            request->headers[request->nheaders++] = h[i];

        } else if (name.len
                   && ngx_memn2cmp(name.data, h[i].key.data, name.len,
                                   h[i].key.len)
                      < 0)
        {
            break;

        } else if (ngx_http_upload_is(&h[i].key, "host")
                   || (ngx_http_upload_s3_begins(&h[i].key, "x-amz-")
                       && !ngx_http_upload_is(&h[i].key,
                                              "x-amz-content-sha256")))
        {
            return ngx_http_upload_s3_deny(t, "AccessDenied",
                                           "the header \"%V\" is not signed",
                                           &h[i].key);
        }
    }

    if (name.len == 0 && i == headers->nelts) {
        return NGX_OK;
    }

    return ngx_http_upload_s3_deny(t, "SignatureDoesNotMatch",
                                   "the signed header \"%V\" has not come%s",
                                   &name,
                                   memchr(name.data, '_', name.len)
                                   ? "; nginx needs \"underscores_in_headers\""
                                   : "");
}


static u_char *
ngx_http_upload_s3_v4_escape(u_char *p, ngx_str_t *dst, ngx_str_t *src,
    ngx_uint_t flags)
{
    dst->data = p;
    p = ngx_http_upload_sigv4_escape(p, src->data, src->len, flags);
    dst->len = p - dst->data;

    return p;
}


static ngx_int_t
ngx_http_upload_s3_v4_target(ngx_http_upload_task_t *t,
    ngx_http_upload_sigv4_request_t *request)
{
    u_char                *p;
    ngx_uint_t             i, n;
    ngx_keyval_t          *param, escaped[NGX_HTTP_UPLOAD_S3_MAX_PARAMS];
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);
    param = s3->params.elts;

    /* escaping may treble the target, and the query is then copied in order */

    p = ngx_pnalloc(t->pool,
                    6 * t->request->unparsed_uri.len + 2 * s3->params.nelts);
    if (p == NULL) {
        return NGX_ERROR;
    }

    p = ngx_http_upload_s3_v4_escape(p, &request->path, &s3->path,
                                     NGX_HTTP_UPLOAD_SIGV4_PATH
                                     |NGX_HTTP_UPLOAD_SIGV4_ESCAPED);

    for (i = 0, n = 0; i < s3->params.nelts; i++) {

        if (ngx_http_upload_is(&param[i].key, "X-Amz-Signature")) {
            continue;
        }

        p = ngx_http_upload_s3_v4_escape(p, &escaped[n].key, &param[i].key, 0);
        p = ngx_http_upload_s3_v4_escape(p, &escaped[n].value, &param[i].value,
                                         0);
        n++;
    }

    request->query.data = p;
    request->query.len = ngx_http_upload_sigv4_query(p, escaped, n) - p;

    return NGX_OK;
}


/* s3->signer.time must be valid */

static ngx_int_t
ngx_http_upload_s3_v4(ngx_http_upload_task_t *t,
    ngx_http_upload_s3_claim_t *claim, ngx_str_t *payload)
{
    ngx_http_upload_s3_t             *s3;
    ngx_http_upload_sigv4_request_t   request;
    u_char                            hex[NGX_HTTP_UPLOAD_SIGV4_HEX_LEN];

    s3 = ngx_http_upload_s3(t);

    if (ngx_memcmp(claim->scope.data, s3->signer.time.data,
                   NGX_HTTP_UPLOAD_SIGV4_DATE_LEN)
        != 0)
    {
        return ngx_http_upload_s3_reject(t, "AuthorizationHeaderMalformed",
                                         "the credential's date is not the "
                                         "request's");
    }

    s3->signer.scope = claim->scope;

    request.method = t->request->method_name;
    request.payload = *payload;

    if (ngx_http_upload_s3_find_key(t, &claim->id) != NGX_OK
        || ngx_http_upload_s3_v4_headers(t, claim->headers, &request) != NGX_OK
        || ngx_http_upload_s3_v4_target(t, &request) != NGX_OK
        || ngx_http_upload_sigv4_key(&s3->signer,
                                     &ngx_http_upload_ctx(t)->key.secret)
           != NGX_OK
        || ngx_http_upload_sigv4_sign(hex, &s3->signer, &request) != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (!ngx_http_upload_secret_equal(hex, sizeof(hex), claim->value.data,
                                      claim->value.len))
    {
        return ngx_http_upload_s3_mismatch(t);
    }

    s3->signature = claim->value;

    return ngx_http_upload_s3_hoist(t);
}


/* x-amz-date, or else Date, in the form that the string to sign has */

static ngx_int_t
ngx_http_upload_s3_v4_time(ngx_http_upload_task_t *t, ngx_str_t *stamp)
{
    time_t      when;
    ngx_tm_t    tm;
    ngx_str_t  *text;

    text = ngx_http_upload_s3_header(t, "x-amz-date");

    if (text == NULL) {
        text = ngx_http_upload_s3_header(t, "date");
    }

    when = text ? ngx_http_upload_s3_parse_stamp(*text) : NGX_ERROR;

    if (text && when == NGX_ERROR) {
        when = ngx_http_upload_s3_parse_date(*text);
    }

    if (ngx_http_upload_s3_check_clock(t, when) != NGX_OK) {
        return NGX_ERROR;
    }

    ngx_gmtime(when, &tm);

    return ngx_http_upload_format(t->pool, stamp, "%4d%02d%02dT%02d%02d%02dZ",
                                  tm.ngx_tm_year, tm.ngx_tm_mon, tm.ngx_tm_mday,
                                  tm.ngx_tm_hour, tm.ngx_tm_min, tm.ngx_tm_sec);
}


static ngx_int_t
ngx_http_upload_s3_v4_header(ngx_http_upload_task_t *t, ngx_str_t text)
{
    ngx_str_t                   *payload;
    ngx_http_upload_s3_claim_t   claim;

    static ngx_str_t  empty = ngx_string(NGX_HTTP_UPLOAD_S3_EMPTY_SHA256);

    if (ngx_http_upload_s3_parse_v4(text, &claim) != NGX_OK) {
        return ngx_http_upload_s3_reject(t, "AuthorizationHeaderMalformed",
                                         "the Authorization header is "
                                         "malformed");
    }

    payload = ngx_http_upload_s3_header(t, "x-amz-content-sha256");

    if (payload == NULL && ngx_http_upload_s3_has_body(t->request)) {
        return ngx_http_upload_s3_reject(t, "InvalidRequest",
                                         "the header x-amz-content-sha256 is "
                                         "required");
    }

    if (ngx_http_upload_s3_v4_time(t, &ngx_http_upload_s3(t)->signer.time)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_s3_v4(t, &claim, payload ? payload : &empty);
}


/* empty if it is not there */

static ngx_str_t
ngx_http_upload_s3_or_empty(ngx_str_t *value)
{
    ngx_str_t  empty = ngx_string("");

    return value ? *value : empty;
}


#define ngx_http_upload_s3_given(t, name)                                     \
    ngx_http_upload_s3_or_empty(ngx_http_upload_s3_param(t, name))


static ngx_int_t
ngx_http_upload_s3_v4_query(ngx_http_upload_task_t *t)
{
    off_t                       life;
    time_t                      when;
    ngx_str_t                   algorithm, expires, payload, stamp;
    ngx_http_upload_s3_claim_t  claim;

    algorithm = ngx_http_upload_s3_given(t, "X-Amz-Algorithm");
    expires = ngx_http_upload_s3_given(t, "X-Amz-Expires");
    payload = ngx_http_upload_s3_given(t, "X-Amz-Content-Sha256");
    stamp = ngx_http_upload_s3_given(t, "X-Amz-Date");
    claim.headers = ngx_http_upload_s3_given(t, "X-Amz-SignedHeaders");
    claim.value = ngx_http_upload_s3_given(t, "X-Amz-Signature");

    when = ngx_http_upload_s3_parse_stamp(stamp);
    life = ngx_http_upload_decimal(expires.data, expires.len);

    if (!ngx_http_upload_is(&algorithm, NGX_HTTP_UPLOAD_SIGV4_ALGORITHM)
        || ngx_http_upload_s3_parse_credential(
               ngx_http_upload_s3_given(t, "X-Amz-Credential"), &claim)
           != NGX_OK
        || claim.headers.len == 0 || claim.value.len == 0 || when == NGX_ERROR
        || life < 0 || life > NGX_HTTP_UPLOAD_S3_MAX_EXPIRES)
    {
        return ngx_http_upload_s3_reject(t, "AuthorizationQueryParametersError",
                                         "a presigned URL needs valid "
                                         "X-Amz-Algorithm, X-Amz-Credential, "
                                         "X-Amz-Date, X-Amz-SignedHeaders and "
                                         "X-Amz-Signature, and an "
                                         "X-Amz-Expires of at most a week");
    }

    if (when > ngx_time() + NGX_HTTP_UPLOAD_S3_MAX_SKEW) {
        return ngx_http_upload_s3_deny(t, "AccessDenied",
                                       "Request is not valid yet");
    }

    if (ngx_http_upload_s3_check_expiry(t, when + life) != NGX_OK) {
        return NGX_ERROR;
    }

    if (payload.len == 0) {
        ngx_str_set(&payload, NGX_HTTP_UPLOAD_SIGV4_UNSIGNED);
    }

    ngx_http_upload_s3(t)->signer.time = stamp;

    return ngx_http_upload_s3_v4(t, &claim, &payload);
}


/* the lines of version 2's string to sign that come before the resource */

static u_char *
ngx_http_upload_s3_v2_lines(ngx_http_upload_task_t *t, u_char *p,
    ngx_str_t *date)
{
    ngx_str_t      md5, type;
    ngx_uint_t     i;
    ngx_array_t   *headers;
    ngx_keyval_t  *h;

    headers = &ngx_http_upload_s3(t)->headers;
    h = headers->elts;

    md5 = ngx_http_upload_s3_or_empty(
              ngx_http_upload_s3_header(t, "content-md5"));
    type = ngx_http_upload_s3_or_empty(
               ngx_http_upload_s3_header(t, "content-type"));

    p = ngx_sprintf(p, "%V\n%V\n%V\n%V\n", &t->request->method_name, &md5,
                    &type, date);

    for (i = 0; i < headers->nelts; i++) {

        if (!ngx_http_upload_s3_begins(&h[i].key, "x-amz-")) {
            continue;
        }

        if (ngx_http_upload_sigv4_repeats(h, i)) {
            p = ngx_sprintf(p - 1, ",%V\n", &h[i].value);

        } else {
            p = ngx_sprintf(p, "%V:%V\n", &h[i].key, &h[i].value);
        }
    }

    return p;
}


static u_char *
ngx_http_upload_s3_v2_resource(ngx_http_upload_task_t *t, u_char *p,
    ngx_uint_t slash)
{
    u_char                 separator;
    ngx_uint_t             i;
    ngx_keyval_t          *param;
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);
    param = s3->params.elts;

    if (s3->virtual_host) {
        p = ngx_sprintf(p, "/%V", &s3->bucket);
    }

    p = ngx_sprintf(p, "%V%s", &s3->path, slash ? "/" : "");

    for (i = 0, separator = '?'; i < s3->params.nelts; i++) {

        if (ngx_http_upload_s3_among(ngx_http_upload_s3_subresources,
                                     &param[i].key))
        {
            p = ngx_sprintf(p, "%c%V%s%V", separator, &param[i].key,
                            param[i].value.len ? "=" : "", &param[i].value);
            separator = '&';
        }
    }

    return p;
}


static ngx_int_t
ngx_http_upload_s3_v2(ngx_http_upload_task_t *t,
    ngx_http_upload_s3_claim_t *claim, ngx_str_t *date)
{
    size_t                 size;
    u_char                *text, *resource, *last;
    ssize_t                n;
    ngx_str_t             *secret;
    ngx_uint_t             i, bare, slash;
    ngx_keyval_t          *h;
    ngx_http_upload_s3_t  *s3;
    u_char                 sent[SHA_DIGEST_LENGTH], mac[SHA_DIGEST_LENGTH];

    s3 = ngx_http_upload_s3(t);

    if (ngx_http_upload_s3_find_key(t, &claim->id) != NGX_OK
        || ngx_http_upload_s3_hoist(t) != NGX_OK)
    {
        return NGX_ERROR;
    }

    ngx_http_upload_sigv4_sort(s3->params.elts, s3->params.nelts);

    size = t->request->method_name.len + date->len + s3->bucket.len
           + t->request->unparsed_uri.len + sizeof("\n\n\n\n//");

    for (i = 0, h = s3->headers.elts; i < s3->headers.nelts; i++) {
        size += h[i].key.len + h[i].value.len + 2;
    }

    text = ngx_pnalloc(t->pool, size);
    if (text == NULL) {
        return NGX_ERROR;
    }

    resource = ngx_http_upload_s3_v2_lines(t, text, date);
    secret = &ngx_http_upload_ctx(t)->key.secret;

    n = ngx_http_upload_base64_decode(sent, sizeof(sent), claim->value.data,
                                      claim->value.len);

    /* botocore signs a bucket with a slash that it does not send */

    bare = s3->key.len == 0 && s3->path.len
           && s3->path.data[s3->path.len - 1] != '/';

    for (slash = 0; slash <= bare; slash++) {
        last = ngx_http_upload_s3_v2_resource(t, resource, slash);

        if (HMAC(EVP_sha1(), secret->data, (int) secret->len, text, last - text,
                 mac, NULL)
            == NULL)
        {
            return NGX_ERROR;
        }

        if (n > 0 && ngx_http_upload_secret_equal(mac, sizeof(mac), sent, n)) {
            return NGX_OK;
        }
    }

    return ngx_http_upload_s3_mismatch(t);
}


static ngx_int_t
ngx_http_upload_s3_v2_header(ngx_http_upload_task_t *t, ngx_str_t text)
{
    ngx_str_t                   line, *date;
    ngx_http_upload_s3_claim_t  claim;

    if (ngx_http_upload_s3_parse_v2(text, &claim) != NGX_OK) {
        return ngx_http_upload_s3_reject(t, "InvalidArgument",
                                         "the Authorization header is "
                                         "malformed");
    }

    /* x-amz-date is signed among the headers, and leaves Date's line empty */

    date = ngx_http_upload_s3_header(t, "x-amz-date");
    line = ngx_http_upload_s3_or_empty(
               date ? NULL : ngx_http_upload_s3_header(t, "date"));

    if (ngx_http_upload_s3_check_clock(
            t, ngx_http_upload_s3_parse_date(date ? *date : line))
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_s3_v2(t, &claim, &line);
}


static ngx_int_t
ngx_http_upload_s3_v2_query(ngx_http_upload_task_t *t)
{
    off_t                       when;
    ngx_str_t                   expires;
    ngx_http_upload_s3_claim_t  claim;

    claim.id = ngx_http_upload_s3_given(t, "AWSAccessKeyId");
    claim.value = ngx_http_upload_s3_given(t, "Signature");
    expires = ngx_http_upload_s3_given(t, "Expires");

    when = ngx_http_upload_decimal(expires.data, expires.len);

    if (claim.id.len == 0 || claim.value.len == 0 || when < 0) {
        return ngx_http_upload_s3_deny(t, "AccessDenied",
                                       "a presigned URL needs AWSAccessKeyId, "
                                       "Expires and Signature");
    }

    if (ngx_http_upload_s3_check_expiry(t, when) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_s3_v2(t, &claim, &expires);
}


static ngx_int_t
ngx_http_upload_s3_check_signature(ngx_http_upload_task_t *t)
{
    ngx_str_t   text, scheme, *header;
    ngx_uint_t  v2, v4;

    header = ngx_http_upload_s3_header(t, "authorization");

    v4 = ngx_http_upload_s3_param(t, "X-Amz-Algorithm")
         || ngx_http_upload_s3_param(t, "X-Amz-Signature");
    v2 = ngx_http_upload_s3_param(t, "AWSAccessKeyId")
         || ngx_http_upload_s3_param(t, "Signature");

    if ((header != NULL) + v4 + v2 > 1) {
        return ngx_http_upload_s3_reject(t, "InvalidArgument",
                                         "a request may be signed in one way "
                                         "only");
    }

    if (v4) {
        return ngx_http_upload_s3_v4_query(t);
    }

    if (v2) {
        return ngx_http_upload_s3_v2_query(t);
    }

    if (header == NULL) {
        return ngx_http_upload_s3_deny(t, "AccessDenied",
                                       "the request is not signed");
    }

    text = *header;
    (void) ngx_http_upload_split(&text, ' ', &scheme);

    if (ngx_http_upload_is(&scheme, NGX_HTTP_UPLOAD_SIGV4_ALGORITHM)) {
        return ngx_http_upload_s3_v4_header(t, text);
    }

    if (ngx_http_upload_is(&scheme, "AWS")) {
        return ngx_http_upload_s3_v2_header(t, text);
    }

    return ngx_http_upload_s3_reject(t, "InvalidArgument",
                                     "the kind of authorization is not "
                                     "supported");
}


ngx_int_t
ngx_http_upload_s3_authenticate(ngx_http_upload_task_t *t)
{
    ngx_http_upload_key_t  *key;

    key = &ngx_http_upload_ctx(t)->key;

    if (ngx_http_upload_s3_check_signature(t) != NGX_OK) {

        /* the log must not name a key that was only claimed */

        ngx_memzero(key, sizeof(ngx_http_upload_key_t));

        return NGX_ERROR;
    }

    return ngx_http_upload_admit_key(t);
}
