-- What the other functions share.  The module's hot paths are PL/pgSQL because
-- its plans are cached in the server, which works through any pooler.

-- An upload as the module reads it, with the outcome of a call.

CREATE TYPE upload.answer AS (
    error         text,               -- an error's name; see engine/

    id            bigint,
    public_id     text,
    token         text,
    api           text,
    key_id        text,
    bucket        text,
    name          text,
    path          text,
    store_url     text,
    store_prefix  text,
    layout        text,
    named         boolean,
    partial       boolean,
    digest        boolean,
    verify        boolean,
    size          bigint,
    max_size      bigint,
    part_size     bigint,
    parts_total   integer,
    cell_size     bigint,
    md5           bytea,
    content_type  text,
    headers       json,
    metadata      json,
    options       jsonb,
    lock_ms       bigint,
    state         text,
    revision      bigint,
    parts_done    integer,
    bytes_done    bigint,
    present       bytea,
    multipart_id  text,
    computed_md5  bytea,
    etag          text,
    store_etag    text,
    checksum      text,
    refusal       text,
    abort_reason  text,
    created_at    bigint,
    ended_at      bigint,
    expires_at    bigint,

    -- Set by the calls that have more to say.
    md5_state     bytea,
    part_length   bigint,
    part_md5      bytea,
    slot          integer,
    failures      integer
);


CREATE FUNCTION upload.epoch(t timestamptz) RETURNS bigint
LANGUAGE sql STABLE RETURN floor(date_part('epoch', t))::bigint;

CREATE FUNCTION upload.msec(i interval) RETURNS bigint
LANGUAGE sql IMMUTABLE RETURN (date_part('epoch', i) * 1000)::bigint;

CREATE FUNCTION upload.span(msec bigint) RETURNS interval
LANGUAGE sql IMMUTABLE RETURN msec * interval '1 millisecond';


CREATE FUNCTION upload.answer_for(u upload.uploads, error text DEFAULT NULL)
RETURNS upload.answer LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN ROW(
        CASE WHEN u.id IS NULL THEN coalesce(error, 'no_upload') ELSE error END,
        u.id, u.public_id, u.token, u.api, u.key_id, u.bucket, u.name, u.path,
        u.store_url, u.store_prefix, u.layout, u.named, u.partial, u.digest,
        u.verify, u.size, u.max_size, u.part_size, u.parts_total, u.cell_size,
        u.md5, u.content_type, u.headers, u.metadata, u.options,
        upload.msec(u.lock_timeout), u.state, u.revision, u.parts_done,
        u.bytes_done, u.present, u.multipart_id, u.computed_md5, u.etag,
        u.store_etag, u.checksum, u.refusal, u.abort_reason,
        upload.epoch(u.created_at), upload.epoch(u.ended_at),
        upload.epoch(u.expires_at),
        NULL, NULL, NULL, NULL, NULL)::upload.answer;
END $$;


-- Why the upload takes no more parts, or NULL if it does.

CREATE FUNCTION upload.closed(u upload.uploads) RETURNS text
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE WHEN u.id IS NULL THEN 'no_upload'
                WHEN u.state = 'open' THEN NULL
                WHEN u.abort_reason = 'expiry' THEN 'expired'
                WHEN u.state = 'aborted' THEN 'aborted'
                ELSE 'finished' END;
END $$;


-- For a transaction that promises nothing: if a crash loses it, a later
-- commit is refused or a job is repeated.

CREATE FUNCTION upload.commit_lazily() RETURNS text
LANGUAGE sql RETURN set_config('synchronous_commit', 'off', true);


CREATE FUNCTION upload.lock_upload(p_id bigint) RETURNS upload.uploads
LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads;
BEGIN
    SELECT * INTO u FROM upload.uploads WHERE id = p_id FOR NO KEY UPDATE;
    RETURN u;
END $$;


-- The upload that a request means: by token, or else the newest of that name.
-- Whatever else is given must match.  All fields are NULL if there is none.

CREATE FUNCTION upload.find(p_api text, p_storage text, p_token text,
    p_bucket text, p_name text, p_key_id text, p_lock boolean)
RETURNS upload.uploads LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads;
BEGIN
    IF p_token IS NOT NULL AND p_lock THEN
        SELECT * INTO u FROM upload.uploads
         WHERE token_digest = sha256(convert_to(p_token, 'UTF8'))
           FOR NO KEY UPDATE;
    ELSIF p_token IS NOT NULL THEN
        SELECT * INTO u FROM upload.uploads
         WHERE token_digest = sha256(convert_to(p_token, 'UTF8'));
    ELSE
        SELECT * INTO u FROM upload.uploads
         WHERE named AND storage = p_storage AND bucket = p_bucket
           AND path = p_name AND api = p_api AND NOT oneshot
           AND key_id = coalesce(p_key_id, key_id)
         ORDER BY id DESC LIMIT 1;
    END IF;

    IF NOT FOUND OR u.api <> p_api OR u.storage <> p_storage
       OR u.bucket <> p_bucket OR u.name <> p_name OR u.key_id <> p_key_id
       OR (u.ended_at IS NOT NULL AND u.expires_at <= now())
    THEN
        RETURN NULL;
    END IF;

    IF (p_lock AND p_token IS NULL)
       OR (u.state = 'open' AND u.expires_at <= now())
    THEN
        u := upload.expire(upload.lock_upload(u.id));
    END IF;

    RETURN u;
END $$;


CREATE FUNCTION upload.look_up(p_api text, p_storage text, p_token text,
    p_bucket text, p_name text, p_key_id text)
RETURNS upload.answer LANGUAGE plpgsql AS $$
BEGIN
    RETURN upload.answer_for(upload.find(p_api, p_storage, p_token, p_bucket,
                                         p_name, p_key_id, false));
END $$;
