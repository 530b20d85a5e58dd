-- A view of the inputs. The files also hold the duplicates and superseded rows that `pta remove` may need.
SELECT {columns}
FROM read_parquet([{files}], hive_partitioning = false)
WHERE is_current
