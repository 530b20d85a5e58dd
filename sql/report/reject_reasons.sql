SELECT reason, count(*) AS lines
FROM rejects
GROUP BY reason
ORDER BY lines DESC, reason
LIMIT 10
