SELECT
    instance_start, row.worker_id, row.task_id, row.category, row.preference, row.distance_km,
    moment(row.arrives_us) AS arrives_at, moment(row.withdrawn_us) AS withdrawn_at
FROM (SELECT instance_start, offer_rows(number) AS row FROM ({stored}))
