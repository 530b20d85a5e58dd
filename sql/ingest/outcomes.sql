SELECT
    lower(status) AS status_value,
    coalesce(
        id_fault('worker_id', worker_id),
        id_fault('task_id', task_id),
        time_fault,
        CASE WHEN coalesce(status_value, '') NOT IN ('completed', 'declined') THEN 'status is neither completed nor declined' END
    ) AS reason
FROM cells
