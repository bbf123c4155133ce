
/*
 * UPYUN's policies and signatures.
 *
 * A signature is the MD5 of a text and a secret.  The text is the policy's
 * keys and values in the keys' order, or, in the later scheme, the policy as
 * it was sent and an "&".
 */


#include "ngx_http_upload_upyun.h"
#include "ngx_http_upload_md5.h"
#include "ngx_http_upload_policy.h"


/* A policy is parsed before it is trusted, and a value takes some 200 bytes. */
#define NGX_HTTP_UPLOAD_UPYUN_VALUES  2048


/* the ways in which a request may be signed, and what the keys made of it */

typedef struct {
    ngx_str_t               text;       /* the sorted pairs */
    ngx_http_upload_md5_t   sorted;     /* all but the secret */
    ngx_http_upload_md5_t   verbatim;
    ngx_str_t               signature;

    unsigned                by_pairs:1; /* it has matched in the first way */
    unsigned                enabled:1;  /* a key may use this protocol */
} ngx_http_upload_upyun_proof_t;


static ngx_int_t ngx_http_upload_upyun_proof(ngx_http_upload_task_t *t,
    ngx_http_upload_upyun_proof_t *proof);
static ngx_int_t ngx_http_upload_upyun_try_key(ngx_http_upload_key_t *key,
    void *data);
static ngx_int_t ngx_http_upload_upyun_any_key(ngx_http_upload_key_t *key,
    void *data);
static ngx_uint_t ngx_http_upload_upyun_proves(
    ngx_http_upload_upyun_proof_t *proof, ngx_str_t *secret);
static ngx_int_t ngx_http_upload_upyun_verified(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_pairs(ngx_pool_t *pool, json_t *object,
    ngx_str_t *text);
static int ngx_libc_cdecl ngx_http_upload_upyun_compare(const void *one,
    const void *two);
static void ngx_http_upload_upyun_digest(ngx_http_upload_md5_t *start,
    ngx_str_t *secret, u_char *hex);


ngx_int_t
ngx_http_upload_upyun_decode(ngx_http_upload_task_t *t)
{
    u_char                   *raw;
    ssize_t                   n;
    ngx_str_t                *policy, json;
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);
    policy = &up->form.policy;

    if (policy->len == 0 || up->form.signature.len == 0) {
        return ngx_http_upload_upyun_invalid(t,
                                "the form needs \"policy\" and \"signature\"");
    }

    ngx_http_upload_policy_restore(policy);

    raw = ngx_pnalloc(t->pool, policy->len);
    if (raw == NULL) {
        return NGX_ERROR;
    }

    n = ngx_http_upload_policy_decode(raw, policy);

    if (n == NGX_ERROR) {
        return ngx_http_upload_upyun_invalid(t, "the policy is not base64");
    }

    if (ngx_http_upload_policy_values(raw, n) > NGX_HTTP_UPLOAD_UPYUN_VALUES) {
        return ngx_http_upload_upyun_invalid(t,
                          "the policy has over %d commas and opening brackets",
                          NGX_HTTP_UPLOAD_UPYUN_VALUES);
    }

    json.data = ngx_pnalloc(t->pool, ngx_http_upload_policy_quoted_size(n));
    if (json.data == NULL) {
        return NGX_ERROR;
    }

    json.len = ngx_http_upload_policy_quote(json.data, raw, n);

    up->policy = ngx_http_upload_json_parse(t->pool, &json, NULL);

    if (up->policy == NULL) {
        return ngx_http_upload_upyun_invalid(t,
                                           "the policy is not a JSON object");
    }

    up->path = ngx_http_upload_json_text(up->policy, "path");

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_upyun_text(ngx_http_upload_task_t *t, const char *name,
    ngx_str_t *value)
{
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    *value = ngx_http_upload_json_text(up->policy, name);

    if (value->data == NULL) {
        return ngx_http_upload_upyun_invalid(t, "the policy needs \"%s\"",
                                             name);
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_upyun_number(ngx_http_upload_task_t *t, const char *name,
    off_t *value)
{
    ngx_str_t  text;

    if (ngx_http_upload_upyun_text(t, name, &text) != NGX_OK) {
        return NGX_ERROR;
    }

    *value = ngx_http_upload_decimal(text.data, text.len);

    if (*value == NGX_ERROR) {
        return ngx_http_upload_upyun_invalid(t,
                                      "\"%s\" must be a whole number", name);
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_upyun_load(ngx_http_upload_task_t *t)
{
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    up->saved = ngx_http_upload_json_parse(t->pool, &t->upload.options, NULL);

    return ngx_http_upload_json_text(up->saved, "secret").len ? NGX_OK
                                                              : NGX_ERROR;
}


ngx_int_t
ngx_http_upload_upyun_check_bucket(ngx_http_upload_task_t *t)
{
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    if (ngx_http_upload_key_by_test(t, &up->bucket,
                                    ngx_http_upload_upyun_any_key, NULL)
        == NGX_DECLINED)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_NOT_FOUND,
                                    "no key covers the bucket");
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_upyun_verify_key(ngx_http_upload_task_t *t)
{
    ngx_int_t                       rc;
    ngx_http_upload_upyun_t        *up;
    ngx_http_upload_upyun_proof_t   proof;

    up = ngx_http_upload_front(t);

    if (ngx_http_upload_upyun_proof(t, &proof) != NGX_OK) {
        return NGX_ERROR;
    }

    rc = ngx_http_upload_key_by_test(t, &up->bucket,
                                     ngx_http_upload_upyun_try_key, &proof);

    if (rc == NGX_ERROR
        || (rc != NGX_OK && ngx_http_upload_upyun_check_bucket(t) != NGX_OK))
    {
        return NGX_ERROR;
    }

    if (rc == NGX_OK ? ngx_http_upload_ctx(t)->key.barred : !proof.enabled) {
        return ngx_http_upload_upyun_refuse(t, FORBIDDEN, 40301,
                                        "the key is not for this protocol");
    }

    if (rc != NGX_OK) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_UNAUTHORIZED,
                                    "the signature is wrong");
    }

    /*
     * Sorted pairs do not show where one ends, so their signature also fits
     * the same text cut up in another way.  That must not make a policy of
     * a signed result, nor take a limit out of one.
     */

    if (proof.by_pairs
        && (ngx_http_upload_policy_is_result(&proof.text)
            || ngx_http_upload_upyun_hides_limit(up->policy, &proof.text)))
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_UNAUTHORIZED,
                                    "the signature may be another text's");
    }

    return ngx_http_upload_upyun_verified(t);
}


ngx_int_t
ngx_http_upload_upyun_verify_token(ngx_http_upload_task_t *t)
{
    ngx_str_t                       secret;
    ngx_http_upload_upyun_t        *up;
    ngx_http_upload_upyun_proof_t   proof;

    up = ngx_http_upload_front(t);

    if (ngx_http_upload_upyun_proof(t, &proof) != NGX_OK) {
        return NGX_ERROR;
    }

    secret = ngx_http_upload_json_text(up->saved, "secret");

    if (!ngx_http_upload_upyun_proves(&proof, &secret)) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_UNAUTHORIZED,
                            "the signature is not made with \"token_secret\"");
    }

    return ngx_http_upload_upyun_verified(t);
}


static ngx_int_t
ngx_http_upload_upyun_proof(ngx_http_upload_task_t *t,
    ngx_http_upload_upyun_proof_t *proof)
{
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    ngx_memzero(proof, sizeof(ngx_http_upload_upyun_proof_t));

    if (ngx_http_upload_upyun_pairs(t->pool, up->policy, &proof->text)
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    ngx_http_upload_md5_init(&proof->sorted);
    ngx_http_upload_md5_update(&proof->sorted, proof->text.data,
                               proof->text.len);

    ngx_http_upload_md5_init(&proof->verbatim);
    ngx_http_upload_md5_update(&proof->verbatim, up->form.policy.data,
                               up->form.policy.len);
    ngx_http_upload_md5_update(&proof->verbatim, (u_char *) "&", 1);

    proof->signature = up->form.signature;
    ngx_strlow(proof->signature.data, proof->signature.data,
               proof->signature.len);

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_upyun_try_key(ngx_http_upload_key_t *key, void *data)
{
    ngx_http_upload_upyun_proof_t  *proof = data;

    proof->enabled |= !key->barred;

    return ngx_http_upload_upyun_proves(proof, &key->secret) ? NGX_OK
                                                             : NGX_DECLINED;
}


static ngx_int_t
ngx_http_upload_upyun_any_key(ngx_http_upload_key_t *key, void *data)
{
    return NGX_OK;
}


static ngx_uint_t
ngx_http_upload_upyun_proves(ngx_http_upload_upyun_proof_t *proof,
    ngx_str_t *secret)
{
    u_char      hex[NGX_HTTP_UPLOAD_UPYUN_HEX];
    ngx_str_t  *given;

    given = &proof->signature;

    ngx_http_upload_upyun_digest(&proof->sorted, secret, hex);

    if (ngx_http_upload_secret_equal(hex, sizeof(hex), given->data, given->len))
    {
        proof->by_pairs = 1;
        return 1;
    }

    ngx_http_upload_upyun_digest(&proof->verbatim, secret, hex);

    return ngx_http_upload_secret_equal(hex, sizeof(hex), given->data,
                                        given->len);
}


/* A script's clock may give the expiration a fraction. */

static ngx_int_t
ngx_http_upload_upyun_verified(ngx_http_upload_task_t *t)
{
    off_t                     expiration;
    ngx_str_t                 text, seconds;
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    if (ngx_http_upload_upyun_text(t, "expiration", &text) != NGX_OK) {
        return NGX_ERROR;
    }

    (void) ngx_http_upload_split(&text, '.', &seconds);

    expiration = ngx_http_upload_decimal(seconds.data, seconds.len);

    if (expiration == NGX_ERROR) {
        return ngx_http_upload_upyun_invalid(t,
                                        "\"expiration\" must be a Unix time");
    }

    if (expiration < ngx_time()) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_UNAUTHORIZED,
                                    "the policy has expired");
    }

    up->verified = 1;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_upyun_sign(ngx_pool_t *pool, json_t *fields, ngx_str_t *secret)
{
    u_char                 hex[NGX_HTTP_UPLOAD_UPYUN_HEX];
    ngx_str_t              text;
    ngx_http_upload_md5_t  md5;

    if (ngx_http_upload_upyun_pairs(pool, fields, &text) != NGX_OK) {
        return NGX_ERROR;
    }

    ngx_http_upload_md5_init(&md5);
    ngx_http_upload_md5_update(&md5, text.data, text.len);
    ngx_http_upload_upyun_digest(&md5, secret, hex);

    return json_object_set_new(fields, "signature",
                               json_stringn((char *) hex, sizeof(hex)))
           == 0 ? NGX_OK : NGX_ERROR;
}


ngx_int_t
ngx_http_upload_upyun_print(ngx_pool_t *pool, json_t *value, ngx_str_t *text)
{
    size_t  flags;

    if (json_is_string(value)) {
        text->data = (u_char *) json_string_value(value);
        text->len = json_string_length(value);

        return NGX_OK;
    }

    flags = JSON_COMPACT|JSON_ENCODE_ANY;

    text->len = json_dumpb(value, NULL, 0, flags);
    text->data = ngx_pnalloc(pool, text->len);

    if (text->len == 0 || text->data == NULL) {
        return NGX_ERROR;
    }

    return json_dumpb(value, (char *) text->data, text->len, flags) == text->len
           ? NGX_OK : NGX_ERROR;
}


/* joins an object's keys and values, in the order of the keys' bytes */

static ngx_int_t
ngx_http_upload_upyun_pairs(ngx_pool_t *pool, json_t *object, ngx_str_t *text)
{
    u_char        *p;
    json_t        *value;
    ngx_uint_t     i, n;
    const char    *key;
    ngx_keyval_t  *pairs;

    pairs = ngx_palloc(pool, json_object_size(object) * sizeof(ngx_keyval_t));
    if (pairs == NULL) {
        return NGX_ERROR;
    }

    n = 0;
    text->len = 0;

    json_object_foreach(object, key, value) {
        pairs[n].key.data = (u_char *) key;
        pairs[n].key.len = ngx_strlen(key);

        if (ngx_http_upload_upyun_print(pool, value, &pairs[n].value) != NGX_OK)
        {
            return NGX_ERROR;
        }

        text->len += pairs[n].key.len + pairs[n].value.len;
        n++;
    }

    ngx_qsort(pairs, n, sizeof(ngx_keyval_t), ngx_http_upload_upyun_compare);

    p = ngx_pnalloc(pool, text->len);
    if (p == NULL) {
        return NGX_ERROR;
    }

    text->data = p;

    for (i = 0; i < n; i++) {
        p = ngx_sprintf(p, "%V%V", &pairs[i].key, &pairs[i].value);
    }

    return NGX_OK;
}


static int ngx_libc_cdecl
ngx_http_upload_upyun_compare(const void *one, const void *two)
{
    const ngx_keyval_t  *first = one, *second = two;

    return ngx_strcmp(first->key.data, second->key.data);
}


static void
ngx_http_upload_upyun_digest(ngx_http_upload_md5_t *start, ngx_str_t *secret,
    u_char *hex)
{
    u_char                 digest[NGX_HTTP_UPLOAD_MD5_SIZE];
    ngx_http_upload_md5_t  md5;

    md5 = *start;

    ngx_http_upload_md5_update(&md5, secret->data, secret->len);
    ngx_http_upload_md5_final(&md5, digest);

    (void) ngx_http_upload_hex_encode(hex, digest, sizeof(digest));
}
