-- Receiving numbered parts.

CREATE FUNCTION upload.staging_key(u upload.uploads, p_fence bigint)
RETURNS text LANGUAGE sql IMMUTABLE
RETURN '.staging/' || u.public_id || '/' || lpad(to_hex(p_fence), 16, '0');


-- Reserves the slot for a direct write of the cell numbered p_number, and
-- returns its number, or NULL if the bytes have to be staged.  A file of one
-- cell under a key of its own goes to slot 0, which is the object.

CREATE FUNCTION upload.reserve_slot(u upload.uploads, p_number integer)
RETURNS integer LANGUAGE plpgsql AS $$
BEGIN
    IF u.multipart_id IS NULL THEN
        IF u.named OR u.partial OR u.size IS NULL OR u.size > u.cell_size THEN
            RETURN NULL;
        END IF;

        p_number := 0;
    END IF;

    INSERT INTO upload.slots (upload_id, number) VALUES (u.id, p_number)
        ON CONFLICT DO NOTHING;

    RETURN CASE WHEN FOUND THEN p_number END;
END $$;


-- Leaves the trail that must exist before anything is staged.

CREATE FUNCTION upload.note_staging(u upload.uploads) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    IF u.staged THEN
        PERFORM upload.commit_lazily();
    ELSE
        UPDATE upload.uploads SET staged = true WHERE id = u.id;
    END IF;
END $$;


-- Whether another request holds a grid's part.

CREATE FUNCTION upload.part_locked(u upload.uploads, p_number integer)
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    IF u.layout <> 'grid' THEN
        RETURN false;
    END IF;

    PERFORM FROM upload.leases WHERE upload_id = u.id AND part = p_number;

    IF FOUND THEN
        PERFORM upload.drop_lapsed(u.id);
        PERFORM FROM upload.leases WHERE upload_id = u.id AND part = p_number;
    END IF;

    RETURN FOUND;
END $$;


-- Starts an attempt at a part.  p_size is NULL if it is not known.  The answer
-- has the part's length, its slot if it goes direct, the MD5 of the file before
-- it if that is known, and the MD5 of the copy that is already there.

CREATE FUNCTION upload.begin_part(p_api text, p_storage text, p_token text,
    p_bucket text, p_name text, p_key_id text,
    p_fence bigint, p_number integer, p_size bigint)
RETURNS upload.answer LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads := upload.find(p_api, p_storage, p_token, p_bucket,
                                    p_name, p_key_id, true);
    a upload.answer := upload.answer_for(u, upload.closed(u));
    old upload.parts;
BEGIN
    IF u.id IS NULL THEN
        RETURN a;
    END IF;

    IF p_number NOT BETWEEN 1 AND coalesce(u.parts_total, 10000) THEN
        a.error := 'no_part';
        RETURN a;
    END IF;

    SELECT * INTO old FROM upload.parts
     WHERE upload_id = u.id AND number = p_number;

    a.part_md5 := old.md5;
    a.part_length := CASE WHEN u.layout <> 'grid' THEN p_size
                          ELSE least(u.part_size,
                                     u.size - (p_number - 1) * u.part_size) END;

    IF a.error IS NOT NULL THEN
        NULL;
    ELSIF p_size <> a.part_length THEN
        a.error := 'wrong_length';
    ELSIF u.bytes_done - coalesce(old.size, 0) + a.part_length
          > coalesce(u.size, u.max_size)
    THEN
        a.error := 'too_large';
    ELSIF upload.part_locked(u, p_number) THEN
        a.error := 'locked';
    END IF;

    IF a.error IS NOT NULL THEN
        RETURN a;
    END IF;

    IF old.number IS NULL
       AND (u.layout = 'numbered'
            OR (u.layout = 'grid' AND u.cell_size = u.part_size))
    THEN
        a.slot := upload.reserve_slot(u, p_number);
    END IF;

    IF a.slot IS NULL THEN
        PERFORM upload.note_staging(u);
    END IF;

    INSERT INTO upload.leases (fence, upload_id, part, slot, staged, ttl,
                               expires_at)
    VALUES (p_fence, u.id, p_number, a.slot,
            CASE WHEN a.slot IS NULL THEN upload.staging_key(u, p_fence) END,
            u.lock_timeout, now() + u.lock_timeout);

    IF u.digest THEN
        SELECT md5_state INTO a.md5_state FROM upload.parts
         WHERE upload_id = u.id AND number = p_number - 1;
    END IF;

    RETURN a;
END $$;


-- Forgets a part, and the MD5 states that were built on it.

CREATE FUNCTION upload.drop_part(u upload.uploads, p_number integer,
    p_keep_states boolean DEFAULT false)
RETURNS upload.uploads LANGUAGE plpgsql AS $$
DECLARE
    old upload.parts;
BEGIN
    DELETE FROM upload.parts WHERE upload_id = u.id AND number = p_number
    RETURNING * INTO old;

    IF NOT FOUND THEN
        RETURN u;
    END IF;

    PERFORM upload.discard(u, old.staged);

    IF old.staged IS NULL THEN
        UPDATE upload.slots SET etag = NULL, direct = false
         WHERE upload_id = u.id AND number IN (0, p_number);
    END IF;

    IF old.md5_state IS NOT NULL AND NOT p_keep_states THEN
        UPDATE upload.parts SET md5_state = NULL
         WHERE upload_id = u.id AND number > p_number AND md5_state IS NOT NULL;
    END IF;

    UPDATE upload.uploads
       SET parts_done = parts_done - 1, bytes_done = bytes_done - old.size,
           present = set_bit(present, p_number - 1, 0), revision = revision + 1
     WHERE id = u.id RETURNING * INTO u;

    RETURN u;
END $$;


-- Records the part that an attempt has stored, and ends the attempt's lease.
-- p_state continues p_from, and is kept only if that state still stands.
-- p_untidy says that an earlier try of the write may yet land.

CREATE FUNCTION upload.commit_part(p_id bigint, p_fence bigint, p_size bigint,
    p_md5 bytea, p_checksum text, p_etag text, p_from bytea, p_state bytea,
    p_padded_md5 bytea, p_untidy boolean)
RETURNS upload.answer LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads := upload.lock_upload(p_id);
    l upload.leases;
    old upload.parts;
BEGIN
    SELECT * INTO l FROM upload.leases WHERE fence = p_fence;

    SELECT * INTO old FROM upload.parts
     WHERE upload_id = u.id AND number = l.part;

    -- A repeat of a part that has gone into the file meanwhile is no conflict.

    IF upload.closed(u) = 'finished' AND old.start IS NOT NULL
       AND old.size = p_size AND old.md5 = p_md5
    THEN
        PERFORM upload.release(p_fence, true);
        RETURN upload.answer_for(u);
    END IF;

    IF l.fence IS NULL AND u.state <> 'aborted' THEN
        RETURN upload.answer_for(u, 'lock_lost');
    END IF;

    IF u.state IS DISTINCT FROM 'open' OR l.revoked THEN
        RETURN upload.answer_for(u, coalesce(upload.closed(u), 'lock_lost'));
    END IF;

    IF u.bytes_done - coalesce(old.size, 0) + p_size
       > coalesce(u.size, u.max_size)
    THEN
        RETURN upload.answer_for(u, 'too_large');
    END IF;

    IF l.part > 1 AND p_state IS NOT NULL THEN
        SELECT p_state INTO p_state FROM upload.parts
         WHERE upload_id = u.id AND number = l.part - 1 AND md5_state = p_from;
    END IF;

    IF old.number IS NOT NULL THEN
        u := upload.drop_part(u, l.part,
                              coalesce(old.md5_state = p_state, false));
    END IF;

    DELETE FROM upload.leases WHERE fence = p_fence;

    INSERT INTO upload.parts (upload_id, number, start, size, md5, checksum,
                              staged, md5_state, padded_md5)
    VALUES (u.id, l.part,
            CASE WHEN u.layout = 'grid' THEN (l.part - 1) * u.part_size END,
            p_size, p_md5, p_checksum, l.staged, p_state, p_padded_md5);

    IF l.slot IS NOT NULL THEN
        UPDATE upload.slots SET etag = p_etag, direct = true
         WHERE upload_id = u.id AND number = l.slot;
    END IF;

    UPDATE upload.uploads
       SET parts_done = parts_done + 1, bytes_done = bytes_done + p_size,
           present = set_bit(present, l.part - 1, 1), revision = revision + 1,
           expires_at = now() + lifetime, untidy = untidy OR p_untidy
     WHERE id = u.id RETURNING * INTO u;

    IF u.layout = 'grid' AND u.parts_done = u.parts_total THEN
        u := upload.filled(u);
    END IF;

    RETURN upload.answer_for(u);
END $$;


CREATE FUNCTION upload.reset_part(p_api text, p_storage text, p_token text,
    p_bucket text, p_name text, p_key_id text, p_number integer)
RETURNS upload.answer LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads := upload.find(p_api, p_storage, p_token, p_bucket,
                                    p_name, p_key_id, true);
    a upload.answer;
    old_md5 bytea;
BEGIN
    IF p_number NOT BETWEEN 1 AND coalesce(u.parts_total, 10000) THEN
        RETURN upload.answer_for(u, 'no_part');
    END IF;

    IF u.state IS DISTINCT FROM 'open' THEN
        RETURN upload.answer_for(u, upload.closed(u));
    END IF;

    IF upload.part_locked(u, p_number) THEN
        RETURN upload.answer_for(u, 'locked');
    END IF;

    SELECT md5 INTO old_md5 FROM upload.parts
     WHERE upload_id = u.id AND number = p_number;

    a := upload.answer_for(upload.drop_part(u, p_number));
    a.part_md5 := old_md5;

    RETURN a;
END $$;


-- A page of parts.  Statistics know nothing of a new upload, so the planner
-- would read all the later parts and sort them.

CREATE FUNCTION upload.parts_after(p_id bigint, p_after integer,
    p_limit integer)
RETURNS SETOF upload.parts LANGUAGE plpgsql STABLE SET enable_sort = off AS $$
BEGIN
    RETURN QUERY
    SELECT * FROM upload.parts WHERE upload_id = p_id AND number > p_after
     ORDER BY number LIMIT p_limit;
END $$;
