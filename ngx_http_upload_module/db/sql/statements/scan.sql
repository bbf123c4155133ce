-- Reading an open upload's staged parts.

-- name: staged_parts
SELECT number, size, staged FROM upload.parts
 WHERE upload_id = $1 AND number > $2 AND size > 0
 ORDER BY number LIMIT $3;

-- name: lose_part
SELECT * FROM upload.lose_part($1, $2);
