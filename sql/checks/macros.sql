CREATE MACRO km(lat1, lon1, lat2, lon2) AS 2 * 6371.0088 * asin(sqrt(least(1,
    sin(radians(lat2 - lat1) / 2) ** 2 + cos(radians(lat1)) * cos(radians(lat2)) * sin(radians(lon2 - lon1) / 2) ** 2
)));
CREATE MACRO minutes_us(minutes) AS minutes * 6e7;
