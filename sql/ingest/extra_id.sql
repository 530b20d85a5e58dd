-- An optional id. One that is a placeholder or was rounded would join rows that differ, so it is null.
SELECT CASE WHEN id_fault('id', id) IS NULL THEN id END AS id
FROM cells
