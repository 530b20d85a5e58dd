-- SQLite. Times are microseconds since the epoch. What an upgrade keeps as it is says IF NOT EXISTS.
PRAGMA user_version = 3;

-- Every setting that a decision was made with, as JSON.
CREATE TABLE IF NOT EXISTS settings (id INTEGER PRIMARY KEY, json TEXT NOT NULL UNIQUE);

-- `turn` is the order in which instances were decided. Their offers are the jobs from `first_offer` on.
CREATE TABLE instances (
    turn INTEGER PRIMARY KEY AUTOINCREMENT,
    start_us INTEGER NOT NULL UNIQUE,
    decision_us INTEGER NOT NULL,
    decided_us INTEGER NOT NULL,
    workers INTEGER NOT NULL,
    tasks INTEGER NOT NULL,
    solve_ms REAL NOT NULL,
    model TEXT NOT NULL,
    model_day TEXT,
    algorithm TEXT NOT NULL,
    settings_id INTEGER NOT NULL,
    snapshot_digest TEXT NOT NULL,
    as_replay INTEGER NOT NULL,
    inputs_version INTEGER,
    dropped INTEGER NOT NULL,
    first_offer INTEGER NOT NULL,
    offers INTEGER NOT NULL
);
CREATE INDEX instances_in_brief ON instances (start_us, first_offer, offers);

-- An offer; or, without `offer_id` and `start_us`, what a worker reported of a task that we did not offer them.
-- No row of the record is ever deleted, so that a reader can take its time without holding a lock.
CREATE TABLE jobs (
    number INTEGER PRIMARY KEY,
    start_us INTEGER,
    decision_us INTEGER NOT NULL,
    worker_id TEXT NOT NULL,
    task_id TEXT NOT NULL,
    preference REAL,
    worker_lat REAL,
    worker_lon REAL,
    placed_us INTEGER,
    answer_by_us INTEGER,
    expires_us INTEGER,
    after_job INTEGER,
    offer_id TEXT,
    turn INTEGER NOT NULL,
    offered_terms INTEGER,
    is_upgraded INTEGER NOT NULL DEFAULT 0,
    -- The rest follows the job's life. A decision looks at the jobs that last until its day.
    last_change INTEGER NOT NULL,
    until_us INTEGER NOT NULL,
    last_told_us INTEGER NOT NULL DEFAULT 0,
    withdrawn_us INTEGER,
    -- Its instance was decided again.
    is_redone INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX jobs_by_worker ON jobs (worker_id, start_us);
CREATE INDEX jobs_by_task ON jobs (task_id);
CREATE INDEX jobs_by_end ON jobs (until_us, decision_us);
CREATE INDEX redone_jobs ON jobs (start_us, turn) WHERE is_redone;

-- How a job stood after each thing that happened to it, and when and in which turn we learned of that.
CREATE TABLE changes (
    number INTEGER PRIMARY KEY,
    job INTEGER NOT NULL,
    turn INTEGER NOT NULL,
    state TEXT NOT NULL,
    happened_us INTEGER NOT NULL,
    learned_us INTEGER NOT NULL,
    answer TEXT,
    answer_us INTEGER,
    has_said_yes INTEGER NOT NULL,
    terms INTEGER
);
CREATE INDEX changes_by_job ON changes (job);
CREATE INDEX time_outs ON changes (happened_us) WHERE state = 'timed_out';

-- A job's one or two stops. A worker's route is the stops of their jobs, in the order of their starts.
CREATE TABLE terms (
    number INTEGER PRIMARY KEY,
    category TEXT,
    pay REAL,
    distance_km REAL NOT NULL,
    departs_us INTEGER NOT NULL,
    -- Format 1 kept no positions for withdrawn offers.
    task_lat REAL,
    task_lon REAL,
    arrives_us INTEGER NOT NULL,
    starts_us INTEGER NOT NULL,
    leaves_us INTEGER NOT NULL,
    dropoff_lat REAL,
    dropoff_lon REAL,
    dropoff_arrives_us INTEGER,
    dropoff_starts_us INTEGER,
    ends_us INTEGER NOT NULL
);

-- The changes that apps are told of.
CREATE TABLE events (
    event_id INTEGER PRIMARY KEY,
    at_us INTEGER NOT NULL,
    change INTEGER NOT NULL,
    event TEXT NOT NULL,
    reason TEXT,
    -- For `rerouted`, whose change is any of its worker's: task, kind, position and arrival of each stop, as JSON.
    route TEXT
);
CREATE INDEX rerouted_events ON events (change) WHERE route IS NOT NULL;

-- The last plan of `routes`, from which the next one starts. A shift's stops are JSON.
CREATE TABLE planned_days (worker_id TEXT NOT NULL, shift_until_us INTEGER NOT NULL, stops TEXT NOT NULL);

-- Where each run of consecutive ids begins. A restored ledger skips the ids that it has lost.
CREATE TABLE IF NOT EXISTS event_runs (first INTEGER PRIMARY KEY);

-- Days that are over, each with a digest of its tasks and outcomes as a decision last read them.
CREATE TABLE read_days (day TEXT PRIMARY KEY, digest TEXT NOT NULL);

-- The outcomes of forgotten workers, each pair under the name that its job was given.
CREATE TABLE IF NOT EXISTS anonymous_outcomes (
    worker_id TEXT NOT NULL,
    task_id TEXT NOT NULL,
    at_us INTEGER NOT NULL,
    status TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS anonymous_outcomes_by_task ON anonymous_outcomes (task_id);

-- Hashes of the workers who are anonymous here, while runs may still hold inputs that name them.
CREATE TABLE IF NOT EXISTS forgetting (worker_hash TEXT PRIMARY KEY);

-- Each offer on its latest terms.
CREATE VIEW offer_rows AS
SELECT
    jobs.number, worker_id, task_id, category, preference, distance_km, arrives_us, starts_us, ends_us, offer_id,
    withdrawn_us
FROM jobs JOIN changes ON changes.number = last_change JOIN terms ON terms.number = changes.terms;

-- Each event on the terms of its moment.
CREATE VIEW event_rows AS
SELECT
    event_id, at_us, event, offer.offer_id, jobs.worker_id, offer.task_id, reason, category, task_lat AS lat,
    task_lon AS lon, dropoff_lat, dropoff_lon, distance_km, pay, offer.answer_by_us, arrives_us, starts_us, ends_us,
    before.offer_id AS after_offer_id, route, job, changes.turn
FROM events
JOIN changes ON changes.number = change
JOIN jobs ON jobs.number = job
LEFT JOIN jobs AS offer ON offer.number = job AND route IS NULL
LEFT JOIN terms ON terms.number = changes.terms AND route IS NULL
LEFT JOIN jobs AS before ON before.number = jobs.after_job AND event = 'offered';
