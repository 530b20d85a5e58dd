-- What the views build on. `stored` is a database of its own, so that SHOW TABLES lists the views alone.
CREATE MACRO moment(microseconds) AS make_timestamptz(microseconds);
ATTACH ':memory:' AS stored;

-- The columns of each result, for a workspace that has none yet.
CREATE TABLE stored.no_assignments (
    scenario TEXT, day DATE, start_us BIGINT, worker_id TEXT, task_id TEXT, venue_id TEXT, category TEXT,
    preference DOUBLE, distance_km DOUBLE, arrives_us BIGINT, starts_us BIGINT, ends_us BIGINT, success BOOLEAN,
    decision_us BIGINT, of_feeds BOOLEAN, simulated BOOLEAN
);
CREATE TABLE stored.no_metrics (
    scenario TEXT, day DATE, start_us BIGINT, workers BIGINT, tasks BIGINT, assignments BIGINT, judged BIGINT,
    successes BIGINT, asr DOUBLE, expected_successes DOUBLE, distance_km DOUBLE, solve_ms DOUBLE,
    of_feeds BOOLEAN, simulated BOOLEAN
);
CREATE TABLE stored.no_prediction_quality (
    scenario TEXT, day DATE, history TEXT, checkins BIGINT, hits_at_1 DOUBLE, hits_at_5 DOUBLE, log_loss_sum DOUBLE
);
CREATE TABLE stored.no_calibration (
    scenario TEXT, day DATE, history TEXT, bin_low DOUBLE, bin_high DOUBLE, forecasts BIGINT,
    preference_sum DOUBLE, hits BIGINT
);
CREATE TABLE stored.no_answer_quality (
    scenario TEXT, day DATE, answers BIGINT, yeses BIGINT, chance_sum DOUBLE, log_loss_sum DOUBLE, pairs BIGINT,
    pairs_in_order DOUBLE
);
CREATE TABLE stored.no_answer_calibration (
    scenario TEXT, day DATE, bin_low DOUBLE, bin_high DOUBLE, answers BIGINT, chance_sum DOUBLE, yeses BIGINT
)
