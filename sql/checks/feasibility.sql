-- Every rule that a new offer breaks, worked out from the market's tables alone.
-- `offers` holds the new ones (is_new) and the older ones that bear on them.
WITH known AS (
    SELECT offers.*, coalesce(declines.at_us, 9e18::BIGINT) AS declined_us
    FROM offers
    LEFT JOIN (
        SELECT worker_id, task_id, min(at_us) AS at_us FROM events WHERE status = 'declined' GROUP BY ALL
    ) AS declines USING (worker_id, task_id)
),
fresh AS (SELECT row_number() OVER () AS id, * FROM known WHERE is_new),
shifts AS (
    SELECT
        id,
        bool_or(decision_us <= until_us) AS online,
        max(from_us) AS reported_us,
        arg_max(lat, from_us) AS lat,
        arg_max(lon, from_us) AS lon,
        arg_max(radius_km, from_us) FILTER (decision_us <= until_us AND radius_km IS NOT NULL) AS radius_km,
        arg_max(speed_kmh, from_us) FILTER (decision_us <= until_us AND speed_kmh IS NOT NULL) AS speed_kmh,
        arg_max(categories, from_us) FILTER (decision_us <= until_us AND categories IS NOT NULL) AS categories
    FROM fresh JOIN workers USING (worker_id)
    WHERE from_us < decision_us
    GROUP BY id
),
same_worker AS (
    SELECT
        fresh.id,
        count(*) FILTER (other.task_id = fresh.task_id) AS times_offered,
        count(*) FILTER (other.start_us = fresh.start_us) > 1
            OR bool_or(before AND other.arrives_us > fresh.decision_us)
            OR bool_or(
                other.start_us > fresh.start_us
                AND other.decision_us < fresh.arrives_us
                AND other.decision_us <= fresh.declined_us
            ) AS double_booked,
        max(other.arrives_us) FILTER (before) AS arrived_us,
        arg_max(other.task_lat, other.start_us) FILTER (before) AS lat,
        arg_max(other.task_lon, other.start_us) FILTER (before) AS lon
    FROM fresh
    JOIN known AS other USING (worker_id),
    LATERAL (SELECT other.start_us < fresh.start_us AND other.declined_us >= fresh.decision_us AS before)
    GROUP BY fresh.id
),
same_task AS (
    SELECT fresh.id, count(*) AS holders
    FROM fresh JOIN known AS other USING (task_id)
    WHERE other.declined_us >= fresh.decision_us AND (other.start_us <= fresh.start_us OR NOT other.is_new)
    GROUP BY fresh.id
),
measured AS (
    SELECT
        fresh.*, tasks.published_us, tasks.expires_us, tasks.max_workers, holders,
        online, categories, times_offered, double_booked,
        coalesce(radius_km, $radius_km) AS reach_km,
        $stands_at_task AND coalesce(arrived_us > reported_us, false) AS moved,
        radians(if(moved, same_worker.lat, shifts.lat)) AS from_lat,
        radians(if(moved, same_worker.lon, shifts.lon)) AS from_lon,
        2 * 6371.0088 * asin(sqrt(least(1,
            sin((radians(tasks.lat) - from_lat) / 2) ** 2
            + cos(from_lat) * cos(radians(tasks.lat)) * sin((radians(tasks.lon) - from_lon) / 2) ** 2
        ))) AS km,
        km / coalesce(speed_kmh, $speed_kmh) * 3.6e9 AS travel_us
    FROM fresh
    LEFT JOIN tasks USING (task_id)
    LEFT JOIN shifts USING (id)
    LEFT JOIN same_worker USING (id)
    LEFT JOIN same_task USING (id)
)
SELECT start_us, worker_id, task_id, CASE
    WHEN NOT coalesce(online, false) THEN 'the worker is offline'
    WHEN NOT coalesce(published_us < decision_us, false) THEN 'the task is not published'
    WHEN double_booked THEN 'the worker is booked twice'
    WHEN times_offered > 1 THEN 'the pair is offered twice'
    WHEN holders > max_workers THEN 'the task is overfilled'
    WHEN km > reach_km + 1e-6 THEN 'the task is out of range'
    WHEN travel_us > expires_us - decision_us + 1000 THEN 'the worker arrives too late'
    WHEN categories IS NOT NULL AND NOT coalesce(list_contains(categories, category), false)
        THEN 'the category is not allowed'
    WHEN EXISTS (
        SELECT 1 FROM events
        WHERE events.worker_id = measured.worker_id AND events.task_id = measured.task_id
            AND events.at_us < measured.decision_us AND events.status <> 'completed'
    ) THEN 'the worker had declined or visited the task'
    WHEN abs(km - distance_km) > 1e-6 OR abs(arrives_us - decision_us - travel_us) > 1000
        THEN 'the distance or arrival is misstated'
END AS fault
FROM measured
WHERE fault IS NOT NULL
ORDER BY ALL
