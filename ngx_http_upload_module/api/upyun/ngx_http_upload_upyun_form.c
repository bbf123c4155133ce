
/*
 * The form of an UPYUN request, and the way of its block to the engine.
 *
 * A block streams if its policy and signature come first, and if it declares
 * its length or the body does.  Any other block waits in memory.
 */


#include "ngx_http_upload_upyun.h"


/* what may wait in memory: of one block, and of all blocks in a worker */
#define NGX_HTTP_UPLOAD_UPYUN_BLOCK_MEMORY   (8 * 1024 * 1024)
#define NGX_HTTP_UPLOAD_UPYUN_WORKER_MEMORY  (64 * 1024 * 1024)

#define NGX_HTTP_UPLOAD_UPYUN_BUFFER         ((size_t) 128 * 1024)


#define ngx_http_upload_upyun_form(t)                                         \
    (&((ngx_http_upload_upyun_t *) ngx_http_upload_front(t))->form)


static ngx_int_t ngx_http_upload_upyun_urlencoded(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_pairs(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_parse(void *state, ngx_str_t *in,
    ngx_str_t *out);
static ngx_int_t ngx_http_upload_upyun_multipart(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_next(ngx_http_upload_task_t *t,
    ngx_buf_t **b);
static ngx_int_t ngx_http_upload_upyun_choose(ngx_http_upload_task_t *t,
    ngx_str_t *name);
static ngx_int_t ngx_http_upload_upyun_append(ngx_http_upload_task_t *t,
    ngx_buf_t *b);
static ngx_int_t ngx_http_upload_upyun_hold(ngx_http_upload_task_t *t,
    ngx_buf_t *b);
static ngx_int_t ngx_http_upload_upyun_grow(ngx_http_upload_task_t *t);
static void ngx_http_upload_upyun_refund(void *data);
static ngx_int_t ngx_http_upload_upyun_choose_source(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_upyun_held(ngx_http_upload_task_t *t,
    ngx_buf_t **b);


/* what the waiting blocks take in this worker */
static size_t  ngx_http_upload_upyun_memory;


ngx_int_t
ngx_http_upload_upyun_read_form(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then)
{
    ngx_int_t                      rc;
    ngx_str_t                     *type, boundary;
    ngx_http_upload_intake_t      *in;
    ngx_http_upload_upyun_form_t  *form;

    type = ngx_http_upload_header_in(t->request, "content-type");
    rc = type ? ngx_http_upload_form_boundary(type, &boundary) : NGX_DECLINED;

    if (rc == NGX_DECLINED) {
        return ngx_http_upload_run(t, ngx_http_upload_upyun_urlencoded, NULL,
                                   then);
    }

    form = ngx_http_upload_upyun_form(t);

    form->parser = ngx_palloc(t->pool, sizeof(ngx_http_upload_form_t));
    if (form->parser == NULL) {
        return NGX_ERROR;
    }

    if (rc != NGX_OK
        || ngx_http_upload_form_init(form->parser, &boundary) != NGX_OK)
    {
        return ngx_http_upload_upyun_invalid(t,
                                      "Content-Type has no usable boundary");
    }

    in = ngx_http_upload_intake(t);

    in->framing = ngx_http_upload_upyun_parse;
    in->framing_state = form;

    /* less the shortest ending that a form can have */

    form->rest = in->declared - (off_t) boundary.len
                 - (off_t) (sizeof(CRLF "--" "--") - 1);

    return ngx_http_upload_run(t, ngx_http_upload_upyun_multipart, NULL, then);
}


static ngx_int_t
ngx_http_upload_upyun_urlencoded(ngx_http_upload_task_t *t)
{
    t->data = ngx_pcalloc(t->pool, sizeof(ngx_str_t));
    if (t->data == NULL) {
        return NGX_ERROR;
    }

    return ngx_http_upload_intake_collect(t, NGX_HTTP_UPLOAD_MAX_BODY, t->data,
                                          ngx_http_upload_upyun_pairs);
}


static ngx_int_t
ngx_http_upload_upyun_pairs(ngx_http_upload_task_t *t)
{
    ngx_str_t                      name, value;
    ngx_http_upload_upyun_form_t  *form;

    form = ngx_http_upload_upyun_form(t);

    while (ngx_http_upload_form_pair(t->data, &name, &value) == NGX_OK) {
        ngx_http_upload_form_unescape(&name);

        if (ngx_http_upload_upyun_choose(t, &name) != NGX_OK) {
            return NGX_ERROR;
        }

        if (form->field && value.len) {
            ngx_http_upload_form_unescape(&value);
            *form->field = value;
        }
    }

    form->ended = 1;

    return NGX_OK;
}


/* the form's parser, and a count of what comes before the block */

static ngx_int_t
ngx_http_upload_upyun_parse(void *state, ngx_str_t *in, ngx_str_t *out)
{
    size_t                         len;
    ngx_int_t                      rc;
    ngx_http_upload_upyun_form_t  *form;

    form = state;
    len = in->len;

    rc = ngx_http_upload_form_parse(form->parser, in, out);

    if (!form->has_block) {
        form->rest -= (off_t) (len - in->len);
    }

    return rc;
}


static ngx_int_t
ngx_http_upload_upyun_multipart(ngx_http_upload_task_t *t)
{
    ngx_buf_t                     *b;
    ngx_int_t                      rc;
    ngx_http_upload_upyun_form_t  *form;

    form = ngx_http_upload_upyun_form(t);

    for ( ;; ) {
        rc = ngx_http_upload_upyun_next(t, &b);

        switch (rc) {

        case NGX_OK:
            if (ngx_http_upload_upyun_hold(t, b) != NGX_OK) {
                return NGX_ERROR;
            }

            break;

        case NGX_HTTP_UPLOAD_FORM_FIELD:
            if (form->policy.data && form->signature.data) {
                return NGX_OK;
            }

            break;

        case NGX_DONE:
            return NGX_OK;

        default:
            return rc;
        }
    }
}


/*
 * Reads on, taking in the other fields, and returns as the intake does with
 * what concerns the block.  NGX_DONE comes at the end of the whole form.
 */

static ngx_int_t
ngx_http_upload_upyun_next(ngx_http_upload_task_t *t, ngx_buf_t **b)
{
    ngx_int_t                      rc;
    ngx_http_upload_upyun_form_t  *form;

    form = ngx_http_upload_upyun_form(t);

    for ( ;; ) {
        rc = ngx_http_upload_intake_read(t, b);

        if (rc == NGX_OK && !form->in_block) {

            if (ngx_http_upload_upyun_append(t, *b) != NGX_OK) {
                return NGX_ERROR;
            }

            continue;
        }

        if (rc != NGX_HTTP_UPLOAD_FORM_FIELD) {
            form->ended = (rc == NGX_DONE);
            return rc;
        }

        if (ngx_http_upload_upyun_choose(t, &form->parser->name) != NGX_OK) {
            return NGX_ERROR;
        }

        if (form->in_block) {
            return rc;
        }
    }
}


/* says where the payload of a field goes */

static ngx_int_t
ngx_http_upload_upyun_choose(ngx_http_upload_task_t *t, ngx_str_t *name)
{
    ngx_http_upload_upyun_form_t  *form;

    form = ngx_http_upload_upyun_form(t);

    form->in_block = form->parser && ngx_http_upload_is(name, "file");
    form->field = NULL;
    form->room = 0;

    if (ngx_http_upload_is(name, "policy")) {
        form->field = &form->policy;

    } else if (ngx_http_upload_is(name, "signature")) {
        form->field = &form->signature;
    }

    if (form->field ? form->field->data != NULL
                    : form->in_block && form->has_block)
    {
        return ngx_http_upload_upyun_invalid(t, "the form has \"%V\" twice",
                                             name);
    }

    if (form->field) {
        ngx_str_set(form->field, "");
    }

    form->has_block |= form->in_block;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_upyun_append(ngx_http_upload_task_t *t, ngx_buf_t *b)
{
    u_char                        *p;
    size_t                         len;
    ngx_str_t                     *field;
    ngx_http_upload_upyun_form_t  *form;

    form = ngx_http_upload_upyun_form(t);
    field = form->field;
    len = b->last - b->pos;

    form->text += len;

    if (form->text > NGX_HTTP_UPLOAD_MAX_BODY) {
        return ngx_http_upload_upyun_refuse(t, TOO_LARGE, 41300,
                            "the fields beside \"file\" have over %d bytes",
                            NGX_HTTP_UPLOAD_MAX_BODY);
    }

    if (field && field->len + len > form->room) {
        form->room = 2 * field->len + len;

        p = ngx_pnalloc(t->pool, form->room);
        if (p == NULL) {
            return NGX_ERROR;
        }

        ngx_memcpy(p, field->data, field->len);
        field->data = p;
    }

    if (field) {
        ngx_memcpy(field->data + field->len, b->pos, len);
        field->len += len;
    }

    b->pos = b->last;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_upyun_hold(ngx_http_upload_task_t *t, ngx_buf_t *b)
{
    size_t                         n;
    ngx_buf_t                     *to;
    ngx_http_upload_upyun_form_t  *form;

    form = ngx_http_upload_upyun_form(t);

    if (form->size == (off_t) form->charged
        && ngx_http_upload_upyun_grow(t) != NGX_OK)
    {
        return NGX_ERROR;
    }

    to = form->tail->buf;
    n = ngx_min(b->last - b->pos, to->end - to->last);

    to->last = ngx_cpymem(to->last, b->pos, n);
    b->pos += n;
    form->size += (off_t) n;

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_upyun_grow(ngx_http_upload_task_t *t)
{
    size_t                         allowance;
    ngx_chain_t                   *cl;
    ngx_pool_cleanup_t            *cln;
    ngx_http_upload_upyun_t       *up;
    ngx_http_upload_upyun_form_t  *form;

    up = ngx_http_upload_front(t);
    form = &up->form;

    if (form->charged >= NGX_HTTP_UPLOAD_UPYUN_BLOCK_MEMORY) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_TOO_LARGE,
                     "a block of over %d bytes needs a Content-Length, "
                     "and its policy and signature before it",
                     NGX_HTTP_UPLOAD_UPYUN_BLOCK_MEMORY);
    }

    /* strangers cannot take the room of those who have signed */

    allowance = NGX_HTTP_UPLOAD_UPYUN_WORKER_MEMORY / (up->verified ? 1 : 2);

    if (ngx_http_upload_upyun_memory >= allowance) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BUSY,
                                    "too many blocks are waiting in memory");
    }

    cl = ngx_alloc_chain_link(t->pool);
    if (cl == NULL) {
        return NGX_ERROR;
    }

    cl->next = NULL;
    cl->buf = ngx_create_temp_buf(t->pool, NGX_HTTP_UPLOAD_UPYUN_BUFFER);
    if (cl->buf == NULL) {
        return NGX_ERROR;
    }

    if (form->tail) {
        form->tail->next = cl;

    } else {
        cln = ngx_pool_cleanup_add(t->pool, 0);
        if (cln == NULL) {
            return NGX_ERROR;
        }

        cln->handler = ngx_http_upload_upyun_refund;
        cln->data = form;

        form->held = cl;
    }

    form->tail = cl;
    form->charged += NGX_HTTP_UPLOAD_UPYUN_BUFFER;
    ngx_http_upload_upyun_memory += NGX_HTTP_UPLOAD_UPYUN_BUFFER;

    return NGX_OK;
}


static void
ngx_http_upload_upyun_refund(void *data)
{
    ngx_http_upload_upyun_form_t  *form = data;

    ngx_http_upload_upyun_memory -= form->charged;
}


ngx_int_t
ngx_http_upload_upyun_open_block(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then)
{
    return ngx_http_upload_run(t, ngx_http_upload_upyun_choose_source, NULL,
                               then);
}


static ngx_int_t
ngx_http_upload_upyun_choose_source(ngx_http_upload_task_t *t)
{
    ngx_http_upload_upyun_t  *up;

    up = ngx_http_upload_front(t);

    if (up->form.ended) {
        up->block.size = up->form.size;
        up->block.source = ngx_http_upload_upyun_held;

        return NGX_OK;
    }

    up->block.source = ngx_http_upload_upyun_next;

    if (up->form.parser->length != -1) {
        up->block.size = up->form.parser->length;
        return NGX_OK;
    }

    /* usually two bytes too many: those of the CRLF that may end the form */

    if (up->form.rest >= 0) {
        up->block.size = ngx_min(up->form.rest, t->upload.size);
        up->block.at_most = 1;

        return NGX_OK;
    }

    return ngx_http_upload_run(t, ngx_http_upload_upyun_multipart, NULL,
                               ngx_http_upload_upyun_choose_source);
}


static ngx_int_t
ngx_http_upload_upyun_held(ngx_http_upload_task_t *t, ngx_buf_t **b)
{
    ngx_http_upload_upyun_form_t  *form;

    form = ngx_http_upload_upyun_form(t);

    for ( /* void */ ; form->held; form->held = form->held->next) {
        *b = form->held->buf;

        if ((*b)->pos < (*b)->last) {
            return NGX_OK;
        }
    }

    return NGX_DONE;
}
