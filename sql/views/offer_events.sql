SELECT
    event_id, moment(told.at_us) AS "at", if(told.reason IS NULL, 'offered', 'revoked') AS event,
    row.offer_id, row.worker_id, row.task_id, told.reason, row.category, row.task_lat AS lat, row.task_lon AS lon,
    row.dropoff_lat, row.dropoff_lon, row.distance_km, row.pay, moment(row.answer_by_us) AS answer_by,
    moment(row.arrives_us) AS arrives_at, moment(row.starts_us) AS starts_at, moment(row.ends_us) AS ends_at
FROM (
    SELECT event_id, told, offers_row(told.offer) AS row
    FROM (
        SELECT event_id, events_row(event_id) AS told
        FROM (SELECT unnest(range(first, last + 1)) AS event_id FROM ({stored}))
    )
)
