
/*
 * A bounded XML reader on expat.
 */


#include <ngx_http_upload_xml.h>
#include <ngx_http_upload_text.h>

#include <expat.h>


/* expat is fed this much at a time, which bounds what it holds back */
#define NGX_HTTP_UPLOAD_XML_SLICE  4096


struct ngx_http_upload_xml_s {
    XML_Parser                       parser;
    ngx_http_upload_xml_handler_pt   handler;
    void                            *data;

    ngx_int_t                        rc;        /* the first failure */
    const char                      *error;

    size_t                           room;      /* left of the largest size */
    size_t                           fed;       /* bytes given to expat */
    size_t                           parsed;    /* of them, up to its event */

    size_t                           memory;    /* that expat has asked for */
    ngx_uint_t                       depth;
    ngx_uint_t                       leaf;      /* no child has been seen */

    size_t                           path_len;
    size_t                           text_len;  /* may pass the buffer's */
    u_char                           path[NGX_HTTP_UPLOAD_XML_PATH_MAX];
    u_char                           text[NGX_HTTP_UPLOAD_XML_TEXT_MAX];
};


/* the reader that expat is parsing for, which its allocator is not told */
static ngx_http_upload_xml_t  *ngx_http_upload_xml_current;


static void *
ngx_http_upload_xml_realloc(void *p, size_t size)
{
    ngx_http_upload_xml_t  *xml = ngx_http_upload_xml_current;

    if (xml) {
        xml->memory += size;

        if (xml->memory > NGX_HTTP_UPLOAD_XML_MEMORY_MAX) {
            return NULL;
        }
    }

    return realloc(p, size);
}


static void *
ngx_http_upload_xml_malloc(size_t size)
{
    return ngx_http_upload_xml_realloc(NULL, size);
}


static void
ngx_http_upload_xml_stop(ngx_http_upload_xml_t *xml, ngx_int_t rc,
    const char *error)
{
    if (xml->rc == NGX_OK) {
        xml->rc = rc;
        xml->error = error;

        (void) XML_StopParser(xml->parser, XML_FALSE);
    }
}


/* notes how far expat has come; it may go on calling after a stop */

static ngx_uint_t
ngx_http_upload_xml_event(ngx_http_upload_xml_t *xml)
{
    xml->parsed = (size_t) XML_GetCurrentByteIndex(xml->parser)
                  + XML_GetCurrentByteCount(xml->parser);

    return xml->rc == NGX_OK;
}


static void XMLCALL
ngx_http_upload_xml_start(void *data, const XML_Char *name,
    const XML_Char **attributes)
{
    ngx_http_upload_xml_t  *xml = data;

    size_t       len;
    const char  *colon;

    if (!ngx_http_upload_xml_event(xml)) {
        return;
    }

    colon = strrchr(name, ':');

    if (colon) {
        name = colon + 1;
    }

    len = ngx_strlen(name);

    if (xml->depth == NGX_HTTP_UPLOAD_XML_DEPTH_MAX
        || len >= sizeof(xml->path) - xml->path_len)
    {
        ngx_http_upload_xml_stop(xml, NGX_DECLINED,
                                 "elements are nested too deeply");
        return;
    }

    if (xml->depth++) {
        xml->path[xml->path_len++] = '/';
    }

    ngx_memcpy(xml->path + xml->path_len, name, len);

    xml->path_len += len;
    xml->text_len = 0;
    xml->leaf = 1;
}


static void XMLCALL
ngx_http_upload_xml_text(void *data, const XML_Char *s, int len)
{
    ngx_http_upload_xml_t  *xml = data;

    if (!ngx_http_upload_xml_event(xml) || !xml->leaf) {
        return;
    }

    /* too much is no fault yet: it may be blanks before the first child */

    if (xml->text_len + len <= sizeof(xml->text)) {
        ngx_memcpy(xml->text + xml->text_len, s, len);
    }

    xml->text_len += len;
}


static void XMLCALL
ngx_http_upload_xml_end(void *data, const XML_Char *name)
{
    ngx_http_upload_xml_t  *xml = data;

    ngx_int_t  rc;
    ngx_str_t  path, text;

    if (!ngx_http_upload_xml_event(xml)) {
        return;
    }

    path.len = xml->path_len;
    path.data = xml->path;

    text.len = xml->leaf ? xml->text_len : 0;
    text.data = xml->text;

    if (text.len > sizeof(xml->text)) {
        ngx_http_upload_xml_stop(xml, NGX_DECLINED,
                                 "an element's text is too long");
        return;
    }

    rc = xml->handler(xml->data, &path, &text);

    if (rc != NGX_OK) {
        ngx_http_upload_xml_stop(xml, rc, "an element is not valid");
        return;
    }

    while (xml->path_len && xml->path[--xml->path_len] != '/') {
        /* void */
    }

    xml->depth--;
    xml->leaf = 0;
}


static void XMLCALL
ngx_http_upload_xml_other(void *data, const XML_Char *s, int len)
{
    (void) ngx_http_upload_xml_event(data);
}


static void XMLCALL
ngx_http_upload_xml_doctype(void *data, const XML_Char *name,
    const XML_Char *system, const XML_Char *public, int subset)
{
    ngx_http_upload_xml_stop(data, NGX_DECLINED, "a DTD is not allowed");
}


ngx_http_upload_xml_t *
ngx_http_upload_xml_create(size_t max_size,
    ngx_http_upload_xml_handler_pt handler, void *data)
{
    ngx_http_upload_xml_t  *xml;

    static const XML_Memory_Handling_Suite  memory = {
        ngx_http_upload_xml_malloc, ngx_http_upload_xml_realloc, free
    };

    xml = calloc(1, sizeof(ngx_http_upload_xml_t));
    if (xml == NULL) {
        return NULL;
    }

    xml->parser = XML_ParserCreate_MM(NULL, &memory, NULL);

    if (xml->parser == NULL) {
        free(xml);
        return NULL;
    }

    xml->handler = handler;
    xml->data = data;
    xml->room = max_size;

    XML_SetUserData(xml->parser, xml);
    XML_SetElementHandler(xml->parser, ngx_http_upload_xml_start,
                          ngx_http_upload_xml_end);
    XML_SetCharacterDataHandler(xml->parser, ngx_http_upload_xml_text);
    XML_SetDefaultHandler(xml->parser, ngx_http_upload_xml_other);
    XML_SetStartDoctypeDeclHandler(xml->parser, ngx_http_upload_xml_doctype);

    return xml;
}


static void
ngx_http_upload_xml_parse(ngx_http_upload_xml_t *xml, u_char *data, size_t len,
    ngx_uint_t last)
{
    enum XML_Error   error;
    enum XML_Status  status;

    xml->fed += len;

    ngx_http_upload_xml_current = xml;
    status = XML_Parse(xml->parser, (char *) data, (int) len, last != 0);
    ngx_http_upload_xml_current = NULL;

    if (xml->memory > NGX_HTTP_UPLOAD_XML_MEMORY_MAX) {
        ngx_http_upload_xml_stop(xml, NGX_DECLINED,
                                 "there are too many different names");
        return;
    }

    if (status != XML_STATUS_OK) {
        error = XML_GetErrorCode(xml->parser);

        ngx_http_upload_xml_stop(xml,
                                 (error == XML_ERROR_NO_MEMORY) ? NGX_ERROR
                                                                : NGX_DECLINED,
                                 XML_ErrorString(error));
        return;
    }

    /* newer expats look at an unfinished token again once it has doubled */

    if (xml->fed - xml->parsed > 2 * (size_t) NGX_HTTP_UPLOAD_XML_TOKEN_MAX) {
        ngx_http_upload_xml_stop(xml, NGX_DECLINED, "a tag is too long");
    }
}


ngx_int_t
ngx_http_upload_xml_feed(ngx_http_upload_xml_t *xml, u_char *data, size_t len,
    ngx_uint_t last)
{
    size_t  n;

    if (len > xml->room) {
        ngx_http_upload_xml_stop(xml, NGX_DECLINED, "the document is too long");
        return xml->rc;
    }

    xml->room -= len;

    while (len && xml->fed == 0
           && (*data == ' ' || *data == '\t' || *data == CR || *data == LF))
    {
        data++;
        len--;
    }

    while (len && xml->rc == NGX_OK) {
        n = ngx_min(len, NGX_HTTP_UPLOAD_XML_SLICE);

        ngx_http_upload_xml_parse(xml, data, n, 0);

        data += n;
        len -= n;
    }

    if (last && xml->rc == NGX_OK) {
        ngx_http_upload_xml_parse(xml, NULL, 0, 1);
    }

    return xml->rc;
}


const char *
ngx_http_upload_xml_error(ngx_http_upload_xml_t *xml)
{
    return xml->error ? xml->error : "no error";
}


void
ngx_http_upload_xml_free(void *data)
{
    ngx_http_upload_xml_t  *xml = data;

    if (xml) {
        XML_ParserFree(xml->parser);
        free(xml);
    }
}


/* the size of the character at "p", or 0 if XML 1.0, 2.2 cannot hold it */

static size_t
ngx_http_upload_xml_char(u_char *p, size_t len)
{
    size_t  n;

    if (*p < 0x80) {
        return *p >= ' ' || *p == '\t' || *p == LF || *p == CR;
    }

    n = 2 + (*p >= 0xe0) + (*p >= 0xf0);

    if (n > len || !ngx_http_upload_utf8_valid(p, n)
        || (p[0] == 0xef && p[1] == 0xbf && p[2] >= 0xbe))
    {
        return 0;
    }

    return n;
}


ngx_uint_t
ngx_http_upload_xml_holds(u_char *src, size_t len)
{
    size_t  i, n;

    for (i = 0; i < len; i += n) {
        n = ngx_http_upload_xml_char(&src[i], len - i);

        if (n == 0) {
            return 0;
        }
    }

    return 1;
}


uintptr_t
ngx_http_upload_xml_escape(u_char *dst, u_char *src, size_t len)
{
    size_t     size, i, j, n;
    ngx_str_t  s;

    static const struct {
        u_char     ch;
        ngx_str_t  text;
    } escapes[] = {
        { '&', ngx_string("&amp;") },
        { '<', ngx_string("&lt;") },
        { '>', ngx_string("&gt;") },
        { '"', ngx_string("&quot;") },
        { CR, ngx_string("&#13;") }     /* or a reader makes it a line feed */
    };

    size = 0;

    for (i = 0; i < len; i += n) {
        n = ngx_http_upload_xml_char(&src[i], len - i);

        s.len = n;
        s.data = &src[i];

        if (n == 0) {
            ngx_str_set(&s, "\xef\xbf\xbd");
            n = 1;
        }

        for (j = 0; j < sizeof(escapes) / sizeof(escapes[0]); j++) {
            if (src[i] == escapes[j].ch) {
                s = escapes[j].text;
            }
        }

        if (dst) {
            ngx_memcpy(dst + size, s.data, s.len);
        }

        size += s.len;
    }

    return dst ? (uintptr_t) (dst + size) : size;
}
