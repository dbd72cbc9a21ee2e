-- Mean scores by lag, by periods before the headline date and, on that date, by the as-of date's
-- weekday and month and by the area's size. Every ratio is over the tasks that both sides answered.
-- The count as reported answers up to the headline date. A flat line answers after it: it repeats
-- the nowcast's median for that date, or on daily data for the same weekday of its week.
WITH sizes AS (
    SELECT area_code, ntile(5) OVER (ORDER BY avg(truth), area_code) AS fifth
    FROM backtest_scores
    WHERE target IN ('count', 'rate')
    GROUP BY area_code
),
headlines AS (
    SELECT as_of, max(headline_date) AS headline_date, max(step) AS step FROM results GROUP BY as_of
),
medians AS (
    SELECT as_of, model, area_code, reference_date, target, median, reported
    FROM nowcasts
    WHERE target NOT IN ('intensity', 'drift')
),
estimates AS (
    SELECT
        *,
        round((headline_date - reference_date) / step)::INTEGER AS periods_before,
        headline_date
            - CASE WHEN step = 1 AND target NOT LIKE '%7' THEN periods_before % 7 + 7 ELSE 0 END % 7
            AS flat_date
    FROM backtest_scores
    LEFT JOIN medians USING (as_of, model, area_code, reference_date, target)
    LEFT JOIN headlines USING (as_of)
    LEFT JOIN sizes USING (area_code)
),
paired AS MATERIALIZED (
    SELECT
        *,
        CASE WHEN model = 'moving-average' THEN absolute_error ELSE abs(median - truth) END AS ours,
        CASE WHEN periods_before >= 0 THEN abs(reported - truth) END AS as_reported,
        CASE WHEN periods_before < 0 THEN abs(flat - truth) END AS as_flat
    FROM estimates
    LEFT JOIN (
        SELECT as_of, model, area_code, reference_date AS flat_date, target, median AS flat
        FROM medians
    ) USING (as_of, model, area_code, flat_date, target)
),
grouped AS (
    SELECT *, 'lag' AS grouped_by, lag AS position, lag::VARCHAR AS label FROM paired
    UNION ALL
    SELECT *, 'period', periods_before, periods_before::VARCHAR FROM paired
    UNION ALL
    SELECT *, 'latest', 0, 'latest' FROM paired WHERE headline
    UNION ALL
    SELECT *, 'weekday', isodow(as_of), dayname(as_of) FROM paired WHERE headline
    UNION ALL
    SELECT *, 'month', 12 * year(as_of) + month(as_of), strftime(as_of, '%Y-%m')
    FROM paired WHERE headline
    UNION ALL
    SELECT *, 'size', fifth, 'fifth ' || fifth FROM paired WHERE headline
)
SELECT
    grouped_by,
    position,
    label,
    target,
    model,
    count(DISTINCT as_of) AS dates,
    count(*) AS tasks,
    avg(absolute_error) AS absolute_error,
    avg(bias) AS bias,
    avg(wis) AS wis,
    avg(dispersion) AS dispersion,
    avg(overprediction) AS overprediction,
    avg(underprediction) AS underprediction,
    avg(crps) AS crps,
    avg(coverage_50) AS coverage_50,
    avg(coverage_95) AS coverage_95,
    sum(absolute_error) FILTER (baseline_error IS NOT NULL)
        / nullif(sum(baseline_error), 0) AS relative_error,
    sum(wis) FILTER (baseline_error IS NOT NULL) / nullif(sum(baseline_error), 0) AS relative_wis,
    avg(ours) AS median_error,
    avg(as_reported) AS reported_error,
    avg(baseline_error) AS baseline_error,
    count(as_reported) AS reported_tasks,
    avg(ours) FILTER (as_reported IS NOT NULL) AS median_error_if_reported,
    median_error_if_reported / nullif(reported_error, 0) AS relative_to_reported,
    count(as_flat) AS flat_tasks,
    avg(as_flat) AS flat_error,
    avg(ours) FILTER (as_flat IS NOT NULL) AS median_error_if_flat,
    median_error_if_flat / nullif(flat_error, 0) AS relative_to_flat
FROM grouped
GROUP BY grouped_by, position, label, target, model
ORDER BY grouped_by, target, position, model = 'moving-average', model
