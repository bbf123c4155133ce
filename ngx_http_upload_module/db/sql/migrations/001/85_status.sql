-- What operators see: counts for the metrics, and views.

-- Tells the worker whose statement this is; it listens only if that commits.
-- The level INFO reaches a client whatever its client_min_messages.

CREATE FUNCTION upload.signal(p_text text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    RAISE INFO USING ERRCODE = 'UP001', MESSAGE = p_text;
END $$;


-- Uploads also end in statements that are about something else, such as
-- expiry and superseding, so they are counted where their rows change.

CREATE FUNCTION upload.count_upload() RETURNS trigger
LANGUAGE plpgsql AS $$
BEGIN
    IF TG_OP = 'INSERT' THEN
        PERFORM upload.signal(NEW.api || ' started');
    ELSIF TG_OP = 'DELETE' THEN
        PERFORM upload.signal(OLD.api || ' failure');
    ELSIF NEW.ended_at IS NOT NULL THEN
        PERFORM upload.signal(
                    NEW.api || ' ' || coalesce(NEW.abort_reason, NEW.state));
    END IF;

    IF NEW.refusal = 'file_checksum' THEN
        PERFORM upload.signal(NEW.api || ' file_checksum');
    END IF;

    RETURN NULL;
END $$;

CREATE TRIGGER count_start AFTER INSERT ON upload.uploads FOR EACH ROW
    WHEN (NOT NEW.partial) EXECUTE FUNCTION upload.count_upload();

CREATE TRIGGER count_end AFTER UPDATE OF state ON upload.uploads FOR EACH ROW
    WHEN (NOT NEW.partial AND OLD.ended_at IS NULL AND NEW.state <> OLD.state
          AND NEW.state <> 'finishing')
    EXECUTE FUNCTION upload.count_upload();

CREATE TRIGGER count_withdrawal AFTER DELETE ON upload.uploads FOR EACH ROW
    WHEN (NOT OLD.partial AND OLD.ended_at IS NULL)
    EXECUTE FUNCTION upload.count_upload();


-- A newcomer that asks a holder to yield has met a lock, and is not refused.

CREATE FUNCTION upload.count_conflict() RETURNS trigger
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM upload.signal(api || ' conflict') FROM upload.uploads
      WHERE id = NEW.upload_id;

    RETURN NULL;
END $$;

CREATE TRIGGER count_conflict AFTER UPDATE OF asked_at ON upload.leases
    FOR EACH ROW WHEN (OLD.asked_at IS NULL AND NEW.asked_at IS NOT NULL)
    EXECUTE FUNCTION upload.count_conflict();


-- The views hold no token and no client's URL, so they can be granted freely.

CREATE VIEW upload.in_progress AS
SELECT u.public_id AS id, u.api AS protocol, nullif(u.key_id, '') AS key_id,
       u.storage, u.bucket, u.name, u.state, u.size, u.bytes_done,
       u.parts_total, u.parts_done,
       (SELECT count(*) FROM upload.leases l
         WHERE l.upload_id = u.id AND l.expires_at > now()
           AND NOT l.revoked) AS locks,
       u.refusal, u.created_at, u.expires_at
  FROM upload.uploads u
 WHERE u.ended_at IS NULL;


CREATE VIEW upload.job_states AS
SELECT j.id, j.kind, j.target, u.public_id AS upload,
       CASE WHEN j.kind = 'event' THEN j.args->>'id' END AS event_id,
       CASE WHEN j.given_up_at IS NOT NULL THEN 'given_up'
            WHEN l.expires_at > now() THEN 'running'
            WHEN j.run_at <= now() THEN 'due'
            ELSE 'waiting' END AS state,
       j.failures, j.last_error, j.created_at, j.run_at, j.given_up_at
  FROM upload.jobs j
  LEFT JOIN upload.leases l ON l.fence = j.fence
  LEFT JOIN upload.uploads u ON u.id = j.upload_id;


CREATE VIEW upload.failed_jobs AS
SELECT * FROM upload.job_states WHERE failures > 0;


-- Makes a job due.  One that was given up on gets all of its tries anew.

CREATE FUNCTION upload.retry(p_job bigint) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE upload.jobs
       SET run_at = now(), given_up_at = NULL,
           failures = CASE WHEN given_up_at IS NULL THEN failures ELSE 0 END
     WHERE id = p_job;

    RETURN FOUND;
END $$;
