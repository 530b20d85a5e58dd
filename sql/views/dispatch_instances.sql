SELECT
    instance_start, moment(row.decided_us) AS decided_at, row.workers, row.tasks, row.solve_ms,
    row.model, row.model_day::DATE AS model_day, row.algorithm
FROM (SELECT instance_start, instances(turn) AS row FROM ({stored}))
