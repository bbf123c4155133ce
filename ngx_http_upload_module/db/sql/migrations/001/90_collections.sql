-- Collections: titled lists of files, which outlive the files' uploads.
--
-- Locks are taken in this order: collection, upload, object, member.

CREATE TABLE upload.collections (
    id            bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    storage       text NOT NULL,
    -- The owner is the key, or the bucket where no key is asked for.
    key_id        text NOT NULL,
    bucket        text NOT NULL,
    title         text NOT NULL,
    details       json NOT NULL,      -- the protocol's own
    created_at    timestamptz NOT NULL DEFAULT now(),
    modified_at   timestamptz NOT NULL DEFAULT now()
);

CREATE INDEX collections_owner ON upload.collections (storage, key_id, id);


CREATE TABLE upload.members (
    id            bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    collection_id bigint NOT NULL REFERENCES upload.collections,
    upload_id     bigint NOT NULL UNIQUE,   -- that row is pruned in time

    -- Copies of the upload's columns.  A trigger keeps the last three current.
    public_id     text NOT NULL UNIQUE,
    name          text NOT NULL,
    path          text NOT NULL,
    size          bigint NOT NULL,
    md5           bytea,
    content_type  text,
    state         text NOT NULL,
    abort_reason  text,
    computed_md5  bytea
);

CREATE INDEX members_collection ON upload.members (collection_id, id);


CREATE FUNCTION upload.member_follows_upload() RETURNS trigger
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE upload.members
       SET state = NEW.state, abort_reason = NEW.abort_reason,
           computed_md5 = NEW.computed_md5
     WHERE upload_id = NEW.id;

    RETURN NULL;
END $$;

CREATE TRIGGER member_follows AFTER UPDATE OF state ON upload.uploads
    FOR EACH ROW WHEN (NOT NEW.named)
    EXECUTE FUNCTION upload.member_follows_upload();


-- Any protocol that reaches the bucket may delete a member's object.

CREATE FUNCTION upload.member_follows_object() RETURNS trigger
LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM upload.members WHERE public_id = OLD.public_id;

    RETURN NULL;
END $$;

CREATE TRIGGER member_follows AFTER DELETE ON upload.objects
    FOR EACH ROW WHEN (starts_with(OLD.path, OLD.public_id))
    EXECUTE FUNCTION upload.member_follows_object();


-- Aborts an upload, or deletes the object that it has made.

CREATE FUNCTION upload.revoke_file(p_upload bigint, p_storage text,
    p_bucket text, p_path text, p_ttl interval)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads := upload.lock_upload(p_upload);
BEGIN
    IF u.state IN ('open', 'finishing') THEN
        PERFORM upload.abort(u, 'request');
    ELSE
        PERFORM upload.delete_object(p_storage, p_bucket, p_path, p_ttl);
    END IF;
END $$;


-- An upload that cannot join is revoked, since nobody will hear of it.

CREATE FUNCTION upload.add_member(p_collection bigint, p_upload bigint,
    p_limit integer, OUT error text, OUT member bigint)
LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads;
BEGIN
    UPDATE upload.collections SET modified_at = now() WHERE id = p_collection;

    IF NOT FOUND THEN
        error := 'not_found';
    ELSIF (SELECT count(*) FROM upload.members
            WHERE collection_id = p_collection) >= p_limit
    THEN
        error := 'collection_full';
    END IF;

    u := upload.lock_upload(p_upload);

    IF u.id IS NULL THEN
        error := 'no_upload';
    ELSIF error IS NOT NULL THEN
        PERFORM upload.revoke_file(u.id, u.storage, u.bucket, u.path,
                                   u.lock_timeout);
    ELSE
        INSERT INTO upload.members (collection_id, upload_id, public_id, name,
            path, size, md5, content_type, state, abort_reason, computed_md5)
        VALUES (p_collection, u.id, u.public_id, u.name, u.path, u.size, u.md5,
            u.content_type, u.state, u.abort_reason, u.computed_md5)
        RETURNING id INTO member;
    END IF;
END $$;


-- Removes one member, or with NULL all of them and the collection.

CREATE FUNCTION upload.remove_members(p_collection bigint, p_member bigint,
    p_lock_ms bigint, OUT error text)
LANGUAGE plpgsql AS $$
DECLARE
    c upload.collections;
    m upload.members;
BEGIN
    UPDATE upload.collections SET modified_at = now()
     WHERE id = p_collection RETURNING * INTO c;

    FOR m IN SELECT * FROM upload.members
              WHERE collection_id = c.id AND id = coalesce(p_member, id)
              ORDER BY path COLLATE "C"
    LOOP
        PERFORM upload.revoke_file(m.upload_id, c.storage, c.bucket, m.path,
                                   upload.span(p_lock_ms));
        DELETE FROM upload.members WHERE id = m.id;
    END LOOP;

    IF p_member IS NULL THEN
        DELETE FROM upload.collections WHERE id = c.id;
    END IF;

    IF NOT FOUND THEN
        error := 'not_found';
    END IF;
END $$;
