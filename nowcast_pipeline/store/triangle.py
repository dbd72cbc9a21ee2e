"""Build the lag triangle from the snapshots by SQL, one part for each report date, and load it."""

from dataclasses import asdict, replace
from datetime import date
from functools import cache, lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nowcast_core.data.calendar import WEEK, to_date, to_day, to_days
from nowcast_core.data.drop_out import RECENT_REPORTS
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.max_delay import LOOK_BACK, delay_of_arrivals
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.data.triangle import Triangle
from nowcast_pipeline.store import database, parquet, strata, tables
from nowcast_pipeline.store.home import Home, fingerprint
from nowcast_pipeline.store.progress import SILENT, Progress
from nowcast_pipeline.store.received import Feed, Part, Snapshot, Traits

KNOWN = replace(tables.SNAPSHOT, name="known")
# A long build is published this often, so that an interrupted one loses little.
SAVE_EVERY = 200
NO_LIMIT = 10**6  # the longest lag of a feed that never stops listing a date


def outdated(home: Home, feed: Feed, max_delay: int | None) -> dict[date, str]:
    """The report dates whose parts must be built, each with the key that it will have."""
    key = ""
    found: dict[date, str] = {}
    for day, snapshot in feed.snapshots.items():
        key = _key(key, day, snapshot.file, snapshot.restates, snapshot.traits, max_delay)
        part = feed.parts.get(day)
        if found or part is None or part.key != key or not home.holds([part.file]):
            found[day] = key
    return found


@cache
def _key(
    before: str, day: date, file: str, restates: bool, traits: Traits, max_delay: int | None
) -> str:
    key = fingerprint(before, day, file, restates, max_delay)
    return key if traits == Traits() else fingerprint(key, _spelled(traits))


def _spelled(traits: Traits) -> dict[str, object]:
    """Without the unset fields that the first homes lack, so that their keys stay as they are."""
    first = ("undated", "mixed_measures", "labelled_by_end", "days_in_week", "longest_lag")
    return {name: value for name, value in asdict(traits).items() if value or name in first}


def build(
    home: Home, max_delay: int | None, progress: Progress = SILENT, anew: bool = False
) -> Feed:
    """Bring the triangle up to date with the snapshots. A new last date costs one date's work."""
    with home.lock("feed"):
        feed = Feed.load(home)
        due = outdated(home, replace(feed, parts={}) if anew else feed, max_delay)
        sound = {day: feed.parts[day] for day in feed.snapshots if day not in due}
        if not due and sound == feed.parts and home.holds(filter(None, [feed.known])):
            return feed
        known = feed.known if sound == feed.parts else None
        builder = _Builder(home, sound, known, max_delay, _is_rate(feed))
        with progress.task("Building the triangle", len(due)) as advance:
            for number, (day, key) in enumerate(due.items(), 1):
                builder.add(day, key, feed.snapshots[day])
                if number % SAVE_EVERY == 0:
                    feed = builder.publish(feed)
                advance()
        return builder.publish(feed)


def _is_rate(feed: Feed) -> bool:
    kinds = {snapshot.traits.is_rate: day for day, snapshot in feed.snapshots.items()}
    if len(kinds) > 1:
        raise NowcastError(
            f"the report of {kinds[True]} holds rates, and that of {kinds[False]} counts; set "
            "input.rate to say which the feed is"
        )
    return True in kinds


def load(home: Home, parts: dict[date, Part], first_reference: date) -> Triangle | None:
    """These parts' reports of reference dates from `first_reference`, if there are any."""
    if not parts:
        return None
    columns = ["area_code", "reference_date", "report_date", "count", "mentioned"]
    files = (parquet.read_arrow(home, parts[day].file, columns) for day in sorted(parts))
    rows = pa.concat_tables(files, promote_options="permissive")
    rows = rows.filter(pc.greater_equal(rows["reference_date"], first_reference))
    if not len(rows):
        return None
    triangle = _with_traits(home, _triangle(rows, parts[max(parts)]), parts)
    # In a table of changes, a row that the feed did not send would pass for a restatement.
    return triangle if parts[max(parts)].restates else triangle.keep(np.asarray(triangle.mentioned))


def load_latest(home: Home, feed: Feed, as_of: date) -> Triangle:
    """A row for every cell, however old, with its count as known on that date."""
    parts = feed.parts_between(date.min, as_of)
    later = tuple(part.file for day, part in feed.parts.items() if day not in parts)
    cells = _latest(home, tuple(parts.items()), feed.known, later)
    return replace(cells, blanks=_blanks(home, parts))


@lru_cache(maxsize=2)  # the forecast, the seasons and the page all ask, of a feed and its companion
def _latest(
    home: Home, dated: tuple[tuple[date, Part], ...], known: str | None, later: tuple[str, ...]
) -> Triangle:
    """The last published counts serve for the dates that no later part has a row for."""
    parts, pieces = dict(dated), []
    with database.connect_to_read() as connection:
        changed: date | None = date.min
        if (rows := _known(home, known, max(parts))) is not None:
            oldest = f"SELECT min(reference_date)::DATE FROM {database.scan(home, later)}"
            changed = connection.sql(oldest).fetchall()[0][0] if later else None
            pieces.append(rows.filter(pc.less(rows[1], changed)) if changed else rows)
        if changed:
            found = connection.sql(
                f"""SELECT area_code, reference_date::DATE, DATE '{max(parts)}',
                    arg_max(count, report_date), true
                FROM {database.scan(home, [part.file for part in parts.values()])}
                WHERE mentioned AND reference_date >= DATE '{changed}' GROUP BY ALL"""
            ).to_arrow_table()
            pieces.append(found)
    named = (piece.rename_columns(pieces[0].column_names) for piece in pieces)
    return _triangle(pa.concat_tables(named, promote_options="permissive"), parts[max(parts)])


def _known(home: Home, file: str | None, day: date) -> pa.Table | None:
    """The counts as of the last report, unless a later build has just removed their file."""
    if file is None:
        return None
    try:
        rows = parquet.read_arrow(home, file)
    except FileNotFoundError:
        return None
    rows = rows.add_column(2, "report_date", pa.repeat(day, len(rows)))
    return rows.append_column("mentioned", pa.repeat(True, len(rows)))


def _triangle(rows: pa.Table, last: Part) -> Triangle:
    """From area_code, reference_date, report_date, count and mentioned, in order of report."""
    coded = rows[0].dictionary_encode().combine_chunks()
    codes = coded.dictionary.sort()
    area = pc.index_in(coded.dictionary, codes).to_numpy()[coded.indices.to_numpy()]
    reference, report = (rows[column].cast("int32").to_numpy() for column in (1, 2))
    order = np.argsort((area.astype(np.int64) << 32) + reference, kind="stable")
    return Triangle(
        tuple(codes.to_pylist()),
        area[order],
        reference[order],
        report[order],
        rows[3].to_numpy()[order],
        axis=last.axis,
        mentioned=rows[4].to_numpy()[order],
        is_rate=last.traits.is_rate,
    )


def _with_traits(home: Home, triangle: Triangle, parts: dict[date, Part]) -> Triangle:
    last = parts[max(parts)].traits
    lags = [parts[day].traits.longest_lag for day in sorted(parts)[-RECENT_REPORTS:]]
    is_partial = last.days_in_week < WEEK
    return replace(
        triangle,
        undated=_undated(home, parts),
        blanks=_blanks(home, parts),
        strata=strata.load(home, parts),
        mixed_measures=any(part.traits.mixed_measures for part in parts.values()),
        partial_week=(to_day(max(parts)), last.days_in_week) if is_partial else None,
        labelled_by_end=last.labelled_by_end,
        longest_lag=max((lag for lag in lags if lag is not None), default=NO_LIMIT),
    )


def _blanks(home: Home, parts: dict[date, Part]) -> pd.DataFrame | None:
    frames = [
        parquet.read(home, part.traits.blanks).assign(report_date=pd.Timestamp(day))
        for day, part in parts.items()
        if part.traits.blanks
    ]
    return pd.concat(frames, ignore_index=True) if frames else None


def _undated(home: Home, parts: dict[date, Part]) -> pd.DataFrame | None:
    """The totals of undated cases. In a feed of changes, they count from the first of the parts."""
    files = [part.traits.undated for part in parts.values() if part.traits.undated]
    if not files:
        return None
    with database.connect_to_read() as connection:
        rows = connection.sql(f"FROM {database.scan(home, files)} ORDER BY ALL").df()
    rows["report_date"] = rows["report_date"].astype("datetime64[ns]")
    if not parts[max(parts)].restates:
        return rows.assign(count=rows.groupby("area_code")["added"].cumsum()).drop(columns="added")
    # A snapshot that has no undated cases for an area has no row for them either.
    cell = ["area_code", "report_date"]
    cells = pd.MultiIndex.from_product(
        [rows["area_code"].unique(), pd.to_datetime(list(parts))], names=cell
    )
    return rows.set_index(cell)["count"].reindex(cells, fill_value=0).reset_index()


class _Builder:
    """Holds the last published counts in DuckDB while it works through the dates in order."""

    def __init__(
        self,
        home: Home,
        parts: dict[date, Part],
        known: str | None,
        max_delay: int | None,
        is_rate: bool,
    ) -> None:
        self._home, self._parts, self._max_delay = home, dict(parts), max_delay
        self._sql = database.connect()
        self._known, self._table = (
            tables.holding(t, is_rate) for t in (KNOWN, tables.LAG_TRIANGLE)
        )
        if home.companion:
            self._table = replace(
                self._table, columns=(tables.SIGNALS.columns[0], *self._table.columns)
            )
        kind = self._known.columns[-1].type
        self._sql.execute(
            f"CREATE TABLE known (area_code VARCHAR, reference_date DATE, count {kind})"
        )
        if known is not None and (home.path / known).exists():
            self._sql.execute(f"INSERT INTO known FROM {database.scan(home, [known])}")
        elif parts:
            self._sql.execute(
                "INSERT INTO known SELECT area_code, reference_date, arg_max(count, report_date) "
                f"FROM {self._scan(parts)} WHERE mentioned GROUP BY ALL"
            )
        self._sql.execute("CREATE TABLE known_areas AS SELECT DISTINCT area_code FROM known")
        known_dates = self._sql.sql("SELECT DISTINCT reference_date FROM known").fetchall()
        self._references = set(to_days(known_dates).ravel().tolist())
        self._arrivals = np.empty((0, 3), np.int64)  # reference, report, added
        if parts and max_delay is None:
            recent = {d: p for d, p in parts.items() if (max(parts) - d).days <= LOOK_BACK}
            self._note_arrivals(self._scan(recent))

    def add(self, day: date, key: str, snapshot: Snapshot) -> None:
        rows = parquet.read_arrow(self._home, snapshot.file)
        self._sql.register("snapshot", rows)
        given = {"report_date": day, "restates": snapshot.restates}
        self._sql.execute(database.statement("compare_snapshot"), given)
        references = sorted(pc.unique(rows["reference_date"]).to_pylist())
        self._references.update(to_days(references).tolist())
        first, axis = min(self._references), TimeAxis.of(list(self._references))
        max_delay = self._max_delay or self._choose_max_delay(day, axis)
        newest = references[-1] if snapshot.restates else day
        labels = axis.between(max(first, to_day(day) - max_delay), to_day(min(newest, day)))
        recent = [to_date(label) for label in labels[::-1]]
        built = self._sql.sql(
            database.statement("triangle_rows"),
            params=given | {"max_delay": max_delay, "recent_dates": recent},
        ).to_arrow_table()
        built = built.append_column("signal", pa.repeat(self._home.companion, len(built)))
        self._sql.execute(database.statement("remember_snapshot"))
        # Results are keyed on the parts' names, so a name must change with the traits.
        bearing = replace(snapshot.traits, labelled_by_end=False, longest_lag=None)
        stem = str(day) if bearing == Traits() else f"{day}-{fingerprint(_spelled(bearing))}"
        name = parquet.write(self._home, self._table, stem, built)
        falls = int((built["added"].to_numpy() < 0).sum())
        self._parts[day] = Part(
            key,
            name,
            len(built),
            falls,
            snapshot.restates,
            max_delay,
            axis.step,
            to_date(first),
            references[-1],
            snapshot.traits,
        )

    def publish(self, feed: Feed) -> Feed:
        counts = self._sql.sql("FROM known").to_arrow_table()
        stem = f"{self._home.companion}{max(self._parts, default='')}"  # no two feeds share it
        known = parquet.write(self._home, self._known, stem, counts)
        published = replace(feed, parts=dict(self._parts), known=known)
        published.save(self._home)
        if feed.known not in (None, known):  # only a holder of the lock reads it
            (self._home.path / str(feed.known)).unlink(missing_ok=True)
        return published

    def _scan(self, parts: dict[date, Part]) -> str:
        return database.scan(self._home, [part.file for part in parts.values()])

    def _note_arrivals(self, rows: str) -> None:
        found = self._sql.execute(database.statement("arrivals").format(rows=rows)).fetchnumpy()
        self._arrivals = np.vstack([self._arrivals, np.column_stack(list(found.values()))])

    def _choose_max_delay(self, day: date, axis: TimeAxis) -> int:
        self._note_arrivals("compared")
        self._arrivals = self._arrivals[self._arrivals[:, 1] >= to_day(day) - LOOK_BACK]
        # The first report holds all earlier history.
        news = self._arrivals[self._arrivals[:, 1] > to_day(min(self._parts, default=day))]
        reference, report = news[:, :2].T.astype(int)
        return delay_of_arrivals(reference, report, news[:, 2], axis, to_day(day))
