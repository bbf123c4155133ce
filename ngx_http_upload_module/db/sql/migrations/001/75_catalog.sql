-- Listing objects, unfinished uploads and buckets.  A page costs what it holds:
-- it is read in an index's order, and a common prefix is stepped over.

CREATE INDEX uploads_listed ON upload.uploads (storage, bucket, api, path, id)
    WHERE ended_at IS NULL AND named AND NOT oneshot;


CREATE TYPE upload.entry AS (
    name          text,
    folder        boolean,
    key_id        text,
    token         text,
    etag          text,
    size          bigint,
    created_at    bigint,
    modified_at   bigint
);


-- The least text that sorts after all that begin with p, or NULL.

CREATE FUNCTION upload.beyond(p text) RETURNS text
LANGUAGE plpgsql IMMUTABLE STRICT AS $$
DECLARE
    code integer;
BEGIN
    WHILE p <> '' LOOP
        code := ascii(right(p, 1)) + 1;
        p := left(p, -1);

        IF code <= x'10ffff'::integer THEN
            RETURN p || chr(CASE code WHEN x'd800'::integer
                                      THEN x'e000'::integer ELSE code END);
        END IF;
    END LOOP;

    RETURN NULL;
END $$;


-- The common prefix that a name is rolled up into, or NULL.

CREATE FUNCTION upload.folder(p_name text, p_prefix text, p_delimiter text)
RETURNS text LANGUAGE sql IMMUTABLE
RETURN CASE WHEN p_delimiter <> '' AND starts_with(p_name, p_prefix)
            THEN left(p_name, length(p_prefix) + length(p_delimiter) - 1
                      + nullif(strpos(substr(p_name, length(p_prefix) + 1),
                                      p_delimiter), 0)) END;


-- A bucket's objects, or with p_api its unfinished uploads, from a name on.
-- Of that name's own, only those with an id above p_id count, and an object's
-- id is 1.

CREATE FUNCTION upload.entries(p_storage text, p_bucket text, p_api text,
    p_from text, p_id bigint, p_limit integer)
RETURNS SETOF upload.entry LANGUAGE plpgsql STABLE
SET enable_sort = off SET jit = off AS $$
BEGIN
    IF p_api IS NULL THEN
        RETURN QUERY
        SELECT path COLLATE "default", false, key_id, NULL::text, etag, size,
               upload.epoch(created_at), upload.epoch(modified_at)
          FROM upload.objects
         WHERE storage = p_storage AND bucket = p_bucket AND path >= p_from
           AND (path > p_from OR p_id < 1)
         ORDER BY objects.path LIMIT p_limit;
    ELSE
        RETURN QUERY
        SELECT path COLLATE "default", false, key_id, token, NULL::text,
               bytes_done, upload.epoch(created_at), upload.epoch(created_at)
          FROM upload.uploads
         WHERE storage = p_storage AND bucket = p_bucket AND api = p_api
           AND (path, id) > (p_from, p_id)
           AND ended_at IS NULL AND named AND NOT oneshot
           AND (state <> 'open' OR expires_at > now())
         ORDER BY uploads.path, id LIMIT p_limit;
    END IF;
END $$;


-- A page of those.  A common prefix counts only if it is itself after p_after.

CREATE FUNCTION upload.list_names(p_storage text, p_prefix text, p_after text,
    p_limit integer, p_bucket text, p_delimiter text, p_api text, p_token text)
RETURNS SETOF upload.entry LANGUAGE plpgsql STABLE AS $$
DECLARE
    e upload.entry;
    folder text := upload.folder(p_after, p_prefix, p_delimiter);
    start text := p_prefix;
    after_id bigint := 0;
    batch integer := CASE WHEN p_delimiter <> '' THEN 1 ELSE p_limit END;
    seen integer;
BEGIN
    IF folder IS NOT NULL THEN
        start := upload.beyond(folder);

    ELSIF p_after >= p_prefix COLLATE "C" THEN
        start := p_after;
        after_id := upload.listed_id(p_token);
    END IF;

    WHILE start IS NOT NULL AND p_limit > 0 LOOP
        seen := 0;
        folder := NULL;

        FOR e IN SELECT * FROM upload.entries(p_storage, p_bucket, p_api, start,
                                              after_id, least(batch, p_limit))
        LOOP
            IF NOT starts_with(e.name, p_prefix) THEN
                RETURN;
            END IF;

            seen := seen + 1;
            folder := upload.folder(e.name, p_prefix, p_delimiter);
            EXIT WHEN folder IS NOT NULL;

            RETURN NEXT e;
        END LOOP;

        EXIT WHEN seen = 0;
        p_limit := p_limit - seen;

        -- Batches grow only while all of their rows turn out to be wanted.

        IF folder IS NULL THEN
            start := e.name;
            after_id := upload.listed_id(e.token);
            batch := batch * 2;
        ELSE
            e := NULL;
            e.name := folder;
            e.folder := true;
            RETURN NEXT e;

            start := upload.beyond(folder);
            after_id := 0;
            batch := 1;
        END IF;
    END LOOP;
END $$;


-- Where a listing goes on among the uploads of one name: after all without a
-- token, and before all if that upload is no longer known.

CREATE FUNCTION upload.listed_id(p_token text) RETURNS bigint
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF coalesce(p_token, '') = '' THEN
        RETURN x'7fffffffffffffff'::bigint;
    END IF;

    RETURN coalesce((SELECT id FROM upload.uploads
                      WHERE token_digest = sha256(convert_to(p_token, 'UTF8'))),
                    0);
END $$;


-- p_patterns are a key's, with commas.  An upload may outlive its bucket's
-- record, so a bucket that holds an object is listed without one.

CREATE FUNCTION upload.list_buckets(p_storage text, p_prefix text,
    p_after text, p_limit integer, p_patterns text)
RETURNS SETOF upload.entry LANGUAGE sql STABLE AS $$
    WITH RECURSIVE patterns AS (
        SELECT rtrim(p, '*') AS stem, p LIKE '%*' AS wild
          FROM unnest(string_to_array(p_patterns, ',')) p
    ), filled (name) AS (
        SELECT min(bucket) FROM upload.objects WHERE storage = p_storage
         UNION ALL
        SELECT (SELECT min(bucket) FROM upload.objects
                 WHERE storage = p_storage AND bucket > name)
          FROM filled WHERE name IS NOT NULL
    ), known AS (
        SELECT name COLLATE "C", created_at FROM upload.buckets
         WHERE storage = p_storage
         UNION ALL
        SELECT name, NULL FROM filled
         UNION ALL
        SELECT stem, NULL FROM patterns WHERE NOT wild
    )
    SELECT name, false, NULL, NULL, NULL, 0::bigint,
           upload.epoch(min(created_at)), upload.epoch(min(created_at))
      FROM known
     WHERE starts_with(name, p_prefix) AND name > coalesce(p_after, '')
       AND EXISTS (SELECT FROM patterns
                    WHERE name = stem OR (wild AND starts_with(name, stem)))
     GROUP BY name ORDER BY name LIMIT p_limit
$$;


CREATE FUNCTION upload.create_bucket(p_storage text, p_name text,
    OUT created bigint, OUT fresh boolean)
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO upload.buckets (storage, name) VALUES (p_storage, p_name)
        ON CONFLICT DO NOTHING;

    fresh := FOUND;

    SELECT upload.epoch(created_at) INTO created FROM upload.buckets
     WHERE storage = p_storage AND name = p_name;
END $$;


CREATE FUNCTION upload.delete_bucket(p_storage text, p_name text,
    OUT error text)
LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM upload.objects
                WHERE storage = p_storage AND bucket = p_name)
    THEN
        error := 'not_empty';
    ELSE
        DELETE FROM upload.buckets WHERE storage = p_storage AND name = p_name;
    END IF;
END $$;
