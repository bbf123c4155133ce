-- Requests' statements.  Where the first six parameters are passed on as they
-- are, they are an ngx_http_upload_ref_t.

-- name: create_upload
SELECT * FROM upload.create_upload($1, $2, $3);

-- name: set_multipart
SELECT * FROM upload.set_multipart($1, $2, $3);

-- name: withdraw
SELECT upload.withdraw($1, $2);

-- name: look_up
SELECT * FROM upload.look_up($1, $2, $3, $4, $5, $6);

-- name: cancel
SELECT * FROM upload.cancel($1, $2, $3, $4, $5, $6);

-- name: begin_part
SELECT * FROM upload.begin_part($1, $2, $3, $4, $5, $6, $7, $8, $9);

-- name: commit_part
SELECT * FROM upload.commit_part($1, $2, $3, $4, $5, $6, $7, $8, $9, $10);

-- name: reset_part
SELECT * FROM upload.reset_part($1, $2, $3, $4, $5, $6, $7);

-- name: list_parts
SELECT number, size, md5, checksum, upload.epoch(stored_at) AS stored_at
  FROM upload.parts_after($1, $2, $3);

-- name: list_grid
-- Parts that are stored or coming in, in a range of numbers.
SELECT number, p.size, p.md5, p.checksum, l.number IS NOT NULL AS locked,
       upload.epoch(p.stored_at) AS stored_at
  FROM (SELECT * FROM upload.parts
         WHERE upload_id = $1 AND number > $2::integer
           AND number <= $2::integer + $3::integer) p
  FULL JOIN (SELECT DISTINCT part AS number FROM upload.leases
              WHERE upload_id = $1 AND part > $2::integer
                AND part <= $2::integer + $3::integer
                AND expires_at > now() AND NOT revoked) l USING (number)
 ORDER BY number;

-- name: finish
SELECT * FROM upload.finish($1, $2, $3, $4, $5, $6, $7);

-- name: progress
SELECT * FROM upload.progress($1);
