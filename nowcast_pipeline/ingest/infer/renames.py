"""Fit a feed's description to a file whose headers have changed, or say what has changed."""

from collections.abc import Callable
from dataclasses import replace

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.dates import looks_like_date
from nowcast_pipeline.ingest.files.table import Table, quote
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.options import COLUMN_SETTINGS, DEPENDENTS, InputOptions, Unfit
from nowcast_pipeline.ingest.read.layout import wide_columns
from nowcast_pipeline.ingest.read.numbers import looks_like_number

NEEDED = ("reference_column", "count_column", "area_columns", "denominator_column")
REPORTS = ("report_column", "delay_column")


def refit(
    table: Table,
    options: InputOptions,
    describe: Callable[[Table, InputOptions], InputOptions],
    found: Findings,
) -> InputOptions:
    """Only a header that is new can take the place of one that has gone."""
    known = set(map(v.squash, options.columns or ()))
    if areas := options.area_headers:
        fresh = [
            header
            for column, header in enumerate(table.headers)
            if v.squash(header) not in known and table.mostly(column, looks_like_number)
        ]
        options = options.given(
            area_headers=areas if "*" in areas[0] else tuple(filter(v.is_label, fresh))
        )
    wide = wide_columns(table, options)
    new = [c for c, h in enumerate(table.headers) if v.squash(h) not in known and c not in wide]
    lost = {
        s: gone
        for s in COLUMN_SETTINGS
        if (gone := [n for n in _names(options, s) if not table.has(n)])
    }
    if not new and not lost:
        return options
    cleared = {*lost, "columns"} | set(
        DEPENDENTS["count_column"][:3] if "count_column" in lost else ()
    )
    has_new_dates = any(
        v.words(table.headers[c]) & v.REPORT and table.mostly(c, looks_like_date) for c in new
    )
    if options.shape in ("snapshot", "long") and (has_new_dates or lost.keys() & REPORTS):
        cleared |= {"shape", "delay_unit"}
    names = [n for s in COLUMN_SETTINGS for n in _names(options, s)]
    names += [condition.partition("=")[0] for condition in options.where or ()]
    used = {table.find(name, "") for name in names if table.has(name)}
    used |= {c for c, header in enumerate(table.headers) if v.words(header) & v.YEAR}
    shown = sorted({*used, *wide, *_like(table, new, lost.get("count_column"))})
    part = replace(
        table,
        headers=tuple(table.headers[column] for column in shown),
        columns=tuple(table.columns[column] for column in shown),
        _parsed={},
    )
    changes = [f"no column {quote(name)} (input.{s})" for s in lost for name in lost[s]]
    changes += [f"the new {table.quoted(new[:10])}"] * bool(new)
    unfit = (
        f"no longer fits its feed's description: it has {', and '.join(changes)}. If a column was "
        'renamed, give both names in nowcast.toml, as "old|new"'
    )
    try:
        fitted = describe(part, options.given(**dict.fromkeys(cleared)))
    except NowcastError as error:
        if lost:
            raise Unfit(unfit) from error
        raise
    for setting, gone in lost.items():
        before = _names(options, setting)
        added = [n for n in _names(fitted, setting) if table.find(n, setting) in new]
        is_same = len(added) == len(gone) and not any(map(_differ, gone, added))
        if is_same:
            renamed = dict(zip(gone, added, strict=True))
            found.notes += [f"Read {quote(b)} as {quote(a)}, renamed." for a, b in renamed.items()]
            if setting == "area_columns":  # in the same order, which makes the codes
                fitted = fitted.given(area_columns=tuple(renamed.get(n, n) for n in before))
        elif setting in NEEDED or (setting in REPORTS and options.shape == "line-list"):
            raise Unfit(unfit)
    return fitted


def _names(options: InputOptions, setting: str) -> tuple[str, ...]:
    value = None if setting == "area_headers" else getattr(options, setting)
    return () if value in (None, "none") else (value,) if isinstance(value, str) else value


def _like(table: Table, new: list[int], counts: list[str] | None) -> list[int]:
    """Without other counts, if a new column names the very thing that the lost one counted."""
    kinds = {c: v.counted(table.headers[c]) for c in new if table.mostly(c, looks_like_number)}
    if not counts or (kind := v.counted(counts[0])) is None or kind not in kinds.values():
        return new
    return [
        c
        for c in new
        if kinds.get(c, kind) == kind or not (kinds[c] or v.words(table.headers[c]) & v.COUNT)
    ]


def _differ(old: str, new: str) -> bool:
    """Whether two headers name different things: cases and deaths, or onset and specimen."""
    kinds = [(v.counted(h), v.words(h) & v.EVENT, v.words(h) & v.DISEASE) for h in (old, new)]
    if bool(v.words(old) & (v.RATE | v.DENOMINATOR)) < bool(
        v.words(new) & (v.RATE | v.DENOMINATOR)
    ):
        return True
    return any(first and second and first != second for first, second in zip(*kinds, strict=True))
