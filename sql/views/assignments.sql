SELECT
    scenario, day, moment(start_us) AS instance_start, worker_id, task_id, venue_id, category,
    preference, distance_km, moment(arrives_us) AS arrives_at, success,
    moment(coalesce(starts_us, arrives_us)) AS starts_at, moment(coalesce(ends_us, arrives_us)) AS ends_at,
    -- Not stored, since the hour after a decision may reach into the next day.
    CASE WHEN NOT of_feeds AND category IS NOT NULL THEN EXISTS (
        FROM checkins
        WHERE checkins.worker_id = offers.worker_id AND checkins.category = offers.category
            AND epoch_us(checked_in_at) BETWEEN decision_us AND decision_us + 3_600_000_000 - 1
    ) END AS foreseen,
    simulated
FROM ({stored}) AS offers
