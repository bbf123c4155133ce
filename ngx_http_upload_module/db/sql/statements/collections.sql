-- Collections.  Where the first three parameters are a storage, a key and a
-- bucket, they are the owner.

-- name: create_collection
INSERT INTO upload.collections (storage, key_id, bucket, title, details)
VALUES ($1, $2, $3, $4, $5)
RETURNING id, bucket, title, details, upload.epoch(created_at) AS created_at,
          upload.epoch(modified_at) AS modified_at;

-- name: find_collection
-- By its own id, or else by a member's.
SELECT id, bucket, title, details, upload.epoch(created_at) AS created_at,
       upload.epoch(modified_at) AS modified_at
  FROM upload.collections
 WHERE storage = $1 AND key_id = $2 AND ($2 <> '' OR bucket = $3)
   AND id = coalesce($4, (SELECT collection_id FROM upload.members
                           WHERE id = $5));

-- name: list_collections
SELECT id, bucket, title, NULL AS details,
       upload.epoch(created_at) AS created_at,
       upload.epoch(modified_at) AS modified_at
  FROM upload.collections
 WHERE storage = $1 AND key_id = $2 AND ($2 <> '' OR bucket = $3)
 ORDER BY id DESC OFFSET $4 LIMIT $5;

-- name: add_member
SELECT * FROM upload.add_member($1, $2, $3);

-- name: list_members
-- A token is shown for as long as it works.
SELECT m.id, m.name, m.path, m.size, m.content_type,
       encode(m.md5, 'hex') AS md5,
       encode(m.computed_md5, 'hex') AS computed_md5,
       array_position(ARRAY['open', 'finishing', 'completed', 'aborted'],
                      m.state) - 1 AS state,
       m.abort_reason = 'failure' AS failed, u.token
  FROM upload.members m
  LEFT JOIN upload.uploads u
         ON u.id = m.upload_id AND (u.ended_at IS NULL OR u.expires_at > now())
 WHERE m.collection_id = $1 AND m.id = coalesce($2, m.id)
 ORDER BY m.id OFFSET $3 LIMIT $4;

-- name: remove_members
SELECT * FROM upload.remove_members($1, $2, $3);
