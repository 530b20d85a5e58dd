SELECT worker_id, sequence, task_id, kind, lat, lon, moment(arrives_us) AS arrives_at FROM ({stored})
