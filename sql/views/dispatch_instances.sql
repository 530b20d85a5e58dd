SELECT
    moment(start_us) AS instance_start, moment(decided_us) AS decided_at, workers, tasks, solve_ms,
    model, model_day::DATE AS model_day, algorithm
FROM ({stored})
