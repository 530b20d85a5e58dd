-- Every rule that a new offer breaks, worked out from the market's tables alone.
-- `offers` holds the new ones, the old ones that bear on them, and dispatchers' own assignments.
-- A fault stops a dispatch, so where the order of two events is open, the offer gets the benefit of the doubt.
WITH known AS MATERIALIZED (
    SELECT
        row_number() OVER () AS id, *,
        lead(decision_us) OVER (PARTITION BY worker_id, task_id ORDER BY decision_us) AS offered_again_us
    FROM offers
),
fresh AS MATERIALIZED (FROM known WHERE kind = 'new'),
-- The check-in market's tables lack these columns.
publications AS MATERIALIZED (
    FROM tasks UNION ALL BY NAME
    SELECT
        NULL::TIMESTAMPTZ AS ready_at, NULL::TIMESTAMPTZ AS due_at, NULL::BIGINT AS cancelled_us,
        NULL::BIGINT AS replaced_us, NULL::DOUBLE AS service_minutes, NULL::DOUBLE AS dropoff_minutes,
        NULL::DOUBLE AS dropoff_lat, NULL::DOUBLE AS dropoff_lon
    WHERE false
),
reports AS (
    SELECT id, decision_us, rows.*, decision_us <= until_us AND decision_us < coalesce(off_us, 9e18) AS covers
    FROM fresh
    JOIN (FROM workers UNION ALL BY NAME SELECT NULL::BIGINT AS off_us WHERE false) AS rows USING (worker_id)
    WHERE from_us < decision_us
),
shifts AS (
    SELECT
        id,
        max(until_us) FILTER (covers) AS shift_until_us,
        max(from_us) AS reported_us,
        arg_max(lat, from_us) AS reported_lat,
        arg_max(lon, from_us) AS reported_lon,
        coalesce(arg_max(radius_km, from_us) FILTER (covers AND radius_km IS NOT NULL), $radius_km) AS reach_km,
        coalesce(arg_max(speed_kmh, from_us) FILTER (covers AND speed_kmh IS NOT NULL), $speed_kmh) AS kmh,
        arg_max(categories, from_us) FILTER (covers AND categories IS NOT NULL) AS categories
    FROM reports
    GROUP BY id
),
-- Only a task with more takers than places can be overfilled. A popular venue has hundreds of both.
contested AS (
    SELECT task_id
    FROM (
        SELECT task_id, worker_id FROM known
        UNION SELECT task_id, worker_id FROM events WHERE $is_live AND status = 'completed'
    )
    JOIN (SELECT task_id, min(max_workers) AS places FROM tasks GROUP BY task_id) USING (task_id)
    GROUP BY task_id
    HAVING count(*) > min(places)
),
-- Each new offer, beside every other that shares its worker or its contested task.
meetings AS (
    SELECT fresh.id, fresh.decision_us AS now_us, other.id AS other_id
    FROM fresh JOIN known AS other USING (worker_id) WHERE other.id <> fresh.id
    UNION
    SELECT fresh.id, fresh.decision_us, other.id
    FROM fresh JOIN contested USING (task_id) JOIN known AS other USING (task_id) WHERE other.id <> fresh.id
),
-- What had been heard of the other by the new offer's decision.
heard AS (
    SELECT
        meetings.id, other_id, now_us,
        min(at_us) FILTER (status = 'completed' AND counts) AS completed_us,
        arg_max(status, 2 * at_us + (status IN ('cancelled', 'displaced'))::INT) FILTER (counts) AS last_status,
        bool_or(status IN ('accepted', 'completed')) AS has_said_yes,
        bool_or(status = 'cancelled' AND counts) AS was_cancelled,
        bool_or(status IN ('cancelled', 'displaced') AND counts) AS was_revoked,
        min(at_us) FILTER (status = 'ignored') AS ignored_us
    FROM meetings
    JOIN known AS other ON other.id = other_id
    LEFT JOIN events ON events.worker_id = other.worker_id AND events.task_id = other.task_id AND at_us < now_us,
    LATERAL (
        SELECT status <> 'visited' AND (
            at_us >= other.decision_us OR status IN ('declined', 'ignored', 'abandoned')
            OR ($is_live AND status IN ('accepted', 'completed'))
        ) AS counts
    )
    GROUP BY ALL
),
rivals AS MATERIALIZED (
    SELECT
        heard.id, other, was_revoked, has_said_yes,
        other.decision_us < now_us AS is_earlier,
        least(other.ends_us, completed_us) AS left_first_us,
        greatest(other.ends_us, completed_us) AS left_last_us,
        least(other.answer_by_us - 1, ignored_us) AS ignored_us,
        CASE
            WHEN other.offered_again_us <= now_us THEN 'ended'
            WHEN completed_us IS NOT NULL THEN 'completed'
            WHEN was_cancelled OR cancelled_us <= now_us THEN 'ended'
            WHEN last_status IN ('accepted', 'ignored') THEN last_status
            WHEN last_status IS NOT NULL THEN 'ended'
            WHEN other.answer_by_us <= now_us AND has_said_yes IS NOT true THEN 'ignored'
            ELSE 'offered'
        END AS state
    FROM heard
    JOIN known AS other ON other.id = other_id
    LEFT JOIN (SELECT task_id, min(cancelled_us) AS cancelled_us FROM publications GROUP BY ALL) USING (task_id)
),
answers AS (
    SELECT
        id,
        max(at_us) FILTER (status IN ('accepted', 'completed', 'declined', 'abandoned')) AS answered_us,
        bool_or(events.task_id = fresh.task_id AND status IN ('visited', 'declined', 'ignored', 'abandoned'))
            AND NOT bool_or(events.task_id = fresh.task_id AND status IN ('cancelled', 'displaced')) AS is_barred
    FROM fresh JOIN events USING (worker_id)
    WHERE at_us < decision_us
    GROUP BY id
),
same_worker AS (
    SELECT
        fresh.id,
        bool_or(
            other.task_id = fresh.task_id AND other.kind <> 'own' AND was_revoked IS NOT true
            AND (other.start_us < fresh.start_us OR other.kind = 'old')
        ) AS is_offered_twice,
        bool_or(CASE
            WHEN other.start_us = fresh.start_us AND other.kind <> 'own' THEN true
            WHEN NOT is_earlier THEN other.kind = 'old' AND other.departs_us < fresh.ends_us
            WHEN state = 'offered' THEN
                other.ends_us > fresh.departs_us OR (other.answer_by_us IS NOT NULL AND has_said_yes IS NOT true)
            WHEN state = 'accepted' THEN
                other.ends_us > fresh.departs_us
                OR fresh.decision_us BETWEEN other.ends_us AND other.ends_us + minutes_us($overrun_minutes) - 1
        END) AS is_booked_twice,
        count(*) FILTER (state = 'ignored' AND ignored_us > greatest(reported_us, answered_us))
            >= $rest_after_ignored AS is_rested,
        bool_or(other.kind = 'own') AS has_own_job,
        max(left_first_us) FILTER (has_moved) AS moved_us,
        max(left_last_us) FILTER (
            has_moved
            AND km(fresh.worker_lat, fresh.worker_lon, coalesce(other.dropoff_lat, other.task_lat),
                coalesce(other.dropoff_lon, other.task_lon)) < 1e-6
        ) AS moved_here_us
    FROM fresh
    JOIN rivals ON rivals.id = fresh.id AND other.worker_id = fresh.worker_id
    LEFT JOIN shifts ON shifts.id = fresh.id
    LEFT JOIN answers ON answers.id = fresh.id,
    LATERAL (SELECT $takes_time AND is_earlier AND state IN ('offered', 'accepted', 'completed') AS has_moved)
    GROUP BY fresh.id
),
same_task AS (
    SELECT id, count(DISTINCT holder) AS other_holders
    FROM (
        SELECT fresh.id, other.worker_id AS holder
        FROM fresh JOIN rivals ON rivals.id = fresh.id AND other.task_id = fresh.task_id
        WHERE state IN ('offered', 'accepted', 'completed') AND other.worker_id <> fresh.worker_id
            AND (is_earlier OR other.kind = 'old' OR (other.kind = 'new' AND other.start_us = fresh.start_us))
        UNION ALL
        SELECT id, events.worker_id
        FROM fresh JOIN events USING (task_id)
        WHERE $is_live AND status = 'completed' AND at_us < decision_us
    )
    GROUP BY id
),
measured AS (
    SELECT
        fresh.*, shifts.* EXCLUDE (id), same_worker.* EXCLUDE (id), is_barred, other_holders,
        task.published_us, task.expires_us, task.cancelled_us, task.max_workers,
        epoch_us(task.ready_at) AS ready_us, epoch_us(task.due_at) AS due_us,
        km(worker_lat, worker_lon, task.lat, task.lon) AS true_km,
        true_km / kmh * 3.6e9 + minutes_us($overhead_minutes) AS travel_us,
        if($takes_time, minutes_us(coalesce(task.service_minutes, $service_minutes)), 0) AS service_us,
        km(task.lat, task.lon, task.dropoff_lat, task.dropoff_lon) AS carried_km,
        task.dropoff_lat IS NOT NULL AND task.dropoff_lon IS NOT NULL AS has_dropoff,
        service_us + if(has_dropoff, minutes_us(coalesce(task.dropoff_minutes, 0)), 0) AS work_us,
        if(has_dropoff, carried_km / kmh * 3.6e9 + minutes_us($overhead_minutes), 0) AS carriage_us
    FROM fresh
    LEFT JOIN publications AS task
        ON task.task_id = fresh.task_id AND published_us < decision_us AND decision_us <= coalesce(replaced_us, 9e18)
    LEFT JOIN shifts USING (id)
    LEFT JOIN same_worker USING (id)
    LEFT JOIN same_task USING (id)
    LEFT JOIN answers USING (id)
)
SELECT start_us, worker_id, task_id, CASE
    WHEN shift_until_us IS NULL THEN 'the worker is offline'
    WHEN published_us IS NULL THEN 'the task is not published'
    WHEN cancelled_us <= decision_us THEN 'the task is cancelled'
    WHEN is_booked_twice THEN 'the worker is booked twice'
    WHEN is_rested THEN 'the worker is resting'
    WHEN is_offered_twice THEN 'the pair is offered twice'
    WHEN coalesce(other_holders, 0) >= max_workers THEN 'the task is overfilled'
    WHEN true_km > reach_km + 1e-6 THEN 'the task is out of range'
    WHEN ready_us - decision_us > minutes_us($offer_ahead_minutes) + 1 THEN 'the task is offered too early'
    WHEN starts_us > expires_us + 1000 THEN 'the worker arrives too late'
    WHEN ends_us > due_us + 1000 THEN 'the job ends after it is due'
    WHEN $takes_time
        AND CASE $shift_covers WHEN 'start' THEN starts_us WHEN 'end' THEN ends_us END > shift_until_us + 1000
        THEN 'the job runs past the shift'
    WHEN categories IS NOT NULL AND NOT coalesce(list_contains(categories, category), false)
        THEN 'the category is not allowed'
    WHEN is_barred THEN 'the worker had refused or visited the task'
    WHEN NOT coalesce(
        has_own_job
        OR moved_here_us >= greatest(moved_us, reported_us)
        OR (coalesce(moved_us <= reported_us, true) AND km(worker_lat, worker_lon, reported_lat, reported_lon) < 1e-6),
        false
    ) THEN 'the worker is not where the offer has them'
    WHEN departs_us NOT BETWEEN decision_us AND if($may_queue, 2 * decision_us - start_us, decision_us)
        OR abs(true_km - distance_km) > 1e-6
        OR arrives_us < departs_us OR abs(arrives_us - departs_us - travel_us) > 1000
        OR abs(starts_us - greatest(arrives_us, ready_us)) > 1000
        OR ends_us - starts_us < work_us - 1000 OR abs(ends_us - starts_us - work_us - carriage_us) > 1000
        THEN 'the distance or a time is misstated'
END AS fault
FROM measured
WHERE fault IS NOT NULL
ORDER BY ALL
