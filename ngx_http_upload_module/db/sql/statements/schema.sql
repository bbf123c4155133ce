-- What a connection runs to check the server and to migrate the schema.

-- name: schema_server
-- $1 is the process id that the connection was told. Where that is the real
-- one there is no pooler and the session is ours, so the server is asked to
-- end a statement whose client has given up. Nothing depends on that.
SELECT current_setting('transaction_read_only')::boolean AS read_only,
       to_regclass('upload.schema_versions') IS NOT NULL AS installed,
       CASE WHEN pg_backend_pid() = $1::bigint
                 AND version() LIKE '%linux%'
                 AND current_setting('client_connection_check_interval',
                                     true) = '0'
            THEN set_config('client_connection_check_interval', '1s', false)
       END;

-- name: schema_version
SELECT coalesce(max(version), 0) AS version,
       coalesce(max(serves), 0) AS serves
FROM upload.schema_versions;

-- name: schema_begin
-- The lock's number spells "upload". A holder that freezes loses the lock.
-- CREATE ... IF NOT EXISTS would need its privilege even with nothing to do.
BEGIN ISOLATION LEVEL READ COMMITTED;
SET LOCAL statement_timeout = 0;
SET LOCAL lock_timeout = 0;
SET LOCAL idle_in_transaction_session_timeout = '30s';
SELECT pg_advisory_xact_lock(129125716025700);
DO $$
BEGIN
    IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'upload') THEN
        CREATE SCHEMA upload;
    END IF;

    IF NOT EXISTS (SELECT FROM pg_tables
                   WHERE schemaname = 'upload'
                     AND tablename = 'schema_versions')
    THEN
        CREATE TABLE upload.schema_versions (
            version    integer PRIMARY KEY,
            serves     integer NOT NULL CHECK (serves BETWEEN 0 AND version),
            applied_at timestamptz NOT NULL DEFAULT now()
        );
    END IF;
END
$$;

-- name: schema_record
INSERT INTO upload.schema_versions (version, serves) VALUES ($1, $2);

-- name: schema_commit
COMMIT;
