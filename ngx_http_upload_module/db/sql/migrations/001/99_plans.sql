-- How the functions of every upload's path are planned.
--
-- Each of their statements finds a few rows by a key, so one plan suits all
-- values.  That plan is kept, and may date from when a table was nearly empty,
-- so it must not be a sequential scan.  Nor a bitmap scan, which leaves dead
-- index entries for the next one to visit again.  The price that these two
-- settings put on a scan that cannot be avoided would set off the JIT compiler.
--
-- The settings reach the functions that these call, and CREATE OR REPLACE
-- drops them.

DO $$
DECLARE
    f text;
BEGIN
    FOREACH f IN ARRAY ARRAY[
        'create_upload', 'set_multipart', 'look_up', 'settle', 'begin_part',
        'commit_part', 'begin_append', 'commit_piece', 'renew', 'release',
        'claim', 'end_run', 'finish', 'progress', 'survey', 'plan',
        'note_create', 'pieces', 'fill_slot', 'rest', 'seal', 'publish',
        'leftovers', 'cleaned']
    LOOP
        EXECUTE format('ALTER FUNCTION upload.%I
                            SET plan_cache_mode = force_generic_plan
                            SET enable_seqscan = off
                            SET enable_bitmapscan = off
                            SET jit = off', f);
    END LOOP;
END $$;
