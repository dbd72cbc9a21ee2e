from dataclasses import replace
from types import SimpleNamespace

import pandas as pd
import pytest

from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.models import MeanIncrements
from nowcast_pipeline.outputs.report import shortcomings
from nowcast_pipeline.outputs.report.shading import shadings
from nowcast_pipeline.outputs.report.track_record import TrackRecord

WEEKS = TimeAxis("week")
SOUND = {
    "target": "count",
    "tasks": 200,
    "reported_tasks": 200,
    "flat_tasks": 0,
    "median_error": 5.0,
    "median_error_if_reported": 5.0,
    "median_error_if_flat": float("nan"),
    "flat_error": float("nan"),
    "reported_error": 8.0,
    "baseline_error": 9.0,
    "coverage_95": 0.93,
    "dispersion": 1.0,
}


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        ({}, []),
        ({"reported_error": 4.0}, ["worse than the count as reported"]),
        ({"baseline_error": 4.0}, ["worse than the moving average"]),
        ({"reported_error": 4.9}, []),
        ({"coverage_95": 0.8}, ["only 80% of the time"]),
        ({"coverage_95": 0.8, "tasks": 5}, []),  # one miss in five happens 23% of the time
        ({"coverage_95": 0.1, "dispersion": 0.0}, []),
    ],
)
def test_only_a_clear_shortcoming_is_said(changed, expected):
    found = shortcomings.of_latest(SimpleNamespace(**SOUND | changed), WEEKS)
    assert len(found) == len(expected)
    assert all(words in sentence for words, sentence in zip(expected, found, strict=True))


def test_forecasts_are_judged_by_their_coverage_and_against_a_flat_line():
    ahead = SOUND | {"reported_tasks": 0, "reported_error": float("nan"), "flat_tasks": 200}
    rows = [
        SOUND | {"position": 1},
        ahead | {"position": -1, "coverage_95": 0.38},
        ahead | {"position": -3, "coverage_95": 0.0, "median_error_if_flat": 9, "flat_error": 7},
    ]
    assert shortcomings.by_period(pd.DataFrame(rows), WEEKS) == [
        "For forecasts 1 and 3 weeks ahead, the model's 95% intervals missed too often.",
        "For forecasts 3 weeks ahead, the model did worse than a flat line.",
    ]


def test_a_model_that_triples_every_count_is_called_worse_than_no_model(site, monkeypatch):
    draw = MeanIncrements.draw

    def tripled(*arguments):
        draws = draw(*arguments)
        return replace(draws, count=3 * draws.count)

    monkeypatch.setattr(MeanIncrements, "draw", tripled)
    site.start("backfill", "--from", "2024-01-16", "--to", "2024-01-16", "--truth-lag", 9)
    site.do("run")
    printed = site.do("backtest").out
    for text in (printed, (site.home / "report.html").read_text(encoding="utf-8")):
        assert "did worse than the count as reported" in text
        assert "95% intervals missed too often" in text
    assert "as it stood 9 days after its date" in printed
    assert "another lag" not in printed
    assert "1 date predicted the count at another lag" in site.do("backtest", "--truth-lag", 5).out


def test_small_proportions_keep_their_digits_in_errors_and_on_the_map():
    row = SOUND | {"target": "rate", "median_error_if_reported": 4.2e-4, "reported_error": 1e-4}
    (sentence,) = shortcomings.of_latest(SimpleNamespace(**row), WEEKS)
    assert "out by 0.00042 on average, against 0.00010" in sentence
    week = pd.DataFrame({"kind": "area", "trend": "", "median": [2e-5, 5e-5, 2e-4]})
    level = shadings(week.reindex(columns=[*week, "rate", "change", "r"]))["level"]
    assert level.values == ["0.00002", "0.00005", "0.00020"]
    assert len(set(level.classes)) == 3


def test_a_daily_rate_s_shortcoming_is_said_once_and_of_the_day():
    rows = pd.DataFrame([SOUND | {"target": "rate", "position": 0, "coverage_95": 0.5}])
    (sentence,) = TrackRecord(TimeAxis(), [], rows, rows, rows[:0], rows[:0]).shortcomings
    assert sentence.startswith("For the latest day, ")
