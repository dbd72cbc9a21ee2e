import io

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from nowcast_core import NowcastError
from nowcast_pipeline.cli import app

HOSTILE = "</script><b>=1"


@pytest.fixture
def file(tmp_path):
    """Positivity grows by 5% a day in one area, and falls as fast in the other."""
    days = np.arange(42)
    frames = [
        pd.DataFrame(
            {
                "area": area,
                "date": pd.date_range("2024-01-01", periods=len(days)),
                "tests": 100_000,
                "positives": np.round(2000 * np.exp(rate * days)).astype(int),
            }
        )
        for area, rate in (("North", 0.05), (HOSTILE, -0.05))
    ]
    pd.concat(frames).to_csv(tmp_path / "tests.csv", index=False)
    return tmp_path / "tests.csv"


def latest(*arguments):
    result = CliRunner().invoke(app, ["reproduction", *map(str, arguments)], catch_exceptions=False)
    return pd.read_csv(io.StringIO(result.stdout)).groupby("area_code").last()


def test_each_area_gets_its_r_up_to_the_as_of_date(file):
    table = latest(file, "--as-of", "2024-02-01")
    assert set(table["date"]) == {"2024-02-01"}
    assert sorted(table["r"]) == pytest.approx([1 - 0.05 * 3.83, 1 + 0.05 * 3.83], abs=0.005)


def test_the_generation_time_and_the_infected_share_are_used(file):
    generation = "reproduction.generation_time={mean = 10, sd = 0.01}"
    table = latest(file, "--set", generation, "--infected-share", 0.25)
    assert table.loc["North", "r"] == pytest.approx(1.5 / 0.75, abs=0.01)


def test_the_plot_stands_alone_and_keeps_names_as_text(file, tmp_path):
    latest(file, "-o", tmp_path / "r.html", "-o", tmp_path / "r.csv")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "On 11 February 2024, R was 1.19" in page
    assert "<script src" not in page
    assert HOSTILE not in page
    assert "&lt;/script&gt;&lt;b&gt;=1" in page
    assert len(pd.read_csv(tmp_path / "r.csv")) == 84


def test_mistakes_are_explained_and_the_input_is_never_overwritten(file):
    for arguments, message in [
        (["-o", file], "is the file being read"),
        (["-o", "r.pdf"], ".html for the plot"),
        (["--tests-column", "swabs"], 'no column "swabs"'),
        (["--as-of", "2024-01-05"], "too few data up to 2024-01-05"),
        (["--correction", "cubic"], "choose from none, linear, cumulative"),
    ]:
        with pytest.raises(NowcastError, match=message):
            latest(file, *arguments)


def test_scotland_agrees_with_the_paper_on_default_settings(shared):
    table = latest(shared / "data/other/scotland_testing.csv", "--as-of", "2020-05-22")
    assert table.loc["all", "r"] == pytest.approx(0.74, abs=0.1)
