SELECT day, sum(foreseen) AS foreseen FROM metrics WHERE scenario = {scenario} GROUP BY day
