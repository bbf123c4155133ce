-- The statements of "upload_status".

-- name: ping
SELECT FROM upload.jobs LIMIT 1;

-- name: census
-- Gauges of the whole service.  Kinds of job that have none are there too.
WITH kinds (kind) AS (
    VALUES ('finish'), ('clean'), ('discard'), ('delete'), ('event'),
           ('callback')
), backlog AS (
    SELECT kind, state, count(*) AS jobs, min(created_at) AS oldest
      FROM upload.job_states GROUP BY kind, state
)
SELECT 'uploads_unfinished' AS metric,
       format('protocol="%s",state="%s"', api, state) AS labels,
       count(*) AS value
  FROM upload.uploads WHERE ended_at IS NULL GROUP BY api, state
 UNION ALL
SELECT 'jobs', format('kind="%s",state="%s"', kind, state), coalesce(jobs, 0)
  FROM kinds
 CROSS JOIN unnest('{due,running,waiting,given_up}'::text[]) AS state
  FULL JOIN backlog USING (kind, state)
 UNION ALL
SELECT 'job_age_seconds', format('kind="%s"', kind),
       greatest(upload.msec(now() - min(oldest)) / 1000, 0)
  FROM kinds
  FULL JOIN (SELECT * FROM backlog WHERE state <> 'given_up') live USING (kind)
 GROUP BY kind
 ORDER BY metric, labels;
