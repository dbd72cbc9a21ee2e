"""Downloads, from a server on this machine."""

import json
import ssl
import sys
import threading
import time
from datetime import date, timedelta
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise
from types import SimpleNamespace
from urllib.parse import parse_qs, unquote, urlencode, urlsplit

import pandas as pd
import pytest
import trustme

from nowcast_core import NowcastError
from nowcast_pipeline.ingest.feed import read_file
from nowcast_pipeline.ingest.files.formats import open_table
from nowcast_pipeline.ingest.listing import find_files
from nowcast_pipeline.ingest.options import InputOptions
from nowcast_pipeline.ingest.sources import web
from nowcast_pipeline.ingest.sources.fetch import fetch
from nowcast_pipeline.ingest.sources.options import FetchOptions
from nowcast_pipeline.steps.publication_days import overdue
from nowcast_pipeline.store.received import Feed

TODAY = date(2021, 3, 20)
CSV = b"date,cases\n2020-09-01,5\n2020-09-02,17\n"
WHOLE = 200, CSV, {}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.seen.append((self.path, self.server.clock.now))
        status, body, headers = self.server.answer(self.path)
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    """The client's clock moves only when it sleeps, so waits are exact and take no time."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(web, "time", clock)
    monkeypatch.setenv("no_proxy", "*")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.seen, server.clock, server.url = [], clock, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_a_url_is_saved_under_today_once(server, tmp_path):
    server.answer = lambda path: WHOLE
    options = FetchOptions(source=f"{server.url}/latest?format=csv")
    assert fetch(options, tmp_path, TODAY) == [tmp_path / "2021-03-20.csv"]
    assert (tmp_path / "2021-03-20.csv").read_bytes() == CSV
    assert fetch(options, tmp_path, TODAY) == []
    assert len(server.seen) == 1
    with pytest.raises(NowcastError, match="keeps no history"):
        fetch(options, tmp_path, TODAY, first=date(2021, 3, 1))


def test_a_dated_url_passes_over_gaps(server, tmp_path):
    server.answer = lambda path: (404, b"", {}) if "0319" in path else WHOLE
    options = FetchOptions(source=server.url + "/{date:%Y%m%d}.csv")
    written = fetch(options, tmp_path, TODAY, first=date(2021, 3, 18))
    assert [path.name for path in written] == ["2021-03-18.csv", "2021-03-20.csv"]


def test_the_england_archive_is_kept_compressed_and_can_be_read(server, tmp_path):
    server.answer = lambda path: WHOLE
    options = FetchOptions(source="england-2020", mirror=server.url)
    fetch(options, tmp_path, TODAY, last=date(2020, 9, 11))
    assert [path for path, _ in server.seen] == [f"/utla_cases/2020-09-{d}.csv" for d in (10, 11)]
    file = find_files(tmp_path).files[1]
    assert file.name == "2020-09-11.csv.gz"
    assert read_file(file, InputOptions(), None).reports["count"].tolist() == [5, 17]


def test_retries_back_off_and_obey_retry_after(server, tmp_path):
    cut = 200, CSV[:20], {"Content-Length": len(CSV)}
    answers = iter([(503, b"", {}), cut, (429, b"", {"Retry-After": 30}), WHOLE])
    server.answer = lambda path: next(answers)
    (path,) = fetch(FetchOptions(source=server.url), tmp_path, TODAY)
    assert [when for _, when in server.seen] == [0, 1, 3, 33]
    assert path.read_bytes() == CSV


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((200, b"<!doctype html><p>Down for repair", {}), "web page"),
        ((200, b'{"error": "quota"}', {}), "no rows"),
        ((200, b"error,message\n1,quota\n", {}), "not a table with dates"),
        ((200, b"", {}), "is empty"),
        ((200, CSV[:24], {"Content-Length": len(CSV)}), "connection failed"),
        ((200, CSV[:-2], {"Content-Length": None}), "truncated"),
        ((404, CSV, {}), "404"),
        ((500, CSV, {}), "500 .* 5 tries"),
        ((429, b"", {"Retry-After": 9000}), "9000 seconds"),
    ],
)
def test_a_bad_reply_never_becomes_a_file(server, tmp_path, answer, cause):
    server.answer = lambda path: answer
    with pytest.raises(NowcastError, match=cause) as raised:
        fetch(FetchOptions(source=f"{server.url}/cases?key=secret"), tmp_path, TODAY)
    assert "secret" not in str(raised.value)
    assert not list(tmp_path.iterdir())


def test_a_silent_server_times_out(server, tmp_path):
    server.answer = lambda path: time.sleep(0.3) or (200, b"", {})
    with pytest.raises(NowcastError, match=r"fetch\.timeout"):
        fetch(FetchOptions(source=server.url, timeout=0.05, retries=0), tmp_path, TODAY)


ROWS = [{"date": f"2020-09-0{day}", "cases": day} for day in range(1, 6)]
# How each kind of API wraps a page's rows and points to the next, which is None at the end.
PAGINGS = {
    "next": lambda rows, to: ({"count": 5, "next": to, "results": rows}, {}),
    "links": lambda rows, to: ({"data": rows, "links": {"next": to and {"href": to}}}, {}),
    "OData": lambda rows, to: ({"value": rows} | ({"@odata.nextLink": to} if to else {}), {}),
    "header": lambda rows, to: (rows, {"Link": f'<{to}>; rel="next"'} if to else {}),
    # CKAN points onward even from the end, to an empty page.
    "CKAN": lambda rows, to: (
        {"result": {"fields": [{}] * 3, "records": rows, "_links": {"next": to or "?page=9"}}},
        {},
    ),
}


@pytest.mark.parametrize("paging", PAGINGS)
def test_a_paged_reply_is_followed_to_its_end(server, tmp_path, paging):
    def answer(path):
        page = int(path.partition("page=")[2] or 0)
        onward = f"{server.url if page else ''}/cases?page={page + 1}" if page < 2 else None
        body, headers = PAGINGS[paging](ROWS[2 * page : 2 * page + 2], onward)
        return 200, json.dumps(body).encode(), headers

    server.answer = answer
    fetch(FetchOptions(source=f"{server.url}/cases"), tmp_path, TODAY)
    reading = read_file(find_files(tmp_path).files[0], InputOptions(), None)
    assert reading.reports["count"].tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("envelope", "cause"),
    [
        ({"count": 9, "next": None}, "5 rows of 9"),
        ({"meta": {"page": 1, "total_pages": 3}}, "1 of 3 pages"),
        ({"exceededTransferLimit": True}, "more rows"),
        ({"nextPageToken": "abc"}, "no address of a next page"),
        ({"next": "http://localhost:PORT/?page=2"}, "another server"),
        ({"next": "?again"}, "repeats"),
        ({"next": "?gone"}, "page 2 of .* 404"),
    ],
)
def test_a_first_page_alone_is_never_kept(server, tmp_path, envelope, cause):
    body = json.dumps(envelope | {"rows": ROWS}).replace("PORT", str(server.server_port)).encode()
    server.answer = lambda path: (404 if "gone" in path else 200, body, {})
    with pytest.raises(NowcastError, match=cause):
        fetch(FetchOptions(source=server.url + "/{date}"), tmp_path, TODAY)
    assert not list(tmp_path.iterdir())


MANY = [{"date": "2020-09-01", "area": f"a{at}", "cases": at} for at in range(2500)]


def portal(path, size):
    """Portals that stop at their default limits, each as its guide describes."""
    address = urlsplit(path)
    query = {name: value for name, (value,) in parse_qs(address.query).items()}

    def part(offset, limit):
        return MANY[:size][int(query.get(offset, 0)) :][:limit]

    def as_csv(rows):
        return pd.DataFrame(rows, columns=list(MANY[0])).to_csv(index=False)

    rows = part("$offset", 1000)
    echo = {"count": True, "limit": 500, "resources": [{"id": "t"}]}
    body = {
        "/moved": "",
        "/resource/abcd-1234": rows,
        "/resource/abcd-1234.csv": as_csv(rows),
        "/resource/abcd-1234.geojson": {"features": [{"properties": row} for row in rows]},
        "/dkan": {"results": part("offset", 500), "count": size, "query": echo},
        "/arcgis": {
            "features": [{"attributes": row} for row in part("resultOffset", 1000)],
            "exceededTransferLimit": int(query.get("resultOffset", 0)) + 1000 < size,
        },
        "/ckan_sql": {"result": {"records": MANY[:2000], "records_truncated": True}},
        "/delphi": as_csv(MANY[:2000]),
        "/whole.csv": as_csv(MANY[:size]),
    }[address.path]
    if not body and body != []:
        return 302, b"", {"Location": "/resource/abcd-1234.csv"}
    return 200, (body if isinstance(body, str) else json.dumps(body)).encode(), {}


@pytest.mark.parametrize("size", [2000, 2500])
@pytest.mark.parametrize(
    "path",
    [
        *(f"resource/abcd-1234{suffix}" for suffix in ("", ".csv", ".geojson")),
        *("moved", "dkan", "arcgis", "whole.csv"),
    ],
)
def test_a_portal_is_paged_by_offset(server, tmp_path, path, size):
    server.answer = partial(portal, size=size)
    (kept,) = fetch(FetchOptions(source=f"{server.url}/{path}"), tmp_path, TODAY)
    table = open_table(kept, InputOptions())
    assert (len(table), len(table.cells(len(table.headers) - 1).values)) == (size, size)


@pytest.mark.parametrize(("path", "cause"), [("ckan_sql", "more rows"), ("delphi", "of 2,000")])
def test_a_portal_that_stops_and_has_no_pages_is_refused(server, tmp_path, path, cause):
    server.answer = partial(portal, size=2500)
    with pytest.raises(NowcastError, match=cause):
        fetch(FetchOptions(source=f"{server.url}/{path}"), tmp_path, TODAY)
    assert not list(tmp_path.iterdir())


def test_a_round_count_can_be_trusted(server, tmp_path):
    server.answer = partial(portal, size=2000)
    options = FetchOptions(source=f"{server.url}/delphi", trust_round_counts=True)
    assert fetch(options, tmp_path, TODAY)


def test_socrata_s_silent_limit_is_noticed(server, tmp_path):
    server.answer = lambda path: WHOLE
    source = f"{server.url}/resource/abcd-1234.csv?$limit="
    with pytest.raises(NowcastError, match="limit of 2 rows"):
        fetch(FetchOptions(source=source + "2"), tmp_path, TODAY)
    assert fetch(FetchOptions(source=source + "3"), tmp_path, TODAY)


def test_the_same_rows_in_a_new_envelope_are_no_new_report(server, tmp_path):
    def fetched(day, rows, **settings):
        body = json.dumps({"made": day, "total": 15, "rows": rows}).encode()
        server.answer = lambda path: (200, body, {})
        return len(fetch(FetchOptions(source=server.url, **settings), tmp_path, date(2021, 3, day)))

    assert [fetched(1, ROWS[:4]), fetched(2, ROWS[3::-1]), fetched(3, ROWS)] == [1, 0, 1]
    assert fetched(4, ROWS, keep_unchanged=True) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the system's store is not a file")
def test_a_certificate_in_the_system_s_store_is_trusted(server, tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    server.answer, server.socket = lambda path: WHOLE, context.wrap_socket(server.socket, True)
    options = FetchOptions(source=server.url.replace("http", "https"))
    with pytest.raises(NowcastError, match="add its certificate to the system's store"):
        fetch(options, tmp_path / "inbox", TODAY)
    authority.cert_pem.write_to_path(store := tmp_path / "store.pem")
    paths = ssl.get_default_verify_paths()._replace(cafile=str(store))
    monkeypatch.setattr(ssl, "get_default_verify_paths", lambda: paths)
    monkeypatch.setattr(
        ssl.SSLContext, "set_default_verify_paths", lambda self: self.load_verify_locations(store)
    )
    assert fetch(options, tmp_path / "inbox", TODAY)


AREAS = {"Leeds": "E08000035", "Bristol, City of": "E06000023"}


def dashboard(path, promised=None, refreshed=TODAY, ages=("all",)):
    """The API as its guide describes it, with 400 days for each area."""
    address = urlsplit(path)
    parts = [unquote(part) for part in address.path.split("/")]
    if parts[-1] in ("geographies", "metrics"):
        names = AREAS if parts[-1] == "geographies" else ["COVID-19_cases_casesByDay"]
        return 200, json.dumps([{"name": name} for name in names]).encode(), {}
    query = {name: value for name, (value,) in parse_qs(address.query).items()}
    page, size = int(query.get("page", 1)), min(int(query.get("page_size", 5)), 365)
    known = parts[-3] in AREAS and parts[-1].endswith("ByDay")
    fixed = {"geography_type": parts[-5], "stratum": "default", "sex": "all"}
    rows = [
        {"geography": parts[-3], "geography_code": AREAS[parts[-3]], "metric_value": float(day)}
        | {"date": str(refreshed - timedelta(400 - day)), "age": age, **fixed}
        for day in range(400 * known)
        for age in ages
    ]
    for name in query.keys() & {"age", "sex", "stratum"}:
        rows = [row for row in rows if row[name] == query[name]]
    onward = urlencode(query | {"page": page + 1})
    more = f"{address.path}?{onward}" if page * size < len(rows) else None
    results = rows[(page - 1) * size : page * size]
    return (
        200,
        json.dumps({"count": promised or len(rows), "next": more, "results": results}).encode(),
        {},
    )


def test_ukhsa_is_paged_for_every_area_at_under_three_requests_a_second(server, tmp_path):
    server.answer = dashboard
    fetch(FetchOptions(source="ukhsa", mirror=server.url), tmp_path, TODAY)
    reading = read_file(find_files(tmp_path).files[0], InputOptions(), None)
    totals = reading.reports.groupby("area_code")["count"].sum().to_dict()
    assert totals == dict.fromkeys(AREAS.values(), 399 * 400 // 2)
    assert reading.names == {code: name for name, code in AREAS.items()}
    assert len(server.seen) == 5
    assert all(b - a > 1 / 3 for (_, a), (_, b) in pairwise(server.seen))


@pytest.mark.parametrize(
    ("settings", "promised", "cause"),
    [
        ({"geographies": ["Leeds", "Leads"]}, None, 'fetch.geographies; did you mean "Leeds"'),
        ({"metric": "COVID-19_cases_casesbyday"}, None, "fetch.metric; did you mean"),
        ({"age": "65+"}, None, r'fetch.age = "65\+". It has age all'),
        ({}, 401, "400 rows but promised 401"),
    ],
)
def test_ukhsa_replies_that_lack_rows_are_errors(server, tmp_path, settings, promised, cause):
    server.answer = lambda path: dashboard(path, promised)
    with pytest.raises(NowcastError, match=cause):
        fetch(FetchOptions(source="ukhsa", mirror=server.url, **settings), tmp_path, TODAY)
    assert not list(tmp_path.iterdir())


def test_ukhsa_s_filters_hold_on_every_page(server, tmp_path):
    server.answer = lambda path: dashboard(path, ages=("all", "00-04", "90+"))
    filters = {"age": "90+", "sex": "all", "stratum": "default"}
    (path,) = fetch(FetchOptions(source="ukhsa", mirror=server.url, **filters), tmp_path, TODAY)
    assert pd.read_csv(path)["age"].value_counts().to_dict() == {"90+": 800}


def test_a_weekly_source_fetched_daily_gives_weekly_reports_and_is_overdue_once_frozen(
    server, tmp_path
):
    options = FetchOptions(source="ukhsa", mirror=server.url, geographies="Leeds")
    thursdays = [date(2021, 2, 25) + timedelta(7 * week) for week in range(4)]
    reports, late = {}, []
    for today in (date(2021, 3, 1) + timedelta(days) for days in range(27)):
        refreshed = max(day for day in thursdays if day <= today)
        server.answer = partial(dashboard, refreshed=refreshed)
        reports |= dict.fromkeys([today] * len(fetch(options, tmp_path, today)))
        late += [today] if overdue(Feed(snapshots=reports), today) else []
    assert list(reports) == [date(2021, 3, 1), *thursdays[1:]]
    assert late == [date(2021, 3, 26), date(2021, 3, 27)]
