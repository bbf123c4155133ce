
/*
 * Runs the XML reader over a document, for its tests and fuzz targets.
 */


#ifndef _XML_H_INCLUDED_
#define _XML_H_INCLUDED_


#include "tap.h"
#include "ngx_http_upload_xml.h"


#define XML_TEST_SIZE_MAX  200000


/* in random pieces of at most "piece" bytes, or whole if that is 0 */

static tap_unused ngx_int_t
xml_run(ngx_http_upload_xml_handler_pt handler, void *data, const void *text,
    size_t len, size_t piece)
{
    size_t                  i, n;
    ngx_int_t               rc;
    ngx_http_upload_xml_t  *xml;

    xml = ngx_http_upload_xml_create(XML_TEST_SIZE_MAX, handler, data);
    if (xml == NULL) {
        return NGX_ERROR;
    }

    for (i = 0; i < len; i += n) {
        n = piece ? 1 + tap_below(ngx_min(piece, len - i)) : len;
        (void) ngx_http_upload_xml_feed(xml, (u_char *) text + i, n, 0);
    }

    rc = ngx_http_upload_xml_feed(xml, NULL, 0, 1);

    ngx_http_upload_xml_free(xml);

    return rc;
}


static tap_unused ngx_int_t
xml_print(void *data, ngx_str_t *path, ngx_str_t *text)
{
    (void) fwrite(path->data, 1, path->len, data);
    (void) fputc('=', data);
    (void) fwrite(text->data, 1, text->len, data);
    (void) fputc(';', data);

    return ngx_http_upload_xml_is(text, "stop") ? NGX_ABORT : NGX_OK;
}


/* "*events" gets "path=text;" for each element, and is to be freed */

static tap_unused ngx_int_t
xml_events(char **events, const void *text, size_t len, size_t piece)
{
    FILE       *out;
    size_t      size;
    ngx_int_t   rc;

    out = open_memstream(events, &size);
    if (out == NULL) {
        abort();
    }

    rc = xml_run(xml_print, out, text, len, piece);

    (void) fclose(out);

    return rc;
}


#endif /* _XML_H_INCLUDED_ */
