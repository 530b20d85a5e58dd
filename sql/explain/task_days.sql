SELECT DISTINCT
    task_id, day, day::TIMESTAMPTZ AS day_start, (day + 1)::TIMESTAMPTZ AS day_end,
    day IN (SELECT instance_start::DATE FROM ({decided})) AS is_decided
FROM (
    SELECT checked_in_at::DATE AS day, day || '/' || venue_id AS task_id
    FROM checkins WHERE {id} IN (venue_id, checked_in_at::DATE || '/' || venue_id)
    UNION ALL
    SELECT unnest(generate_series(published_at::DATE, expires_at::DATE, INTERVAL 1 DAY))::DATE, task_id
    FROM tasks WHERE task_id = {id}
)
ORDER BY day, task_id
