
/*
 * Passing a buffer down nginx's filters, and waiting until they are done with
 * it, as ngx_http_writer() would.
 */


#include "ngx_http_upload_output.h"


ngx_chain_t *
ngx_http_upload_output_create(ngx_http_upload_task_t *t, size_t size)
{
    ngx_chain_t  *out;

    out = ngx_alloc_chain_link(t->pool);
    if (out == NULL) {
        return NULL;
    }

    out->next = NULL;
    out->buf = ngx_create_temp_buf(t->pool, size);

    return out->buf ? out : NULL;
}


static void
ngx_http_upload_output_handler(ngx_http_request_t *r)
{
    ngx_http_upload_task_t  *t;

    t = ngx_http_get_module_ctx(r, ngx_http_upload_module);

    if (t) {
        ngx_http_upload_wake(&t->wake);
    }
}


static ngx_int_t
ngx_http_upload_output_wait(ngx_http_upload_task_t *t)
{
    ngx_chain_t  *out = t->data;

    ngx_event_t               *wev;
    ngx_http_request_t        *r;
    ngx_http_core_loc_conf_t  *clcf;

    r = t->request;
    wev = r->connection->write;

    if (wev->timedout && !wev->delayed) {
        r->connection->timedout = 1;

        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_TIMEOUT,
                                    "the client took the response too slowly");
    }

    if (!wev->delayed && (ngx_buf_size(out->buf) || r->connection->buffered)
        && ngx_http_output_filter(r, NULL) == NGX_ERROR)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_CLIENT_GONE, NULL);
    }

    /* "limit_rate" owns the timer while the event is delayed */

    if (ngx_buf_size(out->buf) == 0 && !r->connection->buffered) {

        if (wev->timer_set && !wev->delayed) {
            ngx_del_timer(wev);
        }

        out->buf->pos = out->buf->start;
        out->buf->last = out->buf->start;

        r->write_event_handler = ngx_http_request_empty_handler;

        return NGX_OK;
    }

    clcf = ngx_http_get_module_loc_conf(r, ngx_http_core_module);

    if (!wev->delayed) {
        ngx_add_timer(wev, clcf->send_timeout);
    }

    r->write_event_handler = ngx_http_upload_output_handler;

    return (ngx_handle_write_event(wev, clcf->send_lowat) == NGX_OK)
           ? NGX_AGAIN : NGX_ERROR;
}


static ngx_int_t
ngx_http_upload_output_send(ngx_http_upload_task_t *t)
{
    ngx_chain_t  *out = t->data;

    ngx_int_t  rc;

    rc = ngx_http_output_filter(t->request, out);

    if (rc == NGX_ERROR) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_CLIENT_GONE, NULL);
    }

    if (!out->buf->flush) {
        ngx_http_upload_ctx(t)->rc = rc;
        return NGX_OK;
    }

    /* nothing is left to commit, so a client that leaves ends the request */

    t->request->read_event_handler = ngx_http_test_reading;

    return ngx_http_upload_go(t, ngx_http_upload_output_wait);
}


ngx_int_t
ngx_http_upload_output(ngx_http_upload_task_t *t, ngx_chain_t *out,
    ngx_uint_t last, ngx_http_upload_step_pt then)
{
    ngx_buf_t  *b;

    b = out->buf;

    /* the filters take an empty buffer only as a signal */

    b->temporary = (b->pos < b->last);
    b->flush = !last;
    b->last_in_chain = (last != 0);
    b->last_buf = (last && t->request == t->request->main);
    b->sync = !b->temporary;

    return ngx_http_upload_run(t, ngx_http_upload_output_send, out, then);
}
