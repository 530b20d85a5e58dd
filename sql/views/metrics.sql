SELECT
    scenario, day, instance_start, workers, tasks, instances.assignments, judged, successes, asr,
    expected_successes, distance_km, solve_ms,
    CASE WHEN NOT of_feeds AND successes IS NOT NULL THEN coalesce(foreseen, 0) END AS foreseen, simulated
FROM (SELECT *, moment(start_us) AS instance_start FROM ({stored})) AS instances
LEFT JOIN (
    SELECT scenario, instance_start, count(*) FILTER (foreseen) AS foreseen FROM assignments GROUP BY ALL
) USING (scenario, instance_start)
