-- An alert opens on an active date and stays open until a clear one, so it does not flap.
WITH opened AS (
    SELECT
        *,
        coalesce(
            last_value(CASE WHEN active THEN true WHEN clear THEN false END IGNORE NULLS)
            OVER (PARTITION BY model, area_code, rule ORDER BY as_of),
            false
        ) AS is_open
    FROM {rows}
),
judged AS (
    SELECT
        * EXCLUDE (is_open),
        CASE
            WHEN is_open AND lag(is_open, 1, false) OVER dates THEN 'continuing'
            WHEN is_open THEN 'new'
            WHEN lag(is_open, 1, false) OVER dates THEN 'cleared'
        END AS status
    FROM opened
    WINDOW dates AS (PARTITION BY model, area_code, rule ORDER BY as_of)
)
SELECT
    *,
    CASE WHEN status IS NOT NULL THEN
        max(as_of) FILTER (status = 'new') OVER (PARTITION BY model, area_code, rule ORDER BY as_of)
    END AS since
FROM judged
