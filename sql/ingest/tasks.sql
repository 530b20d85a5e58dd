WITH placed AS (
    SELECT
        *,
        coordinate(dropoff_lat, 'N', 'S') AS to_lat,
        coordinate(dropoff_lon, 'E', 'W') AS to_lon,
        position_fault(dropoff_lat, dropoff_lon, to_lat, to_lon) IS NULL AS has_dropoff,
        bare_money(pay) AS bare_pay
    FROM with_position(cells)
)

SELECT
    lat_value,
    lon_value,
    CASE
        WHEN is_blank(max_workers) THEN 1
        ELSE try_cast(regexp_extract(max_workers, '^\+?(\d{1,9})([.,]00?)?$', 1) AS BIGINT)
    END AS max_workers_value,
    minutes(service_minutes, lat) AS service_minutes_value,
    CASE WHEN has_dropoff THEN to_lat END AS dropoff_lat_value,
    CASE WHEN has_dropoff THEN to_lon END AS dropoff_lon_value,
    minutes(dropoff_minutes, lat) AS dropoff_minutes_value,
    within(clear_number(priority, lat), -1e15, 1e15) AS priority_value,
    within(clear_number(bare_pay, lat), 0, 1e15) AS pay_value,
    coalesce(
        id_fault('task_id', task_id),
        text_fault('category', category),
        time_fault,
        CASE WHEN expires_at < published_at THEN 'expires_at is before published_at' END,
        position_fault(lat, lon, lat_value, lon_value),
        CASE WHEN coalesce(max_workers_value, 0) < 1 THEN 'max_workers is not a whole number above 0' END
    ) AS reason
FROM placed
