WITH placed AS (
    SELECT *, position_fault(lat, lon, lat_value, lon_value) AS misplaced FROM with_position(cells)
)

SELECT
    CASE WHEN misplaced IS NULL THEN lat_value END AS lat_value,
    CASE WHEN misplaced IS NULL THEN lon_value END AS lon_value,
    if(is_blank(status), 'online', lower(status)) AS status_value,
    coalesce(
        id_fault('worker_id', worker_id),
        time_fault,
        CASE status_value
            WHEN 'online' THEN misplaced
            WHEN 'offline' THEN NULL
            ELSE 'status is neither online nor offline; see --status'
        END
    ) AS reason
FROM placed
