
/*
 * The S3 front: a request's state, and what its files share.
 */


#ifndef _NGX_HTTP_UPLOAD_S3_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_S3_H_INCLUDED_


#include "ngx_http_upload_aws_chunked.h"
#include "ngx_http_upload_download.h"
#include "ngx_http_upload_s3_syntax.h"
#include "ngx_http_upload_sigv4.h"
#include "ngx_http_upload_xml.h"


/* S3's own limit, on names and values together */
#define NGX_HTTP_UPLOAD_S3_MAX_METADATA  2048

/* ours: a request's XML, its headers and its query's parameters */
#define NGX_HTTP_UPLOAD_S3_MAX_XML       (4 * 1024 * 1024)
#define NGX_HTTP_UPLOAD_S3_MAX_HEADERS   256
#define NGX_HTTP_UPLOAD_S3_MAX_PARAMS    64

/* the longest silence while a slow answer is being made */
#define NGX_HTTP_UPLOAD_S3_PATIENCE      5000

#define NGX_HTTP_UPLOAD_S3_META          "x-amz-meta-"
#define NGX_HTTP_UPLOAD_S3_CHECKSUM      "x-amz-checksum-"


/* how S3 spells a kind of checksum */

typedef struct {
    const char                     *name;       /* "CRC32" */
    const char                     *header;
    const char                     *element;
} ngx_http_upload_s3_algorithm_t;


typedef struct {
    ngx_str_t                       path;       /* as it was sent */
    ngx_str_t                       host;       /* with its port, if any */
    ngx_str_t                       bucket;     /* empty for the service */
    ngx_str_t                       key;        /* empty for a bucket */

    /*
     * Both are of ngx_keyval_t.  The signature is checked over these and the
     * operations read nothing else, so the two cannot see different requests.
     */
    ngx_array_t                     params;     /* decoded */
    ngx_array_t                     headers;    /* lower-case names, sorted */

    /* a version 4 signature, which seeds those of the chunks */
    ngx_http_upload_sigv4_t         signer;
    ngx_str_t                       signature;

    /* what the body is said to be */
    off_t                           size;       /* of the payload, or -1 */
    u_char                         *md5;
    u_char                         *sha256;
    ngx_http_upload_aws_chunked_t  *chunked;
    ngx_http_upload_s3_checksum_t   claimed;    /* in a header */
    ngx_uint_t                      trailer;    /* the kind that it will have */

    ngx_http_upload_s3_checksum_t   checksum;   /* what the payload has */
    ngx_http_upload_receipt_t       receipt;

    void                           *state;      /* the operation's own */

    ngx_array_t                     xml;        /* the answer's bytes */
    const char                     *root;       /* and its outer element */
    u_char                          request_id[16];

    unsigned                        virtual_host:1;
    unsigned                        encode:1;   /* encoding-type=url */
    unsigned                        xml_failed:1;   /* for lack of memory */
} ngx_http_upload_s3_t;


#define ngx_http_upload_s3(t)                                                 \
    ((ngx_http_upload_s3_t *) ngx_http_upload_front(t))

#define ngx_http_upload_s3_begins(s, literal)                                 \
    ((s)->len >= sizeof(literal) - 1                                          \
     && ngx_strncmp((s)->data, literal, sizeof(literal) - 1) == 0)

#define ngx_http_upload_s3_has_body(r)                                        \
    ((r)->headers_in.content_length_n > 0 || (r)->headers_in.chunked)

/* refusals with status 400 and 403 */

#define ngx_http_upload_s3_reject(t, code, ...)                               \
    ngx_http_upload_refuse(t, NGX_HTTP_UPLOAD_E_BAD_REQUEST,                  \
                           NGX_HTTP_BAD_REQUEST, code, __VA_ARGS__)

#define ngx_http_upload_s3_deny(t, code, ...)                                 \
    ngx_http_upload_refuse(t, NGX_HTTP_UPLOAD_E_UNAUTHORIZED,                 \
                           NGX_HTTP_FORBIDDEN, code, __VA_ARGS__)


/* the request */

ngx_int_t ngx_http_upload_s3_parse(ngx_http_upload_task_t *t);

/* makes headers of the query's x-amz-* parameters, as presigned URLs need */
ngx_int_t ngx_http_upload_s3_hoist(ngx_http_upload_task_t *t);

/* these give NULL for what is not there */
ngx_str_t *ngx_http_upload_s3_header(ngx_http_upload_task_t *t,
    const char *name);
ngx_str_t *ngx_http_upload_s3_param(ngx_http_upload_task_t *t,
    const char *name);

/* a parameter that counts; "*value" stays if there is none */
ngx_int_t ngx_http_upload_s3_count(ngx_http_upload_task_t *t, const char *name,
    ngx_uint_t most, ngx_uint_t *value);

/* sets s3->encode by encoding-type */
ngx_int_t ngx_http_upload_s3_encoding(ngx_http_upload_task_t *t);

/* whether a parameter could have been sent as a header */
ngx_uint_t ngx_http_upload_s3_header_like(ngx_str_t *name, ngx_str_t *value);

/* whether a list of words with a space after each has that one */
ngx_uint_t ngx_http_upload_s3_among(const char *words, ngx_str_t *word);

/* fails unless the text is one that a key could be */
ngx_int_t ngx_http_upload_s3_check_key(ngx_http_upload_task_t *t,
    ngx_str_t *key);

ngx_int_t ngx_http_upload_s3_authenticate(ngx_http_upload_task_t *t);


/* the body */

/* reads the headers that describe it, and sets the intake up */
ngx_int_t ngx_http_upload_s3_expect(ngx_http_upload_task_t *t);

/* Reads and verifies XML; with no handler the body is only verified. */
ngx_int_t ngx_http_upload_s3_read_xml(ngx_http_upload_task_t *t,
    ngx_http_upload_xml_handler_pt handler, ngx_http_upload_step_pt then);

/* makes s3->receipt one for the request's body */
ngx_int_t ngx_http_upload_s3_receipt(ngx_http_upload_task_t *t);

/* the answer to a body that has been stored */
ngx_int_t ngx_http_upload_s3_stored(ngx_http_upload_task_t *t);


/* checksums */

/* the kind that S3 means by a name in any case, or NGX_HTTP_UPLOAD_SUM_NONE */
ngx_uint_t ngx_http_upload_s3_kind(u_char *name, size_t len);

/* the kind that a header, if it is there, names */
ngx_int_t ngx_http_upload_s3_algorithm(ngx_http_upload_task_t *t,
    const char *header, ngx_uint_t *kind);

/* the one x-amz-checksum-* header, if any */
ngx_int_t ngx_http_upload_s3_claimed(ngx_http_upload_task_t *t,
    ngx_http_upload_s3_checksum_t *checksum);

/* to and from the text that is recorded with a part or an object */
ngx_int_t ngx_http_upload_s3_checksum_save(ngx_pool_t *pool,
    ngx_http_upload_s3_checksum_t *checksum, ngx_str_t *text);
void ngx_http_upload_s3_checksum_load(ngx_str_t text,
    ngx_http_upload_s3_checksum_t *checksum);

ngx_uint_t ngx_http_upload_s3_checksum_equal(ngx_http_upload_s3_checksum_t *a,
    ngx_http_upload_s3_checksum_t *b);

/* these write nothing for a checksum of no kind; "typed" adds its type */
ngx_int_t ngx_http_upload_s3_checksum_header(ngx_http_upload_task_t *t,
    ngx_http_upload_s3_checksum_t *checksum, ngx_uint_t typed);
void ngx_http_upload_s3_checksum_xml(ngx_http_upload_task_t *t,
    ngx_http_upload_s3_checksum_t *checksum, ngx_uint_t typed);

#define ngx_http_upload_s3_name(kind)  ngx_http_upload_s3_algorithms[kind].name

#define ngx_http_upload_s3_type_name(composite)                               \
    ((composite) ? "COMPOSITE" : "FULL_OBJECT")


/* how an upload's checksum is to be made of its parts' */

typedef struct {
    ngx_uint_t                      kind;
    ngx_uint_t                      composite;  /* unsigned  composite:1; */
} ngx_http_upload_s3_scheme_t;

/* completes and checks a scheme by x-amz-checksum-type */
ngx_int_t ngx_http_upload_s3_scheme_type(ngx_http_upload_task_t *t,
    ngx_http_upload_s3_scheme_t *scheme);

/* the one that t->upload was created with */
ngx_int_t ngx_http_upload_s3_scheme_load(ngx_http_upload_task_t *t,
    ngx_http_upload_s3_scheme_t *scheme);


/* answers; the writers of XML note a failure for the sender to find */

void ngx_http_upload_s3_xml_begin(ngx_http_upload_task_t *t, const char *root);
void ngx_http_upload_s3_xml_open(ngx_http_upload_task_t *t, const char *name);
void ngx_http_upload_s3_xml_close(ngx_http_upload_task_t *t, const char *name);

/* elements: any text; a key, as encoding-type asks; and our own short words */
void ngx_http_upload_s3_xml_text(ngx_http_upload_task_t *t, const char *name,
    ngx_str_t *text);
void ngx_http_upload_s3_xml_key(ngx_http_upload_task_t *t, const char *name,
    ngx_str_t *key);
void ngx_http_upload_s3_xml_field(ngx_http_upload_task_t *t, const char *name,
    const char *fmt, ...);

void ngx_http_upload_s3_xml_flag(ngx_http_upload_task_t *t, const char *name,
    ngx_uint_t flag);
void ngx_http_upload_s3_xml_time(ngx_http_upload_task_t *t, const char *name,
    time_t when);
void ngx_http_upload_s3_xml_owner(ngx_http_upload_task_t *t, const char *name,
    ngx_str_t *id);
void ngx_http_upload_s3_xml_md5(ngx_http_upload_task_t *t, u_char *md5);
void ngx_http_upload_s3_xml_encoding(ngx_http_upload_task_t *t);

/* an upload's initiator, owner and storage class */
void ngx_http_upload_s3_xml_origin(ngx_http_upload_task_t *t, ngx_str_t *id);

/* ends the document and the request */
ngx_int_t ngx_http_upload_s3_xml_send(ngx_http_upload_task_t *t);

/* commits to status 200 and sends a blank; a result or an error may follow */
ngx_int_t ngx_http_upload_s3_keep_alive(ngx_http_upload_task_t *t);

ngx_int_t ngx_http_upload_s3_no_content(ngx_http_upload_task_t *t);

/* adds the headers that tell the request from others, once */
ngx_int_t ngx_http_upload_s3_identify(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_s3_error(ngx_http_upload_task_t *t);


/* what several operations need */

/* a spec for the request's key, with the headers that an object keeps */
ngx_http_upload_spec_t *ngx_http_upload_s3_spec(ngx_http_upload_task_t *t);

/* If-Match and If-None-Match of a write */
ngx_int_t ngx_http_upload_s3_conditions(ngx_http_upload_task_t *t,
    ngx_http_upload_ending_t *ending);

/* points t->ref at the upload in uploadId, and the receipt at partNumber */
ngx_int_t ngx_http_upload_s3_refer(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_s3_refer_part(ngx_http_upload_task_t *t);


/* the operations' first steps */

ngx_int_t ngx_http_upload_s3_list_buckets(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_s3_head_bucket(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_s3_create_bucket(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_s3_delete_bucket(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_s3_get_location(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_s3_list_objects(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_s3_list_uploads(ngx_http_upload_task_t *t);

ngx_int_t ngx_http_upload_s3_put_object(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_s3_get_object(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_s3_delete_object(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_s3_delete_objects(ngx_http_upload_task_t *t);

ngx_int_t ngx_http_upload_s3_create_upload(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_s3_upload_part(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_s3_copy_part(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_s3_list_parts(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_s3_complete(ngx_http_upload_task_t *t);
ngx_int_t ngx_http_upload_s3_abort(ngx_http_upload_task_t *t);


/* by kind of checksum; those that S3 lacks have no name */
extern const ngx_http_upload_s3_algorithm_t  ngx_http_upload_s3_algorithms[];


#endif /* _NGX_HTTP_UPLOAD_S3_H_INCLUDED_ */
