-- SQLite.
INSERT INTO withdrawn
SELECT :now_us, start_us, worker_id, task_id, category, preference, distance_km, arrives_us
FROM offers WHERE start_us = :start_us;
DELETE FROM offers WHERE start_us = :start_us;
DELETE FROM instances WHERE start_us = :start_us
