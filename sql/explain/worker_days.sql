SELECT DISTINCT
    day, day::TIMESTAMPTZ AS day_start, (day + 1)::TIMESTAMPTZ AS day_end,
    day IN (SELECT instance_start::DATE FROM ({decided})) AS is_decided
FROM (
    SELECT checked_in_at::DATE AS day FROM checkins WHERE worker_id = {id}
    UNION ALL
    SELECT unnest(generate_series(online_from::DATE, coalesce(online_until, online_from + INTERVAL 1 DAY)::DATE, INTERVAL 1 DAY))::DATE
    FROM workers WHERE worker_id = {id}
)
ORDER BY day
