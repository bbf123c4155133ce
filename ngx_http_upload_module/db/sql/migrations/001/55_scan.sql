-- Reading an open upload's staged parts.

-- Forgets a part whose staged object is missing.  If the part has another
-- object by now, or the upload is no longer open, nothing was lost.

CREATE FUNCTION upload.lose_part(p_id bigint, p_staged text)
RETURNS upload.answer LANGUAGE plpgsql AS $$
DECLARE
    u upload.uploads := upload.lock_upload(p_id);
    n integer;
BEGIN
    SELECT number INTO n FROM upload.parts
     WHERE upload_id = p_id AND staged = p_staged AND u.state = 'open';

    IF NOT FOUND THEN
        RETURN upload.answer_for(u, 'changed');
    END IF;

    RETURN upload.answer_for(upload.drop_part(u, n), 'data_lost');
END $$;
