-- Each count of a snapshot beside the last one published for its area and reference date.
CREATE OR REPLACE TABLE compared AS
SELECT
    area_code,
    reference_date,
    $report_date::DATE AS report_date,
    snapshot.count,
    snapshot.count - coalesce(known.count, 0) AS added,
    known.count IS NULL AS is_first,
    $restates AND area_code NOT IN (SELECT area_code FROM known_areas) AS area_is_new
FROM snapshot
LEFT JOIN known USING (area_code, reference_date)
