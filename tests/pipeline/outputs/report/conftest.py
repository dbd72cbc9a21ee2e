import json
from dataclasses import dataclass
from datetime import date
from html.parser import HTMLParser
from unittest.mock import patch

import pandas as pd
import pytest
from typer.testing import CliRunner

from nowcast_core.models import MeanIncrements
from nowcast_core.simulation import simulate
from nowcast_pipeline.cli import app, results, running
from nowcast_pipeline.outputs.export.simulated import write_geography, write_snapshots
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.warehouse import Catalogue

ODD_NAMES = [
    "</script><script>window.hit=1</script>",
    '"><img src=x onerror="window.hit=1">',
    "O'Brien & {{ Söhne }} <!--",
]


@dataclass
class Built:
    home: Home
    reports: pd.DataFrame
    areas: pd.DataFrame | None = None
    on_the_day: str = ""

    def file(self, as_of=None):
        path = self.home.path.parent / f"{as_of}.html"
        results.report(self.home, None, as_of and date.fromisoformat(as_of), path)
        return path

    def text(self, as_of=None):
        """What a reader with no scripts sees, by section."""
        return self.read(self.file(as_of))

    @staticmethod
    def read(path):
        reader = Reader()
        reader.feed(path.read_text(encoding="utf-8"))
        return {name: " ".join("".join(parts).split()) for name, parts in reader.sections.items()}

    def snapshot(self, day):
        return self.reports[self.reports["report_date"] == day]

    def query(self, text):
        with Catalogue.load(self.home).connect() as connection:
            return connection.execute(text).df()


class Reader(HTMLParser):
    def __init__(self):
        super().__init__()
        self.sections, self.inside = {}, []

    def handle_starttag(self, tag, attributes):
        if tag == "section":
            self.inside = self.sections.setdefault(dict(attributes)["id"], [])
        self.inside.append("" if tag in ("a", "b") else " ")

    def handle_endtag(self, tag):
        if tag == "section":
            self.inside = []

    def handle_data(self, data):
        self.inside.append(data)


def square(code, x):
    ring = [[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]
    return {
        "properties": {"area_code": code},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }


@pytest.fixture(scope="session")
def daily(tmp_path_factory):
    """Twelve mapped areas with forecasts, run for 18, 19 and 28 Jan and, later, 9 Feb."""
    root = tmp_path_factory.mktemp("daily")
    made = simulate(areas=12, days=40, regions=2, mean_count=80, seed=1)
    made.areas.loc[:2, "area_name"] = ODD_NAMES
    made.areas.loc[[4, 5, 7], "area_name"] = ["York", "New York", "King's Lynn & West Norfolk"]
    made.areas.loc[made.areas["region_code"] == "SIMR1", "region_name"] = "Yorkshire"
    made.areas.loc[11, "population"] = None
    write_geography(made, root / "geography")
    features = [square(code, x) for x, code in enumerate(made.areas["area_code"])]
    (root / "geography" / "boundaries.geojson").write_text(json.dumps({"features": features}))
    built = Built(Home.open(root / "home"), made.reports, made.areas)
    flags = {
        "snapshots": root / "snapshots",
        "geography": root / "geography",
        "title": "<b>Flu</b>",
        "max_delay": 7,
        "truth_lag": 9,
        "horizon": 2,
        "reproduction.generation_time": {"mean": 5, "sd": 2},
        "partition_by": "none",
    }
    write_snapshots(made.reports.query("report_date <= '2024-01-28'"), root / "snapshots")
    running.backfill(built.home, flags, date(2024, 1, 18), date(2024, 1, 19))
    running.run(built.home, {}, date(2024, 1, 28), ())
    built.on_the_day = built.home.report.read_text(encoding="utf-8")
    write_snapshots(made.reports.query("report_date > '2024-01-28'"), root / "snapshots")
    running.run(built.home, {}, None, ())
    return built


@pytest.fixture(scope="session")
def weekly(tmp_path_factory):
    """One weekly series with no geography, and a model with no intervals."""
    root = tmp_path_factory.mktemp("weekly")
    reports = simulate(areas=1, days=93, growth=0.01, outbreaks=0).reports
    reports = reports[reports["report_date"].dt.day_of_week == 1]
    monday = reports["reference_date"].dt.to_period("W").dt.start_time
    reports = reports.groupby([monday, "report_date"])["count"].sum().reset_index()
    write_snapshots(reports, root / "snapshots")
    flags = {"snapshots": root / "snapshots", "model": "moving-average", "max_delay": 14}
    built = Built(Home.open(root / "home"), reports)
    running.backfill(built.home, flags, date(2024, 3, 5), None)
    return built


@pytest.fixture(scope="session")
def troubled(tmp_path_factory):
    """The model fails for SIM002, and 20 Jan, the date that is run, has no snapshot."""
    root = tmp_path_factory.mktemp("troubled")
    reports = simulate(areas=3, days=21).reports
    reports = reports[reports["report_date"] != "2024-01-20"]
    write_snapshots(reports, root / "snapshots")
    draw = MeanIncrements.draw

    def failing(self, task, shared, area, rng):
        if task.areas[area] == "SIM002":
            raise ArithmeticError("no fit")
        return draw(self, task, shared, area, rng)

    built = Built(Home.open(root / "home"), reports)
    flags = {"snapshots": root / "snapshots", "model": "mean-increments", "max_delay": 7}
    with patch.object(MeanIncrements, "draw", failing):
        running.run(built.home, flags, date(2024, 1, 20), ())
    return built


@pytest.fixture(scope="session")
def bulletin(daily, weekly, troubled, tmp_path_factory):
    """The file of one page on all three. Their folders are all called home."""
    path = tmp_path_factory.mktemp("bulletin") / "bulletin.html"
    homes = [word for x in (daily, weekly, troubled) for word in ("--home", str(x.home.path))]
    result = CliRunner().invoke(app, ["report", *homes, "-o", str(path)], catch_exceptions=False)
    assert result.exit_code == 0
    return path
