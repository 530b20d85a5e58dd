-- The zone whose clocks, by DuckDB's rules, show `wall_us` for the longest run of these moments.
SELECT name
FROM pg_timezone_names(), (
    SELECT unnest({at_us}) AS at_us, unnest({wall_us}) AS wall_us, unnest(range(len({at_us}))) AS place
)
WHERE regexp_matches(name, '^(Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific)/')
GROUP BY name
ORDER BY min(place) FILTER (epoch_us(timezone(name, make_timestamptz(at_us))) != wall_us) DESC NULLS FIRST, name
LIMIT 1
