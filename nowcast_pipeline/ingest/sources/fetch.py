"""Add snapshots to a folder. A file appears whole and checked, or not at all."""

import gzip
import io
import json
import os
import re
import uuid
import zlib
from collections.abc import Callable
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest import limits
from nowcast_pipeline.ingest.files.formats import OLD_EXCEL, PARQUET, naming, open_table
from nowcast_pipeline.ingest.files.unpack import DATA_SUFFIXES, ZIP
from nowcast_pipeline.ingest.infer.timing import has_dates
from nowcast_pipeline.ingest.listing import files_held
from nowcast_pipeline.ingest.options import Ambiguous, InputOptions
from nowcast_pipeline.ingest.sources import ukhsa
from nowcast_pipeline.ingest.sources.options import ENGLAND, UKHSA, FetchOptions
from nowcast_pipeline.ingest.sources.pages import Page, get_whole
from nowcast_pipeline.ingest.sources.web import NotThere, Reply, Web, shown

ARCHIVE = "https://raw.githubusercontent.com/theosanderson/covid_uk_data_timestamped/HEAD"
ARCHIVE_DATES = date(2020, 9, 10), date(2021, 2, 28)
PLACEHOLDER = re.compile(r"\{date(?::([^{}]+))?\}")
GZIP = b"\x1f\x8b"
SUFFIXES = {PARQUET: ".parquet", OLD_EXCEL: ".xls", ZIP: ".zip", GZIP: ".csv.gz"}
Progress = Callable[[int, int], None]


def fetch(
    options: FetchOptions,
    folder: Path,
    today: date,
    first: date | None = None,
    last: date | None = None,
    progress: Progress | None = None,
    newest_kept: Path | None = None,
) -> list[Path]:
    """The files newly written. A date that the folder already has is not asked for again.

    A source with no history gives a report only when it differs from the last: the folder's or,
    if that is empty, `newest_kept`.
    """
    if options.source is None:
        raise NowcastError(
            f'nothing to fetch: give "{ENGLAND}", "{UKHSA}" or a URL as fetch.source'
        )
    days = _days(options.source, today, first, last)
    progress = progress or (lambda done, total: None)
    try:
        held = files_held(folder)
        wanted = [day for day in days if day not in held]
        if not wanted:
            return []
        with closing(Web(options)) as web:
            if options.source == ENGLAND or PLACEHOLDER.search(options.source):
                return _fetch_each(web, options, wanted, len(wanted) == len(days), folder, progress)
            reply, source, suffix = _latest_state(web, options, progress)
        previous = held[max(held)] if held else newest_kept
        if previous and not options.keep_unchanged and _is_same(reply.body, previous):
            return []
        return [_keep(reply, source, folder / f"{today}{suffix}")]
    except OSError as error:
        raise NowcastError(f"cannot write to {folder}: {error.strerror}") from error


def _days(source: str, today: date, first: date | None, last: date | None) -> list[date]:
    if first and last and first > last:
        raise NowcastError(f"the first date, {first}, is after the last, {last}")
    if source == ENGLAND:
        first = max(first or date.min, ARCHIVE_DATES[0])
        last = min(last or ARCHIVE_DATES[1], today)
        if first > last:
            raise NowcastError("{} runs from {} to {}".format(ENGLAND, *ARCHIVE_DATES))
    elif not PLACEHOLDER.search(source) and {first, last} - {None, today}:
        raise NowcastError(
            f"{source if source == UKHSA else shown(source)} keeps no history, so only today's "
            "snapshot can be fetched; leave out the dates"
        )
    last = min(last or today, today)
    if first and first > last:
        raise NowcastError(f"{first} is in the future")
    return [last - timedelta(back) for back in range((last - (first or last)).days, -1, -1)]


def _latest_state(web: Web, options: FetchOptions, progress: Progress) -> tuple[Reply, str, str]:
    """The reply, what to call it in a message, and its file's suffix."""
    if options.source == UKHSA:
        table = Reply(ukhsa.download(web, options, progress), framed=True)
        return table, "UKHSA's reply", ".csv.gz"
    url = str(options.source)
    reply = get_whole(web, url, options.trust_round_counts)
    return reply, shown(url), _suffix(url, reply.body)


def _is_same(body: bytes, path: Path) -> bool:
    """Whether two downloads are equal but for row order, gzip's timestamp or a JSON envelope."""

    def rows(data: bytes) -> list[bytes]:
        if data.startswith(GZIP):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.FILE_BYTES)
        page = Page.of(data)
        records = [json.dumps(row, sort_keys=True).encode() for row in page.rows if page.document]
        return sorted(records or data.splitlines())

    try:
        return rows(body) == rows(path.read_bytes())
    except (OSError, EOFError, zlib.error):
        return False


def _fetch_each(
    web: Web,
    options: FetchOptions,
    days: list[date],
    must_find_one: bool,
    folder: Path,
    progress: Progress,
) -> list[Path]:
    """Archives have gaps, so a date that the server lacks is passed over."""
    template = str(options.source)
    if template == ENGLAND:
        template = (options.mirror or ARCHIVE).rstrip("/") + "/utla_cases/{date}.csv"
    written, absent = [], None
    for done, day in enumerate(days):
        progress(done, len(days))
        url = _address(template, day)
        try:
            reply = get_whole(web, url, options.trust_round_counts)
        except NotThere as error:
            absent = error
            continue
        suffix = ".csv.gz" if options.source == ENGLAND else _suffix(url, reply.body)
        written.append(_keep(reply, shown(url), folder / f"{day}{suffix}"))
    if absent and must_find_one and not written:
        raise absent
    progress(len(days), len(days))
    return written


def _address(template: str, day: date) -> str:
    return PLACEHOLDER.sub(lambda found: format(day, found[1] or "%Y-%m-%d"), template)


def _suffix(url: str, body: bytes) -> str:
    """The address's own if it names a format, or else what the content shows."""
    suffixes = PurePosixPath(urlsplit(url).path.lower()).suffixes[-2:]
    if suffixes and suffixes[-1] in DATA_SUFFIXES:
        return "".join(suffix for suffix in suffixes if suffix in DATA_SUFFIXES)
    if body.startswith(ZIP) and b"xl/workbook" in body:
        return ".xlsx"
    plain = ".json" if body[:100].lstrip().startswith((b"{", b"[")) else ".csv"
    return next((suffix for magic, suffix in SUFFIXES.items() if body.startswith(magic)), plain)


def _keep(reply: Reply, source: str, path: Path) -> Path:
    body = reply.body
    if path.suffix == ".gz" and not body.startswith(GZIP):
        body = gzip.compress(body, compresslevel=6, mtime=0)
    path.parent.mkdir(parents=True, exist_ok=True)
    part = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with part.open("wb") as stream:
            stream.write(body)
            stream.flush()
            os.fsync(stream.fileno())
        with naming(source):
            _check(part, reply.framed)
        return part.replace(path)
    finally:
        part.unlink(missing_ok=True)


def _check(path: Path, framed: bool) -> None:
    """Check only for a whole table with dates: a refused download cannot be fetched again later."""
    try:
        table = open_table(path, InputOptions())
    except Ambiguous:  # it has several tables, and input.sheet will choose
        return
    if table.unterminated and not framed:
        raise NowcastError("ends in mid-line and its length was not given; it may be truncated")
    if not len(table) or not has_dates(table):
        raise NowcastError(f"is not a table with dates, and may be an error; {table.listing()}")
