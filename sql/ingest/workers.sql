SELECT
    lat_value,
    lon_value,
    amount(radius_km, 'km') AS radius_km_value,
    amount(speed_kmh, 'km/?h|kph') AS speed_kmh_value,
    CASE
        WHEN is_blank(categories) OR regexp_full_match(lower(categories), '\W*(\*|all|any|everything)( (skills?|categor\w+|jobs?|types?))?\W*')
            THEN NULL
        WHEN starts_with(categories, '[') AND json_valid(categories) THEN categories ->> '$[*]'
        -- As NumPy prints one.
        WHEN regexp_full_match(categories, '\[(''[^'']*''\s+)+''[^'']*''\]') THEN regexp_extract_all(categories, '''([^'']*)''', 1)
        -- As Python and Postgres print a list.
        WHEN regexp_full_match(categories, '\[.*\]|\{.*\}') THEN try_cast('[' || categories[2:-2] || ']' AS VARCHAR[])
        WHEN regexp_matches(categories, '[|;]') THEN regexp_split_to_array(categories, '[|;\n]')
        -- "Cafe, Coffee, and Tea House" is one category.
        WHEN $split_commas AND NOT regexp_matches(categories, ', (and|&) ') THEN regexp_split_to_array(categories, '[,\n]')
        ELSE regexp_split_to_array(categories, ',? *\n')
    END.list_transform(lambda name: trim(name).regexp_replace('^(•|[-*] ) *', ''))
        .list_filter(lambda name: name != '').nullif([])
        AS categories_value,
    coalesce(
        id_fault('worker_id', worker_id),
        time_fault,
        CASE WHEN online_until < online_from THEN 'online_until is before online_from' END,
        position_fault(lat, lon, lat_value, lon_value),
        amount_fault('radius_km', radius_km, radius_km_value, lat),
        amount_fault('speed_kmh', speed_kmh, speed_kmh_value, lat),
        CASE WHEN contains(categories, chr(0)) THEN text_fault('categories', chr(0)) END,
        CASE WHEN regexp_matches(categories, '^#(REF!|VALUE!|NAME\?)$') THEN 'categories is a spreadsheet''s error' END,
        CASE WHEN regexp_matches(categories, '^\[.*[^\]]$') THEN 'categories is a list that is not closed' END
    ) AS reason
FROM with_position(cells)
