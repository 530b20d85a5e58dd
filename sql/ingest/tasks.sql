SELECT
    lat_value,
    lon_value,
    CASE
        WHEN is_blank(max_workers) THEN 1
        ELSE try_cast(regexp_extract(max_workers, '^\+?(\d{1,9})([.,]00?)?$', 1) AS BIGINT)
    END AS max_workers_value,
    coalesce(
        id_fault('task_id', task_id),
        CASE WHEN category IS NOT NULL THEN text_fault('category', category) END,
        time_fault,
        CASE WHEN expires_at < published_at THEN 'expires_at is before published_at' END,
        position_fault(lat, lon, lat_value, lon_value),
        CASE WHEN coalesce(max_workers_value, 0) < 1 THEN 'max_workers is not a whole number above 0' END
    ) AS reason
FROM with_position(cells)
