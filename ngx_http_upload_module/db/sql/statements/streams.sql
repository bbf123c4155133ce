-- Streams' statements.

-- name: settle
SELECT (answer).*, waiting FROM upload.settle($1, $2, $3, $4, $5, $6);

-- name: begin_append
SELECT (answer).*, waiting, staged, careful, capacity
  FROM upload.begin_append($1, $2, $3, $4, $5, $6, $7, $8, $9, $10);

-- name: commit_piece
SELECT (answer).*, staged, packing
  FROM upload.commit_piece($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12,
                           $13);

-- name: undo_append
SELECT upload.undo_append($1, $2);

-- name: lenders
SELECT error, total FROM upload.lenders($1, $2, $3, $4, $5);

-- name: concatenate
SELECT * FROM upload.concatenate($1, $2);

-- name: revoke_token
SELECT upload.revoke_token($1);
