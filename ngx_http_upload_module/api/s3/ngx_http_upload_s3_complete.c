
/*
 * CompleteMultipartUpload: checks the client's list against the stored parts,
 * makes the object's checksum, and waits for the engine to finish.
 */


#include "ngx_http_upload_s3.h"


/* how often the list is checked while other requests change the parts */
#define NGX_HTTP_UPLOAD_S3_COMPLETE_TRIES  4


typedef struct {
    ngx_array_t                    listed;  /* ngx_http_upload_part_t */
    ngx_http_upload_part_t         part;    /* the <Part> being read */
    ngx_uint_t                     invalid; /* a part that cannot be right */

    ngx_array_t                    stored;  /* ngx_http_upload_part_t */
    ngx_array_t                    numbers;
    ngx_http_upload_ending_t       ending;
    ngx_uint_t                     tries;

    /* here the headers describe the object, and not the request's body */
    ngx_http_upload_s3_checksum_t  claimed;

    unsigned                       numbered:1;  /* "part" has its number */
    unsigned                       tagged:1;    /* and its ETag */
    unsigned                       spoilt:1;    /* or a value of no use */
    unsigned                       refused:1;   /* "invalid" is set */
    unsigned                       unordered:1;
} ngx_http_upload_s3_complete_t;


static ngx_int_t ngx_http_upload_s3_complete_found(ngx_http_upload_task_t *t);


static ngx_int_t
ngx_http_upload_s3_listed_part(ngx_http_upload_s3_complete_t *c)
{
    ngx_http_upload_part_t  *part;

    if (!c->numbered || !c->tagged
        || c->listed.nelts == NGX_HTTP_UPLOAD_MAX_PARTS)
    {
        return NGX_ABORT;
    }

    part = ngx_array_push(&c->listed);
    if (part == NULL) {
        return NGX_ERROR;
    }

    *part = c->part;

    if (c->listed.nelts > 1 && part[-1].number >= part->number) {
        c->unordered = 1;
    }

    if (c->spoilt && !c->refused) {
        c->refused = 1;
        c->invalid = part->number;
    }

    ngx_memzero(&c->part, sizeof(ngx_http_upload_part_t));

    c->numbered = 0;
    c->tagged = 0;
    c->spoilt = 0;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_listed_field(ngx_http_upload_task_t *t, ngx_str_t name,
    ngx_str_t text)
{
    off_t                           number;
    ngx_uint_t                      kind;
    ngx_http_upload_s3_checksum_t   checksum;
    ngx_http_upload_s3_complete_t  *c;

    c = ngx_http_upload_s3(t)->state;

    ngx_http_upload_trim(&text);

    if (ngx_http_upload_is(&name, "PartNumber")) {
        number = ngx_http_upload_decimal(text.data, text.len);

        if (c->numbered || number < 0 || number > NGX_MAX_INT32_VALUE) {
            return NGX_ABORT;
        }

        c->part.number = (ngx_uint_t) number;
        c->numbered = 1;

    } else if (ngx_http_upload_is(&name, "ETag")) {
        ngx_http_upload_unquote(&text);

        c->spoilt |= ngx_http_upload_hex_decode(c->part.md5,
                                                sizeof(c->part.md5), text.data,
                                                text.len)
                     != NGX_OK;
        c->tagged = 1;

    } else if (ngx_http_upload_s3_begins(&name, "Checksum") && text.len) {
        kind = ngx_http_upload_s3_kind(name.data + sizeof("Checksum") - 1,
                                       name.len - (sizeof("Checksum") - 1));

        if (c->part.checksum.len
            || ngx_http_upload_s3_parse_checksum(text, kind, &checksum)
               != NGX_OK)
        {
            c->spoilt = 1;
            return NGX_OK;
        }

        return ngx_http_upload_s3_checksum_save(t->pool, &checksum,
                                                &c->part.checksum);
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_complete_element(void *data, ngx_str_t *path,
    ngx_str_t *text)
{
    ngx_http_upload_task_t  *t = data;

    ngx_str_t                       rest, root, child;
    ngx_http_upload_s3_complete_t  *c;

    c = ngx_http_upload_s3(t)->state;

    rest = *path;
    (void) ngx_http_upload_split(&rest, '/', &root);

    if (!ngx_http_upload_is(&root, "CompleteMultipartUpload")) {
        return NGX_ABORT;
    }

    if (rest.len == 0) {
        return c->listed.nelts ? NGX_OK : NGX_ABORT;
    }

    (void) ngx_http_upload_split(&rest, '/', &child);

    if (!ngx_http_upload_is(&child, "Part")) {
        return NGX_ABORT;
    }

    return rest.len ? ngx_http_upload_s3_listed_field(t, rest, *text)
                    : ngx_http_upload_s3_listed_part(c);
}


static ngx_int_t
ngx_http_upload_s3_invalid_part(ngx_http_upload_task_t *t, ngx_uint_t number)
{
    return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_INVALID_PART,
                                "part %ui has not been uploaded with that ETag "
                                "and checksum", number);
}


/*
 * Leaves in c->stored the parts that are listed, or returns the first listed
 * one that is not among them.  Both lists are ascending.
 */

static ngx_http_upload_part_t *
ngx_http_upload_s3_match_parts(ngx_http_upload_s3_complete_t *c)
{
    ngx_uint_t               i, k;
    ngx_http_upload_part_t  *listed, *stored;

    listed = c->listed.elts;
    stored = c->stored.elts;

    for (i = 0, k = 0; i < c->listed.nelts; i++, k++) {

        while (k < c->stored.nelts && stored[k].number < listed[i].number) {
            k++;
        }

        if (k == c->stored.nelts || stored[k].number != listed[i].number
            || ngx_memcmp(stored[k].md5, listed[i].md5, sizeof(listed->md5))
               != 0
            || (listed[i].checksum.len
                && (stored[k].checksum.len != listed[i].checksum.len
                    || ngx_memcmp(stored[k].checksum.data,
                                  listed[i].checksum.data,
                                  listed[i].checksum.len)
                       != 0)))
        {
            return &listed[i];
        }

        stored[i] = stored[k];
    }

    c->stored.nelts = c->listed.nelts;

    return NULL;
}


static ngx_int_t
ngx_http_upload_s3_check_sizes(ngx_http_upload_task_t *t,
    ngx_http_upload_s3_complete_t *c)
{
    off_t                    size;
    ngx_str_t               *said;
    ngx_uint_t               i;
    ngx_http_upload_part_t  *part;

    part = c->stored.elts;

    for (i = 0, size = 0; i < c->stored.nelts; i++) {

        if (part[i].size < NGX_HTTP_UPLOAD_MIN_CELL
            && i + 1 < c->stored.nelts)
        {
            return ngx_http_upload_s3_reject(t, "EntityTooSmall",
                                             "part %ui is under 5 MiB, and is "
                                             "not the last", part[i].number);
        }

        size += part[i].size;
    }

    said = ngx_http_upload_s3_header(t, "x-amz-mp-object-size");

    if (said && ngx_http_upload_decimal(said->data, said->len) != size) {
        return ngx_http_upload_s3_reject(t, "InvalidRequest",
                                         "the parts have %O bytes, which is "
                                         "not x-amz-mp-object-size", size);
    }

    return NGX_OK;
}


/* the upload's own, or else one by which the claimed checksum can be judged */

static ngx_int_t
ngx_http_upload_s3_complete_scheme(ngx_http_upload_task_t *t,
    ngx_http_upload_s3_complete_t *c, ngx_http_upload_s3_scheme_t *scheme)
{
    ngx_http_upload_s3_scheme_t  asked;

    if (ngx_http_upload_s3_scheme_load(t, scheme) != NGX_OK) {
        return NGX_ERROR;
    }

    if (scheme->kind == NGX_HTTP_UPLOAD_SUM_NONE) {
        scheme->kind = c->claimed.kind;
        scheme->composite = (c->claimed.parts != 0);

        return scheme->kind ? ngx_http_upload_s3_scheme_type(t, scheme)
                            : NGX_OK;
    }

    asked = *scheme;

    if (ngx_http_upload_s3_scheme_type(t, &asked) != NGX_OK) {
        return NGX_ERROR;
    }

    if (asked.composite != scheme->composite
        || (c->claimed.kind && c->claimed.kind != scheme->kind))
    {
        return ngx_http_upload_s3_reject(t, "InvalidRequest",
                               "the upload was created for a %s %s checksum",
                               ngx_http_upload_s3_type_name(scheme->composite),
                               ngx_http_upload_s3_name(scheme->kind));
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_combine(ngx_http_upload_task_t *t, ngx_array_t *parts,
    ngx_http_upload_s3_scheme_t *scheme, ngx_http_upload_s3_checksum_t *whole)
{
    ngx_uint_t                      i;
    ngx_http_upload_sum_t           sum;
    ngx_http_upload_part_t         *part;
    ngx_http_upload_s3_checksum_t   one;

    ngx_memzero(whole, sizeof(ngx_http_upload_s3_checksum_t));
    ngx_http_upload_sum_init(&sum, scheme->kind);

    whole->kind = scheme->kind;
    part = parts->elts;

    for (i = 0; scheme->kind && i < parts->nelts; i++) {
        ngx_http_upload_s3_checksum_load(part[i].checksum, &one);

        if (one.kind != scheme->kind) {
            return ngx_http_upload_s3_reject(t, "InvalidRequest",
                               "part %ui has no %s checksum", part[i].number,
                               ngx_http_upload_s3_name(scheme->kind));
        }

        if (scheme->composite) {
            ngx_http_upload_sum_update(&sum, one.digest,
                                       ngx_http_upload_sum_size(one.kind));

        } else {
            (void) ngx_http_upload_sum_combine(one.kind, whole->digest,
                                               one.digest, part[i].size);
        }
    }

    if (scheme->composite) {
        (void) ngx_http_upload_sum_final(&sum, whole->digest);
        whole->parts = parts->nelts;
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_check_claim(ngx_http_upload_task_t *t,
    ngx_http_upload_s3_checksum_t claimed, ngx_http_upload_s3_checksum_t *whole)
{
    /* clients may leave the number of parts off */

    if (claimed.parts == 0) {
        claimed.parts = whole->parts;
    }

    if (claimed.kind && !ngx_http_upload_s3_checksum_equal(&claimed, whole)) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_FILE_CHECKSUM,
                               "the object does not match its %s",
                               ngx_http_upload_s3_name(claimed.kind));
    }

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_s3_location(ngx_http_upload_task_t *t, ngx_str_t *url)
{
    u_char                *p;
    ngx_str_t              base;
    ngx_http_upload_s3_t  *s3;

    s3 = ngx_http_upload_s3(t);

    if (ngx_http_upload_base_url(t, &base) != NGX_OK) {
        return NGX_ERROR;
    }

    url->data = ngx_pnalloc(t->pool,
                            base.len + s3->bucket.len + 3 * s3->key.len + 2);
    if (url->data == NULL) {
        return NGX_ERROR;
    }

    p = ngx_sprintf(url->data, s3->virtual_host ? "%V/" : "%V/%V/", &base,
                    &s3->bucket);
    p = ngx_http_upload_sigv4_escape(p, s3->key.data, s3->key.len,
                                     NGX_HTTP_UPLOAD_SIGV4_PATH);
    url->len = p - url->data;

    return NGX_OK;
}


/* The upload may have been completed by another request, with another list. */

static ngx_int_t
ngx_http_upload_s3_completed(ngx_http_upload_task_t *t)
{
    ngx_str_t                       etag, location;
    ngx_http_upload_s3_checksum_t   checksum;
    ngx_http_upload_s3_complete_t  *c;

    c = ngx_http_upload_s3(t)->state;

    if (ngx_http_upload_combined_etag(t->pool, c->listed.elts, c->listed.nelts,
                                      &etag)
        != NGX_OK
        || ngx_http_upload_s3_location(t, &location) != NGX_OK)
    {
        return NGX_ERROR;
    }

    if (ngx_memn2cmp(etag.data, t->upload.etag.data, etag.len,
                     t->upload.etag.len)
        != 0)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_FINISHED,
                                    "the upload was completed with other "
                                    "parts");
    }

    ngx_http_upload_s3_checksum_load(t->upload.checksum, &checksum);

    if (checksum.kind
        && ngx_http_upload_s3_check_claim(t, c->claimed, &checksum) != NGX_OK)
    {
        return NGX_ERROR;
    }

    ngx_http_upload_s3_xml_begin(t, "CompleteMultipartUploadResult");
    ngx_http_upload_s3_xml_text(t, "Location", &location);
    ngx_http_upload_s3_xml_text(t, "Bucket", &t->upload.bucket);
    ngx_http_upload_s3_xml_text(t, "Key", &t->upload.name);
    ngx_http_upload_s3_xml_field(t, "ETag", "\"%V\"", &etag);
    ngx_http_upload_s3_checksum_xml(t, &checksum, 1);

    return ngx_http_upload_s3_xml_send(t);
}


static ngx_int_t
ngx_http_upload_s3_complete_waited(ngx_http_upload_task_t *t)
{
    if (t->upload.state != NGX_HTTP_UPLOAD_FINISHING) {
        return ngx_http_upload_s3_complete_found(t);
    }

    if (ngx_http_upload_s3_keep_alive(t) != NGX_OK) {
        return NGX_ERROR;
    }

    return ngx_http_upload_await(t, NGX_HTTP_UPLOAD_S3_PATIENCE,
                                 ngx_http_upload_s3_complete_waited);
}


static ngx_int_t
ngx_http_upload_s3_complete_changed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_complete_t  *c;

    c = ngx_http_upload_s3(t)->state;

    if (t->error != NGX_HTTP_UPLOAD_E_CHANGED
        || ++c->tries == NGX_HTTP_UPLOAD_S3_COMPLETE_TRIES)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_look_up(t, ngx_http_upload_s3_complete_found);
}


static ngx_int_t
ngx_http_upload_s3_complete_check(ngx_http_upload_task_t *t)
{
    ngx_http_upload_part_t         *missing;
    ngx_http_upload_s3_scheme_t     scheme;
    ngx_http_upload_s3_checksum_t   whole;
    ngx_http_upload_s3_complete_t  *c;

    c = ngx_http_upload_s3(t)->state;

    missing = ngx_http_upload_s3_match_parts(c);

    /* parts are pruned once an upload has ended, which it may have just now */

    if (missing && c->tries++ == 0) {
        return ngx_http_upload_look_up(t, ngx_http_upload_s3_complete_found);
    }

    if (missing) {
        return ngx_http_upload_s3_invalid_part(t, missing->number);
    }

    if (ngx_http_upload_s3_check_sizes(t, c) != NGX_OK
        || ngx_http_upload_s3_complete_scheme(t, c, &scheme) != NGX_OK
        || ngx_http_upload_s3_combine(t, &c->stored, &scheme, &whole) != NGX_OK
        || ngx_http_upload_s3_check_claim(t, c->claimed, &whole) != NGX_OK
        || ngx_http_upload_s3_checksum_save(t->pool, &whole,
                                            &c->ending.checksum)
           != NGX_OK)
    {
        return NGX_ERROR;
    }

    ngx_http_upload_catch(t, ngx_http_upload_s3_complete_changed);

    return ngx_http_upload_finish(t, &c->ending,
                                  ngx_http_upload_s3_complete_waited);
}


static ngx_int_t
ngx_http_upload_s3_complete_found(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_complete_t  *c;

    c = ngx_http_upload_s3(t)->state;

    switch (t->upload.state) {

    case NGX_HTTP_UPLOAD_COMPLETED:
        return ngx_http_upload_s3_completed(t);

    case NGX_HTTP_UPLOAD_ABORTED:
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_ABORTED, NULL);

    default:

        /* also while it is finishing, as that may be refused at any moment */

        return ngx_http_upload_list_parts(t, 0, NGX_HTTP_UPLOAD_MAX_PARTS,
                                          &c->stored,
                                          ngx_http_upload_s3_complete_check);
    }
}


static ngx_int_t
ngx_http_upload_s3_complete_listed(ngx_http_upload_task_t *t)
{
    ngx_uint_t                      i, *number;
    ngx_http_upload_part_t         *part;
    ngx_http_upload_s3_complete_t  *c;

    c = ngx_http_upload_s3(t)->state;

    if (c->unordered) {
        return ngx_http_upload_s3_reject(t, "InvalidPartOrder",
                                         "the parts must be listed in "
                                         "ascending order");
    }

    if (c->refused) {
        return ngx_http_upload_s3_invalid_part(t, c->invalid);
    }

    if (ngx_array_init(&c->numbers, t->pool, c->listed.nelts,
                       sizeof(ngx_uint_t))
        != NGX_OK)
    {
        return NGX_ERROR;
    }

    c->numbers.nelts = c->listed.nelts;

    number = c->numbers.elts;
    part = c->listed.elts;

    for (i = 0; i < c->listed.nelts; i++) {
        number[i] = part[i].number;
    }

    c->ending.numbers = &c->numbers;
    c->ending.unchanged = 1;
    c->ending.patience = NGX_HTTP_UPLOAD_S3_PATIENCE;

    return ngx_http_upload_s3_complete_found(t);
}


static ngx_int_t
ngx_http_upload_s3_complete_read(ngx_http_upload_task_t *t)
{
    if (t->upload.state == NGX_HTTP_UPLOAD_ABORTED) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_ABORTED, NULL);
    }

    return ngx_http_upload_s3_read_xml(t, ngx_http_upload_s3_complete_element,
                                       ngx_http_upload_s3_complete_listed);
}


ngx_int_t
ngx_http_upload_s3_complete(ngx_http_upload_task_t *t)
{
    ngx_http_upload_s3_t           *s3;
    ngx_http_upload_s3_complete_t  *c;

    s3 = ngx_http_upload_s3(t);

    c = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_s3_complete_t));

    if (c == NULL
        || ngx_array_init(&c->listed, t->pool, 16,
                          sizeof(ngx_http_upload_part_t))
           != NGX_OK
        || ngx_http_upload_s3_conditions(t, &c->ending) != NGX_OK
        || ngx_http_upload_s3_refer(t) != NGX_OK)
    {
        return NGX_ERROR;
    }

    c->claimed = s3->claimed;

    s3->claimed.kind = NGX_HTTP_UPLOAD_SUM_NONE;
    s3->state = c;

    return ngx_http_upload_look_up(t, ngx_http_upload_s3_complete_read);
}
