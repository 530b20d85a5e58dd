-- Every other spelling of a time. A date such as 3/4/2012 is read both ways, and the caller chooses.
WITH tidied AS (
    SELECT
        written,
        lower(written)
            .regexp_replace('[\s\x{a0}\x{202f}]+', ' ', 'g')
            .trim()
            .regexp_replace('\[.*\]$|\([a-z ]+\)$', '')
            .replace('−', '-')
            .regexp_replace('^((?:19|20)\d\d)(\d\d)(\d\d)[t _]?(\d\d):?(\d\d):?(\d\d)($|\D)', '\1-\2-\3 \4:\5:\6\7')
            .regexp_replace(' (\d\d?)\.(\d\d)\.(\d\d)$', ' \1:\2:\3')
            .regexp_replace(' (\d\d?)[.h](\d\d)$', ' \1:\2')
            .regexp_replace('([ap])\. ?m\.', '\1m')
            .regexp_replace('\b' || $winter_name || '\b', $winter_offset)
            .regexp_replace('\b' || $summer_name || '\b', $summer_offset) AS spelled,
        CASE WHEN regexp_full_match(written, '\s*\d+([.,]\d+)?\s*') THEN try_cast(replace(written, ',', '.') AS DECIMAL(38, 12)) END
            AS number
    FROM cells
),

split AS (
    SELECT
        written,
        number,
        regexp_extract(spelled, clock_pattern(), ['h', 'm', 's', 'fraction', 'half', 'utc', 'sign', 'oh', 'om']) AS clock,
        regexp_matches(spelled, '^\d\d?\. ?\d\d?\.') AS is_dotted,
        regexp_replace(spelled, clock_pattern(), ' ')
            .regexp_replace('\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|\b(at|of)\b|[-/.,_年月日]', ' ', 'g')
            .regexp_replace('(\d)(st|nd|rd|th|t)\b', '\1', 'g')
            .regexp_replace('(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*', ' \1 ')
            .regexp_replace(' +', ' ', 'g')
            .trim() AS day_text
    FROM tidied
),

parts AS (
    SELECT
        written,
        number,
        is_dotted,
        clock.h != '' AS has_clock,
        CASE
            WHEN regexp_matches(day_text, '^\d{4}') THEN try_strptime(day_text, ['%Y %m %d', '%Y %b %d', '%Y%m%d'])
            ELSE try_strptime(day_text, ['%d %b %y', '%d %b %Y', '%b %d %y', '%b %d %Y'])
        END AS plain_day,
        try_strptime(day_text, ['%d %m %y', '%d %m %Y']) AS dmy_day,
        try_strptime(day_text, ['%m %d %y', '%m %d %Y']) AS mdy_day,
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
        coalesce(serial_us, epoch_us(coalesce(plain_day, dmy_day)) + clock_us) AS dmy_us,
        coalesce(serial_us, epoch_us(coalesce(plain_day, mdy_day)) + clock_us) AS mdy_us
    FROM parts
)

SELECT
    written,
    coalesce(since_1970_us, dmy_us - offset_us, epoch_us(timezone($zone, make_timestamp(dmy_us)))) AS dmy,
    coalesce(since_1970_us, mdy_us - offset_us, epoch_us(timezone($zone, make_timestamp(mdy_us)))) AS mdy,
    is_dotted,
    NOT has_clock AND epoch_us(coalesce(plain_day, dmy_day, mdy_day)) IS NOT NULL AS is_date_only
FROM walls
