SELECT
    moment(start_us) AS instance_start, worker_id, task_id, category, preference, distance_km,
    moment(arrives_us) AS arrives_at, moment(withdrawn_us) AS withdrawn_at
FROM ({stored})
