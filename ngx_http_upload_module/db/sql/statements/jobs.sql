-- Leases' and jobs' statements.  A job's first parameter is its fence.

-- name: renew
SELECT * FROM upload.renew($1);

-- name: release
SELECT upload.release($1, $2);

-- name: reap
SELECT * FROM upload.reap($1);

-- name: claim
SELECT * FROM upload.claim($1, $2, $3, $4, $5);

-- name: end_run
SELECT upload.end_run($1, $2, $3);

-- name: save_progress
SELECT * FROM upload.save_progress($1, $2);

-- name: survey
SELECT (answer).*, largest, uniform, direct, whole, planned, overdue
  FROM upload.survey($1);

-- name: plan
SELECT * FROM upload.plan($1, $2);

-- name: note_create
SELECT * FROM upload.note_create($1);

-- name: empty_slots
SELECT number, start, size FROM upload.slots
 WHERE upload_id = $1 AND number > $2 AND start IS NOT NULL AND etag IS NULL
 ORDER BY number LIMIT $3;

-- name: pieces
SELECT * FROM upload.pieces($1, $2, $3, $4);

-- name: fill_slot
SELECT * FROM upload.fill_slot($1, $2, $3, $4);

-- name: rest
SELECT * FROM upload.rest($1);

-- name: seal
SELECT * FROM upload.seal($1);

-- name: full_slots
SELECT number, size, etag FROM upload.slots
 WHERE upload_id = $1 AND start IS NOT NULL ORDER BY number;

-- name: publish
SELECT * FROM upload.publish($1, $2, $3, $4);

-- name: refuse
SELECT * FROM upload.refuse($1, $2, $3, $4);

-- name: audit
SELECT * FROM upload.audit($1, $2,
    (SELECT array_agg(etag ORDER BY n)
       FROM json_array_elements_text($3) WITH ORDINALITY AS e (etag, n)));

-- name: leftovers
SELECT (answer).*, staged, strays, last_create FROM upload.leftovers($1);

-- name: multipart_owner
SELECT * FROM upload.multipart_owner($1, $2);

-- name: cleaned
SELECT upload.cleaned($1, $2);

-- name: begin_delete
SELECT * FROM upload.begin_delete($1);
