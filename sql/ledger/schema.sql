-- SQLite. Times are microseconds since the epoch.
PRAGMA user_version = 2;

-- Every setting that a decision was made with, as JSON.
CREATE TABLE settings (id INTEGER PRIMARY KEY, json TEXT NOT NULL UNIQUE);

-- `turn` is the order in which instances were decided. Their offers are numbered from `first_offer` on.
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
    scene_digest TEXT NOT NULL,
    as_replay INTEGER NOT NULL,
    first_offer INTEGER NOT NULL,
    offers INTEGER NOT NULL,
    -- When the last of its jobs ends or times out.
    last_end_us INTEGER NOT NULL
);
CREATE INDEX instances_by_end ON instances (last_end_us, start_us);
CREATE INDEX instances_in_brief ON instances (start_us, first_offer, offers);

-- A row is never deleted, so that a reader can take its time without holding a lock.
CREATE TABLE offers (
    number INTEGER PRIMARY KEY,
    offer_id TEXT NOT NULL,
    turn INTEGER NOT NULL,
    start_us INTEGER NOT NULL,
    decision_us INTEGER NOT NULL,
    worker_id TEXT NOT NULL,
    task_id TEXT NOT NULL,
    category TEXT,
    preference REAL NOT NULL,
    distance_km REAL NOT NULL,
    arrives_us INTEGER NOT NULL,
    -- Format 1 kept no positions for withdrawn offers.
    task_lat REAL,
    task_lon REAL,
    worker_lat REAL,
    worker_lon REAL,
    placed_us INTEGER NOT NULL,
    departs_us INTEGER NOT NULL,
    starts_us INTEGER NOT NULL,
    ends_us INTEGER NOT NULL,
    dropoff_lat REAL,
    dropoff_lon REAL,
    pay REAL,
    answer_by_us INTEGER,
    lapse TEXT,
    lapsed_us INTEGER,
    withdrawn_us INTEGER
);
CREATE UNIQUE INDEX offers_by_worker ON offers (worker_id, start_us) WHERE withdrawn_us IS NULL;
CREATE INDEX offers_by_task ON offers (task_id) WHERE withdrawn_us IS NULL;
CREATE INDEX unanswered_offers ON offers (lapsed_us) WHERE lapse = 'timed_out';
CREATE INDEX withdrawn_offers ON offers (start_us, turn) WHERE withdrawn_us IS NOT NULL;

-- What apps are told. `reason` is null for an offer, and says why for a revocation.
CREATE TABLE events (
    event_id INTEGER PRIMARY KEY,
    at_us INTEGER NOT NULL,
    offer INTEGER NOT NULL,
    reason TEXT
);

-- Where each run of consecutive ids begins. A restored ledger skips the ids that it has lost.
CREATE TABLE event_runs (first INTEGER PRIMARY KEY);

-- The outcomes of forgotten workers, each pair under the name that its offer was given.
CREATE TABLE anonymous_outcomes (
    worker_id TEXT NOT NULL,
    task_id TEXT NOT NULL,
    at_us INTEGER NOT NULL,
    status TEXT NOT NULL
);
CREATE INDEX anonymous_outcomes_by_task ON anonymous_outcomes (task_id);

-- Hashes of the workers who are anonymous here, while runs may still hold inputs that name them.
CREATE TABLE forgetting (worker_hash TEXT PRIMARY KEY);
