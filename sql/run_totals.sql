-- The table that ends a run: each day, then all of them.
SELECT
    any_value(scenario || if(simulated, ' (simulated)', '')) AS scenario,
    coalesce(day::TEXT, 'all') AS day,
    sum(assignments)::BIGINT AS assignments,
    sum(successes)::BIGINT AS successes,
    sum(successes) / nullif(sum(judged), 0) AS asr,
    sum(foreseen)::BIGINT AS foreseen,
    sum(distance_km) / nullif(sum(assignments), 0) AS mean_km,
    sum(solve_ms) / 1000 AS solve_s
FROM metrics
WHERE metrics.scenario = {scenario} AND metrics.day BETWEEN {first} AND {last}
GROUP BY ROLLUP (metrics.day)
ORDER BY metrics.day NULLS LAST
