SELECT
    instance_start, row.worker_id, row.task_id, row.category, row.preference, row.distance_km,
    moment(row.arrives_us) AS arrives_at, moment(row.starts_us) AS starts_at, moment(row.ends_us) AS ends_at,
    row.offer_id, offer_status(number) AS status
FROM (
    SELECT instance_start, number, offer_rows(number) AS row
    FROM (SELECT instance_start, unnest(range(first_offer, first_offer + offers)) AS number FROM ({stored}))
)
