SELECT
    scenario, day, moment(start_us) AS instance_start, worker_id, task_id, venue_id, category,
    preference, distance_km, moment(arrives_us) AS arrives_at, success,
    moment(coalesce(starts_us, arrives_us)) AS starts_at, moment(coalesce(ends_us, arrives_us)) AS ends_at
FROM ({stored})
