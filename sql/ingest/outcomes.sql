SELECT
    lower(status) AS status_value,
    coalesce(
        id_fault('worker_id', worker_id),
        id_fault('task_id', task_id),
        time_fault,
        CASE
            WHEN coalesce(status_value, '') NOT IN ('accepted', 'completed', 'declined', 'ignored', 'abandoned', 'picked_up')
                THEN 'status is not accepted, picked_up, completed, declined, ignored or abandoned; see --status'
        END
    ) AS reason
FROM cells
