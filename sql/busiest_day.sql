SELECT day FROM metrics WHERE scenario = {scenario} AND day BETWEEN {first} AND {last}
GROUP BY day ORDER BY sum(tasks) DESC, day LIMIT 1
