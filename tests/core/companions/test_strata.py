import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastError, NowcastWarning, Triangle, nowcast

REGIONS, AGES, KEYS = ["north", "south", "west"], ["0-17", "18-64", "65+"], ["region", "age"]
CELL = ["reference_date", "report_date"]
QUICK = {"model": "mean-increments", "max_delay": 28}


@pytest.fixture
def cells(reports_of):
    rng = np.random.default_rng(0)
    means = rng.uniform(50, 200, (9, 1, 1)) * np.ones((30, 1)) * [0.6, 0.3, 0.1, 0, 0]
    reports = reports_of(rng.poisson(means).cumsum(axis=2), range(9))
    area = reports.pop("area_code")
    reports = reports.assign(region=np.array(REGIONS)[area // 3], age=np.array(AGES)[area % 3])
    return reports[reports["report_date"] <= "2022-07-27"]


def summed(cells, by, **labels):
    return cells.groupby([*by, *CELL], as_index=False)["count"].sum().assign(**labels)


def medians(table):
    counts = table[(table["target"] == "count") & (table["quantile"] == 0.5)]
    return counts.pivot(index="reference_date", columns="area_code", values="value")


def test_every_margin_is_the_sum_of_its_cells_draws(cells):
    fit = nowcast(Triangle.from_reports(cells, strata=KEYS), **QUICK)
    draws, totals = fit.draws(), medians(fit.totals())
    assert set(totals) == {*REGIONS, *AGES, "total"}
    for label in totals:
        ours = draws.index.get_level_values(0).str.contains(label, regex=False) | (label == "total")
        sums = draws[ours].groupby("reference_date").sum()
        assert (totals[label] == np.quantile(sums, 0.5, axis=1, method="inverted_cdf")).all()


def test_tables_have_a_column_for_each_key_which_is_null_in_a_sum(cells):
    fit = nowcast(Triangle.from_reports(cells, strata=KEYS), **QUICK)
    labels = fit.trend().set_index("area_code")[KEYS].fillna("-")
    assert labels.loc[["west/65+", "west", "65+", "total"]].values.tolist() == [
        ["west", "65+"],
        ["west", "-"],
        ["-", "65+"],
        ["-", "-"],
    ]
    assert set(KEYS) < set(fit.quantiles()) & set(fit.totals()) & set(fit.reported())


def test_a_frames_own_codes_are_kept(cells):
    coded = cells.assign(area_code=cells["region"] + ":" + cells["age"])
    assert Triangle.from_reports(coded, strata=KEYS).areas[0] == "north:0-17"
    with pytest.raises(NowcastError, match="do not name the same areas"):
        Triangle.from_reports(cells.assign(area_code=cells["region"]), strata=KEYS)
    with pytest.raises(NowcastError, match="strata names sex"):
        Triangle.from_reports(cells, strata=["region", "sex"])


def test_every_constructor_takes_strata():
    cases = pd.DataFrame({"region": ["n", "n", "s"], "age": [1.0, np.nan, 1.0]})
    cases = cases.assign(reference_date="2024-01-01")
    reported = cases.assign(report_date="2024-01-02")
    for triangle in (
        Triangle.from_line_list(reported, strata=KEYS),
        Triangle.from_increments(reported.assign(count=2), strata=KEYS),
        Triangle.from_wide(cases.assign(d0=2), strata=KEYS),
    ):
        assert triangle.areas == ("n/1", "n/unknown", "s/1")
        assert triangle.strata.margins(triangle.areas)["1"].tolist() == [0, 2]


def test_a_label_that_two_keys_share_names_two_margins(cells):
    alike = cells.replace({"west": "other", "65+": "other"})
    totals = nowcast(Triangle.from_reports(alike, strata=KEYS), **QUICK).totals()
    assert {"region=other", "age=other"} < set(totals["area_code"])


@pytest.mark.parametrize("all_ages", ["all", "0-120"])
def test_a_file_of_margins_keeps_both_sets_and_counts_each_case_once(cells, all_ages):
    margins = pd.concat(
        [summed(cells, ["region"], age=all_ages), summed(cells, ["age"], region="UK")]
    )
    totals = medians(nowcast(Triangle.from_reports(margins, strata=KEYS), **QUICK).totals())
    assert set(totals) == {*REGIONS, *AGES, "total"}
    old = cells[cells["reference_date"] == totals.index[0]].groupby(KEYS)["count"].last()
    assert totals.iloc[0][["total", "west", "65+"]].tolist() == [
        old.sum(),
        old["west"].sum(),
        old[:, "65+"].sum(),
    ]


def test_a_region_with_no_ages_is_still_in_the_total(cells):
    west = cells["region"] == "west"
    ragged = pd.concat([cells[~west], summed(cells[west], ["region"], age="all")])
    totals = medians(nowcast(Triangle.from_reports(ragged, strata=KEYS), **QUICK).totals())
    assert totals["total"].iloc[0] == totals[REGIONS].iloc[0].sum()


@pytest.mark.parametrize("with_regions", [False, True])
def test_a_row_that_is_the_total_of_others_is_not_added_to_them(cells, with_regions):
    areas = cells.assign(area_code=cells["region"] + cells["age"])
    rows = [areas, summed(cells, [], area_code="UK")]
    rows += [summed(cells.assign(area_code=cells["region"]), ["area_code"])] * with_regions
    with pytest.warns(NowcastWarning, match="UK.* total.* of other areas"):
        fit = nowcast(Triangle.from_reports(pd.concat(rows)), **QUICK)
    assert medians(fit.totals())["total"].iloc[0] == medians(fit.quantiles())["UK"].iloc[0]


def test_strata_that_do_not_cross_are_named(cells):
    bands = cells.mask(
        (cells["region"] == "west") & (cells["age"] == "65+"), cells.assign(age="65-99")
    )
    with pytest.warns(NowcastWarning, match="region and age do not cross: 3 of their 12"):
        nowcast(Triangle.from_reports(bands, strata=KEYS), **QUICK)
