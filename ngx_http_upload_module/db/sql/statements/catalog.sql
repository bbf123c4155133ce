-- The catalog's statements.  The first parameter is the storage, if it matters.

-- name: find_object
SELECT public_id, key_id, size, etag, encode(md5, 'hex') AS md5, checksum,
       content_type, headers, metadata,
       upload.epoch(created_at) AS created_at,
       upload.epoch(modified_at) AS modified_at
  FROM upload.objects WHERE storage = $1 AND bucket = $2 AND path = $3;

-- name: list_names
SELECT * FROM upload.list_names($1, coalesce($2, ''), $3, $4, $5, $6, $7, $8);

-- name: list_buckets
SELECT * FROM upload.list_buckets($1, coalesce($2, ''), $3, $4, $5);

-- name: find_bucket
SELECT upload.epoch(min(created_at)) AS created, false AS fresh
  FROM upload.buckets WHERE storage = $1 AND name = $2;

-- name: create_bucket
SELECT * FROM upload.create_bucket($1, $2);

-- name: delete_bucket
SELECT * FROM upload.delete_bucket($1, $2);

-- name: delete_objects
-- Rows are locked in one order, so that two such calls cannot deadlock.
SELECT max(upload.delete_object($1, $2, name, upload.span($4))) AS job
  FROM (SELECT name FROM json_array_elements_text($3) name ORDER BY name) names;

-- name: job_pending
SELECT count(*) > 0 AS pending FROM upload.jobs WHERE id = $1 AND failures = 0;
