-- Every other spelling of a time. A date such as 3/4/2012 is read every way, and the caller chooses.
WITH tidied AS (
    SELECT
        lower(bare)
            .regexp_replace('[\s\x{a0}\x{202f}]+', ' ', 'g')
            .trim()
            .replace('−', '-')
            .regexp_replace('^((?:19|20)\d\d)(\d\d)(\d\d)[t _]?(\d\d):?(\d\d):?(\d\d)($|\D)', '\1-\2-\3 \4:\5:\6\7')
            .regexp_replace(' (\d\d?)\.(\d\d)\.(\d\d)$', ' \1:\2:\3')
            .regexp_replace(' (\d\d?)[.h](\d\d)$', ' \1:\2')
            .regexp_replace('([ap])\. ?m\.', '\1m')
            .regexp_replace(' (\d\d?) ?([ap]m)$', ' \1:00\2') AS spelled,
        CASE
            WHEN regexp_full_match(bare, '\s*\d+([.,]\d+)?([eE]\+?\d\d?)?\s*')
                THEN try_cast(replace(bare, ',', '.') AS DECIMAL(38, 12))
        END AS number
    FROM cells
),

split AS (
    SELECT
        number,
        regexp_extract(spelled, clock_pattern(), ['h', 'm', 's', 'fraction', 'half', 'utc', 'sign', 'oh', 'om']) AS clock,
        regexp_matches(spelled, '^\d\d?\. ?\d\d?\.') AS is_dotted,
        regexp_replace(spelled, clock_pattern(), ' ')
            .regexp_replace('\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|\b(at|of)\b|[-/.,_年月日]', ' ', 'g')
            .regexp_replace('(\d)(st|nd|rd|th|t)\b', '\1', 'g')
            .regexp_replace('(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*', ' \1 ')
            .regexp_replace(' +', ' ', 'g')
            .trim() AS written_day,
        clock['h'] != '' AND regexp_full_match(written_day, '\d\d? (\d\d?|[a-z]{3})|[a-z]{3} \d\d?') AS is_yearless,
        if(is_yearless, written_day || ' ' || $year::VARCHAR, written_day) AS day_text
    FROM tidied
),

parts AS (
    SELECT
        number,
        is_dotted,
        is_yearless,
        clock.h != '' AS has_clock,
        CASE
            WHEN regexp_matches(day_text, '^\d{4}') THEN try_strptime(day_text, ['%Y %m %d', '%Y %b %d', '%Y%m%d'])
            ELSE try_strptime(day_text, ['%d %b %y', '%d %b %Y', '%b %d %y', '%b %d %Y'])
        END AS plain_day,
        try_strptime(day_text, ['%d %m %y', '%d %m %Y']) AS dmy_day,
        try_strptime(day_text, ['%m %d %y', '%m %d %Y']) AS mdy_day,
        CASE
            WHEN is_yearless THEN mdy_day
            WHEN regexp_full_match(day_text, '\d\d \w+ \d\d?') THEN try_strptime(day_text, ['%y %m %d', '%y %b %d'])
        END AS ymd_day,
        try_cast(clock.h AS BIGINT) AS written_hour,
        CASE
            WHEN NOT has_clock THEN 0
            WHEN clock.half = '' AND (written_hour < 24 OR concat(clock.h, clock.m, clock.s) IN ('2400', '240000')) THEN written_hour
            WHEN clock.half != '' AND written_hour <= 12 THEN written_hour % 12 + if(clock.half = 'pm', 12, 0)
        END * 3600000000
            + coalesce(try_cast(clock.m AS BIGINT), 0) * 60000000
            + coalesce(try_cast(clock.s AS BIGINT), 0) * 1000000
            + rpad(left(clock.fraction, 6), 6, '0')::BIGINT AS clock_us,
        CASE
            WHEN $ignore_offsets THEN NULL
            WHEN clock.sign != ''
                THEN if(clock.sign = '-', -1, 1) * (clock.oh::BIGINT * 60 + coalesce(try_cast(clock.om AS BIGINT), 0))
            WHEN clock.utc != '' THEN 0
        END * 60000000 AS offset_us
    FROM split
),

walls AS (
    SELECT
        *,
        -- A spreadsheet's day number has no zone. Larger numbers count from 1970, in the unit that fits.
        CASE WHEN number BETWEEN 20000 AND 80000 THEN round((number - 25569) * 86400)::BIGINT * 1000000 END AS serial_us,
        CASE
            WHEN has_clock OR number < 1e8 THEN NULL
            WHEN number < 1e10 THEN number * 1000000
            WHEN number < 1e13 THEN number * 1000
            WHEN number < 1e16 THEN number
            WHEN number < 1e19 THEN number / 1000
        END::BIGINT AS since_1970_us,
        -- With its offset ignored, such a number is the digits of a local time.
        coalesce(serial_us, CASE WHEN $ignore_offsets THEN since_1970_us END) AS counted_us,
        coalesce(counted_us, epoch_us(coalesce(plain_day, dmy_day)) + clock_us) + $later_us AS dmy_us,
        coalesce(counted_us, epoch_us(coalesce(plain_day, mdy_day)) + clock_us) + $later_us AS mdy_us,
        coalesce(counted_us, epoch_us(coalesce(ymd_day, plain_day)) + clock_us) + $later_us AS ymd_us,
        CASE WHEN NOT $ignore_offsets THEN since_1970_us END AS stated_us
    FROM parts
)

SELECT
    coalesce(stated_us, dmy_us - offset_us, dmy_us) AS dmy,
    coalesce(stated_us, mdy_us - offset_us, mdy_us) AS mdy,
    coalesce(stated_us, ymd_us - offset_us, ymd_us) AS ymd,
    -- Then the three are what the clocks showed, and the caller applies the zone.
    stated_us IS NULL AND offset_us IS NULL AS is_wall,
    is_dotted,
    is_yearless,
    NOT has_clock AND (
        epoch_us(coalesce(plain_day, dmy_day, mdy_day)) IS NOT NULL AND serial_us IS NULL
        OR coalesce(serial_us IS NOT NULL AND number = floor(number), false)
    ) AS is_date_only
FROM walls
