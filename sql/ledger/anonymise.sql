-- SQLite. Distance and arrival would give away where the worker stood.
UPDATE offers
SET worker_id = stranger(), worker_lat = task_lat, worker_lon = task_lon,
    preference = 0, distance_km = 0, arrives_us = decision_us, placed_us = decision_us
WHERE worker_id = ?
