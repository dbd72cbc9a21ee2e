"""Which files make up a feed, and the report date of each."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from pathlib import Path

from nowcast_core.data.calendar import WEEK, to_date
from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.dates import (
    month_start,
    needs_order,
    parse_day,
    possible_orders,
    week_start,
)
from nowcast_pipeline.ingest.files.formats import open_table
from nowcast_pipeline.ingest.files.unpack import is_stray
from nowcast_pipeline.ingest.infer.timing import date_columns, has_dates, has_report_dates
from nowcast_pipeline.ingest.options import DateOrder, InputOptions
from nowcast_pipeline.ingest.read.timing import MONTHS, date_cells

NAME_DATES = tuple(
    re.compile(rf"(?i)(?<!\d)(?=({pattern}))")
    for pattern in (
        r"\d{4}[-_./ ]\d\d?[-_./ ]\d\d?(?!\d)",
        r"(?:19|20)\d{6}(?=\d{4}(?!\d)|\d{6}(?!\d)|\D|$)",
        r"\d\d?[-_. ]\d\d?[-_. ]\d{4}(?!\d)",
        r"\d\d?(?:st|nd|rd|th)?[-_. ]?[a-z]{3,9}[-_. ]?\d{4}(?!\d)",
        r"(?<![a-z])[a-z]{3,9}[-_. ]?\d\d?[-_., ]+\d{4}(?!\d)",
        r"\d\d?[-_.]\d\d?[-_.]\d\d(?!\d)",
        r"\d\d?[-_. ]?[a-z]{3,9}[-_. ]?\d\d(?!\d)",
        r"(?<![a-z])[a-z]{3,9}[-_. ]?\d\d?[-_., ]+\d\d(?!\d)",
        r"\d{6}(?!\d)",
    )
)
NAME_WEEK = re.compile(r"(?i)(?<!\d)(\d{4})[-_]?W(\d\d)(?!\d)")
NAME_MONTH = re.compile(r"(?<!\d)20\d\d[-_]?\d\d(?![-_]?\d)")
LONGEST_WAIT = 120  # days from a file's newest date to its report
# Notes and metadata come in these formats too, so a date in the name is not enough.
DOUBTFUL_SUFFIXES = (".txt", ".json", ".dat")
EXAMPLE = "such as cases-2020-11-09.csv"


@dataclass(frozen=True)
class SourceFile:
    path: Path  # where the bytes are
    name: str  # what the user calls it
    report_date: date | None  # from the name


@dataclass(frozen=True)
class Listing:
    files: tuple[SourceFile, ...]  # an undated table first, then by report date
    skipped: tuple[str, ...]
    misnamed: tuple[str, ...] = ()  # why each of the other snapshots was left out


def find_files(path: Path, skip_misnamed: bool = False) -> Listing:
    """The data files at a path. Only those whose names leave a doubt are opened."""
    try:
        if path.is_file():
            return Listing(tuple(_date_files({path.name: path})), ())
        if not path.is_dir():
            raise NowcastError(f"{path}: no such file or folder")
        entries = _entries(path)
    except OSError as error:
        raise NowcastError(f"{path} cannot be opened: {error.strerror}") from error
    candidates = {name: at for name, at in entries.items() if at.is_file() and not is_stray(name)}
    ambiguous = _ambiguous(candidates)
    found = _date_files({name: at for name, at in candidates.items() if name not in ambiguous})
    dated = _without_notes([file for file in found if file.report_date])
    tables, misnamed = _tables(path, [file for file in found if not file.report_date], dated)
    misnamed |= _misdated(dated)
    misnamed |= {SourceFile(candidates[name], name, None): why for name, why in ambiguous.items()}
    files = [file for file in tables + dated if file not in misnamed]
    problems = tuple(dict.fromkeys(misnamed.values()))
    if problems and not (skip_misnamed and files):
        raise NowcastError(problems[0])
    if not files:
        held = f"only {', '.join(list(entries)[:5])}" if entries else "the folder is empty"
        raise NowcastError(f"{path} holds no snapshots: {held}")
    used = {file.name for file in (*files, *misnamed)}
    strays = [name for name in entries if name not in used]
    skipped = tuple(f"Skipped {name}: not a snapshot." for name in strays)
    return Listing(tuple(files), skipped, problems)


def files_held(folder: Path) -> dict[date, Path]:
    """A folder's data files by the dates in their names, if there is such a folder."""
    paths = {at.name: at for at in folder.glob("*") if at.is_file() and not is_stray(at.name)}
    return {f.report_date: f.path for f in _date_files(paths) if f.report_date}


def _entries(folder: Path) -> dict[str, Path]:
    """What is in the folder or, if that is no data, in a folder for each date under it."""
    entries = {entry.name: entry for entry in sorted(folder.iterdir())}
    if any(entry.is_file() and not is_stray(name) for name, entry in entries.items()):
        return entries
    depths = ("*/*", "*/*/*", "*/*/*/*")
    below = {at.relative_to(folder).as_posix(): at for d in depths for at in sorted(folder.glob(d))}
    dated = {name: at for name, at in below.items() if at.is_file() and _date_texts(name)}
    return dated or entries


@lru_cache(maxsize=2**14)  # the sensor lists the folder on every tick
def _date_texts(name: str) -> list[str]:
    for pattern in NAME_DATES:
        texts = [
            text
            for text in (
                re.sub(r"^(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", t) for t in pattern.findall(name)
            )
            if any(parse_day(text, order) is not None for order in possible_orders([text]))
        ]
        if texts:
            return texts
    return []


def _ambiguous(paths: dict[str, Path]) -> dict[str, str]:
    """The names whose date is left in doubt, each with why. One odd number may be no date."""
    unordered, orders = _orders(paths)
    return {
        name: f'{name}: "{text}" could have the day or the month first; put the year first in '
        f"the names, {EXAMPLE}"
        for name, text in unordered
        if len({parse_day(text, order) for order in orders}) > 1
        if text in name or len(unordered) > 1
    }


def _orders(paths: dict[str, Path]) -> tuple[list[tuple[str, str]], list[DateOrder]]:
    """Each name with each date that needs an order, and the orders that the files allow."""
    unordered = [(name, text) for name in paths for text in _date_texts(name) if needs_order(text)]
    orders = possible_orders([text for _, text in unordered])
    others = {name for name in paths if _date_texts(name)} - {name for name, _ in unordered}
    if len(others) > len(unordered):  # strays among names that start with the year
        return unordered, orders
    for name, text in unordered:
        days = {order: parse_day(text, order) or 0 for order in orders}
        if len(set(days.values())) > 1:
            newest = _newest_day(paths[name])
            fitting = [o for o in orders if -WEEK <= days[o] - newest <= LONGEST_WAIT]
            return unordered, fitting or orders
    return unordered, orders[:1]


def _newest_day(path: Path) -> int:
    with suppress(NowcastError):
        table = open_table(path, InputOptions())
        texts = [t for c in date_columns(table) for t in date_cells(table, c).values]
        if len(orders := possible_orders(texts)) == 1 or not any(map(needs_order, texts)):
            return max((parse_day(text, orders[0]) or 0 for text in texts), default=0)
    return 0


def _date_files(paths: dict[str, Path]) -> list[SourceFile]:
    order, *others = _orders(paths)[1]
    return [
        SourceFile(at, name, _name_date(name, _date_texts(name), None if others else order))
        for name, at in paths.items()
    ]


def _name_date(name: str, texts: list[str], order: DateOrder | None) -> date | None:
    """The latest date in the name: an earlier one is the start of the period covered."""
    days = [day for text in texts if (day := parse_day(text, order)) is not None]
    if not days and (week := NAME_WEEK.search(name)):
        start = week_start(int(week[1]), int(week[2]), "iso")
        days = [] if start is None else [start + WEEK - 1]
    elif not texts and (month := NAME_MONTH.search(name)) and (start := month_start(month[0])):
        days = [int(MONTHS.last_days(MONTHS.index(start)))]
        days = [day for day in days if to_date(day) <= date.today()]
    return to_date(max(days)) if days else None


def _kind(file: SourceFile) -> str:
    """Whether a file is a "table" with report dates, a "snapshot", "other" or "unreadable"."""
    try:
        table = open_table(file.path, InputOptions())
    except NowcastError:
        return "unreadable"
    is_result = {"model", "quantile"} <= {v.squash(header) for header in table.headers}
    if is_result or not has_dates(table):
        return "other"
    return "table" if has_report_dates(table, file.report_date) else "snapshot"


def _without_notes(dated: list[SourceFile]) -> list[SourceFile]:
    suffixes = [Path(file.name).suffix.lower() for file in dated]
    mixed = len(set(suffixes)) > 1
    plain = {f.report_date for f in dated if not f.name.lower().endswith(DOUBTFUL_SUFFIXES)}
    usual = max(sorted(set(suffixes)), key=suffixes.count, default="")
    kept = [
        file
        for file, suffix in zip(dated, suffixes, strict=True)
        if not (mixed and suffix in DOUBTFUL_SUFFIXES)
        or (suffix == usual and file.report_date not in plain)
        or _kind(file) in ("table", "snapshot")
    ]
    return sorted(kept, key=lambda file: (file.report_date, file.name))


def _tables(
    folder: Path, undated: list[SourceFile], dated: list[SourceFile]
) -> tuple[list[SourceFile], dict[SourceFile, str]]:
    """The undated file that holds its own report dates, if any, and those that need a date."""
    if len(undated) == 1 and not dated and not undated[0].name.lower().endswith(".txt"):
        return undated, {}  # reading it will say what is wrong with it, if anything is
    kinds = {file: _kind(file) for file in undated}
    misnamed = {
        file: f"{file.name} looks like a snapshot but has no date in its name; give it its "
        f"report date, {EXAMPLE}, or move it out of {folder}"
        for file, kind in kinds.items()
        if kind == "snapshot"
    }
    tables = [file for file, kind in kinds.items() if kind == "table"]
    if len(tables) > 1:
        misnamed |= dict.fromkeys(
            tables,
            f"{folder} holds several tables with their own report dates ({tables[0].name}, "
            f"{tables[1].name}); give the path of one",
        )
    return tables, misnamed


def _misdated(dated: list[SourceFile]) -> dict[SourceFile, str]:
    tomorrow = date.today() + timedelta(days=1)  # it is already so in some time zone
    seen: dict[date | None, SourceFile] = {}
    found = {}
    for file in dated:
        if file.report_date and file.report_date > tomorrow:
            found[file] = f"{file.name} is dated in the future; correct its name"
        elif (other := seen.setdefault(file.report_date, file)) != file:
            found[other] = found[file] = (
                f"{other.name} and {file.name} are both the snapshot of {file.report_date}; "
                "keep one"
            )
    return found
