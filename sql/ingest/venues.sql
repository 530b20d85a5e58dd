-- A venue that states no position can still be joined by its id.
WITH placed AS (
    SELECT *, position_fault(lat, lon, lat_value, lon_value) AS misplaced FROM with_position(cells)
)

SELECT
    CASE WHEN misplaced IS NULL THEN lat_value END AS lat_value,
    CASE WHEN misplaced IS NULL THEN lon_value END AS lon_value,
    try_cast(left(closed_on, 10) AS DATE) AS closed_on_value,
    -- Of ["Dining > Bar > Pub", ...], the last step of the first label.
    if(starts_with(category, '['), try_cast(category AS VARCHAR[])[1], category)
        .string_split(' > ')[-1].trim().nullif('') AS category_value,
    if(starts_with(category_id, '['), try_cast(category_id AS VARCHAR[])[1], category_id) AS category_id_value,
    CASE
        WHEN venue_id IS NULL OR NOT regexp_matches(misplaced, 'missing|placeholder') THEN misplaced
        ELSE id_fault('venue_id', venue_id)
    END AS reason
FROM placed
