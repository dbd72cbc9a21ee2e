import re
import shutil

import pytest

from nowcast_pipeline.settings.schema import Settings
from nowcast_pipeline.steps import code_version, graph

CACHED = (code_version.code_version, code_version._read, code_version._path)


@pytest.fixture
def moved_by(tmp_path, monkeypatch):
    """The steps whose version changes when a line is added to a file, in a copy of the source."""
    for package in code_version.PACKAGES:
        skip = shutil.ignore_patterns("__pycache__")
        shutil.copytree(code_version.ROOT / package, tmp_path / package, ignore=skip)
    monkeypatch.setattr(code_version, "ROOT", tmp_path)

    def versions():
        for function in CACHED:
            function.cache_clear()
        return {s: graph.version(s, Settings(model="mean-increments")) for s in graph.STEPS}

    def moved(name):
        before, path = versions(), tmp_path / name
        path.write_text(path.read_text() + "\n0\n")
        return {step for step, version in versions().items() if version != before[step]}

    yield moved
    for function in CACHED:
        function.cache_clear()


def test_an_edit_moves_the_steps_that_import_it_and_spares_the_fit(moved_by):
    assert moved_by("nowcast_core/models/plain/mean_increments.py") >= {"lag_priors", "nowcasts"}
    assert not moved_by("nowcast_core/models/papers/kalman.py")
    assert not moved_by("nowcast_pipeline/cli/server.py")
    assert moved_by("nowcast_pipeline/ingest/files/delimited.py") == {"raw_snapshots"}
    assert moved_by("nowcast_pipeline/outputs/report/template/page.css") == {"report"}
    assert "lag_triangle" in moved_by("nowcast_pipeline/store/sql/compare_snapshot.sql")
    rules = moved_by("nowcast_core/monitoring/alerts.py")
    assert "alerts" in rules and not rules & {"lag_priors", "nowcasts"}


def test_the_source_imports_itself_only_in_the_form_that_versions_follow():
    other_form = re.compile(r"^\s*(import nowcast_|from \.)", re.MULTILINE)
    paths = [p for name in code_version.PACKAGES for p in (code_version.ROOT / name).rglob("*.py")]
    assert paths and not [p for p in paths if other_form.search(p.read_text(encoding="utf-8"))]
