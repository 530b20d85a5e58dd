-- The optional numbers of a shift. One that cannot be read is null, and rejects no row.
WITH placed AS (
    SELECT
        *,
        coordinate(end_lat, 'N', 'S') AS to_lat,
        coordinate(end_lon, 'E', 'W') AS to_lon,
        position_fault(end_lat, end_lon, to_lat, to_lon) IS NULL AS has_end,
        clear_number(max_jobs, lat) AS jobs
    FROM cells
)

SELECT
    CASE WHEN jobs = floor(jobs) THEN within(jobs, 1, 1000) END AS max_jobs_value,
    within(clear_number(capacity, lat), 0, 1e15) AS capacity_value,
    CASE WHEN has_end THEN to_lat END AS end_lat_value,
    CASE WHEN has_end THEN to_lon END AS end_lon_value
FROM placed
