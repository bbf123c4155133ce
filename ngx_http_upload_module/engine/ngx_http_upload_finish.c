
/*
 * The finishing job: survey, plan, pack, seal, complete, look, verify, publish.
 *
 * Each stage records its result, so that a later run passes quickly over what
 * is done.  Nothing is concluded from Complete's answer: the upload is finished
 * when the store shows an object that carries its marker.
 */


#include "ngx_http_upload_finish.h"


/* rounds of writing slots again in one run */
#define NGX_HTTP_UPLOAD_FINISH_ROUNDS    3

/* failures for which a store may be slow to show what Complete has done */
#define NGX_HTTP_UPLOAD_FINISH_DOUBTS    3

/* failures after which an upload that is past its time is given up on */
#define NGX_HTTP_UPLOAD_FINISH_FAILURES  10


static ngx_int_t ngx_http_upload_finish_survey(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_surveyed(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_resume(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_plan(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_prepare(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_create(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_pack(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_pack_failed(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_rest(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_seal(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_sealed(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_complete(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_completed(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_judge(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_audited(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_verify(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_publish(ngx_http_upload_task_t *t);
static ngx_int_t ngx_http_upload_finish_give_up(ngx_http_upload_task_t *t);


/* a statement of the job's own has ended it */

static ngx_int_t
ngx_http_upload_finish_ended(ngx_http_upload_task_t *t)
{
    ngx_http_upload_lease_forget(&t->lease);

    /* for the cleaning and the messages that are due now */
    ngx_http_upload_jobs_poll();

    return NGX_OK;
}


static ngx_int_t
ngx_http_upload_finish_refuse(ngx_http_upload_task_t *t,
    ngx_http_upload_error_e error, ngx_uint_t lost_part, ngx_uint_t final)
{
    u_char                    lost[NGX_INT_T_LEN + 3];
    ngx_uint_t                level;
    ngx_http_upload_query_t  *q;

    level = (lost_part || final) ? NGX_LOG_ERR : NGX_LOG_INFO;

    ngx_log_error(level, t->log, 0, "upload cannot be finished: %V",
                  &ngx_http_upload_errors[error].message);

    ngx_sprintf(lost, "{%ui}%Z", lost_part);

    q = ngx_http_upload_job_sql(t, &ngx_http_upload_sql_refuse);
    ngx_http_upload_query_text(q, &ngx_http_upload_errors[error].name);
    ngx_http_upload_query_cstr(q, lost_part ? (char *) lost : NULL);
    ngx_http_upload_query_bool(q, final);

    return ngx_http_upload_ask_upload(t, ngx_http_upload_finish_ended);
}


static ngx_uint_t
ngx_http_upload_finish_knows_md5(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    return t->upload.digest && (off_t) f->md5.bytes == t->upload.size;
}


static ngx_uint_t
ngx_http_upload_finish_mismatch(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    u_char  md5[NGX_HTTP_UPLOAD_MD5_SIZE];

    if (t->upload.md5.len == 0 || !ngx_http_upload_finish_knows_md5(t)) {
        return 0;
    }

    ngx_http_upload_md5_final(&f->md5, md5);

    return ngx_memcmp(md5, t->upload.md5.data, sizeof(md5)) != 0;
}


#define ngx_http_upload_finish_wrong_md5(t)                                   \
    ngx_http_upload_finish_refuse(t, NGX_HTTP_UPLOAD_E_FILE_CHECKSUM, 0, 0)


static ngx_int_t
ngx_http_upload_finish_looked(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    ngx_str_t             *marker, *id;
    ngx_http_upload_op_t  *op;

    op = t->op;
    f->exists = 0;

    if (op->outcome == NGX_HTTP_UPLOAD_OUTCOME_NOT_FOUND) {
        return NGX_OK;
    }

    if (op->outcome != NGX_HTTP_UPLOAD_OUTCOME_OK) {
        return ngx_http_upload_fail_op(t, op);
    }

    marker = ngx_http_upload_op_header(op, NGX_HTTP_UPLOAD_MARKER);
    id = &t->upload.public_id;

    /* what a failed attempt has written whole is not the object */

    if (marker == NULL || marker->len != id->len
        || ngx_strncmp(marker->data, id->data, id->len) != 0
        || op->size != t->upload.size
        || (!f->whole
            && ngx_http_upload_op_header(op, NGX_HTTP_UPLOAD_MARKER_WHOLE)))
    {
        return NGX_OK;
    }

    f->exists = 1;

    t->upload.store_etag.len = op->etag.len;
    t->upload.store_etag.data = ngx_pstrdup(t->pool, &op->etag);

    return t->upload.store_etag.data ? NGX_OK : NGX_ERROR;
}


static ngx_int_t
ngx_http_upload_finish_head(ngx_http_upload_task_t *t)
{
    ngx_http_upload_op_args_t  args;

    ngx_memzero(&args, sizeof(ngx_http_upload_op_args_t));

    args.type = NGX_HTTP_UPLOAD_OP_HEAD;
    args.key = t->upload.key;

    return ngx_http_upload_attempt(t, &args, ngx_http_upload_finish_looked);
}


/* sets f->exists */

static ngx_int_t
ngx_http_upload_finish_look(ngx_http_upload_task_t *t,
    ngx_http_upload_step_pt then)
{
    return ngx_http_upload_run(t, ngx_http_upload_finish_head, t->data, then);
}


ngx_int_t
ngx_http_upload_finish_job(ngx_http_upload_task_t *t)
{
    t->data = ngx_pcalloc(t->pool, sizeof(ngx_http_upload_finish_t));
    if (t->data == NULL) {
        return NGX_ERROR;
    }

    ngx_http_upload_catch(t, ngx_http_upload_finish_give_up);

    return ngx_http_upload_run(t, ngx_http_upload_finish_survey, t->data, NULL);
}


static ngx_int_t
ngx_http_upload_finish_survey(ngx_http_upload_task_t *t)
{
    (void) ngx_http_upload_job_sql(t, &ngx_http_upload_sql_survey);

    return ngx_http_upload_ask_upload(t, ngx_http_upload_finish_surveyed);
}


static ngx_int_t
ngx_http_upload_finish_surveyed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    u_char                    state[NGX_HTTP_UPLOAD_MD5_STATE];
    ssize_t                   n;
    ngx_http_upload_job_t    *job;
    ngx_http_upload_query_t  *q;

    job = ngx_http_upload_job(t);
    q = t->query;

    /* a stream's full cells are packed while it is still open */

    if (t->upload.state == NGX_HTTP_UPLOAD_OPEN) {
        return ngx_http_upload_go(t, t->upload.multipart_id.len
                                     ? ngx_http_upload_finish_pack
                                     : ngx_http_upload_finish_rest);
    }

    n = ngx_http_upload_row_bytes(q, 0, "md5_state", state, sizeof(state));

    if (n == -1 || ngx_http_upload_md5_load(&f->md5, state, n) != NGX_OK) {
        ngx_http_upload_md5_init(&f->md5);
    }

    f->largest = ngx_http_upload_row_int(q, 0, "largest");
    f->uniform = ngx_http_upload_row_bool(q, 0, "uniform");
    f->direct = ngx_http_upload_row_bool(q, 0, "direct");
    f->whole = ngx_http_upload_row_bool(q, 0, "whole");
    f->planned = ngx_http_upload_row_bool(q, 0, "planned");
    f->ordered = t->upload.digest && !f->direct
                 && !ngx_http_upload_finish_knows_md5(t);

    f->last_run = job->failures >= NGX_HTTP_UPLOAD_FINISH_FAILURES
                  && ngx_http_upload_row_bool(q, 0, "overdue");

    if (json_object_get(job->args, "sealed")) {
        return ngx_http_upload_finish_look(t, ngx_http_upload_finish_resume);
    }

    return ngx_http_upload_go(t, ngx_http_upload_finish_plan);
}


static ngx_int_t
ngx_http_upload_finish_resume(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    return ngx_http_upload_go(t, f->exists ? ngx_http_upload_finish_verify
                                           : ngx_http_upload_finish_plan);
}


static ngx_int_t
ngx_http_upload_finish_plan(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    off_t                     cell;
    ngx_http_upload_t        *u;
    ngx_http_upload_query_t  *q;

    u = &t->upload;

    if (ngx_http_upload_finish_mismatch(t)) {
        return ngx_http_upload_finish_wrong_md5(t);
    }

    if (f->planned) {
        return ngx_http_upload_go(t, ngx_http_upload_finish_prepare);
    }

    q = ngx_http_upload_job_sql(t, &ngx_http_upload_sql_plan);

    if (u->layout == NGX_HTTP_UPLOAD_NUMBERED) {
        ngx_http_upload_query_null(q);

    } else {
        cell = (u->cell_size != -1)
               ? u->cell_size
               : ngx_http_upload_plan_cell_size(u->size, u->part_size,
                                                f->largest, f->uniform);

        if (cell == NGX_ERROR) {
            return ngx_http_upload_finish_refuse(t, NGX_HTTP_UPLOAD_E_TOO_LARGE,
                                                 0, 0);
        }

        ngx_http_upload_query_int(q, cell);
    }

    return ngx_http_upload_ask_upload(t, ngx_http_upload_finish_prepare);
}


static ngx_int_t
ngx_http_upload_finish_prepare(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    if (f->whole || t->upload.multipart_id.len) {
        return ngx_http_upload_go(t, ngx_http_upload_finish_pack);
    }

    (void) ngx_http_upload_job_sql(t, &ngx_http_upload_sql_note_create);

    return ngx_http_upload_ask_upload(t, ngx_http_upload_finish_create);
}


static ngx_int_t
ngx_http_upload_finish_create_failed(ngx_http_upload_task_t *t)
{
    if (t->error != NGX_HTTP_UPLOAD_E_BAD_NAME) {
        return NGX_ERROR;
    }

    return ngx_http_upload_finish_refuse(t, t->error, 0, 0);
}


static ngx_int_t
ngx_http_upload_finish_create(ngx_http_upload_task_t *t)
{
    ngx_http_upload_catch(t, ngx_http_upload_finish_create_failed);

    return ngx_http_upload_create_multipart(t, ngx_http_upload_finish_pack);
}


static ngx_int_t
ngx_http_upload_finish_pack(ngx_http_upload_task_t *t)
{
    ngx_http_upload_catch(t, ngx_http_upload_finish_pack_failed);

    return ngx_http_upload_pack(t, t->data,
                                t->upload.state == NGX_HTTP_UPLOAD_OPEN
                                ? ngx_http_upload_finish_rest
                                : ngx_http_upload_finish_seal);
}


/* a multipart upload that is gone may have become the object just now */

static ngx_int_t
ngx_http_upload_finish_gone(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    f->outcome = NGX_HTTP_UPLOAD_OUTCOME_NO_UPLOAD;

    return ngx_http_upload_finish_look(t, ngx_http_upload_finish_judge);
}


static ngx_int_t
ngx_http_upload_finish_pack_failed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    if (t->error != NGX_HTTP_UPLOAD_E_DATA_LOST) {
        return NGX_ERROR;
    }

    if (f->lost_part) {
        return ngx_http_upload_finish_refuse(t, t->error, f->lost_part, 0);
    }

    return ngx_http_upload_finish_gone(t);
}


static ngx_int_t
ngx_http_upload_finish_restless(ngx_http_upload_task_t *t)
{
    if (t->error != NGX_HTTP_UPLOAD_E_CHANGED) {
        return NGX_ERROR;
    }

    return ngx_http_upload_go(t, ngx_http_upload_finish_survey);
}


static ngx_int_t
ngx_http_upload_finish_rest(ngx_http_upload_task_t *t)
{
    (void) ngx_http_upload_job_sql(t, &ngx_http_upload_sql_rest);

    ngx_http_upload_catch(t, ngx_http_upload_finish_restless);

    return ngx_http_upload_ask_upload(t, ngx_http_upload_released);
}


static ngx_int_t
ngx_http_upload_finish_unsealed(ngx_http_upload_task_t *t)
{
    if (t->error != NGX_HTTP_UPLOAD_E_PRECONDITION
        && t->error != NGX_HTTP_UPLOAD_E_NO_OBJECT
        && t->error != NGX_HTTP_UPLOAD_E_CHANGED)
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_finish_refuse(t, t->error, 0, 0);
}


static ngx_int_t
ngx_http_upload_finish_seal(ngx_http_upload_task_t *t)
{
    if (ngx_http_upload_finish_mismatch(t)) {
        return ngx_http_upload_finish_wrong_md5(t);
    }

    if (t->upload.named && t->upload.md5.len
        && !ngx_http_upload_finish_knows_md5(t))
    {
        ngx_log_error(NGX_LOG_ALERT, t->log, 0,
                      "a named object's MD5 is not known before Complete");
        return NGX_ERROR;
    }

    (void) ngx_http_upload_job_sql(t, &ngx_http_upload_sql_seal);

    ngx_http_upload_catch(t, ngx_http_upload_finish_unsealed);

    return ngx_http_upload_ask_upload(t, ngx_http_upload_finish_sealed);
}


static ngx_int_t
ngx_http_upload_finish_confirm(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_run(t, ngx_http_upload_job_confirm, NULL,
                               ngx_http_upload_finish_complete);
}


static ngx_int_t
ngx_http_upload_finish_sealed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    ngx_http_upload_query_t  *q;

    if (f->whole) {
        return ngx_http_upload_finish_look(t, ngx_http_upload_finish_judge);
    }

    q = ngx_http_upload_sql(t, &ngx_http_upload_sql_full_slots);
    ngx_http_upload_query_int(q, t->upload.id);

    return ngx_http_upload_ask(t, ngx_http_upload_finish_confirm);
}


static ngx_int_t
ngx_http_upload_finish_complete(ngx_http_upload_task_t *t)
{
    off_t                       size;
    ngx_uint_t                  i, n;
    ngx_http_upload_op_args_t   args;
    ngx_http_upload_op_part_t  *part;

    ngx_memzero(&args, sizeof(ngx_http_upload_op_args_t));

    args.type = NGX_HTTP_UPLOAD_OP_COMPLETE;
    args.key = t->upload.key;
    args.upload_id = t->upload.multipart_id;

    n = ngx_http_upload_query_rows(t->query);

    args.parts = ngx_array_create(t->pool, n + 1,
                                  sizeof(ngx_http_upload_op_part_t));

    part = args.parts ? ngx_array_push_n(args.parts, n) : NULL;
    if (part == NULL) {
        return NGX_ERROR;
    }

    for (size = 0, i = 0; i < n; i++) {
        part[i].number = ngx_http_upload_row_int(t->query, i, "number");
        part[i].etag = ngx_http_upload_row_text(t->query, i, "etag");

        if (part[i].etag.data == NULL) {
            break;
        }

        size += ngx_http_upload_row_int(t->query, i, "size");
    }

    /* the database has crashed, and lost the plan or the note of a slot */

    if (n == 0 || i < n || size != t->upload.size) {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_BUSY, NULL);
    }

    return ngx_http_upload_attempt(t, &args, ngx_http_upload_finish_completed);
}


static ngx_int_t
ngx_http_upload_finish_completed(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    f->outcome = t->op->outcome;

    return ngx_http_upload_finish_look(t, ngx_http_upload_finish_judge);
}


static ngx_int_t
ngx_http_upload_finish_audit_failed(ngx_http_upload_task_t *t)
{
    if (t->error != NGX_HTTP_UPLOAD_E_NO_UPLOAD) {
        return NGX_ERROR;
    }

    return ngx_http_upload_finish_gone(t);
}


/*
 * AWS lets a write that came after our Create win over our Complete, which
 * succeeds all the same.  Only a new multipart upload can make the object then.
 */

static ngx_int_t
ngx_http_upload_finish_unseen(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    if (f->whole
        || ngx_http_upload_job(t)->failures < NGX_HTTP_UPLOAD_FINISH_DOUBTS)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_STORE,
                                    "the store does not show the object that "
                                    "it has made");
    }

    return ngx_http_upload_abort_multipart(t, &t->upload.key,
                                           &t->upload.multipart_id,
                                           ngx_http_upload_finish_gone);
}


static ngx_int_t
ngx_http_upload_finish_judge(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    if (f->exists) {
        return ngx_http_upload_go(t, ngx_http_upload_finish_verify);
    }

    if (f->outcome == NGX_HTTP_UPLOAD_OUTCOME_BAD_KEY) {
        return ngx_http_upload_finish_refuse(t, NGX_HTTP_UPLOAD_E_BAD_NAME,
                                             0, 0);
    }

    if (f->outcome == NGX_HTTP_UPLOAD_OUTCOME_OK) {
        return ngx_http_upload_finish_unseen(t);
    }

    /*
     * A Complete whose outcome is unknown may be under way, so parts that are
     * missing now prove nothing.  The store has time until a later run.
     */

    if (f->outcome == NGX_HTTP_UPLOAD_OUTCOME_UNAVAILABLE
        && ngx_http_upload_job(t)->failures < NGX_HTTP_UPLOAD_FINISH_DOUBTS)
    {
        return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_STORE, NULL);
    }

    ngx_http_upload_catch(t, ngx_http_upload_finish_audit_failed);

    return ngx_http_upload_audit(t,
                               f->outcome == NGX_HTTP_UPLOAD_OUTCOME_NO_UPLOAD,
                               ngx_http_upload_finish_audited);
}


static ngx_int_t
ngx_http_upload_finish_audited(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    if (ngx_http_upload_row_text(t->query, 0, "lost").data) {
        ngx_log_error(NGX_LOG_ERR, t->log, 0,
                      "upload cannot be finished: %V",
                 &ngx_http_upload_errors[NGX_HTTP_UPLOAD_E_DATA_LOST].message);

        return ngx_http_upload_finish_ended(t);
    }

    if (ngx_http_upload_row_int(t->query, 0, "differing") > 0
        || f->outcome == NGX_HTTP_UPLOAD_OUTCOME_NO_UPLOAD)
    {
        if (++f->rounds < NGX_HTTP_UPLOAD_FINISH_ROUNDS) {
            return ngx_http_upload_go(t, ngx_http_upload_finish_survey);
        }

    } else if (t->upload.layout == NGX_HTTP_UPLOAD_NUMBERED
               && (f->outcome == NGX_HTTP_UPLOAD_OUTCOME_INVALID_PART
                   || f->outcome == NGX_HTTP_UPLOAD_OUTCOME_REFUSED))
    {
        /* the store has the parts, and objects to the client's choice */

        return ngx_http_upload_finish_refuse(t, NGX_HTTP_UPLOAD_E_INVALID_PART,
                                             0, 0);
    }

    return ngx_http_upload_fail(t, NGX_HTTP_UPLOAD_E_STORE,
                                "the store does not complete the upload");
}


static ngx_int_t
ngx_http_upload_finish_verify(ngx_http_upload_task_t *t)
{
    if (t->upload.digest && t->upload.verify
        && !ngx_http_upload_finish_knows_md5(t))
    {
        return ngx_http_upload_read_back(t, t->data,
                                         ngx_http_upload_finish_publish);
    }

    return ngx_http_upload_go(t, ngx_http_upload_finish_publish);
}


static ngx_int_t
ngx_http_upload_finish_publish(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    u_char                    md5[NGX_HTTP_UPLOAD_MD5_SIZE];
    ngx_http_upload_query_t  *q;

    if (ngx_http_upload_finish_mismatch(t)) {
        return ngx_http_upload_finish_wrong_md5(t);
    }

    ngx_http_upload_md5_final(&f->md5, md5);

    q = ngx_http_upload_job_sql(t, &ngx_http_upload_sql_publish);
    ngx_http_upload_query_bytes(q, ngx_http_upload_finish_knows_md5(t) ? md5
                                                                       : NULL,
                                sizeof(md5));
    ngx_http_upload_query_text(q, &t->upload.store_etag);
    ngx_http_upload_query_bool(q, !f->whole);

    return ngx_http_upload_ask_upload(t, ngx_http_upload_finish_ended);
}


static ngx_int_t
ngx_http_upload_finish_settled(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    if (f->exists) {
        return ngx_http_upload_go(t, ngx_http_upload_finish_verify);
    }

    return ngx_http_upload_finish_refuse(t, NGX_HTTP_UPLOAD_E_STORE, 0, 1);
}


static ngx_int_t
ngx_http_upload_finish_disarmed(ngx_http_upload_task_t *t)
{
    return ngx_http_upload_finish_look(t, ngx_http_upload_finish_settled);
}


/*
 * Giving up needs the store too, so it follows a failure in the same run: an
 * outage alone, however long, ends no upload.  Once the multipart upload is
 * aborted, the object cannot appear any more.
 */

static ngx_int_t
ngx_http_upload_finish_give_up(ngx_http_upload_task_t *t)
{
    ngx_http_upload_finish_t  *f = t->data;

    if (!f->last_run
        || t->error == NGX_HTTP_UPLOAD_E_BUSY
        || t->error == NGX_HTTP_UPLOAD_E_LOCK_LOST
        || t->error == NGX_HTTP_UPLOAD_E_DATABASE)
    {
        return NGX_ERROR;
    }

    ngx_log_error(NGX_LOG_ERR, t->log, 0, "job failed past its time: %V",
                  &t->message);

    t->error = NGX_HTTP_UPLOAD_E_NONE;

    return ngx_http_upload_abort_multipart(t, &t->upload.key,
                                           &t->upload.multipart_id,
                                           ngx_http_upload_finish_disarmed);
}
