SELECT
    scenario, day, moment(start_us) AS instance_start, workers, tasks, assignments, judged, successes, asr,
    expected_successes, distance_km, solve_ms
FROM ({stored})
