-- Leases, and the jobs that run under them.

-- Extends the leases that have used a third of their time, and reports on all
-- that still count.  It waits for no lock, so one statement serves a worker.

CREATE FUNCTION upload.renew(p_fences bigint[])
RETURNS TABLE (fence bigint, left_ms bigint, asked boolean)
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE upload.leases l SET expires_at = now() + l.ttl
     WHERE l.fence = ANY (ARRAY(
               SELECT d.fence FROM upload.leases d
                WHERE d.fence = ANY (p_fences) AND NOT d.revoked
                  AND d.expires_at < now() + d.ttl * 2 / 3
                  FOR NO KEY UPDATE SKIP LOCKED));

    RETURN QUERY
    SELECT l.fence, greatest(upload.msec(l.expires_at - now()), 0),
           l.asked_at IS NOT NULL
      FROM upload.leases l
     WHERE l.fence = ANY (p_fences) AND NOT l.revoked
     ORDER BY l.fence;
END $$;


-- Removes a locked upload's lapsed leases.  Their holders may only be paused.

CREATE FUNCTION upload.drop_lapsed(p_id bigint) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM upload.leases WHERE upload_id = p_id AND expires_at <= now();

    IF FOUND THEN
        UPDATE upload.uploads SET untidy = true WHERE id = p_id;
    END IF;
END $$;


-- Gives a lease up without committing.  p_written says that its write may
-- have reached the store whole.

CREATE FUNCTION upload.release(p_fence bigint, p_written boolean) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    l upload.leases;
    u upload.uploads;
BEGIN
    u := upload.lock_upload(
             (SELECT upload_id FROM upload.leases WHERE fence = p_fence));

    DELETE FROM upload.leases WHERE fence = p_fence RETURNING * INTO l;

    IF NOT FOUND OR u.id IS NULL THEN
        RETURN;
    END IF;

    IF p_written THEN
        UPDATE upload.uploads SET untidy = true WHERE id = u.id;
        PERFORM upload.discard(u, l.staged);

    ELSIF u.state = 'open' THEN
        DELETE FROM upload.slots
         WHERE upload_id = u.id AND number = l.slot AND etag IS NULL
           AND start IS NULL;
    END IF;

    IF u.oneshot AND u.state = 'open' THEN
        PERFORM upload.abort(u, 'failure');
    END IF;
END $$;


CREATE FUNCTION upload.add_job(u upload.uploads, p_kind text,
    p_args jsonb DEFAULT '{}')
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO upload.jobs AS j (kind, target, upload_id, args, ttl)
    VALUES (p_kind, 'storage:' || u.storage, u.id, p_args, u.lock_timeout)
        ON CONFLICT (upload_id, kind) WHERE kind IN ('finish', 'clean')
        DO UPDATE SET args = j.args || p_args, run_at = now(),
                      given_up_at = NULL;
END $$;


-- Has a staged object removed that no part refers to.

CREATE FUNCTION upload.discard(u upload.uploads, p_key text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    IF p_key IS NOT NULL THEN
        PERFORM upload.add_job(u, 'discard', jsonb_build_object('key', p_key));
    END IF;
END $$;


-- Takes one job that nobody runs: the given one, the given upload's, or the
-- oldest of the first target that has any.  p_now overrides a pause after
-- a failure.

CREATE FUNCTION upload.claim(p_fence bigint, p_targets text[], p_job bigint,
    p_upload bigint, p_now boolean)
RETURNS TABLE (id bigint, kind text, target text, upload_id bigint, args jsonb,
    failures integer, age bigint, ttl_ms bigint)
LANGUAGE plpgsql AS $$
#variable_conflict use_column
DECLARE
    j upload.jobs;
    t text;
BEGIN
    IF p_upload IS NOT NULL THEN
        SELECT id INTO p_job FROM upload.jobs
         WHERE upload_id = p_upload AND kind IN ('finish', 'clean')
         ORDER BY kind DESC LIMIT 1;

        IF NOT FOUND THEN
            RETURN;
        END IF;
    END IF;

    IF p_job IS NOT NULL THEN
        SELECT * INTO j FROM upload.jobs
         WHERE id = p_job AND target = ANY (p_targets)
           AND (run_at <= now() OR (p_now AND run_at IS NOT NULL))
           FOR UPDATE SKIP LOCKED;
    ELSE
        FOREACH t IN ARRAY p_targets LOOP
            SELECT * INTO j FROM upload.jobs c
             WHERE target = t AND run_at <= now()
               AND NOT EXISTS (SELECT FROM upload.leases l
                                WHERE l.fence = c.fence
                                  AND l.expires_at > now() OFFSET 0)
             ORDER BY run_at LIMIT 1 FOR UPDATE SKIP LOCKED;

            EXIT WHEN FOUND;
        END LOOP;
    END IF;

    IF j.id IS NULL THEN
        RETURN;
    END IF;

    -- The last run's lease, judged afresh now that the job is locked.

    IF j.fence IS NOT NULL THEN
        DELETE FROM upload.leases
         WHERE fence = (SELECT fence FROM upload.leases
                         WHERE fence = j.fence AND expires_at <= now()
                           FOR UPDATE SKIP LOCKED);

        IF EXISTS (SELECT FROM upload.leases WHERE fence = j.fence) THEN
            RETURN;
        END IF;
    ELSE
        PERFORM upload.commit_lazily();
    END IF;

    INSERT INTO upload.leases (fence, upload_id, ttl, expires_at)
    VALUES (p_fence, CASE WHEN j.kind = 'finish' THEN j.upload_id END,
            j.ttl, now() + j.ttl);

    UPDATE upload.jobs
       SET fence = p_fence, orphaned = orphaned OR fence IS NOT NULL
     WHERE id = j.id;

    RETURN QUERY
    SELECT j.id, j.kind, j.target, j.upload_id, j.args, j.failures,
           upload.msec(now() - j.created_at) / 1000, upload.msec(j.ttl);
END $$;


-- Locks the job that runs under a lease, and its upload.  All fields are NULL
-- if the lease no longer counts.

CREATE FUNCTION upload.own_job(p_fence bigint) RETURNS upload.jobs
LANGUAGE plpgsql AS $$
DECLARE
    j upload.jobs;
BEGIN
    PERFORM upload.lock_upload(upload_id) FROM upload.jobs
      WHERE fence = p_fence AND kind IN ('finish', 'clean');

    SELECT * INTO j FROM upload.jobs WHERE fence = p_fence FOR UPDATE;

    PERFORM FROM upload.leases WHERE fence = p_fence AND NOT revoked;

    RETURN CASE WHEN FOUND THEN j END;
END $$;


CREATE FUNCTION upload.drop_job(p_fence bigint) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM upload.jobs WHERE fence = p_fence;
    DELETE FROM upload.leases WHERE fence = p_fence;
END $$;


-- Ends a run.  Without a delay or an error the job is done; with an error but
-- no delay it is given up on.

CREATE FUNCTION upload.end_run(p_fence bigint, p_delay_ms bigint, p_error text)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    j upload.jobs := upload.own_job(p_fence);
BEGIN
    IF p_delay_ms IS NULL AND p_error IS NULL THEN
        DELETE FROM upload.jobs WHERE id = j.id;
    ELSE
        UPDATE upload.jobs
           SET fence = NULL,
               run_at = now() + upload.span(p_delay_ms),
               given_up_at = CASE WHEN p_delay_ms IS NULL THEN now() END,
               failures = failures + (p_error IS NOT NULL)::integer,
               last_error = coalesce(p_error, last_error)
         WHERE id = j.id;
    END IF;

    DELETE FROM upload.leases WHERE fence = p_fence;

    IF j.name_lock IS NULL THEN
        PERFORM upload.commit_lazily();
    END IF;
END $$;


CREATE FUNCTION upload.save_progress(p_fence bigint, p_args jsonb,
    OUT error text)
LANGUAGE plpgsql AS $$
DECLARE
    j upload.jobs := upload.own_job(p_fence);
BEGIN
    UPDATE upload.jobs SET args = args || p_args WHERE id = j.id;

    IF NOT FOUND THEN
        error := 'lock_lost';
    END IF;
END $$;


-- Gives a locked job the lock on an object's key, unless another job has it.

CREATE FUNCTION upload.lock_name(j upload.jobs, p_key text) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('upload.name'), hashtext(p_key));

    UPDATE upload.jobs SET name_lock = p_key
     WHERE id = j.id
       AND NOT EXISTS (SELECT FROM upload.jobs
                        WHERE target = j.target AND name_lock = p_key
                          AND id <> j.id);
    RETURN FOUND;
END $$;
