-- SQLite, in one transaction. The caller has renamed the old tables and made the new ones.
-- Format 2 recorded no answers. The next decision learns those of the jobs under way from the inputs.
INSERT INTO instances
SELECT
    turn, start_us, decision_us, decided_us, workers, tasks, solve_ms, model, model_day, algorithm, settings_id,
    scene_digest, as_replay, NULL, 0, first_offer, offers
FROM old_instances;

-- It did not say when a pickup was left, nor when a drop-off was reached.
INSERT INTO terms
SELECT
    number, category, pay, distance_km, departs_us, task_lat, task_lon, arrives_us, starts_us,
    iif(dropoff_lat IS NULL, ends_us, starts_us), dropoff_lat, dropoff_lon,
    iif(dropoff_lat IS NULL, NULL, ends_us), iif(dropoff_lat IS NULL, NULL, ends_us), ends_us
FROM old_offers;

-- An offer's changes are numbered 3n for its making, 3n + 1 for a lapse and 3n + 2 for a redo.
INSERT INTO changes
SELECT 3 * number, number, turn, 'offered', decision_us, decision_us, NULL, NULL, 0, number FROM old_offers;

-- It dated a time-out or a cancellation a microsecond early.
INSERT INTO changes
SELECT
    3 * old.number + 1, old.number, coalesce(found.turn, old.turn), lapse,
    lapsed_us + (lapse <> 'displaced' AND lapsed_us > old.decision_us), coalesce(found.decision_us, lapsed_us),
    NULL, NULL, 0, old.number
FROM old_offers AS old
LEFT JOIN instances AS found ON found.start_us = (
    SELECT start_us FROM instances
    WHERE start_us > max(old.start_us, lapsed_us - 3600000000) AND decision_us > lapsed_us ORDER BY start_us LIMIT 1
)
WHERE lapse IS NOT NULL;

INSERT INTO changes
SELECT 3 * number + 2, number, turn, 'redone', withdrawn_us, decision_us, NULL, NULL, 0, number
FROM old_offers WHERE withdrawn_us IS NOT NULL AND lapse IS NULL;

INSERT INTO jobs
SELECT
    number, start_us, decision_us, worker_id, task_id, preference, worker_lat, worker_lon, placed_us, answer_by_us,
    NULL, NULL, offer_id, turn, number, 1,
    3 * number + CASE WHEN lapse IS NOT NULL THEN 1 WHEN withdrawn_us IS NOT NULL THEN 2 ELSE 0 END,
    max(ends_us, coalesce(answer_by_us, 0)), coalesce(lapsed_us, decision_us), withdrawn_us, withdrawn_us IS NOT NULL
FROM old_offers;

INSERT INTO events
SELECT
    event_id, at_us, iif(reason IS NULL, 3 * offer, last_change), iif(reason IS NULL, 'offered', 'revoked'), reason, NULL
FROM old_events JOIN jobs ON number = offer;

DROP TABLE old_offers;
DROP TABLE old_instances;
DROP TABLE old_events;
