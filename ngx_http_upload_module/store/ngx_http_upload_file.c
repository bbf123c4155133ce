
/*
 * A small file of settings that is parsed again when it changes.
 */


#include <ngx_http_upload_file.h>
#include <ngx_md5.h>


struct ngx_http_upload_file_s {
    ngx_str_t                       name;
    size_t                          max_size;
    ngx_http_upload_file_parse_pt   parse;
    void                           *data;

    void                           *value;      /* the last good one */
    ngx_pool_t                     *pool;       /* which holds it */

    time_t                          checked;    /* when it was last looked at */
    ngx_file_info_t                 info;       /* as it was then */
    u_char                          md5[16];    /* of the text last parsed */

    /* any further change is sure to show in the file's times */
    unsigned                        settled:1;

    /* it could not be read, and the log has said so */
    unsigned                        unreadable:1;
};


/* returns NULL, or what is wrong */

static const char *
ngx_http_upload_file_read(ngx_http_upload_file_t *file, ngx_pool_t *pool,
    ngx_str_t *text, ngx_err_t *err)
{
    ssize_t      n;
    ngx_fd_t     fd;
    const char  *error;

    fd = ngx_open_file(file->name.data, NGX_FILE_RDONLY|NGX_FILE_NONBLOCK,
                       NGX_FILE_OPEN, 0);

    if (fd == NGX_INVALID_FILE) {
        *err = ngx_errno;
        return "it cannot be opened";
    }

    error = "it cannot be read";

    if (ngx_fd_info(fd, &file->info) == NGX_FILE_ERROR) {
        *err = ngx_errno;
        goto done;
    }

    if (!ngx_is_file(&file->info)) {
        error = "it is not a regular file";
        goto done;
    }

    if (ngx_file_size(&file->info) > (off_t) file->max_size) {
        error = "it is too large";
        goto done;
    }

    text->len = (size_t) ngx_file_size(&file->info);

    text->data = ngx_pnalloc(pool, text->len + 1);
    if (text->data == NULL) {
        goto done;
    }

    n = ngx_read_fd(fd, text->data, text->len + 1);

    if (n == -1) {
        *err = ngx_errno;

    } else {
        error = ((size_t) n == text->len) ? NULL : "it is being written";
    }

done:

    if (ngx_close_file(fd) == NGX_FILE_ERROR) {
        ngx_log_error(NGX_LOG_ALERT, pool->log, ngx_errno,
                      ngx_close_file_n " \"%V\" failed", &file->name);
    }

    return error;
}


/*
 * NGX_OK: there is a new value; NGX_DONE: there is nothing new to say;
 * NGX_ERROR: "fp" and "err" tell what is wrong.
 */

static ngx_int_t
ngx_http_upload_file_parse(ngx_http_upload_file_t *file,
    ngx_http_upload_file_parse_t *fp, ngx_err_t *err)
{
    void       *value;
    u_char      digest[16];
    ngx_md5_t   md5;

    file->settled = 0;

    fp->error = ngx_http_upload_file_read(file, fp->pool, &fp->text, err);

    if (fp->error) {
        if (file->unreadable) {
            return NGX_DONE;
        }

        file->unreadable = 1;
        return NGX_ERROR;
    }

    file->unreadable = 0;

    /* times count in seconds, so a fresh file can change again unseen */

    file->settled = (file->info.st_ctime < ngx_time() - 1);

    ngx_md5_init(&md5);
    ngx_md5_update(&md5, fp->text.data, fp->text.len);
    ngx_md5_final(digest, &md5);

    if (file->value && ngx_memcmp(digest, file->md5, sizeof(digest)) == 0) {
        return NGX_DONE;
    }

    value = file->parse(fp);

    if (value == NULL && fp->error == NULL) {
        fp->error = "there is no memory for it";
        file->settled = 0;
        return NGX_ERROR;
    }

    ngx_memcpy(file->md5, digest, sizeof(digest));

    if (value == NULL) {
        return NGX_ERROR;
    }

    file->value = value;

    return NGX_OK;
}


static void
ngx_http_upload_file_cleanup(void *data)
{
    ngx_http_upload_file_t  *file = data;

    if (file->pool) {

        /* the log that the pool was made with may be gone */

        file->pool->log = ngx_cycle->log;
        ngx_destroy_pool(file->pool);
    }
}


/* "cf" is NULL in a worker */

static ngx_int_t
ngx_http_upload_file_load(ngx_http_upload_file_t *file, ngx_conf_t *cf,
    ngx_log_t *log)
{
    u_char                        *p, where[sizeof(" line") + NGX_INT_T_LEN];
    ngx_err_t                      err;
    ngx_int_t                      rc;
    ngx_http_upload_file_parse_t   fp;

    ngx_memzero(&fp, sizeof(ngx_http_upload_file_parse_t));

    fp.data = file->data;

    fp.pool = ngx_create_pool(1024, log);
    if (fp.pool == NULL) {
        return NGX_ERROR;
    }

    err = 0;

    rc = ngx_http_upload_file_parse(file, &fp, &err);

    if (rc == NGX_OK) {
        ngx_http_upload_file_cleanup(file);
        file->pool = fp.pool;
        return NGX_OK;
    }

    p = fp.line ? ngx_sprintf(where, " line %ui", fp.line) : where;

    if (cf) {
        ngx_conf_log_error(NGX_LOG_EMERG, cf, err, "file \"%V\"%*s: %s",
                           &file->name, (size_t) (p - where), where, fp.error);

    } else if (rc == NGX_ERROR) {
        ngx_log_error(NGX_LOG_ERR, log, err,
                      "file \"%V\"%*s: %s; its last good contents stay in use",
                      &file->name, (size_t) (p - where), where, fp.error);
    }

    ngx_destroy_pool(fp.pool);

    return rc;
}


ngx_http_upload_file_t *
ngx_http_upload_file_create(ngx_conf_t *cf, ngx_str_t *name, size_t max_size,
    ngx_http_upload_file_parse_pt parse, void *data)
{
    ngx_pool_cleanup_t      *cln;
    ngx_http_upload_file_t  *file;

    file = ngx_pcalloc(cf->pool, sizeof(ngx_http_upload_file_t));
    if (file == NULL) {
        return NULL;
    }

    file->name.len = name->len;

    file->name.data = ngx_pnalloc(cf->pool, name->len + 1);
    if (file->name.data == NULL) {
        return NULL;
    }

    (void) ngx_cpystrn(file->name.data, name->data, name->len + 1);

    if (ngx_conf_full_name(cf->cycle, &file->name, 1) != NGX_OK) {
        return NULL;
    }

    file->max_size = max_size;
    file->parse = parse;
    file->data = data;

    cln = ngx_pool_cleanup_add(cf->pool, 0);
    if (cln == NULL) {
        return NULL;
    }

    cln->handler = ngx_http_upload_file_cleanup;
    cln->data = file;

    if (ngx_http_upload_file_load(file, cf, cf->log) != NGX_OK) {
        return NULL;
    }

    return file;
}


void *
ngx_http_upload_file_get(ngx_http_upload_file_t *file, ngx_log_t *log)
{
    if (file->checked == ngx_time()) {
        return file->value;
    }

    return ngx_http_upload_file_refresh(file, log);
}


void *
ngx_http_upload_file_refresh(ngx_http_upload_file_t *file, ngx_log_t *log)
{
    ngx_file_info_t  info;

    file->checked = ngx_time();

    if (file->settled
        && ngx_file_info(file->name.data, &info) != NGX_FILE_ERROR
        && ngx_file_uniq(&info) == ngx_file_uniq(&file->info)
        && ngx_file_size(&info) == ngx_file_size(&file->info)
        && info.st_ctime == file->info.st_ctime)
    {
        return file->value;
    }

    if (ngx_http_upload_file_load(file, NULL, log) == NGX_OK) {
        ngx_log_error(NGX_LOG_NOTICE, log, 0,
                      "file \"%V\" has changed and was read again",
                      &file->name);
    }

    return file->value;
}
