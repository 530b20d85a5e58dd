-- SQLite. Only the day of a job's end is kept, so that the next decision finds those under way.
UPDATE jobs
SET worker_id = stranger(task_id), preference = 0, placed_us = decision_us, after_job = NULL,
    (worker_lat, worker_lon) = (SELECT task_lat, task_lon FROM terms WHERE terms.number = offered_terms),
    until_us = (until_us / 86400000000 + 1) * 86400000000
WHERE worker_id = ?
RETURNING offer_id
