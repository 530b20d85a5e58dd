-- SQLite. Distance and arrival would give away where the worker stood.
UPDATE offers
SET worker_id = stranger(task_id), worker_lat = task_lat, worker_lon = task_lon, preference = 0, distance_km = 0,
    arrives_us = decision_us, placed_us = decision_us, departs_us = decision_us, starts_us = decision_us,
    ends_us = decision_us
WHERE number IN (
    SELECT number FROM offers WHERE worker_id = :worker_id AND withdrawn_us IS NULL
    UNION ALL
    SELECT number FROM offers WHERE worker_id = :worker_id AND withdrawn_us IS NOT NULL
)
