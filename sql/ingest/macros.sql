-- Rules that the kinds share. A `..._fault` is the reason to reject a row, or null.

CREATE MACRO number(written) AS coalesce(
    try_cast(written AS DOUBLE),
    try_cast(written.replace(',', '.').replace('−', '-').rtrim('°') AS DOUBLE)
) + 0.0;

-- Also 40.7° N and 74 W.
CREATE MACRO coordinate(written, positive, negative) AS coalesce(
    number(written),
    CASE upper(right(written, 1)) WHEN positive THEN 1 WHEN negative THEN -1 END
        * try_cast(regexp_extract(written, '^([\d.,]+)[° ]*\w$', 1).replace(',', '.') AS DOUBLE)
);

CREATE MACRO with_position(cells) AS TABLE
    SELECT *, coordinate(lat, 'N', 'S') AS lat_value, coordinate(lon, 'E', 'W') AS lon_value FROM query_table(cells);

-- A time of day, with what may follow it: am or pm, UTC, an offset.
CREATE MACRO clock_pattern() AS '(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,](\d+))?)? ?([ap]m)? ?(z|utc|gmt)? ?'
    || '(?:([+-])(1[0-4]|0?\d):?([0-5]\d)?)?(?:$| |,)(?:utc)?';

CREATE MACRO is_blank(written) AS written IS NULL
    OR lower(written) IN ('null', 'none', 'nan', 'na', 'n/a', '#n/a', '\n', '-',
        '<na>', '(null)', '<null>', '[null]', 'nil', 'nat', 'undefined');

CREATE MACRO text_fault(field, written) AS CASE
    WHEN written IS NULL THEN field || ' is missing'
    WHEN strlen(written) > {text_characters} AND length(written) > {text_characters}
        THEN field || ' is longer than the limit of {text_characters} characters'
    WHEN contains(written, chr(0)) THEN field || ' has bytes that are not text; see --encoding'
END;

CREATE MACRO id_fault(field, written) AS CASE
    WHEN strlen(written) <= 9 AND regexp_full_match(written, '-1|-1\.0|{nulls}')
        THEN field || ' is the placeholder ' || written
    WHEN contains(written, '+') AND regexp_full_match(written, '\d([.,]\d+)?[eE]\+\d\d')
        THEN field || ' has been rounded by a spreadsheet'
    ELSE text_fault(field, written)
END;

CREATE MACRO position_fault(lat_text, lon_text, lat, lon) AS CASE
    WHEN lat IS NULL OR lon IS NULL OR isnan(lat + lon) THEN
        if(is_blank(lat_text) OR is_blank(lon_text), 'the position is missing (no coordinates)', 'lat or lon is not a number')
    WHEN lat = 0 AND lon = 0 THEN 'the position is the placeholder (0, 0)'
    WHEN (lat = -1 OR lon = -1) AND (lat = lon OR lat_text IN ('-1', '-1.0') OR lon_text IN ('-1', '-1.0'))
        THEN 'the position is the placeholder -1'
    WHEN abs(lat) > 90 AND abs(lat) <= 180 AND abs(lon) <= 90 THEN 'lat is out of range; lat and lon may be swapped'
    WHEN abs(lat) > 90 THEN 'lat is out of range'
    WHEN abs(lon) > 180 THEN 'lon is out of range'
END;

CREATE MACRO amount(written, unit) AS
    CASE WHEN NOT is_blank(written) THEN number(regexp_replace(written, ' ?(' || unit || ')$', '')) END;

-- 1,500 and 1.500 are decimals only where the position is written with the same mark.
CREATE MACRO has_unclear_mark(written, lat_text) AS
    regexp_full_match(written, '[1-9]\d?\d?[,.]\d\d\d') AND contains(written, ',') != contains(lat_text, ',');

CREATE MACRO amount_fault(field, written, value, lat_text) AS CASE
    WHEN is_blank(written) THEN NULL
    WHEN has_unclear_mark(written, lat_text)
        THEN field || ' has a mark that may stand for thousands or for decimals'
    WHEN NOT coalesce(value > 0 AND isfinite(value), false) THEN field || ' is not a number above 0'
END;

CREATE MACRO within(value, low, high) AS CASE WHEN value BETWEEN low AND high THEN value END;

-- Also 1,234.50, 1.234,50 and 1 234,50.
CREATE MACRO clear_number(written, lat_text) AS CASE
    WHEN has_unclear_mark(written, lat_text) THEN NULL
    WHEN regexp_full_match(written, '\d{1,3}((,\d{3})+\.\d+|(,\d{3}){2,})') THEN number(replace(written, ',', ''))
    WHEN regexp_full_match(written, '\d{1,3}((\.\d{3})+,\d+|(\.\d{3}){2,})') THEN number(replace(written, '.', ''))
    WHEN regexp_full_match(written, '\d{1,3}([ ''’]\d{3})+([.,]\d+)?') THEN number(regexp_replace(written, '[ ''’]', '', 'g'))
    ELSE number(written)
END;

-- Up to a year.
CREATE MACRO minutes(written, lat_text) AS
    within(clear_number(regexp_replace(written, '(?i) ?min(ute)?s?$', ''), lat_text), 0, 525600);

-- Without its currency: $12.50, R$ 12,50, 12,50 €, EUR 12.
CREATE MACRO bare_money(written) AS
    regexp_replace(written, '^([A-Z]{0,2}\p{Sc}|[A-Z]{3}|Rp|kr\.?) ?| ?(\p{Sc}|[A-Z]{3}|kr\.?|zł|Kč|円|元)$', '', 'g');
