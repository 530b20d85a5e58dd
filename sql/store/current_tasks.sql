-- As current_rows.sql, but files of format 1 lack the later columns.
SELECT * REPLACE (coalesce(priority, 0) AS priority)
FROM (
    SELECT {columns}
    FROM (
        FROM read_parquet([{files}], hive_partitioning = false, union_by_name = true) WHERE is_current
        UNION ALL BY NAME
        SELECT {extras} WHERE false
    )
)
