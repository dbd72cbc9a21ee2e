"""Find the column that names different things counted, such as admissions and deaths."""

from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.files.table import Table, combine
from nowcast_pipeline.ingest.read.codes import standard_code
from nowcast_pipeline.ingest.read.where import MOST_MEASURES

OTHER_MEANINGS = v.COUNT | v.DATE | v.PLACE | v.TRAIT
OTHER_MEANINGS |= {"population", "agegroup", "severity", "stage", "status"}


def measure_columns(
    table: Table, columns: list[int], strata: list[int], is_line_list: bool
) -> list[int]:
    """Those with several values, whose header or values are words for measures or diseases.

    A vague header, such as outcome, counts only if its column tells a table's rows apart. In a
    line list, an outcome such as death describes a case and is not another thing counted.
    """
    names = v.DISEASE | (frozenset() if is_line_list else v.MEASURE)
    found: list[int] = []
    for column in sorted(columns, key=lambda column: column not in strata):
        header, headers = table.headers[column], v.DISEASE_HEADER | v.MEASURE_HEADER
        if column in strata and not is_line_list:
            headers |= v.OUTCOME
        words = v.words(header)
        is_named = v.squash(header) in headers or (words & headers and not words & OTHER_MEANINGS)
        if not is_named:
            sample = set(table.sample(column))
            if words & v.PLACE or len(sample) > MOST_MEASURES:
                continue
            if not any(v.words(text) & names for text in sample):
                continue
        values = {
            standard_code(text).casefold(): text for text in table.cells(column).values if text
        }
        kinds = [v.words(text) & names for text in values.values()]
        says_so = len(set(filter(None, kinds))) > 1 and sum(map(bool, kinds)) > len(kinds) / 2
        is_numbers = len(values) > MOST_MEASURES and not any(map(str.isalpha, "".join(values)))
        if len(values) > 1 and not is_numbers and (is_named or says_so):
            # A measure's name only repeats its code.
            indices = [table.cells(c).index for c in (*found, column)]
            if not found or combine(indices).max() > combine(indices[:-1]).max():
                found.append(column)
    return found
