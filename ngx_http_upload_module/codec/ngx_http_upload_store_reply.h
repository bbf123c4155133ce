
/*
 * What an S3 store says in its replies: XML bodies, ETags and ranges.
 */


#ifndef _NGX_HTTP_UPLOAD_STORE_REPLY_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_STORE_REPLY_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>
#include <ngx_http_upload_xml.h>


#define NGX_HTTP_UPLOAD_STORE_REPLY_MAX   (8 * 1024 * 1024)
#define NGX_HTTP_UPLOAD_STORE_ETAG_MAX    256
#define NGX_HTTP_UPLOAD_STORE_ID_MAX      1024


typedef struct ngx_http_upload_store_reply_s  ngx_http_upload_store_reply_t;

/* an entry of a listing is in the fields from etag to time */

typedef ngx_int_t (*ngx_http_upload_store_reply_entry_pt)(
    ngx_http_upload_store_reply_t *reply);


/* zero it, and set the first three; it is the XML handler's data */

struct ngx_http_upload_store_reply_s {
    const char                            *root;    /* what success is called */
    ngx_http_upload_store_reply_entry_pt   entry;   /* optional */
    void                                  *data;

    /* of an error, or of the first key that a DeleteObjects has left */
    ngx_str_t                              code;
    ngx_str_t                              message;     /* perhaps cut short */

    ngx_str_t                              etag;
    ngx_str_t                              upload_id;
    ngx_str_t                              key;
    ngx_uint_t                             number;      /* of a part */
    off_t                                  size;
    time_t                                 time;

    unsigned                               success:1;   /* the root has ended */
    unsigned                               failure:1;   /* there is an error */
    unsigned                               truncated:1;
    unsigned                               url_encoded:1;   /* the keys are */

    u_char   code_data[64];
    u_char   message_data[256];
    u_char   etag_data[NGX_HTTP_UPLOAD_STORE_ETAG_MAX];
    u_char   upload_id_data[NGX_HTTP_UPLOAD_STORE_ID_MAX];
    u_char   key_data[NGX_HTTP_UPLOAD_XML_TEXT_MAX];
};


ngx_int_t ngx_http_upload_store_reply_element(void *data, ngx_str_t *path,
    ngx_str_t *text);

/* decodes a key of a listing that is url_encoded, in place */

void ngx_http_upload_store_reply_key(ngx_str_t *key);

/* takes the quotes off; NGX_DECLINED unless it is short and printable */

ngx_int_t ngx_http_upload_store_reply_etag(ngx_str_t *etag);

/* "bytes 0-9/100" gives 0, 10 and 100; else NGX_DECLINED */

ngx_int_t ngx_http_upload_store_reply_range(ngx_str_t *value, off_t *offset,
    off_t *length, off_t *size);


#endif /* _NGX_HTTP_UPLOAD_STORE_REPLY_H_INCLUDED_ */
