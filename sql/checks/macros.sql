-- `least` would pass over a null, and make an unknown position the other side of the Earth.
CREATE MACRO at_most_1(share) AS if(share > 1, 1, share);
CREATE MACRO km(lat1, lon1, lat2, lon2) AS 2 * 6371.0088 * asin(sqrt(at_most_1(
    sin(radians(lat2 - lat1) / 2) ** 2 + cos(radians(lat1)) * cos(radians(lat2)) * sin(radians(lon2 - lon1) / 2) ** 2
)));
CREATE MACRO minutes_us(minutes) AS minutes * 6e7;
