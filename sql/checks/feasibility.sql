-- Every rule that a new offer breaks, worked out from the market's tables and the record.
-- `fresh` holds the new offers. Of those that are in routes, `routes.sql` checks the times and the loads.
-- `record` has the other jobs of their workers and tasks, as each decision knew them.
WITH
-- The check-in market's tables lack these columns.
publications AS MATERIALIZED (SELECT *, coalesce(stands_from_us, published_us) AS since_us FROM (
    FROM tasks UNION ALL BY NAME
    SELECT
        NULL::TIMESTAMPTZ AS ready_at, NULL::TIMESTAMPTZ AS due_at, NULL::BIGINT AS cancelled_us,
        NULL::BIGINT AS stands_from_us, NULL::DOUBLE AS service_minutes, NULL::DOUBLE AS dropoff_minutes,
        NULL::DOUBLE AS dropoff_lat, NULL::DOUBLE AS dropoff_lon, NULL::DOUBLE AS load,
        NULL::TIMESTAMPTZ AS dropoff_ready_at
    WHERE false
)),
reports AS (
    SELECT id, decision_us, rows.*, decision_us <= until_us AND decision_us < coalesce(off_us, 9e18) AS covers
    FROM fresh
    JOIN (FROM workers UNION ALL BY NAME SELECT
            NULL::BIGINT AS off_us, NULL::BIGINT AS stint_until_us, NULL::DOUBLE AS capacity,
            NULL::DOUBLE AS end_lat, NULL::DOUBLE AS end_lon
        WHERE false
    ) AS rows USING (worker_id)
    WHERE from_us < decision_us
),
shifts AS (
    SELECT
        id,
        max(coalesce(stint_until_us, until_us)) FILTER (covers) AS shift_until_us,
        max(from_us) AS reported_us,
        arg_max(lat, from_us) AS reported_lat,
        arg_max(lon, from_us) AS reported_lon,
        coalesce(arg_max(radius_km, from_us) FILTER (covers AND radius_km IS NOT NULL), $radius_km) AS reach_km,
        coalesce(arg_max(speed_kmh, from_us) FILTER (covers AND speed_kmh IS NOT NULL), $speed_kmh) AS kmh,
        min(from_us) FILTER (covers) AS shift_from_us,
        arg_max(capacity, from_us) FILTER (covers AND capacity IS NOT NULL) AS capacity,
        arg_max(end_lat, from_us) FILTER (covers AND end_lat IS NOT NULL) AS end_lat,
        arg_max(end_lon, from_us) FILTER (covers AND end_lon IS NOT NULL) AS end_lon,
        arg_max(categories, from_us) FILTER (covers AND categories IS NOT NULL) AS categories
    FROM reports
    GROUP BY id
),
known AS MATERIALIZED (
    FROM record JOIN states USING (state)
    LEFT JOIN (SELECT task_id, arg_max(load, since_us) AS load FROM publications GROUP BY ALL) USING (task_id)
),
own_jobs AS (
    SELECT
        fresh.id, other.*,
        max(other.answer_us) FILTER (other.answer <> 'ignored') OVER (PARTITION BY fresh.id) AS answered_us
    FROM fresh JOIN known AS other USING (worker_id)
    WHERE known_from_us <= fresh.decision_us AND fresh.decision_us < known_until_us
),
-- In a replay, a real yes to a task that was not offered is no part of the record, but ends a silence.
answers AS (
    SELECT
        id,
        max(at_us) FILTER (status IN ('accepted', 'completed')) AS said_yes_us,
        bool_or(events.task_id = fresh.task_id AND status = 'visited') AS has_visited
    FROM fresh JOIN events USING (worker_id)
    WHERE at_us < decision_us
    GROUP BY id
),
same_worker AS (
    SELECT
        fresh.id,
        bool_or(other.task_id = fresh.task_id AND stands) AS is_offered_twice,
        bool_or(other.task_id = fresh.task_id AND bars) AS has_refused,
        bool_or(CASE
            WHEN NOT stands OR state = 'completed' THEN false
            -- A gap is being filled in.
            WHEN other.opened_us > fresh.decision_us THEN other.departs_us < fresh.ends_us
            WHEN state = 'offered' THEN
                other.ends_us > fresh.departs_us OR (other.answer_by_us IS NOT NULL AND NOT has_said_yes)
            WHEN is_booked_for_later THEN fresh.ends_us + coalesce(onward_us, 0) > other.starts_us + 1000
            ELSE
                other.ends_us > fresh.departs_us
                OR fresh.decision_us BETWEEN other.ends_us AND other.ends_us + minutes_us($overrun_minutes) - 1
        END) AS is_booked_twice,
        sum(load) FILTER (
            stands AND other.dropoff_lat IS NULL AND other.ends_us > shift_from_us
            AND other.starts_us <= shift_until_us
        ) AS used_up,
        bool_or(is_booked_for_later) AS has_later_job,
        count(DISTINCT happened_us) FILTER (
            status = 'ignored' AND happened_us <= fresh.decision_us
            AND happened_us > greatest(reported_us, answered_us, said_yes_us)
        ) >= $rest_after_ignored AS is_rested,
        max(least(other.ends_us, completed_us)) FILTER (has_moved) AS moved_us,
        max(greatest(other.ends_us, completed_us)) FILTER (
            has_moved
            AND km(fresh.worker_lat, fresh.worker_lon, coalesce(other.dropoff_lat, other.task_lat),
                coalesce(other.dropoff_lon, other.task_lon)) < 1e-6
        ) AS moved_here_us
    FROM fresh
    JOIN own_jobs AS other ON other.id = fresh.id
    LEFT JOIN shifts ON shifts.id = fresh.id
    LEFT JOIN answers ON answers.id = fresh.id,
    LATERAL (
        SELECT
            if(state = 'completed', happened_us, NULL) AS completed_us,
            state = 'accepted' AND other.ends_us > fresh.departs_us
                AND other.starts_us - other.arrives_us + other.departs_us > fresh.decision_us AS is_booked_for_later,
            $takes_time AND stands AND other.ends_us IS NOT NULL AND other.opened_us <= fresh.decision_us
                AND NOT is_booked_for_later AS has_moved,
            km(coalesce(fresh.dropoff_lat, fresh.task_lat), coalesce(fresh.dropoff_lon, fresh.task_lon),
                other.task_lat, other.task_lon) / kmh * 3.6e9 + minutes_us($overhead_minutes) AS onward_us
    )
    GROUP BY fresh.id
),
-- A popular venue has hundreds of takers, so they are counted once for each decision.
same_task AS (
    SELECT offered.task_id, decision_us, any_value(new_holders) + count(known.task_id) AS holders
    FROM (SELECT task_id, decision_us, count(*) AS new_holders FROM fresh GROUP BY ALL) AS offered
    LEFT JOIN known
        ON known.task_id = offered.task_id AND stands AND known_from_us <= decision_us AND decision_us < known_until_us
    GROUP BY offered.task_id, decision_us
),
measured AS (
    SELECT
        fresh.* EXCLUDE (expires_us), shifts.* EXCLUDE (id), same_worker.* EXCLUDE (id), has_visited, holders,
        count(*) OVER (PARTITION BY fresh.worker_id, fresh.decision_us) AS offers_at_once,
        task.published_us, task.expires_us, task.cancelled_us, task.max_workers, task.load,
        epoch_us(task.ready_at) AS ready_us, epoch_us(task.due_at) AS due_us,
        km(worker_lat, worker_lon, task.lat, task.lon) AS true_km,
        true_km / kmh * 3.6e9 + minutes_us($overhead_minutes) AS travel_us,
        if($takes_time, minutes_us(coalesce(task.service_minutes, $service_minutes)), 0) AS service_us,
        km(task.lat, task.lon, task.dropoff_lat, task.dropoff_lon) AS carried_km,
        task.dropoff_lat IS NOT NULL AND task.dropoff_lon IS NOT NULL AS has_dropoff,
        service_us + if(has_dropoff, minutes_us(coalesce(task.dropoff_minutes, 0)), 0) AS work_us,
        if(has_dropoff, carried_km / kmh * 3.6e9 + minutes_us($overhead_minutes), 0) AS carriage_us,
        if(has_dropoff, epoch_us(task.dropoff_ready_at) + work_us - service_us, NULL) AS earliest_end_us,
        km(coalesce(task.dropoff_lat, task.lat), coalesce(task.dropoff_lon, task.lon), end_lat, end_lon)
            / kmh * 3.6e9 + minutes_us($overhead_minutes) AS way_home_us
    FROM fresh
    ASOF LEFT JOIN publications AS task ON task.task_id = fresh.task_id AND fresh.decision_us > task.since_us
    LEFT JOIN shifts USING (id)
    LEFT JOIN same_worker USING (id)
    LEFT JOIN same_task ON same_task.task_id = fresh.task_id AND same_task.decision_us = fresh.decision_us
    LEFT JOIN answers USING (id)
)
SELECT id, CASE
    WHEN shift_until_us IS NULL THEN 'the worker is offline'
    WHEN NOT coalesce(published_us < decision_us, false) THEN 'the task is not published'
    WHEN cancelled_us <= decision_us THEN 'the task is cancelled'
    WHEN NOT is_in_route AND (is_booked_twice OR offers_at_once > 1) THEN 'the worker is booked twice'
    WHEN is_rested THEN 'the worker is resting'
    WHEN is_offered_twice THEN 'the pair is offered twice'
    WHEN holders > max_workers THEN 'the task is overfilled'
    WHEN NOT is_in_route AND true_km > reach_km + 1e-6 THEN 'the task is out of range'
    WHEN ready_us - decision_us > minutes_us($offer_ahead_minutes) + 1 THEN 'the task is offered too early'
    WHEN starts_us > expires_us + 1000 THEN 'the worker arrives too late'
    WHEN ends_us > due_us + 1000 THEN 'the job ends after it is due'
    WHEN $takes_time
        AND CASE $shift_covers WHEN 'start' THEN starts_us WHEN 'end' THEN ends_us END > shift_until_us + 1000
        THEN 'the job runs past the shift'
    WHEN categories IS NOT NULL AND NOT coalesce(list_contains(categories, category), false)
        THEN 'the category is not allowed'
    WHEN has_refused OR has_visited THEN 'the worker had refused or visited the task'
    WHEN is_in_route THEN NULL
    WHEN load > 0 AND load + coalesce(used_up, 0) > capacity + 1e-6 THEN 'the worker is overloaded'
    WHEN has_later_job IS NOT true AND ends_us + way_home_us > shift_until_us + 1000
        THEN 'the job runs past the shift'
    WHEN NOT coalesce(
        moved_here_us >= greatest(moved_us, reported_us)
        OR (coalesce(moved_us <= reported_us, true) AND km(worker_lat, worker_lon, reported_lat, reported_lon) < 1e-6),
        false
    ) THEN 'the worker is not where the offer has them'
    WHEN departs_us NOT BETWEEN decision_us AND if($may_queue, 2 * decision_us - start_us, decision_us)
        OR abs(true_km - distance_km) > 1e-6
        OR arrives_us < departs_us OR abs(arrives_us - departs_us - travel_us) > 1000
        OR abs(starts_us - greatest(arrives_us, ready_us)) > 1000
        OR ends_us - starts_us < work_us - 1000 OR carriage_us IS NOT NULL
        AND abs(ends_us - greatest(starts_us + work_us + carriage_us, earliest_end_us)) > 1000
        THEN 'the distance or a time is misstated'
END AS fault
FROM measured
WHERE fault IS NOT NULL
ORDER BY ALL
