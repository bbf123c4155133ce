-- Telling others of an upload's end.  Each message is a job that carries all
-- that it needs, since it may outlive the upload's row.

CREATE FUNCTION upload.iso_time(t timestamptz) RETURNS text
LANGUAGE sql STABLE
RETURN to_char(t AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"');


-- A key as a URL's path.

CREATE FUNCTION upload.escape_path(p_key text) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT string_agg(
                       CASE WHEN c COLLATE "C" ~ '[A-Za-z0-9._~/-]' THEN c
                            ELSE regexp_replace(
                                     upper(encode(convert_to(c, 'UTF8'),
                                                  'hex')),
                                     '..', E'%\\&', 'g') END,
                       '' ORDER BY n)
              FROM unnest(string_to_array(p_key, NULL))
                   WITH ORDINALITY AS k (c, n));
END $$;


-- Only what is known of the stored bytes: a client's word is not repeated.
-- A recorded checksum has the form NAME:VALUE.

CREATE FUNCTION upload.event_checksums(u upload.uploads) RETURNS json
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT json_object_agg(name, value)
              FROM (VALUES ('md5', encode(u.computed_md5, 'hex')),
                           ('etag', u.etag),
                           (split_part(u.checksum, ':', 1),
                            split_part(u.checksum, ':', 2))) sums (name, value)
             WHERE name IS NOT NULL);
END $$;


CREATE FUNCTION upload.event_data(u upload.uploads) RETURNS json
LANGUAGE plpgsql STABLE AS $$
DECLARE
    key text := u.store_prefix || u.bucket || '/' || u.path;
    completed boolean := u.state = 'completed';
BEGIN
    RETURN json_build_object(
        'id', u.public_id,
        'key_id', nullif(u.key_id, ''),
        'protocol', u.api,
        'bucket', u.bucket,
        'name', u.name,
        'size', u.size,
        'content_type', u.content_type,
        'metadata', coalesce(u.metadata, '{}'),
        'checksums', CASE WHEN completed THEN upload.event_checksums(u) END,
        'location', CASE WHEN completed THEN json_build_object(
            'storage', u.storage,
            'bucket', u.store_bucket,
            'key', key,
            'url', u.store_url || upload.escape_path(key),
            'etag', u.store_etag) END,
        'reason', u.abort_reason,
        'error', u.refusal,
        'created_at', upload.iso_time(u.created_at));
END $$;


-- The body is kept as text, so that every try sends the same bytes.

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
                'timestamp', upload.iso_time(u.ended_at),
                'data', upload.event_data(u))::text));

    PERFORM upload.signal('due');
END $$;


-- A POST to a URL of the client's choosing: target, url, type and body.

CREATE FUNCTION upload.call_back(u upload.uploads, p jsonb) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO upload.jobs (kind, target, upload_id, ttl, args)
    VALUES ('callback', p->>'target', u.id, u.lock_timeout, p - 'target');
END $$;
