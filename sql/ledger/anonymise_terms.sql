-- SQLite. Distance and arrival would give away where the worker stood.
UPDATE terms
SET distance_km = 0, departs_us = decision_us, arrives_us = decision_us, starts_us = decision_us,
    leaves_us = decision_us, dropoff_arrives_us = decision_us, dropoff_starts_us = decision_us, ends_us = decision_us
FROM (SELECT DISTINCT terms AS own, decision_us FROM jobs JOIN changes ON job = jobs.number WHERE worker_id = ?)
WHERE number = own
