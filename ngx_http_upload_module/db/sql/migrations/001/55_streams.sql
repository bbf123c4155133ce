-- Streams: uploads that grow by appending.
--
-- A grid of cells, the store's parts, lies over the file.  An append is cut
-- into pieces, none of which crosses a cell's end: a whole cell may go direct,
-- and any other piece is staged.  A piece that lies beyond bytes_done is
-- pending: it counts only if its append is accepted as a whole.
--
-- The stream's lock is the lease with part 0, which names the current write.

-- Whether a locked stream is free.  If not, the holder is asked to yield, and
-- is fenced out when it has had two seconds for that.

CREATE FUNCTION upload.vacate(u upload.uploads) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    l upload.leases;
BEGIN
    SELECT * INTO l FROM upload.leases
     WHERE upload_id = u.id AND part = 0 AND NOT revoked;

    IF NOT FOUND THEN
        RETURN true;
    END IF;

    IF l.expires_at <= now() OR l.asked_at <= now() - interval '2 seconds' THEN
        UPDATE upload.leases SET revoked = true WHERE fence = l.fence;
        RETURN true;
    END IF;

    UPDATE upload.leases SET asked_at = now()
     WHERE fence = l.fence AND asked_at IS NULL;

    PERFORM upload.commit_lazily();

    RETURN false;
END $$;


-- The upload, with an offset that no running append can move unless "waiting".

CREATE FUNCTION upload.settle(p_api text, p_storage text, p_token text,
    p_bucket text, p_name text, p_key_id text,
    OUT answer upload.answer, OUT waiting boolean)
LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads := upload.find(p_api, p_storage, p_token, p_bucket,
                                    p_name, p_key_id, false);
BEGIN
    IF u.state = 'open' THEN
        u := upload.lock_upload(u.id);
        waiting := NOT upload.vacate(u);
    END IF;

    answer := upload.answer_for(u, nullif(upload.closed(u), 'finished'));
END $$;


-- The most bytes that the stream can come to.

CREATE FUNCTION upload.capacity(u upload.uploads) RETURNS bigint
LANGUAGE sql IMMUTABLE
RETURN coalesce(u.size, least(u.max_size, u.cell_size * 10000));


-- A cell size that divides the client's chunks, so that they all go direct:
-- one near the present size if there is any, and otherwise that size.

CREATE FUNCTION upload.aligned_cell(u upload.uploads, p_chunk bigint)
RETURNS bigint LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    cells bigint := (p_chunk + u.cell_size - 1) / u.cell_size;
    smallest bigint := greatest(5 << 20, (u.size + 9999) / 10000);
    largest bigint := least(4 * u.cell_size, 5::bigint << 30);
BEGIN
    RETURN coalesce(
        (SELECT min(p_chunk / n)
           FROM generate_series(greatest(cells - 1000, 1), cells) n
          WHERE p_chunk % n = 0 AND p_chunk / n BETWEEN smallest AND largest),
        u.cell_size);
END $$;


-- Forgets the pending pieces.  Their writes are over, so their slots are free.

CREATE FUNCTION upload.drop_pending(u upload.uploads) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    p upload.parts;
BEGIN
    FOR p IN DELETE FROM upload.parts
              WHERE upload_id = u.id AND number > u.parts_done RETURNING *
    LOOP
        PERFORM upload.discard(u, p.staged);

        DELETE FROM upload.slots
         WHERE p.staged IS NULL AND upload_id = u.id
           AND number = p.start / u.cell_size + 1;
    END LOOP;
END $$;


-- Where the piece at p_start goes, and how long it may be.  p_rest is what the
-- append has still to bring, if that is known.

CREATE FUNCTION upload.place_piece(u upload.uploads, p_fence bigint,
    p_start bigint, p_rest bigint, p_careful boolean,
    OUT room bigint, OUT slot integer, OUT staged text)
LANGUAGE plpgsql AS $$
BEGIN
    room := least(u.cell_size - p_start % u.cell_size,
                  upload.capacity(u) - p_start, p_rest);

    IF room = 0 THEN
        RETURN;
    END IF;

    -- While the size is not known, the file may yet end before a write that was
    -- never accepted, and some stores refuse a Complete that leaves a part out.

    IF NOT p_careful AND u.size IS NOT NULL AND p_start % u.cell_size = 0
       AND (room = u.cell_size OR p_start + room = u.size)
    THEN
        slot := upload.reserve_slot(u, (p_start / u.cell_size + 1)::integer);
    END IF;

    IF slot IS NULL THEN
        staged := upload.staging_key(u, p_fence) || '-' || p_start;

        IF NOT u.staged THEN
            PERFORM upload.note_staging(u);
        END IF;
    END IF;
END $$;


-- Why a stream cannot take p_length bytes at p_offset towards a file of p_size
-- bytes, or NULL.  The last two may be unknown.

CREATE FUNCTION upload.append_error(u upload.uploads, p_offset bigint,
    p_length bigint, p_size bigint)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE WHEN p_offset <> u.bytes_done THEN 'wrong_offset'
                WHEN p_size <> u.size OR p_size < p_offset THEN 'wrong_length'
                WHEN p_size > upload.capacity(u)
                  OR p_length > coalesce(p_size, upload.capacity(u)) - p_offset
                THEN 'too_large' END;
END $$;


-- Locks a stream, unless "waiting", and places the first piece: the answer has
-- its longest length and its slot.  "careful" asks for small staged pieces.
-- Nothing is done to an upload that is finishing or completed.

CREATE FUNCTION upload.begin_append(p_api text, p_storage text, p_token text,
    p_bucket text, p_name text, p_key_id text, p_fence bigint, p_offset bigint,
    p_length bigint, p_size bigint,
    OUT answer upload.answer, OUT waiting boolean, OUT staged text,
    OUT careful boolean, OUT capacity bigint)
LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads := upload.find(p_api, p_storage, p_token, p_bucket,
                                    p_name, p_key_id, true);
    error text := nullif(upload.closed(u), 'finished');
    piece record;
BEGIN
    IF error IS NULL AND u.layout <> 'stream' THEN
        error := 'forbidden';
    ELSIF u.state = 'open' THEN
        waiting := NOT upload.vacate(u);
        error := CASE WHEN NOT waiting THEN
                     upload.append_error(u, p_offset, p_length, p_size) END;
    END IF;

    IF error IS NOT NULL OR waiting IS NOT false THEN
        answer := upload.answer_for(u, error);
        RETURN;
    END IF;

    careful := u.breaks > 0 OR p_length IS NULL;

    IF u.breaks > 0 THEN
        PERFORM upload.drop_pending(u);
    END IF;

    -- An open stream is never full, so a size that it has reached waits.

    IF p_size > p_offset THEN
        u.size := p_size;
    END IF;

    -- Only the first append may move the grid.  Even one that was undone has
    -- left parts in the store, and a coarser grid would not cover them all.

    IF u.revision = 0 AND NOT careful AND u.multipart_id IS NOT NULL
       AND p_length IS DISTINCT FROM u.size
    THEN
        u.cell_size := upload.aligned_cell(u, p_length);
    END IF;

    UPDATE upload.uploads
       SET size = u.size, cell_size = u.cell_size, breaks = breaks + 1
     WHERE id = u.id;

    piece := upload.place_piece(u, p_fence, p_offset, p_length, careful);

    IF piece.staged IS NOT NULL AND u.staged THEN
        PERFORM upload.commit_lazily();
    END IF;

    INSERT INTO upload.leases (fence, upload_id, part, slot, staged, ttl,
                               expires_at)
    VALUES (p_fence, u.id, 0, piece.slot, piece.staged, u.lock_timeout,
            now() + u.lock_timeout);

    answer := upload.answer_for(u);
    answer.md5_state := u.md5_state;
    answer.part_length := piece.room;
    answer.slot := piece.slot;
    staged := piece.staged;
    capacity := coalesce(p_size, upload.capacity(u));
END $$;


-- Hands the staged cells that fill up between the stream's offset and p_end to
-- the finishing job, and tells whether there are any.

CREATE FUNCTION upload.queue_cells(u upload.uploads, p_end bigint)
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    IF u.multipart_id IS NULL
       OR p_end / u.cell_size = u.bytes_done / u.cell_size
    THEN
        RETURN false;
    END IF;

    INSERT INTO upload.slots AS s (upload_id, number, start, size)
    SELECT u.id, n + 1, n * u.cell_size, u.cell_size
      FROM generate_series(u.bytes_done / u.cell_size,
                           p_end / u.cell_size - 1) n
        ON CONFLICT (upload_id, number)
        DO UPDATE SET start = excluded.start, size = excluded.size
        WHERE NOT s.direct;

    IF NOT FOUND THEN
        RETURN false;
    END IF;

    PERFORM upload.add_job(u, 'finish');

    RETURN true;
END $$;


-- Records the piece that the lock's holder has stored, or with a NULL p_size
-- frees its unwritten slot, and goes on as p_next says:
--
--   more    accept it, and place the next piece as upload.begin_append() does
--   hold    the same, but it stays pending
--   stop    accept all, and unlock: the append has broken off, or was slow
--   done    the same, for one that has gone well
--
-- p_final makes this the file's end.  p_state and p_file_md5 are the MD5 of
-- the file so far, if that is wanted and has changed.  p_untidy is as in
-- upload.commit_part().

CREATE FUNCTION upload.commit_piece(p_id bigint, p_fence bigint, p_size bigint,
    p_md5 bytea, p_padded_md5 bytea, p_etag text, p_untidy boolean,
    p_state bytea, p_file_md5 bytea, p_next text, p_rest bigint,
    p_careful boolean, p_final boolean,
    OUT answer upload.answer, OUT staged text, OUT packing boolean)
LANGUAGE plpgsql AS $$
#variable_conflict use_variable
DECLARE
    u upload.uploads := upload.lock_upload(p_id);
    l upload.leases;
    pieces integer;
    reached bigint;
    piece record;
BEGIN
    SELECT * INTO l FROM upload.leases WHERE fence = p_fence AND NOT revoked;

    IF NOT FOUND OR u.state IS DISTINCT FROM 'open' THEN
        answer := upload.answer_for(u, coalesce(
                      nullif(upload.closed(u), 'finished'), 'lock_lost'));
        RETURN;
    END IF;

    SELECT number, start + size INTO pieces, reached FROM upload.parts
     WHERE upload_id = u.id ORDER BY number DESC LIMIT 1;

    pieces := coalesce(pieces, 0);
    reached := coalesce(reached, 0);

    IF p_size IS NOT NULL THEN
        INSERT INTO upload.parts (upload_id, number, start, size, md5, staged,
                                  padded_md5)
        VALUES (u.id, pieces + 1, reached, p_size, p_md5, l.staged,
                p_padded_md5);

        IF l.slot IS NOT NULL THEN
            UPDATE upload.slots SET etag = p_etag, direct = true
             WHERE upload_id = u.id AND number = l.slot;
        END IF;

        IF p_untidy THEN
            UPDATE upload.uploads SET untidy = true WHERE id = u.id;
        END IF;

        pieces := pieces + 1;
        reached := reached + p_size;
    ELSE
        DELETE FROM upload.slots WHERE upload_id = u.id AND number = l.slot;
    END IF;

    IF p_next IN ('stop', 'done') THEN
        DELETE FROM upload.leases WHERE fence = p_fence;
    END IF;

    IF p_final THEN
        u.size := reached;
    END IF;

    IF p_next <> 'hold' THEN
        IF reached IS DISTINCT FROM u.size THEN
            packing := upload.queue_cells(u, reached);
        END IF;

        UPDATE upload.uploads
           SET size = u.size, parts_done = pieces, bytes_done = reached,
               md5_state = coalesce(p_state, md5_state),
               breaks = breaks - (p_next = 'done')::integer,
               revision = revision + 1, expires_at = now() + lifetime
         WHERE id = u.id RETURNING * INTO u;
    END IF;

    IF u.bytes_done = u.size THEN
        u := CASE WHEN p_file_md5 <> u.md5
                  THEN upload.abort(u, 'failure', 'file_checksum')
                  ELSE upload.filled(u) END;
    END IF;

    answer := upload.answer_for(u, u.refusal);

    IF p_next IN ('more', 'hold') THEN
        piece := upload.place_piece(u, p_fence, reached, p_rest, p_careful);

        UPDATE upload.leases SET slot = piece.slot, staged = piece.staged
         WHERE fence = p_fence;

        answer.part_length := piece.room;
        answer.slot := piece.slot;
        staged := piece.staged;
    END IF;
END $$;


-- Ends an append that has come whole but is refused, as if it had not been.

CREATE FUNCTION upload.undo_append(p_id bigint, p_fence bigint) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads := upload.lock_upload(p_id);
BEGIN
    IF EXISTS (SELECT FROM upload.leases WHERE fence = p_fence AND NOT revoked)
    THEN
        PERFORM upload.drop_pending(u);
        UPDATE upload.uploads SET breaks = breaks - 1, revision = revision + 1
         WHERE id = u.id;
    END IF;

    PERFORM upload.release(p_fence, false);
END $$;


-- The partial uploads with these tokens, in that order, if they can be joined
-- in that bucket with that key.  They stay until the transaction ends.

CREATE FUNCTION upload.lenders(p_api text, p_storage text, p_bucket text,
    p_key_id text, p_tokens json,
    OUT error text, OUT ids bigint[], OUT total bigint)
LANGUAGE plpgsql AS $$
DECLARE
    digests bytea[] := ARRAY(
        SELECT sha256(convert_to(token, 'UTF8'))
          FROM json_array_elements_text(p_tokens) WITH ORDINALITY t (token, n)
         ORDER BY n);
BEGIN
    PERFORM FROM upload.uploads WHERE token_digest = ANY (digests)
      ORDER BY id FOR SHARE;

    SELECT CASE WHEN bool_or(u.id IS NULL) THEN 'no_upload'
                WHEN bool_or(u.bucket <> p_bucket OR u.key_id <> p_key_id)
                THEN 'forbidden'
                WHEN bool_or(NOT u.partial) THEN 'bad_request'
                WHEN bool_or(u.state <> 'completed') THEN 'missing_parts'
                WHEN sum(u.parts_done) > 200000 THEN 'too_large' END,
           array_agg(u.id ORDER BY n), sum(u.size)
      INTO error, ids, total
      FROM unnest(digests) WITH ORDINALITY d (digest, n)
      LEFT JOIN upload.uploads u
        ON u.token_digest = d.digest AND u.api = p_api
       AND u.storage = p_storage AND u.state <> 'aborted'
       AND u.expires_at > clock_timestamp();
END $$;


-- Makes the pieces of partial uploads the parts of a new, packed one, and sets
-- off its finishing.

CREATE FUNCTION upload.concatenate(p_id bigint, p_tokens json)
RETURNS upload.answer LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads := upload.lock_upload(p_id);
    lenders record := upload.lenders(u.api, u.storage, u.bucket, u.key_id,
                                    p_tokens);
    error text := coalesce(upload.closed(u), lenders.error);
    pieces integer;
BEGIN
    IF error IS NOT NULL THEN
        PERFORM upload.withdraw(p_id, false);
        RETURN upload.answer_for(NULL, error);
    END IF;

    INSERT INTO upload.loans (lender_id, borrower_id)
    SELECT DISTINCT unnest(lenders.ids), u.id;

    INSERT INTO upload.parts (upload_id, number, start, size, md5, staged,
                              padded_md5)
    SELECT u.id, row_number() OVER w, sum(p.size) OVER w - p.size, p.size,
           p.md5, p.staged, p.padded_md5
      FROM unnest(lenders.ids) WITH ORDINALITY l (id, n)
      JOIN upload.parts p ON p.upload_id = l.id
    WINDOW w AS (ORDER BY l.n, p.number);

    GET DIAGNOSTICS pieces = ROW_COUNT;

    UPDATE upload.uploads SET parts_done = pieces, bytes_done = size
     WHERE id = u.id RETURNING * INTO u;

    RETURN upload.answer_for(upload.freeze(u, '{}'));
END $$;


-- Makes a completed upload's token useless.  Nobody can borrow from a partial
-- one after that, so it expires now.

CREATE FUNCTION upload.revoke_token(p_id bigint) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE upload.uploads
       SET token_digest = NULL,
           expires_at = CASE WHEN partial THEN now() ELSE expires_at END,
           due_at = CASE WHEN partial THEN now() ELSE due_at END
     WHERE id = p_id AND state = 'completed';
END $$;
