-- The optional numbers of a task. One that cannot be read is null, and rejects no row.
WITH placed AS (
    SELECT
        *,
        coordinate(dropoff_lat, 'N', 'S') AS to_lat,
        coordinate(dropoff_lon, 'E', 'W') AS to_lon,
        position_fault(dropoff_lat, dropoff_lon, to_lat, to_lon) IS NULL AS has_dropoff,
        bare_money(pay) AS bare_pay
    FROM cells
)

SELECT
    minutes(service_minutes, lat) AS service_minutes_value,
    CASE WHEN has_dropoff THEN to_lat END AS dropoff_lat_value,
    CASE WHEN has_dropoff THEN to_lon END AS dropoff_lon_value,
    minutes(dropoff_minutes, lat) AS dropoff_minutes_value,
    within(clear_number(priority, lat), -1e15, 1e15) AS priority_value,
    within(clear_number(bare_pay, lat), 0, 1e15) AS pay_value,
    within(clear_number("load", lat), 0, 1e15) AS load_value
FROM placed
