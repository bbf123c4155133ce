-- Telling others of an upload's end.  Each message is a job that carries all
-- that it needs, since it may outlive the upload's row.

CREATE FUNCTION upload.announce(u upload.uploads) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    IF u.webhook IS NULL THEN
        RETURN;
    END IF;

    INSERT INTO upload.jobs (kind, target, upload_id, ttl, args)
    VALUES ('event', 'webhook:' || u.webhook, u.id, u.lock_timeout,
        jsonb_build_object(
            'id', 'evt_' || substr(u.public_id, length('upl_') + 1),
            'body', json_build_object(
                'type', 'upload.' || u.state,
                'timestamp', to_char(u.ended_at AT TIME ZONE 'UTC',
                                     'YYYY-MM-DD"T"HH24:MI:SS.US"Z"'),
                'data', json_build_object(
                    'id', u.public_id,
                    'key_id', nullif(u.key_id, ''),
                    'protocol', u.api,
                    'bucket', u.bucket,
                    'name', u.name,
                    'size', u.size,
                    'metadata', u.metadata))::text));
END $$;


-- A POST to a URL of the client's choosing: target, url, type and body.

CREATE FUNCTION upload.call_back(u upload.uploads, p jsonb) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO upload.jobs (kind, target, upload_id, ttl, args)
    VALUES ('callback', p->>'target', u.id, u.lock_timeout, p - 'target');
END $$;
