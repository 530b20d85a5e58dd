-- A priority of 0 is stored as null.
SELECT * REPLACE (coalesce(priority, 0) AS priority)
FROM (
{rows}
)
