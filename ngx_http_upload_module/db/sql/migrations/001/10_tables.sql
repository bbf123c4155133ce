-- The engine's tables.
--
-- Whoever changes an upload's parts, slots, leases or finishing job locks the
-- upload's row first.  That orders the changes and rules out deadlocks.

-- PostgreSQL compiles a table's checks anew for each statement that writes a
-- row, but a domain's only once, and runs it only for a value that is set.

CREATE DOMAIN upload.layout AS text
    CHECK (VALUE IN ('grid', 'numbered', 'packed', 'stream'));
CREATE DOMAIN upload.state AS text
    CHECK (VALUE IN ('open', 'finishing', 'completed', 'aborted'));
CREATE DOMAIN upload.abort_reason AS text
    CHECK (VALUE IN ('request', 'expiry', 'failure'));
CREATE DOMAIN upload.byte_count AS bigint CHECK (VALUE >= 0);
CREATE DOMAIN upload.unit_size AS bigint CHECK (VALUE > 0);
CREATE DOMAIN upload.md5_sum AS bytea CHECK (length(VALUE) = 16);


CREATE TABLE upload.uploads (
    id            bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    public_id     text NOT NULL,
    token         text NOT NULL,
    -- Tokens are looked up by digest, so that timing tells nothing of them.
    -- NULL once the token is revoked.
    token_digest  bytea UNIQUE,

    api           text NOT NULL,
    key_id        text NOT NULL,
    storage       text NOT NULL,
    bucket        text NOT NULL,
    name          text NOT NULL,
    -- The object's name in the bucket: the name, or public_id/label.
    path          text COLLATE "C" NOT NULL,
    store_url     text NOT NULL,
    store_bucket  text NOT NULL,
    store_prefix  text NOT NULL,

    -- How parts make up the file; see ngx_http_upload_layout_e.
    layout        upload.layout NOT NULL,
    named         boolean NOT NULL,   -- the client chose the path
    oneshot       boolean NOT NULL,   -- it lives and dies with one request
    partial       boolean NOT NULL,   -- it only lends its parts to others
    digest        boolean NOT NULL,   -- the whole file's MD5 is wanted
    verify        boolean NOT NULL,   -- ... even if that takes a read back

    size          upload.byte_count,
    max_size      bigint NOT NULL,
    part_size     upload.unit_size NOT NULL,
    parts_total   integer,
    -- The size of the store's parts, once it is known.
    cell_size     upload.unit_size,
    md5           upload.md5_sum,

    content_type  text,
    headers       json,
    metadata      json,
    options       jsonb,              -- the protocol's own
    webhook       text,
    lifetime      interval NOT NULL,
    lock_timeout  interval NOT NULL,

    state         upload.state NOT NULL DEFAULT 'open',
    revision      bigint NOT NULL DEFAULT 0,   -- counts changes to the parts
    parts_done    integer NOT NULL DEFAULT 0,
    bytes_done    bigint NOT NULL DEFAULT 0,
    -- A bit for each part, where a packed upload declares their number.
    present       bytea,
    -- A stream's appends that have begun and not ended well.
    breaks        integer NOT NULL DEFAULT 0,

    -- What may be in the store.
    multipart_id  text,
    creates       integer NOT NULL DEFAULT 0,  -- Create calls not accounted for
    create_at     timestamptz,                 -- the last of them
    staged        boolean NOT NULL DEFAULT false,
    untidy        boolean NOT NULL DEFAULT false,  -- a write may yet land

    -- The MD5 of a prefix of the file, as ngx_http_upload_md5_save() has it.
    md5_state     bytea,
    computed_md5  upload.md5_sum,
    etag          text,
    store_etag    text,
    checksum      text,
    -- Why finishing was refused or the upload failed, as an error's name.
    refusal       text,
    abort_reason  upload.abort_reason,

    created_at    timestamptz NOT NULL DEFAULT now(),
    ended_at      timestamptz,
    expires_at    timestamptz NOT NULL,
    -- When upload.reap() looks next.  It trails expires_at, so that storing
    -- a part changes no index.
    due_at        timestamptz NOT NULL,

    CHECK ((ended_at IS NOT NULL) = (state IN ('completed', 'aborted'))),
    CHECK ((abort_reason IS NOT NULL) = (state = 'aborted'))
) WITH (fillfactor = 80);

CREATE INDEX uploads_due ON upload.uploads (due_at);
CREATE INDEX uploads_path ON upload.uploads (storage, bucket, path, id)
    WHERE named;
CREATE INDEX uploads_unfinished ON upload.uploads (key_id, bucket)
    WHERE ended_at IS NULL;


-- What the client has sent and been thanked for.

CREATE TABLE upload.parts (
    upload_id     bigint NOT NULL REFERENCES upload.uploads ON DELETE CASCADE,
    number        integer NOT NULL,
    -- Its place in the file; NULL until that is known, or if it is left out.
    start         bigint,
    size          bigint NOT NULL CHECK (size >= 0),
    md5           bytea NOT NULL CHECK (length(md5) = 16),
    checksum      text,
    -- The key of its own object, or NULL if it went direct into a slot.
    staged        text,
    -- If that object is longer than the part: the MD5 of all of it.
    padded_md5    bytea,
    -- The MD5 of the file up to the part's end.
    md5_state     bytea,
    stored_at     timestamptz NOT NULL DEFAULT now(),

    PRIMARY KEY (upload_id, number)
);

CREATE INDEX parts_start ON upload.parts (upload_id, start)
    WHERE start IS NOT NULL;


-- The parts of the store's multipart upload; number 0 is the object itself,
-- written whole.  A row means that the slot may have been written, so no part
-- goes direct into it any more.

CREATE TABLE upload.slots (
    upload_id     bigint NOT NULL REFERENCES upload.uploads ON DELETE CASCADE,
    number        integer NOT NULL CHECK (number BETWEEN 0 AND 10000),
    -- The range of the file that belongs here; NULL if none does.
    start         bigint,
    size          bigint,
    etag          text,               -- NULL until it holds that range
    direct        boolean NOT NULL DEFAULT false,  -- and nothing else does

    PRIMARY KEY (upload_id, number)
);


-- Work that a worker is doing.  A lease counts for as long as its row exists
-- and is not revoked: whoever relies on its lapse deletes it.

CREATE TABLE upload.leases (
    fence         bigint PRIMARY KEY,  -- random, and chosen by the holder
    upload_id     bigint,
    part          integer,
    -- What the holder writes.
    slot          integer,
    staged        text,
    ttl           interval NOT NULL,
    expires_at    timestamptz NOT NULL,
    asked_at      timestamptz,         -- a newcomer wants the holder to yield
    -- It cannot commit, but may write until it hears of that or lapses.
    revoked       boolean NOT NULL DEFAULT false
) WITH (fillfactor = 50);

CREATE INDEX leases_upload ON upload.leases (upload_id, part);


CREATE TABLE upload.jobs (
    id            bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind          text NOT NULL,
    -- What a worker's configuration needs in order to serve it:
    -- storage:NAME, webhook:NAME or url:PREFIX.
    target        text NOT NULL,
    upload_id     bigint,
    args          jsonb NOT NULL DEFAULT '{}',  -- and its saved progress
    -- The lock on an object's key.  It belongs to the job and outlives any
    -- worker, so the next writer waits until the last one's outcome is known.
    name_lock     text,
    fence         bigint UNIQUE,                -- the lease of its last run
    ttl           interval NOT NULL,
    failures      integer NOT NULL DEFAULT 0,
    last_error    text,
    orphaned      boolean NOT NULL DEFAULT false,  -- a run's worker has died
    created_at    timestamptz NOT NULL DEFAULT now(),
    run_at        timestamptz DEFAULT now(),
    given_up_at   timestamptz,

    CHECK ((run_at IS NULL) = (given_up_at IS NOT NULL))
);

CREATE INDEX jobs_due ON upload.jobs (target, run_at) WHERE run_at IS NOT NULL;
CREATE UNIQUE INDEX jobs_upload ON upload.jobs (upload_id, kind)
    WHERE kind IN ('finish', 'clean');
CREATE UNIQUE INDEX jobs_name_lock ON upload.jobs (target, name_lock)
    WHERE name_lock IS NOT NULL;


-- A finishing upload that is made of a partial one's staged objects.

CREATE TABLE upload.loans (
    lender_id     bigint NOT NULL REFERENCES upload.uploads ON DELETE CASCADE,
    borrower_id   bigint NOT NULL REFERENCES upload.uploads ON DELETE CASCADE,

    PRIMARY KEY (lender_id, borrower_id)
);

CREATE INDEX loans_borrower ON upload.loans (borrower_id);


CREATE TABLE upload.buckets (
    storage       text NOT NULL,
    name          text COLLATE "C" NOT NULL,
    created_at    timestamptz NOT NULL DEFAULT now(),

    PRIMARY KEY (storage, name)
);


CREATE TABLE upload.objects (
    storage       text NOT NULL,
    bucket        text NOT NULL,
    path          text COLLATE "C" NOT NULL,
    -- The upload that made it, which the object names in a header too.
    public_id     text NOT NULL,
    key_id        text NOT NULL,
    size          bigint NOT NULL,
    etag          text NOT NULL,
    md5           bytea,
    checksum      text,
    content_type  text,
    headers       json,
    metadata      json,
    created_at    timestamptz NOT NULL DEFAULT now(),
    modified_at   timestamptz NOT NULL DEFAULT now(),

    PRIMARY KEY (storage, bucket, path)
);
