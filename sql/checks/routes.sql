-- Every rule that a changed route breaks. `stops` holds each whole, under the `id` of its row in `routes`.
WITH shifts AS (
    SELECT
        id, min(from_us) AS shift_from_us, max(stint_until_us) AS shift_until_us,
        coalesce(arg_max(radius_km, from_us) FILTER (radius_km IS NOT NULL), $radius_km) AS reach_km,
        coalesce(arg_max(speed_kmh, from_us) FILTER (speed_kmh IS NOT NULL), $speed_kmh) AS kmh,
        arg_max(capacity, from_us) FILTER (capacity IS NOT NULL) AS capacity,
        arg_max(end_lat, from_us) FILTER (end_lat IS NOT NULL) AS end_lat,
        arg_max(end_lon, from_us) FILTER (end_lon IS NOT NULL) AS end_lon
    FROM routes JOIN workers USING (worker_id)
    WHERE from_us < decision_us AND decision_us <= until_us AND decision_us < off_us
    GROUP BY id
),
limits AS (
    SELECT id, coalesce(arg_max(max_jobs, from_us) FILTER (max_jobs IS NOT NULL), $max_jobs) AS max_jobs
    FROM routes LEFT JOIN workers ON workers.worker_id = routes.worker_id AND from_us < decision_us
    GROUP BY id
),
held AS MATERIALIZED (
    SELECT id, record.*, task.load
    FROM routes JOIN record USING (worker_id)
    ASOF LEFT JOIN tasks AS task ON task.task_id = record.task_id AND decision_us > task.stands_from_us
    WHERE known_from_us <= decision_us AND decision_us < known_until_us AND opened_us <= decision_us
        AND state IN ('offered', 'accepted', 'completed')
),
timed AS MATERIALIZED (
    SELECT
        stops.*, routes.* EXCLUDE (id), shifts.* EXCLUDE (id), held.task_id IS NULL AS is_new,
        kind = 'dropoff' AS is_dropoff,
        coalesce(task.load, 0) * if(is_dropoff, -1, 1) AS load,
        km(stops.lat, stops.lon, if(is_dropoff, task.dropoff_lat, task.lat), if(is_dropoff, task.dropoff_lon, task.lon))
            AS misplaced_km,
        epoch_us(if(is_dropoff, task.dropoff_ready_at, task.ready_at)) AS ready_us,
        minutes_us(if(is_dropoff, coalesce(task.dropoff_minutes, 0), coalesce(task.service_minutes, $service_minutes)))
            AS service_us,
        -- A stop that was late already is no fault of this decision's.
        NOT is_dropoff AND stops.starts_us > task.expires_us + 1000
            AND coalesce(held.starts_us <= task.expires_us, true) AS is_expired,
        kind <> 'pickup' AND stops.ends_us > epoch_us(task.due_at) + 1000
            AND coalesce(held.ends_us <= epoch_us(task.due_at), true) AS is_past_due,
        held.answer = 'picked_up' OR held.leaves_us <= decision_us AS was_picked_up
    FROM stops JOIN routes USING (id) LEFT JOIN shifts USING (id)
    LEFT JOIN held ON held.id = stops.id AND held.task_id = stops.task_id AND state <> 'completed'
    ASOF LEFT JOIN tasks AS task ON task.task_id = stops.task_id AND decision_us > task.stands_from_us
),
walked AS (
    SELECT
        *,
        km(coalesce(lag(lat) OVER route, start_lat), coalesce(lag(lon) OVER route, start_lon), lat, lon) AS leg_km,
        greatest(lag(ends_us) OVER route, decision_us) AS sets_out_us,
        kind = 'pickup' AND lag(kind) OVER route = 'pickup' AND leg_km = 0 AND ends_us = lag(ends_us) OVER route
            AS has_joined,
        sequence = 0 AND start_lat IS NULL AS is_under_way,
        sum(load) OVER route AS load_since_start,
        count(*) FILTER (kind = 'pickup') OVER (PARTITION BY id, task_id ORDER BY sequence) > 0 AS has_pickup,
        km(coalesce(start_lat, first(lat) OVER route), coalesce(start_lon, first(lon) OVER route), lat, lon) AS away_km
    FROM timed
    WINDOW route AS (PARTITION BY id ORDER BY sequence)
),
outside AS (
    SELECT
        id,
        bool_or(state <> 'completed' AND ends_us > decision_us) AS is_left_out,
        sum(load) FILTER (dropoff_lat IS NULL AND ends_us > shift_from_us) AS used_up
    FROM held ANTI JOIN stops USING (id, task_id) JOIN routes USING (id) LEFT JOIN shifts USING (id)
    GROUP BY id
)
SELECT id, CASE
    WHEN any_value(is_left_out) OR bool_or(is_dropoff AND NOT has_pickup AND was_picked_up IS NOT true)
        OR count(*) FILTER (kind <> 'pickup') <> count(DISTINCT task_id) THEN 'the route lacks a stop'
    WHEN bool_or(is_new) AND count(DISTINCT task_id) > any_value(max_jobs) THEN 'the worker has too many jobs'
    WHEN bool_or(is_new AND NOT is_dropoff AND away_km > reach_km + 1e-6) THEN 'the task is out of range'
    WHEN bool_or(is_expired AND NOT is_under_way) THEN 'the worker arrives too late'
    WHEN bool_or(is_past_due AND NOT is_under_way) THEN 'a job ends after it is due'
    WHEN bool_or(is_new) AND max(load_since_start) - coalesce(sum(load) FILTER (is_dropoff AND NOT has_pickup), 0)
        + coalesce(any_value(used_up), 0) > any_value(capacity) + 1e-6 AND bool_or(is_new AND load > 0)
        THEN 'the worker is overloaded'
    WHEN bool_or(is_new) AND arg_max(
        ends_us + km(lat, lon, end_lat, end_lon) / kmh * 3.6e9 + minutes_us($overhead_minutes) - shift_until_us, sequence
    ) > 1000 THEN 'the job runs past the shift'
    WHEN bool_or(
        NOT is_under_way AND (
            misplaced_km > 1e-6 OR starts_us < greatest(arrives_us, ready_us) - 1000
            OR (is_new AND abs(ends_us - starts_us - service_us) > 1000)
            OR has_joined IS NOT true
            AND arrives_us < sets_out_us + coalesce(leg_km / kmh * 3.6e9 + minutes_us($overhead_minutes), 0) - 1000
        )
    ) THEN 'the distance or a time is misstated'
END AS fault
FROM walked LEFT JOIN outside USING (id) LEFT JOIN limits USING (id)
GROUP BY id
HAVING fault IS NOT NULL
ORDER BY id
