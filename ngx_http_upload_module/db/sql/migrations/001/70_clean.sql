-- Removing things from the store.

-- What an ended upload may have left.  The answer is "busy" while someone can
-- still write to it, or needs its parts.

CREATE FUNCTION upload.leftovers(p_fence bigint, OUT answer upload.answer,
    OUT staged boolean, OUT strays boolean, OUT last_create bigint)
LANGUAGE plpgsql AS $$
DECLARE
    j upload.jobs := upload.own_job(p_fence);
BEGIN
    answer := upload.job_answer(j);

    PERFORM upload.drop_lapsed(j.upload_id);

    IF EXISTS (SELECT FROM upload.leases WHERE upload_id = j.upload_id)
       OR EXISTS (SELECT FROM upload.loans l
                    JOIN upload.uploads b ON b.id = l.borrower_id
                   WHERE l.lender_id = j.upload_id AND b.ended_at IS NULL)
    THEN
        answer.error := 'busy';
    END IF;

    SELECT u.staged, u.creates > 0, upload.epoch(u.create_at)
      INTO staged, strays, last_create
      FROM upload.uploads u WHERE u.id = j.upload_id;
END $$;


-- Whether a multipart upload under this upload's key is another's, or may be
-- one that another is about to record.

CREATE FUNCTION upload.multipart_owner(p_id bigint, p_multipart text,
    OUT error text, OUT owned boolean)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    creating boolean;
BEGIN
    SELECT bool_or(o.multipart_id = p_multipart),
           bool_or(o.multipart_id IS NULL AND o.creates > 0
                   AND o.create_at > now() - interval '5 minutes')
      INTO owned, creating
      FROM upload.uploads u
      JOIN upload.uploads o
        ON o.named AND o.storage = u.storage AND o.bucket = u.bucket
       AND o.path = u.path AND o.ended_at IS NULL
     WHERE u.id = p_id;

    IF creating AND owned IS NOT true THEN
        error := 'busy';
    END IF;
END $$;


CREATE FUNCTION upload.cleaned(p_fence bigint, p_prune boolean) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    j upload.jobs := upload.own_job(p_fence);
BEGIN
    IF p_prune THEN
        DELETE FROM upload.uploads WHERE id = j.upload_id;
    END IF;

    PERFORM upload.drop_job(p_fence);
    PERFORM upload.commit_lazily();
END $$;


-- Forgets an object, and returns the job that removes it from the store, or
-- NULL if there was no such object.

CREATE FUNCTION upload.delete_object(p_storage text, p_bucket text,
    p_path text, p_ttl interval)
RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    job bigint;
BEGIN
    DELETE FROM upload.objects
     WHERE storage = p_storage AND bucket = p_bucket AND path = p_path;

    IF FOUND THEN
        INSERT INTO upload.jobs (kind, target, args, ttl)
        VALUES ('delete', 'storage:' || p_storage,
                jsonb_build_object('key', p_bucket || '/' || p_path,
                                   'bucket', p_bucket, 'path', p_path), p_ttl)
        RETURNING id INTO job;
    END IF;

    RETURN job;
END $$;


-- Takes the lock on the name for that job.  "replaced" says that a newer
-- object has come first, and is to stay.

CREATE FUNCTION upload.begin_delete(p_fence bigint, OUT error text,
    OUT replaced boolean)
LANGUAGE plpgsql AS $$
DECLARE
    j upload.jobs := upload.own_job(p_fence);
BEGIN
    IF j.id IS NULL THEN
        error := 'lock_lost';
    ELSIF NOT upload.lock_name(j, j.args->>'key') THEN
        error := 'busy';
    ELSE
        replaced := EXISTS (
            SELECT FROM upload.objects
             WHERE storage = substr(j.target, length('storage:') + 1)
               AND bucket = j.args->>'bucket' AND path = j.args->>'path');
    END IF;
END $$;
