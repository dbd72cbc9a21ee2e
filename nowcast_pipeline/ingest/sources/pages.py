"""Follow a paged reply to its end, or refuse it. One page must never pass for the whole table."""

import csv
import io
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest import limits
from nowcast_pipeline.ingest.files.formats import JSON_DEPTH
from nowcast_pipeline.ingest.files.unpack import DATA_SUFFIXES
from nowcast_pipeline.ingest.sources.web import Reply, Web, shown

MOST_PAGES = 10_000
# Keys of the envelope around the rows, in lower case and without punctuation.
NEXT = re.compile(r"(odata)?next(page)?(link|url|uri|href|token|cursor|offset)?|continuationtoken")
HAS_MORE = re.compile(r"has(more|next)(page|results)?|exceededtransferlimit|.*truncated")
PAGE_COUNT = re.compile(r"(total|num|n|last)pages?|pages|pagecount")
ROW_COUNT = re.compile(r"odatacount|numbermatched|total(count|rows|records|results|items|elements)")
# Beside one of these, "count" or "total" is a number of rows; alone, it may be one of cases.
PAGING = re.compile(r"next|previous|prev|page|perpage|pagesize|limit|offset")
LIMIT = re.compile(r"(?i)\$?(limit|top)|rows|(page_?)?size|per_?page|resultRecordCount|max_?rows")
# Where servers stop by default, often with no sign of it.
ROUND_LIMITS = {lead * 10**power for lead in (1, 2, 5) for power in range(2, 8)} | {25_000, 32_000}
SOCRATA = re.compile(r"/resource/\w{4}-\w{4}(\.\w+)?$")


@dataclass(frozen=True)
class Page:
    document: Any  # None if it is not JSON
    rows: list[Any]  # a list in the document, or the records of a CSV
    key: str = ""  # of that list
    envelope: tuple[tuple[str, Any], ...] = ()  # the other values, with their keys
    header: str = ""  # of a CSV

    @classmethod
    def of(cls, body: bytes, key: str | None = None) -> "Page":
        """The rows are the list with that key, or else the longest."""
        if len(body) > limits.DOCUMENT_BYTES or b"\0" in body[:1000]:
            return cls(None, [])
        if not body[:100].removeprefix(b"\xef\xbb\xbf").lstrip().startswith((b"{", b"[")):
            header, *rows = _records(body.decode("latin-1")) or [""]
            return cls(None, rows, header=header)
        try:
            document = json.loads(body)
        except (ValueError, RecursionError):
            return cls(None, [])
        values = list(_values("", document, JSON_DEPTH))
        tables = [
            (rows, name)
            for name, rows in values
            if isinstance(rows, list) and name not in ("fields", "columns") and key in (None, name)
            if all(isinstance(row, dict | list) for row in rows)
        ]
        rows, key = max(tables, key=lambda table: len(table[0]), default=([], ""))
        return cls(document, rows, key, tuple(p for p in values if not isinstance(p[1], list)))

    def find(self, pattern: re.Pattern[str] | str) -> list[Any]:
        return [value for key, value in self.envelope if value and re.fullmatch(pattern, key)]

    @property
    def promised_rows(self) -> int:
        is_paged = any(PAGING.fullmatch(key) for key, _ in self.envelope)
        return max(map(_whole, self.find(ROW_COUNT) + self.find("count|total") * is_paged + [0]))

    @property
    def has_more(self) -> bool:
        return True in self.find(HAS_MORE) or "truncated" in str(self.find("message"))


def get_whole(web: Web, url: str, trust_round: bool = False) -> Reply:
    """The reply as it came or, if it was paged, the rows of all its pages."""
    reply = web.get(url)
    first = Page.of(reply.body)
    if not first.rows:
        return reply
    if reply.next_link or first.find(NEXT):
        pages = _by_links(web, reply, first)
    elif doubt := _doubt(reply, first, trust_round):
        pages = _by_offset(web, reply, first, doubt)
    else:
        pages = [first]
    rows = [row for page in pages for row in page.rows]
    if (promised := max(page.promised_rows for page in pages)) > len(rows):
        raise _incomplete(url, f"it sent {len(rows):,} rows of {promised:,}")
    if (promised := max(map(_whole, first.find(PAGE_COUNT)), default=0)) > len(pages):
        raise _incomplete(url, f"it sent {len(pages):,} of {promised:,} pages")
    if pages[-1].has_more:
        raise _incomplete(url, "it says that there are more rows")
    if len(pages) == 1:
        return reply
    if first.document is None:
        return Reply("\n".join([first.header, *rows, ""]).encode("latin-1"), framed=True)
    first.rows[:] = rows  # rows that are lists need the envelope, for the names of the columns
    whole = rows if isinstance(rows[0], dict) else first.document
    return Reply(json.dumps(whole).encode(), framed=True)


def _doubt(reply: Reply, page: Page, trust_round: bool) -> str | None:
    """Why a reply that names no next page may still be a part of its table."""
    rows, address = len(page.rows), urlsplit(reply.url)
    if page.promised_rows > rows:
        return f"it sent {rows:,} rows of {page.promised_rows:,}"
    if page.has_more:
        return "it says that there are more rows"
    asked = [_whole(value) for name, value in parse_qsl(address.query) if LIMIT.fullmatch(name)]
    is_query = address.query or PurePosixPath(address.path).suffix not in DATA_SUFFIXES
    if page.promised_rows or rows not in {*ROUND_LIMITS, *asked, *page.find(LIMIT)}:
        return None
    if _is_socrata(reply) or (is_query and not trust_round):
        return (
            f"it seems to have stopped at a limit of {rows:,} rows (if that is all, set "
            "fetch.trust_round_counts)"
        )
    return None


def _is_socrata(reply: Reply) -> bool:
    return "x-soda2-fields" in reply.headers or bool(SOCRATA.search(urlsplit(reply.url).path))


def _by_links(web: Web, reply: Reply, first: Page) -> list[Page]:
    pages, url = [first], reply.url
    while pages[-1].rows and (link := reply.next_link or next(iter(pages[-1].find(NEXT)), None)):
        if not re.search(r"[/?]", str(link)):
            raise _incomplete(url, "it gives no address of a next page")
        reply = _add_page(web, _next_address(url, reply.url, str(link)), pages, None)
    return pages


def _by_offset(web: Web, reply: Reply, first: Page, doubt: str) -> list[Page]:
    """Ask for the rows after those sent, as Socrata, ArcGIS, DKAN and most others allow."""
    address, pages, name = urlsplit(reply.url), [first], "offset"
    query = parse_qsl(address.query, keep_blank_values=True)
    if _is_socrata(reply):
        name = "$offset"
        if not {"$order", "$group", "$query"} & dict(query).keys():  # or pages may overlap
            query.append(("$order", ":id"))
            pages = [Page.of(web.get(address._replace(query=urlencode(query)).geturl()).body)]
    elif first.find("exceededtransferlimit"):
        name = "resultOffset"
    offset, query = _whole(dict(query).get(name)), [pair for pair in query if pair[0] != name]
    while pages[-1].has_more or len(pages[-1].rows) == len(first.rows):
        sent = sum(len(page.rows) for page in pages)
        if 0 < first.promised_rows <= sent:
            break
        onward = address._replace(query=urlencode([*query, (name, offset + sent)]))
        _add_page(web, onward.geturl(), pages, doubt)
    return pages


def _add_page(web: Web, url: str, pages: list[Page], doubt: str | None) -> Reply:
    """`doubt` is the cause to give if the server turns out to have no pages."""
    number, first = len(pages) + 1, pages[0]
    try:
        reply = web.get(url)
    except NowcastError as error:  # not NotThere, which would pass for a gap in the archive
        failed = NowcastError(f"page {number} of {error}")
        raise (_incomplete(url, doubt) if doubt and number == 2 else failed) from None
    page = Page.of(reply.body, first.key)
    is_alike = (page.key, page.header) == (first.key, first.header) and (
        (page.document is None) == (first.document is None)
    )
    if not is_alike or any(page.rows == earlier.rows for earlier in pages):
        raise _incomplete(url, doubt or f"page {number} is unlike the first, or repeats another")
    if number > MOST_PAGES or number * len(reply.body) > limits.DOCUMENT_BYTES:
        raise _incomplete(url, f"its pages pass {MOST_PAGES:,}, or {limits.DOCUMENT_BYTES:,} bytes")
    pages.append(page)
    return reply


def _records(text: str) -> list[str]:
    """The lines of a CSV, joined where a quoted value holds a line break."""
    lines = io.StringIO(text, newline="").readlines()
    reader = csv.reader(lines)
    try:
        ends = [reader.line_num for _ in reader]
    except csv.Error:
        return []
    records = ("".join(lines[start:end]) for start, end in zip([0, *ends], ends, strict=False))
    return [record.rstrip("\r\n") for record in records if record.strip()]


def _next_address(first: str, current: str, link: str) -> str:
    """The next page's address, on the same host only. A proxied server may misstate its scheme."""
    try:
        ours, theirs = urlsplit(first), urlsplit(urljoin(current, link))
        is_same = theirs.hostname == ours.hostname and theirs.port in (None, ours.port)
    except ValueError:
        is_same = False
    if not is_same:
        raise _incomplete(first, "its next page is on another server")
    return theirs._replace(scheme=ours.scheme, netloc=ours.netloc).geturl()


def _incomplete(url: str, cause: str) -> NowcastError:
    return NowcastError(
        f"{shown(url)} gave only part of its table: {cause}. Nothing was kept; use an address "
        "that gives every row, such as the CSV download, or raise its page size"
    )


def _values(key: str, node: Any, depth: int) -> Iterator[tuple[str, Any]]:
    """Each value outside the rows, with its key. A link may be an object with href."""
    if isinstance(node, dict) and depth >= 0:
        for name, child in node.items():
            name = key if name in ("href", "url") else re.sub(r"[^a-z]", "", name.lower())
            yield from _values(name, child, depth - 1)
    elif key == "links" and isinstance(node, list):
        yield from ((str(x.get("rel")), x.get("href")) for x in node if isinstance(x, dict))
    else:
        yield key, node


def _whole(value: Any) -> int:
    return int(value) if str(value).isdecimal() else 0
