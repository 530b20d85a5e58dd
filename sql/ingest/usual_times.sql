-- Twitter's spelling, ISO 8601 and seconds or milliseconds since 1970, which is what large files have. Anything else is null.
-- A time without a zone is left as `wall_us`, since DuckDB's zone rules may not be ours.
SELECT coalesce(
    epoch_us(try_strptime(written, '%a %b %d %H:%M:%S %z %Y')),
    CASE
        WHEN regexp_full_match(written, '\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-](0\d|1[0-4])(:?[0-5]\d)?)')
            THEN epoch_us(try_cast(written AS TIMESTAMPTZ))
        WHEN regexp_full_match(written, '1\d{9}') THEN try_cast(written AS BIGINT) * 1000000
        WHEN regexp_full_match(written, '1\d{12}') THEN try_cast(written AS BIGINT) * 1000
    END
) AS moment_us,
CASE
    WHEN regexp_full_match(written, '\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?')
        THEN epoch_us(try_cast(written AS TIMESTAMP))
END AS wall_us
FROM cells
