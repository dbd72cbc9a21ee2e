"""Strata, tiers and totals."""

import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastError
from nowcast_pipeline.ingest.geography import read_geography

DAYS = pd.date_range("2021-01-20", periods=50, name="date")


def draw(names, seed=0):
    rng = np.random.default_rng(seed)
    wave = 1 + np.sin(np.arange(50) / 9) ** 2
    return pd.DataFrame({name: rng.poisson(rng.uniform(20, 90) * wave) for name in names}, DAYS)


def long(wide):
    return wide.reset_index().melt("date", var_name="area", value_name="cases")


def codes(reading):
    return set(reading.reports["area_code"])


@pytest.mark.parametrize("unassigned", [0, 0.03])
def test_a_total_is_found_by_its_numbers_and_announced(read, unassigned):
    wide = draw("abcdef")
    total = wide.sum(axis=1)
    table = long(wide.assign(z=total + np.random.default_rng(1).poisson(unassigned * total)))
    reading = read(table)
    assert codes(reading) == set("abcdef")
    assert "Left out totals of other rows: z (input.totals)." in reading.notes
    assert codes(read(table, totals="none")) == set("abcdefz")
    assert codes(read(table, totals="a,z")) == set("bcdef")


def test_regions_and_their_nation_are_found_without_a_geography(read):
    wide = draw("abcdefg")
    wide = wide.assign(north=wide.eval("a + b + c"), south=wide.eval("d + e + f + g"))
    assert codes(read(long(wide.assign(land=wide.eval("north + south"))))) == set("abcdefg")


@pytest.mark.parametrize("seed", range(10))
def test_an_area_that_is_merely_as_large_as_the_others_is_kept(read, seed):
    rng = np.random.default_rng(seed)
    means = {"a": 200, "b": 300, "c": 500, "All Saints": 5}
    wide = pd.DataFrame({name: rng.poisson(mean, 50) for name, mean in means.items()}, DAYS)
    assert codes(read(long(wide))) == set(means)


def test_two_margins_of_the_same_cases_are_both_kept_and_marked(read):
    wide = draw(["x", "y", "z"])
    total = wide.sum(axis=1)
    states = long(wide.assign(DE=total)).assign(age_group="00+")
    ages = long(pd.DataFrame({"young": total // 3, "old": total - total // 3}))
    ages = ages.rename(columns={"area": "age_group"}).assign(area="DE")
    reading = read(pd.concat([states, ages]))
    assert codes(reading) == {"x/00+", "y/00+", "z/00+", "DE/young", "DE/old"}
    assert reading.strata["x/00+"] == {"area": "x", "age_group": None}
    assert reading.strata["DE/old"] == {"area": None, "age_group": "old"}


def test_a_code_keeps_the_labels_that_cross_to_make_it(read):
    table = long(draw(["n1", "n2", "s1", "s2"])).rename(columns={"area": "area_code"})
    table = table.assign(region=table["area_code"].str[0], age=table["area_code"].str[1])
    assert read(table).strata["s1"] == {"region": "s", "age": "1"}
    assert not read(table.drop(columns="age")).strata


@pytest.mark.parametrize(("header", "unit"), [("value", ""), ("percent", ""), ("x", "%")])
def test_rates_keep_their_decimals_and_their_nation(read, header, unit):
    wide = draw("ab") / 16
    table = long(wide.assign(Total=wide.mean(axis=1)))
    reading = read(table.drop(columns="cases").assign(**{header: table.cases.astype(str) + unit}))
    assert reading.is_rate
    assert sorted(reading.reports["count"]) == sorted(table["cases"])


def test_a_denominator_is_neither_the_count_nor_a_stratum(read):
    table = long(draw("ab"))
    table.insert(0, "seen", table["cases"] * 7 + 3)
    reading = read(table.rename(columns={"cases": "ill"}), denominator_column="seen")
    assert (reading.reports["count"].sum(), codes(reading)) == (table["cases"].sum(), {"a", "b"})


def test_columns_of_any_name_that_tell_rows_apart_are_strata(read):
    table = long(draw("ab")).rename(columns={"area": "län"})
    both = pd.concat([table.assign(virus="flu"), table.assign(virus="rsv", cases=1)])
    assert codes(read(both)) == {"a/flu", "a/rsv", "b/flu", "b/rsv"}


def test_numbers_are_codes_only_if_they_come_round_on_every_date(read):
    table = long(draw([101, 102])).rename(columns={"area": "unit"})
    assert codes(read(table)) == {"101", "102"}
    with pytest.raises(NowcastError, match="another count"):
        read(table.assign(unit=table["cases"] * 3))


def test_a_type_column_gives_the_finest_tier_or_the_one_asked_for(read):
    text = "code,area type,date,n\n" + "".join(
        f"{code},{tier} tier local authority,2021-03-01,1\n"
        for code, tier in [("a", "Lower"), ("b", "Lower"), ("c", "Upper")]
    )
    assert codes(read(text)) == {"a", "b"}
    assert codes(read(text, area_type="utla")) == {"c"}
    with pytest.raises(NowcastError, match=r"input\.area_type.*ltla, utla"):
        read(text, area_type="ward")
    with pytest.raises(NowcastError, match=r"input\.area_prefix"):
        read(text, area_prefix="E")


def test_the_geography_gives_the_tier_and_the_spelling_of_codes(tmp_path, read):
    folder = tmp_path / "geography"
    folder.mkdir()
    text = "Area Code;TYPE;Population\n01;town;1.204\nNA;town;50\nC;county;1.254\n"
    (folder / "areas.csv").write_bytes(text.encode("utf-16"))
    (folder / "adjacency_town.csv").write_text("area_code,neighbor_code\n01,na\n")
    geography = read_geography(folder, None)
    assert geography.areas["population"].tolist() == [1204, 50, 1254]
    assert geography.adjacency.to_numpy().tolist() == [["01", "NA"]]
    assert read_geography(folder, "county").adjacency is None
    snapshot = "area,date,n\n1,2021-03-01,1\nna,2021-03-01,1\nc,2021-03-01,2\n"
    assert codes(read(snapshot, areas=geography.areas)) == {"01", "NA"}
    (folder / "boundaries.geojson").write_text('{"type": "Feat')
    with pytest.raises(NowcastError, match=r"boundaries\.geojson is truncated"):
        read_geography(folder, None)
