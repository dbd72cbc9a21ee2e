"""The recipes in docs/models/own.md, followed outside the package."""

import re
import sys
from pathlib import Path

import pandas as pd
import pytest

from nowcast_pipeline.steps import code_version

PAGE = (Path(__file__).parents[2] / "docs" / "models" / "own.md").read_text(encoding="utf-8")


@pytest.fixture
def module(site, monkeypatch):
    path = site.root / "my_models.py"
    path.write_text("\n\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.S)))
    monkeypatch.chdir(site.root)
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder])
    yield path
    sys.modules.pop("my_models", None)


def test_a_function_in_the_current_folder_is_backtested_beside_its_own_export(site, module):
    own = ["--model", "my_models:weekly_mean", "--max-delay", 7, "--horizon", 3]
    site.do("backfill", site.snapshots, *own, "--from", "2024-01-16", "--to", "2024-01-16")
    assert "my_models:weekly_mean" in site.do("backtest").out
    assert not [path for path in site.home.rglob("*") if ":" in path.name]

    # Twice our quantiles' distance from the truth is twice our WIS.
    site.do("export", "-o", "theirs.csv")
    rows = pd.read_csv("theirs.csv", parse_dates=["reference_date"]).query("target == 'count'")
    truth = site.query(
        """SELECT area_code, reference_date, target, truth, wis
        FROM backtest_scores WHERE model LIKE 'my%'"""
    )
    rows = rows.merge(truth)
    rows.assign(model="twice", value=2 * rows["value"] - rows["truth"]).to_csv("theirs.csv")
    line = next(
        x for x in site.do("backtest", "--against", "theirs.csv").out.split("\n") if "twice" in x
    )
    tasks, ours, _, ratio = line.split()[2:6]
    assert (int(tasks), ratio) == (len(rows) / 7, "0.50")
    assert float(ours) == pytest.approx(rows["wis"].mean(), rel=0.01)

    assert "up to date" in site.do("status").out
    module.write_text(module.read_text() + "\n# edited\n")
    code_version.code_version.cache_clear()
    code_version._read.cache_clear()
    assert "out of date" in site.do("status").out


def test_a_class_takes_its_options_from_the_settings(site, module):
    options = 'models={"my_models:Flat" = {draws = 200}}'
    site.do("run", site.snapshots, "--model", "my_models:Flat", "--set", options)
    site.do("export", "--draws", "-o", "draws.parquet")
    assert pd.read_parquet("draws.parquet")["draw"].nunique() == 200
