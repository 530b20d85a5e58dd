-- Each kind's statement gives the columns that need converting, and the reason to reject the row, in order.
SELECT
    coordinate(cells.lat, 'N', 'S') AS lat_value,
    coordinate(cells.lon, 'E', 'W') AS lon_value,
    coalesce(
        id_fault('worker_id', worker_id),
        CASE WHEN venue_id IS NOT NULL OR NOT $venue_optional THEN id_fault('venue_id', venue_id) END,
        time_fault,
        position_fault(lat, lon, lat_value, lon_value),
        CASE WHEN category IS NOT NULL THEN text_fault('category', category) END
    ) AS reason
FROM cells
