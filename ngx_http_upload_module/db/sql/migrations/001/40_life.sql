-- An upload's beginning and its ends.  Functions that take an upload's row
-- expect it to be locked, and return it as they leave it.

-- p holds columns of upload.uploads by name, and these:
--   lifetime_ms, lock_ms   the intervals
--   max_open               unfinished uploads allowed to the key
--   supersede              abort the key's open upload of the same name
--   resume                 or return it, if it is the same key's and file's,
--                          and its parts are not known to make another file
--   creates                1 if a multipart upload is about to be created

CREATE FUNCTION upload.create_upload(p jsonb, p_headers json, p_metadata json)
RETURNS upload.answer LANGUAGE plpgsql AS $$
DECLARE
    n upload.uploads := jsonb_populate_record(NULL::upload.uploads, p);
    u upload.uploads;
    max_open integer := p->>'max_open';
    resume boolean := p->>'resume';
    supersede boolean := p->>'supersede';
    unfinished integer;
BEGIN
    IF resume OR supersede THEN
        PERFORM pg_advisory_xact_lock(hashtext('upload.create'),
                                      hashtext(n.bucket || '/' || n.path));
    END IF;

    IF resume THEN
        SELECT * INTO u FROM upload.uploads
         WHERE named AND storage = n.storage AND bucket = n.bucket
           AND path = n.path AND api = n.api AND key_id = n.key_id
           AND md5 = n.md5 AND size = n.size AND parts_total = n.parts_total
           AND ended_at IS NULL AND expires_at > now()
           AND refusal IS DISTINCT FROM 'file_checksum'
           AND (parts_done < parts_total OR bytes_done = size)
         ORDER BY id DESC LIMIT 1 FOR NO KEY UPDATE;

        IF u.state = 'open' THEN

            -- A secret that has been handed out stays valid.

            UPDATE upload.uploads
               SET options = n.options || jsonb_strip_nulls(
                       jsonb_build_object('secret', options->'secret')),
                   content_type = n.content_type,
                   metadata = p_metadata, expires_at = now() + lifetime
             WHERE id = u.id RETURNING * INTO u;
        END IF;

        IF u.id IS NOT NULL THEN
            RETURN upload.answer_for(u);
        END IF;

    ELSIF supersede THEN
        u := upload.find(n.api, n.storage, NULL, n.bucket, n.name, n.key_id,
                         true);

        IF u.state = 'open' THEN
            PERFORM upload.abort(u, 'request');
        END IF;
    END IF;

    -- Where no key is asked for, the bucket stands in for it.

    IF n.key_id = '' THEN
        SELECT count(*) INTO unfinished FROM upload.uploads
         WHERE ended_at IS NULL AND key_id = '' AND bucket = n.bucket;
    ELSE
        SELECT count(*) INTO unfinished FROM upload.uploads
         WHERE ended_at IS NULL AND key_id = n.key_id;
    END IF;

    IF unfinished >= max_open THEN
        RETURN upload.answer_for(NULL, 'too_many_uploads');
    END IF;

    INSERT INTO upload.buckets (storage, name) VALUES (n.storage, n.bucket)
        ON CONFLICT DO NOTHING;

    n.lifetime := upload.span((p->>'lifetime_ms')::bigint);

    INSERT INTO upload.uploads (
        public_id, token, token_digest, api, key_id, storage, bucket, name,
        path, store_url, store_bucket, store_prefix, layout, named, oneshot,
        partial, digest, verify, size, max_size, part_size, parts_total,
        cell_size, md5, content_type, headers, metadata, options, webhook,
        lifetime, lock_timeout, present, creates, create_at, expires_at, due_at)
    VALUES (
        n.public_id, n.token, sha256(convert_to(n.token, 'UTF8')), n.api,
        n.key_id, n.storage, n.bucket, n.name, n.path, n.store_url,
        n.store_bucket, n.store_prefix, n.layout, n.named, n.oneshot,
        n.partial, n.digest, n.verify, n.size, n.max_size, n.part_size,
        n.parts_total, n.cell_size, n.md5, n.content_type, p_headers,
        p_metadata, n.options, n.webhook, n.lifetime,
        upload.span((p->>'lock_ms')::bigint),
        CASE WHEN n.layout = 'packed'
             THEN decode(repeat('00', (n.parts_total + 7) / 8), 'hex') END,
        n.creates, CASE WHEN n.creates > 0 THEN now() END,
        now() + n.lifetime, now() + n.lifetime)
    RETURNING * INTO u;

    IF u.size = 0 AND u.layout IN ('grid', 'stream') THEN
        u := upload.filled(u);
    END IF;

    RETURN upload.answer_for(u);
END $$;


-- Records the store's multipart upload.  With p_certain there is no other.

CREATE FUNCTION upload.set_multipart(p_id bigint, p_multipart text,
    p_certain boolean)
RETURNS upload.answer LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads := upload.lock_upload(p_id);
BEGIN
    IF u.ended_at IS NOT NULL OR u.multipart_id IS NOT NULL THEN
        PERFORM upload.discard_multipart(u, p_multipart);
        p_multipart := u.multipart_id;
    END IF;

    UPDATE upload.uploads
       SET multipart_id = p_multipart, creates = creates - p_certain::integer
     WHERE id = u.id RETURNING * INTO u;

    RETURN upload.answer_for(u, CASE WHEN u.ended_at IS NOT NULL
                                     THEN upload.closed(u) END);
END $$;


CREATE FUNCTION upload.discard_multipart(u upload.uploads, p_multipart text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF p_multipart IS NOT NULL THEN
        PERFORM upload.add_job(u, 'discard', jsonb_build_object(
                    'key', u.bucket || '/' || u.path,
                    'multipart', p_multipart));
    END IF;
END $$;


-- Ends an upload that its client never heard of, without an event.

CREATE FUNCTION upload.withdraw(p_id bigint, p_certain boolean) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads;
BEGIN
    UPDATE upload.uploads
       SET webhook = NULL, creates = creates - p_certain::integer
     WHERE id = p_id AND state = 'open' RETURNING * INTO u;

    IF FOUND AND u.creates = 0 AND u.multipart_id IS NULL THEN
        DELETE FROM upload.uploads WHERE id = p_id;
    ELSIF FOUND THEN
        PERFORM upload.abort(u, 'failure');
    END IF;
END $$;


-- What both ends have in common.

CREATE FUNCTION upload.ended(u upload.uploads) RETURNS upload.uploads
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE upload.leases SET revoked = true WHERE upload_id = u.id;

    IF u.state = 'aborted'
       OR (NOT u.partial
           AND (u.staged OR u.creates > 0 OR u.multipart_id IS NOT NULL))
    THEN
        PERFORM upload.add_job(u, 'clean');
    END IF;

    IF NOT u.partial THEN
        PERFORM upload.announce(u);
    END IF;

    RETURN u;
END $$;


CREATE FUNCTION upload.abort(u upload.uploads, p_reason text,
    p_refusal text DEFAULT NULL)
RETURNS upload.uploads LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM upload.jobs WHERE upload_id = u.id AND kind = 'finish';

    UPDATE upload.uploads
       SET state = 'aborted', abort_reason = p_reason, refusal = p_refusal,
           ended_at = now(), expires_at = now() + lifetime
     WHERE id = u.id RETURNING * INTO u;

    RETURN upload.ended(u);
END $$;


-- A named object may be appearing at this moment, so it is too late to stop.

CREATE FUNCTION upload.cancel(p_api text, p_storage text, p_token text,
    p_bucket text, p_name text, p_key_id text)
RETURNS upload.answer LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads := upload.find(p_api, p_storage, p_token, p_bucket,
                                    p_name, p_key_id, true);
BEGIN
    IF u.state = 'open' OR (u.state = 'finishing' AND NOT u.named) THEN
        RETURN upload.answer_for(upload.abort(u, 'request'));
    END IF;

    RETURN upload.answer_for(u, upload.closed(u));
END $$;


-- Records the object, which must exist, and completes the upload.

CREATE FUNCTION upload.complete(u upload.uploads, p_md5 bytea,
    p_store_etag text)
RETURNS upload.uploads LANGUAGE plpgsql AS $$
DECLARE
    v_etag text := encode(p_md5, 'hex');
BEGIN
    IF v_etag IS NULL THEN
        SELECT md5(coalesce(string_agg(p.md5, '' ORDER BY p.number), ''))
               || '-' || count(*)
          INTO v_etag
          FROM upload.parts p WHERE p.upload_id = u.id AND p.start IS NOT NULL;
    END IF;

    UPDATE upload.uploads
       SET state = 'completed', computed_md5 = p_md5, etag = v_etag,
           store_etag = p_store_etag, multipart_id = u.multipart_id,
           md5_state = NULL, refusal = NULL,
           ended_at = now(), expires_at = now() + lifetime
     WHERE id = u.id RETURNING * INTO u;

    IF NOT u.partial THEN
        INSERT INTO upload.objects (storage, bucket, path, public_id, key_id,
            size, etag, md5, checksum, content_type, headers, metadata)
        VALUES (u.storage, u.bucket, u.path, u.public_id, u.key_id, u.size,
            u.etag, p_md5, u.checksum, u.content_type, u.headers, u.metadata)
        ON CONFLICT (storage, bucket, path) DO UPDATE
           SET public_id = u.public_id, key_id = u.key_id, size = u.size,
               etag = u.etag, md5 = p_md5, checksum = u.checksum,
               content_type = u.content_type, headers = u.headers,
               metadata = u.metadata, modified_at = now();
    END IF;

    RETURN upload.ended(u);
END $$;


-- Aborts an open upload whose time is up, unless a part is coming in.

CREATE FUNCTION upload.expire(u upload.uploads) RETURNS upload.uploads
LANGUAGE plpgsql AS $$
BEGIN
    IF u.state = 'open' AND u.expires_at <= now() THEN
        IF NOT EXISTS (SELECT FROM upload.leases
                        WHERE upload_id = u.id AND expires_at > now())
        THEN
            RETURN upload.abort(u, 'expiry');
        END IF;
    END IF;

    RETURN u;
END $$;


-- Expires and prunes at most p_limit uploads, and tells if more may be due.
-- Some have thousands of parts, so it stops well before a query's timeout.
-- It needs nothing of a worker's configuration, so any worker runs it.

CREATE FUNCTION upload.reap(p_limit integer, OUT more boolean)
LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads;
    seen integer := 0;
BEGIN
    more := false;

    FOR u IN SELECT * FROM upload.uploads WHERE due_at <= now()
              ORDER BY due_at LIMIT p_limit FOR NO KEY UPDATE SKIP LOCKED
    LOOP
        more := seen > 0 AND clock_timestamp() > now() + interval '0.1 seconds';
        EXIT WHEN more;

        seen := seen + 1;
        u := upload.expire(u);

        IF u.ended_at IS NOT NULL AND u.expires_at <= now()
           AND NOT EXISTS (SELECT FROM upload.jobs
                            WHERE upload_id = u.id AND kind = 'clean')
        THEN
            -- A last look at the store finds writes that came late.

            IF u.untidy OR u.creates > 0 OR (u.partial AND u.staged) THEN
                PERFORM upload.add_job(u, 'clean', '{"prune": true}');
            ELSE
                DELETE FROM upload.uploads WHERE id = u.id;
                CONTINUE;
            END IF;
        END IF;

        UPDATE upload.uploads
           SET due_at = greatest(expires_at,
                                 now() + least(lifetime, interval '1 minute'))
         WHERE id = u.id;
    END LOOP;

    more := more OR seen = p_limit;

    -- A lease is left for as long again, in case only the database was away.

    PERFORM upload.drop_lapsed(id) FROM (
        SELECT id FROM upload.uploads
         WHERE id = ANY (ARRAY(SELECT upload_id FROM upload.leases
                                WHERE expires_at + ttl <= now() LIMIT p_limit))
           FOR NO KEY UPDATE SKIP LOCKED) lapsed;

    DELETE FROM upload.leases
     WHERE fence = ANY (ARRAY(
               SELECT fence FROM upload.leases l
                WHERE expires_at + ttl <= now()
                  AND NOT EXISTS (SELECT FROM upload.uploads
                                   WHERE id = l.upload_id OFFSET 0)
                LIMIT p_limit FOR UPDATE SKIP LOCKED));
END $$;
