-- SQLite, in one transaction. Gives the tables that `from_format_2.sql` reads.
ALTER TABLE offers RENAME TO old_offers;
ALTER TABLE instances RENAME TO old_instances;
CREATE TABLE settings (id INTEGER PRIMARY KEY, json TEXT NOT NULL UNIQUE);
CREATE TABLE instances (
    turn, start_us, decision_us, decided_us, workers, tasks, solve_ms, model, model_day, algorithm, settings_id,
    scene_digest, as_replay, first_offer, offers
);
CREATE TABLE offers (
    number INTEGER PRIMARY KEY, offer_id, turn, start_us, decision_us, worker_id, task_id, category, preference,
    distance_km, arrives_us, task_lat, task_lon, worker_lat, worker_lon, placed_us, departs_us, starts_us, ends_us,
    dropoff_lat, dropoff_lon, pay, answer_by_us, lapse, lapsed_us, withdrawn_us
);
CREATE TABLE events (event_id, at_us, offer, reason);

-- Format 1 recorded only the settings that differed from these, its defaults.
CREATE TEMP TABLE whole_settings AS
SELECT DISTINCT settings AS old, json_patch('{
    "max_reject_share": 0.5, "venue_match_m": 100.0, "history_weeks": 4, "blend_history_weeks": 12,
    "seed": 0, "loss": "zeros", "solver": "block", "lambda_time": 0.01, "lambda_category": 0.01,
    "lambda_ridge": 0.01, "max_iterations": 500, "tolerance": 0.0001, "raw_time_context": false,
    "algorithm": "pta", "radius_km": 5.0, "speed_kmh": 30.0, "travel_penalty_per_km": 0.0,
    "urgency_bonus": 0.0, "workload_penalty": 0.0, "last_chance_minutes": 0.0, "tie_seed": 0,
    "market": "auto", "instance_minutes": 10, "valid_hours": 1.0, "exclude_visited": true, "reserve_days": 7,
    "reproduce_from_hour": 10, "reproduce_to_hour": 14, "reproduce_seeds": 3, "max_dispatch_delay_s": 180.0,
    "inbox_quiet_s": 5.0, "inbox_keep_days": 7.0, "warn_reject_share": 0.05, "cluster": false,
    "model": "blend"
}', settings) AS json FROM old_instances;
INSERT INTO settings (json) SELECT DISTINCT json FROM whole_settings;

INSERT INTO offers
SELECT
    row_number() OVER (ORDER BY turn, worker_id),
    strftime('%Y%m%dT%H%MZ', start_us / 1000000, 'unixepoch') || '-'
        || row_number() OVER (PARTITION BY turn ORDER BY worker_id),
    turn, start_us, decision_us, worker_id, task_id, category, preference, distance_km, arrives_us,
    task_lat, task_lon, worker_lat, worker_lon, placed_us, decision_us, arrives_us, arrives_us,
    NULL, NULL, NULL, NULL, NULL, NULL, NULL
FROM old_offers ORDER BY 1;

INSERT INTO instances
SELECT
    turn, start_us, decision_us, decided_us, workers, tasks, solve_ms, model, model_day, algorithm,
    (SELECT id FROM settings JOIN whole_settings USING (json) WHERE old = old_instances.settings),
    scene_digest, as_replay, coalesce(first_offer, 0), coalesce(count, 0)
FROM old_instances LEFT JOIN (
    SELECT turn, min(number) AS first_offer, count(*) AS count FROM offers GROUP BY turn
) USING (turn);

INSERT INTO offers (
    offer_id, turn, start_us, decision_us, worker_id, task_id, category, preference, distance_km, arrives_us,
    placed_us, departs_us, starts_us, ends_us, withdrawn_us
)
SELECT
    'withdrawn-' || rowid, 0, start_us, start_us, worker_id, task_id, category, preference, distance_km, arrives_us,
    start_us, start_us, arrives_us, arrives_us, withdrawn_us
FROM withdrawn;

DROP TABLE old_offers;
DROP TABLE old_instances;
DROP TABLE withdrawn;
