-- Finishing: from a frozen list of parts to a published object.
--
-- The job's args hold what was asked for (if_match, if_absent, callback) and
-- its progress: planned, sealed (a Complete may have gone out), and the state
-- of a read back.

-- Freezes the parts, whose places must be set, and hands them to the job.

CREATE FUNCTION upload.freeze(u upload.uploads, p_args jsonb)
RETURNS upload.uploads LANGUAGE plpgsql AS $$
BEGIN
    UPDATE upload.leases SET revoked = true
     WHERE upload_id = u.id AND part IS NOT NULL;

    IF u.digest AND u.layout <> 'stream' THEN
        SELECT md5_state INTO u.md5_state FROM upload.parts
         WHERE upload_id = u.id AND md5_state IS NOT NULL
         ORDER BY number DESC LIMIT 1;
    END IF;

    UPDATE upload.uploads
       SET state = 'finishing', refusal = NULL, md5_state = u.md5_state,
           expires_at = now() + lifetime
     WHERE id = u.id RETURNING * INTO u;

    PERFORM upload.add_job(u, 'finish', p_args);

    RETURN u;
END $$;


-- For an upload that finishes by itself when its last byte has come.  No job
-- is needed if there is to be no object, or if the only part was the object.

CREATE FUNCTION upload.filled(u upload.uploads) RETURNS upload.uploads
LANGUAGE plpgsql AS $$
DECLARE
    v_etag text;
    v_md5 bytea;
BEGIN
    IF u.partial THEN
        IF u.size = 0 AND u.md5 <> decode(md5(''), 'hex') THEN
            RETURN upload.abort(u, 'failure', 'file_checksum');
        END IF;

        RETURN upload.complete(u, NULL, NULL);
    END IF;

    SELECT s.etag, p.md5 INTO v_etag, v_md5
      FROM upload.slots s, upload.parts p
     WHERE s.upload_id = u.id AND s.number = 0 AND s.direct
       AND p.upload_id = u.id;

    IF NOT FOUND THEN
        RETURN upload.freeze(u, '{}');
    END IF;

    IF v_md5 <> u.md5 THEN
        RETURN upload.abort(u, 'failure', 'file_checksum');
    END IF;

    RETURN upload.complete(u, v_md5, v_etag);
END $$;


-- Why the object may not be replaced on the conditions in p_args, or NULL.

CREATE FUNCTION upload.unmet_condition(u upload.uploads, p_args jsonb)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    v_etag text;
BEGIN
    IF NOT p_args ?| ARRAY['if_absent', 'if_match'] THEN
        RETURN NULL;
    END IF;

    SELECT etag INTO v_etag FROM upload.objects
     WHERE storage = u.storage AND bucket = u.bucket AND path = u.path;

    RETURN CASE WHEN p_args ? 'if_absent' AND FOUND THEN 'precondition'
                WHEN p_args ? 'if_match' AND NOT FOUND THEN 'no_object'
                WHEN p_args->>'if_match' NOT IN ('*', v_etag)
                THEN 'precondition' END;
END $$;


-- How an upload is getting on, and how often its job has failed.

CREATE FUNCTION upload.progress(p_id bigint) RETURNS upload.answer
LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads;
    a upload.answer;
BEGIN
    SELECT * INTO u FROM upload.uploads WHERE id = p_id;
    a := upload.answer_for(u);

    SELECT failures INTO a.failures FROM upload.jobs
     WHERE upload_id = p_id AND kind = 'finish';

    RETURN a;
END $$;


-- A client's request to finish, with the given parts or with all of them.
-- It applies only if the parts are still at p_revision.  A repeated request
-- changes nothing.

CREATE FUNCTION upload.finish(p_id bigint, p_revision bigint,
    p_numbers integer[], p_checksum text, p_content_type text, p_options jsonb,
    p_args jsonb)
RETURNS upload.answer LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads := upload.lock_upload(p_id);
    error text;
    total bigint;
BEGIN
    IF u.state IN ('finishing', 'completed') THEN
        RETURN upload.progress(p_id);
    END IF;

    error := coalesce(
        upload.closed(u),
        CASE WHEN u.revision <> p_revision THEN 'changed'
             WHEN u.parts_done <> u.parts_total THEN 'missing_parts'
             WHEN u.bytes_done <> u.size THEN 'wrong_length' END,
        upload.unmet_condition(u, p_args));

    IF error IS NOT NULL THEN
        IF u.oneshot AND u.state = 'open' THEN
            u := upload.abort(u, 'failure', error);
        END IF;

        RETURN upload.answer_for(u, error);
    END IF;

    WITH chosen AS (
        SELECT number, size, sum(size) OVER (ORDER BY number) - size AS start
          FROM upload.parts
         WHERE upload_id = p_id
           AND (p_numbers IS NULL OR number IN (SELECT unnest(p_numbers)))
    ), placed AS (
        UPDATE upload.parts p SET start = c.start FROM chosen c
         WHERE p.upload_id = p_id AND p.number = c.number
    )
    SELECT coalesce(sum(size), 0) INTO total FROM chosen;

    UPDATE upload.uploads
       SET size = total, checksum = p_checksum,
           content_type = coalesce(p_content_type, content_type),
           options = coalesce(options || p_options, p_options, options)
     WHERE id = p_id RETURNING * INTO u;

    PERFORM upload.freeze(u, p_args || jsonb_build_object(
                                 'unsized', u.parts_total IS NULL));

    RETURN upload.progress(p_id);
END $$;


-- The rest is called by the job, whose lease each function checks.

CREATE FUNCTION upload.job_answer(j upload.jobs) RETURNS upload.answer
LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads;
    a upload.answer;
BEGIN
    SELECT * INTO u FROM upload.uploads WHERE id = j.upload_id;

    a := upload.answer_for(u, CASE WHEN j.id IS NULL THEN 'lock_lost' END);
    a.md5_state := u.md5_state;

    RETURN a;
END $$;


-- The upload, and what the plan needs to know of its parts.  While a direct
-- write that has been revoked can still go out, the answer is "busy".

CREATE FUNCTION upload.survey(p_fence bigint, OUT answer upload.answer,
    OUT largest bigint, OUT uniform boolean, OUT direct boolean,
    OUT whole boolean, OUT planned boolean, OUT overdue boolean)
LANGUAGE plpgsql AS $$
DECLARE
    j upload.jobs := upload.own_job(p_fence);
BEGIN
    answer := upload.job_answer(j);
    planned := j.args ? 'planned';
    overdue := answer.expires_at <= upload.epoch(now());

    IF answer.state IS DISTINCT FROM 'finishing' THEN
        RETURN;
    END IF;

    DELETE FROM upload.leases
     WHERE upload_id = j.upload_id AND revoked AND expires_at <= now();

    IF FOUND THEN
        UPDATE upload.uploads SET untidy = true WHERE id = j.upload_id;
    END IF;

    IF EXISTS (SELECT FROM upload.leases
                WHERE upload_id = j.upload_id AND slot IS NOT NULL)
    THEN
        answer.error := 'busy';
        RETURN;
    END IF;

    SELECT coalesce(max(size), 0),
           coalesce(min(size) FILTER (WHERE start + size < answer.size)
                    = max(size), true),
           coalesce(bool_or(staged IS NULL), false)
      INTO largest, uniform, direct
      FROM upload.parts WHERE upload_id = j.upload_id AND start IS NOT NULL;

    whole := answer.size = 0 AND NOT answer.named;
END $$;


-- Gives each slot its range of the file: a grid of p_cell bytes, or with NULL
-- the client's own parts.  An empty file under a key of its own is one PUT.

CREATE FUNCTION upload.plan(p_fence bigint, p_cell bigint)
RETURNS upload.answer LANGUAGE plpgsql AS $$
DECLARE
    j upload.jobs := upload.own_job(p_fence);
    u upload.uploads;
BEGIN
    UPDATE upload.uploads SET cell_size = p_cell
     WHERE id = j.upload_id RETURNING * INTO u;

    IF NOT FOUND THEN
        RETURN upload.job_answer(j);
    END IF;

    INSERT INTO upload.slots (upload_id, number, start, size)
    SELECT u.id, number, start, size FROM upload.parts
     WHERE p_cell IS NULL AND upload_id = u.id AND start IS NOT NULL
     UNION ALL
    SELECT u.id, CASE WHEN u.size = 0 AND NOT u.named THEN 0 ELSE n + 1 END,
           n * p_cell, least(p_cell, u.size - n * p_cell)
      FROM generate_series(0, greatest(u.size - 1, 0) / p_cell) n
        ON CONFLICT (upload_id, number)
        DO UPDATE SET start = excluded.start, size = excluded.size;

    UPDATE upload.jobs SET args = args || '{"planned": true}' WHERE id = j.id;

    PERFORM upload.commit_lazily();

    RETURN upload.job_answer(j);
END $$;


-- Leaves the trail that must exist before a multipart upload is created.

CREATE FUNCTION upload.note_create(p_fence bigint) RETURNS upload.answer
LANGUAGE plpgsql AS $$
DECLARE
    j upload.jobs := upload.own_job(p_fence);
BEGIN
    UPDATE upload.uploads SET creates = creates + 1, create_at = now()
     WHERE id = j.upload_id;

    RETURN upload.job_answer(j);
END $$;


-- The parts that have bytes in a range of the file.

CREATE FUNCTION upload.pieces(p_id bigint, p_start bigint, p_end bigint,
    p_limit integer)
RETURNS TABLE (number integer, start bigint, size bigint, md5 bytea,
    staged text, padded boolean)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    first bigint;
BEGIN
    SELECT p.start INTO first FROM upload.parts p
     WHERE p.upload_id = p_id AND p.start <= p_start
     ORDER BY p.start DESC LIMIT 1;

    RETURN QUERY
    SELECT p.number, p.start, p.size, p.md5, p.staged, p.padded_md5 IS NOT NULL
      FROM upload.parts p
     WHERE p.upload_id = p_id AND p.start >= first AND p.start < p_end
       AND p.size > 0
     ORDER BY p.start LIMIT p_limit;
END $$;


CREATE FUNCTION upload.fill_slot(p_fence bigint, p_number integer, p_etag text,
    p_md5_state bytea, OUT error text)
LANGUAGE plpgsql AS $$
DECLARE
    j upload.jobs := upload.own_job(p_fence);
BEGIN
    UPDATE upload.slots SET etag = p_etag
     WHERE upload_id = j.upload_id AND number = p_number;

    IF NOT FOUND THEN
        error := 'lock_lost';
    END IF;

    IF p_md5_state IS NOT NULL THEN
        UPDATE upload.uploads SET md5_state = p_md5_state
         WHERE id = j.upload_id;
    END IF;

    PERFORM upload.commit_lazily();
END $$;


-- Ends the job of an upload that is still open, unless it has more to do.

CREATE FUNCTION upload.rest(p_fence bigint) RETURNS upload.answer
LANGUAGE plpgsql AS $$
DECLARE
    j upload.jobs := upload.own_job(p_fence);
    a upload.answer := upload.job_answer(j);
BEGIN
    IF a.state = 'finishing'
       OR (a.multipart_id IS NOT NULL
           AND EXISTS (SELECT FROM upload.slots
                        WHERE upload_id = j.upload_id AND start IS NOT NULL
                          AND etag IS NULL))
    THEN
        a.error := 'changed';
    ELSIF j.id IS NOT NULL THEN
        PERFORM upload.drop_job(p_fence);
        PERFORM upload.commit_lazily();
    END IF;

    RETURN a;
END $$;


-- Whether the job's client may have met an error, and a newer upload of the
-- name has been completed since.  That one was acknowledged, and must stay.

CREATE FUNCTION upload.overtaken(u upload.uploads, j upload.jobs)
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    IF NOT u.named OR (j.failures = 0 AND NOT j.orphaned) THEN
        RETURN false;
    END IF;

    RETURN EXISTS (SELECT FROM upload.uploads
                    WHERE named AND storage = u.storage AND bucket = u.bucket
                      AND path = u.path AND id > u.id AND state = 'completed'
                      AND ended_at > j.created_at);
END $$;


-- The last step before Complete: takes the lock on the object's name, and
-- checks the conditions under it.

CREATE FUNCTION upload.seal(p_fence bigint) RETURNS upload.answer
LANGUAGE plpgsql AS $$
DECLARE
    j upload.jobs := upload.own_job(p_fence);
    a upload.answer := upload.job_answer(j);
    u upload.uploads;
BEGIN
    IF a.error IS NOT NULL OR j.args ? 'sealed' THEN
        RETURN a;
    END IF;

    IF a.named AND NOT upload.lock_name(j, a.bucket || '/' || a.path) THEN
        a.error := 'busy';
        RETURN a;
    END IF;

    u := upload.lock_upload(a.id);
    a.error := coalesce(upload.unmet_condition(u, j.args),
                        CASE WHEN upload.overtaken(u, j) THEN 'changed' END);

    IF a.error IS NULL THEN
        UPDATE upload.jobs SET args = args || '{"sealed": true}'
         WHERE id = j.id;
    END IF;

    RETURN a;
END $$;


CREATE FUNCTION upload.publish(p_fence bigint, p_md5 bytea, p_store_etag text,
    p_completed boolean)
RETURNS upload.answer LANGUAGE plpgsql AS $$
DECLARE
    j upload.jobs := upload.own_job(p_fence);
    u upload.uploads;
BEGIN
    IF j.id IS NULL THEN
        RETURN upload.job_answer(j);
    END IF;

    u := upload.lock_upload(j.upload_id);

    IF p_completed THEN
        u.multipart_id := NULL;
    END IF;

    PERFORM upload.drop_job(p_fence);

    IF j.args ? 'callback' THEN
        PERFORM upload.call_back(u, j.args->'callback');
    END IF;

    RETURN upload.answer_for(upload.complete(u, p_md5, p_store_etag));
END $$;


-- Ends finishing without an object.  Where the client can mend the cause, the
-- upload is open again, less the parts in p_lost; otherwise it fails.

CREATE FUNCTION upload.refuse(p_fence bigint, p_error text, p_lost integer[],
    p_final boolean)
RETURNS upload.answer LANGUAGE plpgsql AS $$
DECLARE
    j upload.jobs := upload.own_job(p_fence);
    u upload.uploads;
    n integer;
BEGIN
    IF j.id IS NULL THEN
        RETURN upload.job_answer(j);
    END IF;

    u := upload.lock_upload(j.upload_id);
    PERFORM upload.drop_job(p_fence);

    IF p_final OR u.oneshot
       OR NOT (u.named OR (u.layout = 'grid' AND p_lost IS NOT NULL))
    THEN
        RETURN upload.answer_for(upload.abort(u, 'failure', p_error));
    END IF;

    FOREACH n IN ARRAY coalesce(p_lost, '{}') LOOP
        u := upload.drop_part(u, n);
    END LOOP;

    IF u.layout <> 'grid' THEN
        UPDATE upload.parts SET start = NULL WHERE upload_id = u.id;
    END IF;

    -- The next plan may have fewer slots, and some stores want them all.

    IF u.layout = 'packed' THEN
        PERFORM upload.discard_multipart(u, u.multipart_id);
        DELETE FROM upload.slots WHERE upload_id = u.id;
        u.multipart_id := NULL;
        u.cell_size := NULL;
    END IF;

    UPDATE upload.slots
       SET start = NULL, size = NULL, etag = CASE WHEN direct THEN etag END
     WHERE upload_id = u.id;

    UPDATE upload.uploads
       SET state = 'open', refusal = p_error, md5_state = NULL,
           multipart_id = u.multipart_id, cell_size = u.cell_size,
           size = CASE WHEN j.args @> '{"unsized": true}' THEN NULL
                       ELSE size END,
           expires_at = now() + lifetime
     WHERE id = u.id RETURNING * INTO u;

    RETURN upload.answer_for(u);
END $$;


-- Compares the slots with the parts that the store lists; NULL arrays mean
-- that its multipart upload is gone.  A slot that differs is to be written
-- again, and "lost" has the direct parts for which that cannot be done.

CREATE FUNCTION upload.audit(p_fence bigint, p_numbers integer[],
    p_etags text[], OUT error text, OUT differing integer, OUT lost integer[])
LANGUAGE plpgsql AS $$
DECLARE
    j upload.jobs := upload.own_job(p_fence);
BEGIN
    IF j.id IS NULL THEN
        error := 'lock_lost';
        RETURN;
    END IF;

    WITH bad AS (
        SELECT s.number, s.direct FROM upload.slots s
          LEFT JOIN unnest(p_numbers, p_etags) AS listed (number, etag)
                 ON listed.number = s.number
                -- Swift lists a copied part without its ETag.
                AND listed.etag IN (s.etag, '')
         WHERE s.upload_id = j.upload_id AND s.etag IS NOT NULL
           AND listed.number IS NULL
    ), emptied AS (
        UPDATE upload.slots s SET etag = NULL FROM bad
         WHERE s.upload_id = j.upload_id AND s.number = bad.number
           AND NOT bad.direct
    )
    SELECT count(*), array_agg(number) FILTER (WHERE direct)
      INTO differing, lost FROM bad;

    IF p_numbers IS NULL THEN
        UPDATE upload.uploads SET multipart_id = NULL WHERE id = j.upload_id;
    END IF;

    IF lost IS NOT NULL THEN
        PERFORM upload.refuse(p_fence, 'data_lost', lost, false);
    END IF;
END $$;
