SELECT
    event_id, moment(row.at_us) AS "at", row.event, row.offer_id, row.worker_id, row.task_id, row.reason,
    row.category, row.lat, row.lon, row.dropoff_lat, row.dropoff_lon, row.distance_km, row.pay,
    moment(row.answer_by_us) AS answer_by, moment(row.arrives_us) AS arrives_at, moment(row.starts_us) AS starts_at,
    moment(row.ends_us) AS ends_at, row.after_offer_id,
    list_transform(
        from_json(row.route, '[{{"task_id": "TEXT", "kind": "TEXT", "lat": "DOUBLE", "lon": "DOUBLE", "us": "BIGINT"}}]'),
        lambda stop: {{
            'task_id': stop.task_id, 'kind': stop.kind, 'lat': stop.lat, 'lon': stop.lon, 'arrives_at': moment(stop.us)
        }}
    ) AS route
FROM (
    SELECT event_id, event_rows(event_id) AS row
    FROM (SELECT unnest(range(first, last + 1)) AS event_id FROM ({stored}))
)
