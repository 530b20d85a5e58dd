-- SQLite. Times are microseconds since the epoch; `turn` is the order in which instances were decided.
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
    settings TEXT NOT NULL,
    scene_digest TEXT NOT NULL,
    as_replay INTEGER NOT NULL
);

CREATE TABLE offers (
    turn INTEGER NOT NULL,
    start_us INTEGER NOT NULL,
    decision_us INTEGER NOT NULL,
    worker_id TEXT NOT NULL,
    task_id TEXT NOT NULL,
    category TEXT,
    preference REAL NOT NULL,
    distance_km REAL NOT NULL,
    arrives_us INTEGER NOT NULL,
    task_lat REAL NOT NULL,
    task_lon REAL NOT NULL,
    worker_lat REAL NOT NULL,
    worker_lon REAL NOT NULL,
    placed_us INTEGER NOT NULL,
    UNIQUE (worker_id, start_us),
    UNIQUE (task_id, worker_id)
);
CREATE INDEX offers_by_start ON offers (start_us);

CREATE TABLE withdrawn (
    withdrawn_us INTEGER NOT NULL,
    start_us INTEGER NOT NULL,
    worker_id TEXT NOT NULL,
    task_id TEXT NOT NULL,
    category TEXT,
    preference REAL NOT NULL,
    distance_km REAL NOT NULL,
    arrives_us INTEGER NOT NULL
);
