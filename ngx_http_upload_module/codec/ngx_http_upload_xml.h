
/*
 * A bounded XML reader, fed in pieces.  It takes no DTD, and so no entities
 * but the predefined ones, and ignores attributes and namespace prefixes.
 */


#ifndef _NGX_HTTP_UPLOAD_XML_H_INCLUDED_
#define _NGX_HTTP_UPLOAD_XML_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


#define NGX_HTTP_UPLOAD_XML_DEPTH_MAX  8
#define NGX_HTTP_UPLOAD_XML_PATH_MAX   256
#define NGX_HTTP_UPLOAD_XML_TEXT_MAX   4096     /* of one element */
#define NGX_HTTP_UPLOAD_XML_TOKEN_MAX  16384    /* of a tag or a comment */

/* what expat may take in all: it keeps every name that it has met */
#define NGX_HTTP_UPLOAD_XML_MEMORY_MAX  ((size_t) 1024 * 1024)


typedef struct ngx_http_upload_xml_s  ngx_http_upload_xml_t;

/*
 * Called at each element's end with its path, such as "Delete/Object/Key", and
 * its text, which is empty if it has children.  Both last only for the call.
 * Anything but NGX_OK stops the reader, which then returns that code.
 */

typedef ngx_int_t (*ngx_http_upload_xml_handler_pt)(void *data,
    ngx_str_t *path, ngx_str_t *text);


#define ngx_http_upload_xml_is(path, literal)                                 \
    ((path)->len == sizeof(literal) - 1                                       \
     && ngx_memcmp((path)->data, literal, sizeof(literal) - 1) == 0)


/* the reader lives on the heap until it is freed; NULL means no memory */

ngx_http_upload_xml_t *ngx_http_upload_xml_create(size_t max_size,
    ngx_http_upload_xml_handler_pt handler, void *data);

/*
 * NGX_OK: good so far, and with "last" a whole document; NGX_DECLINED:
 * malformed or past a limit; NGX_ERROR: no memory.  A failure is final.
 * Whitespace before the XML declaration is skipped.
 */

ngx_int_t ngx_http_upload_xml_feed(ngx_http_upload_xml_t *xml, u_char *data,
    size_t len, ngx_uint_t last);

/* why the document was declined */

const char *ngx_http_upload_xml_error(ngx_http_upload_xml_t *xml);

/* takes NULL too, and fits a pool cleanup */

void ngx_http_upload_xml_free(void *xml);

/*
 * Writes text as an element's content and returns its end, or with a NULL
 * "dst" returns the size that this takes.  A byte that XML cannot hold (most
 * control characters, what is not UTF-8) becomes U+FFFD.
 */

uintptr_t ngx_http_upload_xml_escape(u_char *dst, u_char *src, size_t len);

/* returns 1 if escaping the text loses nothing */

ngx_uint_t ngx_http_upload_xml_holds(u_char *src, size_t len);


#endif /* _NGX_HTTP_UPLOAD_XML_H_INCLUDED_ */
