-- For Postgres. An account without pg_read_all_stats sees that there is a receiver, but not its status.
SELECT
    EXISTS (SELECT FROM pg_stat_wal_receiver WHERE coalesce(status, 'streaming') = 'streaming') AS is_fed,
    pg_last_wal_replay_lsn() >= CAST(:received AS pg_lsn) AS has_caught_up,
    extract(epoch FROM clock_timestamp() - pg_last_xact_replay_timestamp()) AS last_commit_age_s
