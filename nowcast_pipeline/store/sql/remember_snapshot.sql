-- Bring the last published counts up to date with the snapshot just compared.
UPDATE known SET count = compared.count
FROM compared
WHERE known.area_code = compared.area_code
    AND known.reference_date = compared.reference_date
    AND compared.added != 0;

INSERT INTO known SELECT area_code, reference_date, count FROM compared WHERE is_first;

INSERT INTO known_areas
SELECT area_code FROM compared WHERE is_first EXCEPT SELECT area_code FROM known_areas;
