(
    SELECT
        {scenario} AS scenario, {of_feeds} AS of_feeds, {simulated} AS simulated,
        left(parse_filename(filename), 10)::DATE AS day, * EXCLUDE (filename)
    FROM read_parquet([{files}], filename = true, hive_partitioning = false, union_by_name = true)
)
