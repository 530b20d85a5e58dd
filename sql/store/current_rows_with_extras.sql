-- As current_rows.sql, where files of earlier formats lack the later columns.
SELECT {columns}
FROM (
    FROM read_parquet([{files}], hive_partitioning = false, union_by_name = true) WHERE is_current
    UNION ALL BY NAME
    SELECT {extras} WHERE false
)
