-- Each kind's statement gives, row by row, the converted fields as `<field>_value` and the reason to reject the row.
SELECT
    lat_value,
    lon_value,
    coalesce(
        id_fault('worker_id', worker_id),
        CASE WHEN venue_id IS NOT NULL THEN id_fault('venue_id', venue_id) END,
        time_fault,
        position_fault(lat, lon, lat_value, lon_value),
        CASE WHEN category IS NOT NULL THEN text_fault('category', category) END
    ) AS reason
FROM with_position(cells)
