import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastError, Triangle, models, nowcast, simulate

TRIANGLE = Triangle.from_reports(simulate(areas=2, days=30).reports)


def weekly_mean(counts, dates, levels):
    mean = counts.groupby("area_code").tail(7).groupby("area_code")["count"].mean()
    cells = pd.MultiIndex.from_product(
        [mean.index, dates[-3:], levels], names=["area_code", "reference_date", "quantile"]
    ).to_frame(index=False)
    return cells.assign(value=cells["area_code"].map(mean) * (0.5 + cells["quantile"]))


def test_a_function_s_quantiles_come_back_exactly_and_it_sees_no_later_report():
    fit = nowcast(TRIANGLE, "2024-01-20", model=weekly_mean, horizon=3)
    reported = fit.reported().query("area_code == 'SIM002'").set_index("reference_date")["count"]
    found = fit.quantiles([0.025, 0.5, 0.99]).query("area_code == 'SIM002' and target == 'count'")
    found = found.set_index("reference_date")["value"]
    mean = reported[:"2024-01-19"].tail(7).mean()
    assert found["2024-01-23"].to_numpy() == pytest.approx(mean * np.array([0.525, 1, 1.49]))
    assert (found["2024-01-18"] == reported["2024-01-18"]).all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows.drop(columns="quantile"), "must return a frame with"),
        (lambda rows: rows.assign(value=-rows["value"]), "cross for SIM001 on 2024-01-21"),
        (lambda rows: rows.assign(quantile=100 * rows["quantile"]), "levels outside 0 to 1"),
        (lambda rows: pd.concat([rows, rows]), "cannot be read"),
        (lambda rows: rows.assign(area_code=rows["area_code"] + "x"), "none of the feed's areas"),
    ],
)
def test_a_wrong_answer_is_explained(spoil, message):
    def spoilt(counts, dates, levels):
        return spoil(weekly_mean(counts, dates, levels))

    with pytest.raises(NowcastError, match=message):
        nowcast(TRIANGLE, "2024-01-20", model=spoilt, horizon=3)


def test_a_package_registers_a_model_by_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "theirs-1.dist-info").mkdir()
    (tmp_path / "theirs-1.dist-info" / "METADATA").write_text("Name: theirs\nVersion: 1\n")
    (tmp_path / "theirs-1.dist-info" / "entry_points.txt").write_text(
        "[nowcast.models]\nladder = nowcast_core.models.plain.chain_ladder:ChainLadder\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert models.model_class("ladder") is models.ChainLadder
    for name, message in [
        ("lader", "ladder, or give your own"),
        ("nowhere.at_all:Model", "cannot be loaded: ModuleNotFoundError"),
        ("fractions:Fraction", "a dataclass with name, learn and draw"),
    ]:
        with pytest.raises(NowcastError, match=message):
            models.model_class(name)
