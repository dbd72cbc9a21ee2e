-- One report date's rows of the lag triangle: every count up to max_delay, then only news.
WITH covered AS (
    -- A snapshot speaks for the areas in it. A table of changes speaks for all of them.
    SELECT area_code, bool_or(area_is_new) AS area_is_new FROM compared GROUP BY area_code
    UNION
    SELECT area_code, false FROM known_areas WHERE NOT $restates
),
silent AS (
    FROM (FROM covered, unnest($recent_dates::DATE[]) AS dates(reference_date))
    ANTI JOIN compared USING (area_code, reference_date)
),
reported AS (
    SELECT area_code, reference_date, count, added, true AS mentioned, area_is_new
    FROM compared
    WHERE report_date - reference_date <= $max_delay OR is_first OR added != 0
    UNION ALL
    SELECT area_code, reference_date, coalesce(known.count, 0), 0, false, area_is_new
    FROM silent
    LEFT JOIN known USING (area_code, reference_date)
)
SELECT *, $report_date::DATE AS report_date, $report_date::DATE - reference_date AS lag
FROM reported
