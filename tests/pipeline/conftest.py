import hashlib
import io
import shutil
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import duckdb
import pytest

from nowcast_core import simulate
from nowcast_pipeline.cli import main
from nowcast_pipeline.outputs.export.simulated import write_geography, write_snapshots


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@dataclass
class Site:
    """An analyst's folders: snapshots, a geography and a home."""

    root: Path

    def __post_init__(self):
        self.snapshots, self.geography = self.root / "snapshots", self.root / "geography"
        self.home = self.root / "home"

    def attempt(self, *arguments):
        out, err = io.StringIO(), io.StringIO()
        command = ["nowcast", *map(str, arguments)]
        command += [] if "--home" in command else ["--home", str(self.home)]
        with (
            patch.object(sys, "argv", command),
            redirect_stdout(out),
            redirect_stderr(err),
            pytest.raises(SystemExit) as stop,
        ):
            main()
        return Outcome(stop.value.code, out.getvalue(), err.getvalue())

    def do(self, *arguments):
        outcome = self.attempt(*arguments)
        assert outcome.code == 0, outcome.err
        return outcome

    def start(self, command, *arguments):
        """A first run, with a quick model."""
        settings = ["--geography", self.geography, "--model", "mean-increments", "--max-delay", 7]
        return self.do(command, self.snapshots, *settings, *arguments)

    def query(self, text):
        """Through the warehouse file, as any DuckDB client would."""
        with duckdb.connect(self.home / "warehouse.duckdb", read_only=True) as connection:
            return connection.execute(text).df()

    def snapshot(self, day):
        return self.snapshots / f"simulated-{day}.csv"

    def edit_settings(self, old, new):
        path = self.home / "nowcast.toml"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def contents(self):
        files = (path for path in self.home.rglob("*") if path.is_file())
        return {path: hashlib.sha256(path.read_bytes()).digest() for path in files}


@pytest.fixture(scope="session")
def simulation():
    """Four areas in two regions, reported from 2024-01-02 to 2024-01-30."""
    return simulate(areas=4, days=30, regions=2, outbreaks=1)


def new_site(root, simulation):
    site = Site(root)
    write_snapshots(simulation.reports, site.snapshots)
    write_geography(simulation, site.geography)
    return site


@pytest.fixture
def site(tmp_path, simulation):
    """With no home yet."""
    return new_site(tmp_path, simulation)


@pytest.fixture(scope="session")
def backfilled(tmp_path_factory, simulation):
    """With results from 2024-01-14 to 2024-01-17. Tests must not change it."""
    site = new_site(tmp_path_factory.mktemp("backfilled"), simulation)
    site.start("backfill", "--from", "2024-01-14", "--to", "2024-01-17")
    return site


@pytest.fixture
def warm(tmp_path, backfilled):
    """A copy of `backfilled` to change."""
    shutil.copytree(backfilled.root, tmp_path / "warm")
    site = Site(tmp_path / "warm")
    site.edit_settings(str(backfilled.root), str(site.root))
    return site
