
/*
 * Reading a directive's parameters.
 */


#include <ngx_http_upload_params.h>
#include <ngx_http_upload_text.h>


static ngx_int_t
ngx_http_upload_param_unknown(ngx_conf_t *cf, ngx_str_t *name,
    const ngx_http_upload_param_t *known)
{
    u_char  *p, list[NGX_MAX_CONF_ERRSTR];

    for (p = list; known->name; known++) {
        p = ngx_slprintf(p, list + sizeof(list), "%s%s",
                         p == list ? "" : known[1].name ? ", " : " and ",
                         known->name);
    }

    ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                       "invalid parameter \"%V\", it must be one of %*s",
                       name, (size_t) (p - list), list);
    return NGX_ERROR;
}


ngx_int_t
ngx_http_upload_params(ngx_conf_t *cf, ngx_uint_t first,
    const ngx_http_upload_param_t *known, void *params)
{
    ngx_str_t                       name, value, *field;
    ngx_uint_t                      i;
    const ngx_http_upload_param_t  *param;

    for (i = first; i < cf->args->nelts; i++) {
        value = ((ngx_str_t *) cf->args->elts)[i];
        (void) ngx_http_upload_split(&value, '=', &name);

        for (param = known; param->name; param++) {
            if (ngx_http_upload_word_equal(name.data, name.len, param->name)) {
                break;
            }
        }

        if (param->name == NULL) {
            return ngx_http_upload_param_unknown(cf, &name, known);
        }

        field = (ngx_str_t *) ((char *) params + param->offset);

        if (field->data || value.len == 0) {
            ngx_conf_log_error(NGX_LOG_EMERG, cf, 0,
                               "invalid parameter \"%V\", it must be given "
                               "once, with a value", &name);
            return NGX_ERROR;
        }

        *field = value;
    }

    return NGX_OK;
}
