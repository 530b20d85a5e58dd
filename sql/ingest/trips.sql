SELECT
    coordinate(from_lat, 'N', 'S') AS from_lat_value,
    coordinate(from_lon, 'E', 'W') AS from_lon_value,
    coordinate(to_lat, 'N', 'S') AS to_lat_value,
    coordinate(to_lon, 'E', 'W') AS to_lon_value,
    CASE WHEN id_fault('worker_id', worker_id) IS NULL THEN worker_id END AS worker_id_value,
    coalesce(
        time_fault,
        CASE WHEN ended_at < started_at THEN 'ended_at is before started_at' END,
        'at its start, ' || position_fault(from_lat, from_lon, from_lat_value, from_lon_value),
        'at its end, ' || position_fault(to_lat, to_lon, to_lat_value, to_lon_value)
    ) AS reason
FROM cells
