-- Cases added over all areas, which is all that choosing max_delay needs. A new area's history
-- says nothing of delays. Dates are days since 1970.
SELECT
    reference_date - DATE '1970-01-01' AS reference,
    report_date - DATE '1970-01-01' AS report,
    sum(CASE WHEN area_is_new THEN 0 ELSE added END)::DOUBLE AS added
FROM {rows}
WHERE added != 0
GROUP BY ALL
