"""Submissions to made-up hubs that vary as the real ones do."""

import json
import shutil
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from nowcast_core import simulate
from tests.pipeline.hub_validation import validate

AREAS = ["SIM001", "SIM002", "SIM003", "SIM004"]
LEVELS = [0.01, 0.15, 0.5, 0.85, 0.99]
WHOLE, REAL = {"type": "integer", "minimum": 0}, {"type": "double", "minimum": 0}
QUANTILES = {"output_type_id": {"required": LEVELS}, "is_required": True, "value": REAL}


def optional(*values):
    return {"required": None, "optional": list(values)}


def required(*values):
    return {"required": list(values), "optional": None}


def weekly(first, weeks=8):
    return optional(*(str(date.fromisoformat(first) + timedelta(7 * n)) for n in range(weeks)))


def samples(count=50, **more):
    limits = {"min_samples_per_task": count, "max_samples_per_task": count}
    return {"output_type_id_params": {"type": "integer", **limits, **more}, "value": WHOLE}


def task(outputs=None, name="wk inc", unit="week", units="count", **task_ids):
    """Saturday rounds and MMWR weeks, unless `task_ids` say otherwise. None takes one out."""
    usual = {
        "reference_date": weekly("2024-01-13"),
        "target": optional(name),
        "horizon": optional(-1, 0, 1),
        "location": optional("NAT", *AREAS),
        "target_end_date": weekly("2024-01-06"),
    }
    about = {"target_id": name, "target_units": units, "target_keys": {"target": name}}
    return {
        "task_ids": {key: values for key, values in (usual | task_ids).items() if values},
        "output_type": outputs or {"quantile": QUANTILES},
        "target_metadata": [about | {"is_step_ahead": True, "time_unit": unit}],
    }


@pytest.fixture
def hub(tmp_path):
    def write(*tasks, origin="reference_date", due=(-6, -3)):
        round = {"round_id_from_variable": True, "round_id": origin, "model_tasks": tasks}
        round["submissions_due"] = {"relative_to": origin, "start": due[0], "end": due[1]}
        (tmp_path / "tasks.json").write_text(json.dumps({"rounds": [round]}))
        return tmp_path / "tasks.json"

    return write


@pytest.fixture(scope="module")
def daily(backfilled, tmp_path_factory):
    """Daily results as of Tuesday 2024-01-30, from 14 days back to 11 ahead."""
    site = type(backfilled)(tmp_path_factory.mktemp("daily"))
    shutil.copytree(backfilled.geography, site.geography)
    flags = ["--model", "mean-increments", "--max-delay", 14, "--horizon", 11]
    site.do("run", backfilled.snapshots, "--geography", site.geography, *flags)
    return site


@pytest.fixture(scope="module")
def week_draws(daily):
    """[area, week's last day] × draw, summed here from the daily draws, for any seven days."""
    daily.do("export", "--draws", "-o", daily.root / "draws.parquet")
    rows = pd.read_parquet(daily.root / "draws.parquet").astype({"reference_date": str})
    wide = rows.pivot(index=["area_code", "reference_date"], columns="draw", values="value")
    return wide.groupby("area_code", group_keys=False).apply(lambda x: x.rolling(7).sum()).dropna()


def submit(site, tasks, *flags):
    folder = tasks.parent / "model-output" / "team-ours"
    outcome = site.do("export", "--hub", tasks, "-o", folder, *flags)
    (path,) = folder.iterdir()
    return path, outcome.err


def value(rows, **keys):
    (found,) = [row for row in rows if keys.items() <= row.items()]
    return float(found["value"])


def test_a_weekly_hub_gets_sums_of_the_daily_draws(daily, week_draws, hub):
    outputs = {"quantile": QUANTILES, "sample": samples(compound_taskid_set=["location"])}
    tasks = hub(task(outputs))
    path, _ = submit(daily, tasks)
    rows = validate(path, tasks)
    assert path.name == "2024-02-03-team-ours.csv"
    assert len(rows) == 5 * 3 * (5 + 50)
    national = week_draws.xs("2024-02-03", level=1).sum()
    assert value(rows, location="NAT", horizon="0", output_type_id="0.85") == np.quantile(
        national, 0.85, method="inverted_cdf"
    )
    frame = pd.DataFrame(rows).query("output_type == 'sample' and location == 'SIM002'")
    paths = frame.pivot(index="output_type_id", columns="target_end_date", values="value")
    drawn = set(map(tuple, week_draws.loc["SIM002"].loc[paths.columns].T.to_numpy()))
    assert set(map(tuple, paths.to_numpy(float))) <= drawn


def test_a_hub_with_wednesday_rounds_and_iso_weeks(daily, week_draws, hub):
    median = {"output_type_id": {"required": None}, "is_required": False, "value": REAL}
    asked = task(
        {"quantile": QUANTILES, "median": median},
        reference_date=None,
        origin_date=weekly("2024-01-10"),
        target_end_date=weekly("2024-01-07"),
        horizon=optional(1, 2, 3),
        location=optional("SIM001", "SIM002", "SIM003", "SIM004", "SIM005"),
    )
    tasks = hub(asked, origin="origin_date", due=(-6, 0))
    path, notes = submit(daily, tasks)
    rows = validate(path, tasks, days_to_horizon_zero=-10)
    assert value(rows, location="SIM003", horizon="1", output_type="median") == np.quantile(
        week_draws.loc["SIM003", "2024-01-28"], 0.5, method="inverted_cdf"
    )
    assert "Left out horizon 3: run again with --horizon 12" in notes
    assert "Left out location SIM005" in notes
    validate(submit(daily, tasks, "--hub-offset", -3)[0], tasks, days_to_horizon_zero=-3)


def test_a_daily_hub_with_whole_numbers_and_names_for_locations(daily, hub):
    names = pd.read_csv(daily.geography / "areas.csv").iloc[0]
    mean = {"output_type_id": {"required": ["NA"]}, "value": WHOLE}
    asked = task(
        {"mean": mean, "quantile": QUANTILES | {"value": WHOLE | {"minimum": 3}}},
        unit="day",
        reference_date=weekly("2024-01-08"),
        target_end_date=None,
        horizon=required(-8, 0),
        location=required(names["area_name"].upper(), names["region_code"]),
    )
    tasks = hub(asked, due=(-6, 0))
    rows = validate(submit(daily, tasks)[0], tasks)
    stored = daily.query(f"""SELECT median FROM totals WHERE target = 'count'
        AND area_code = '{names["region_code"]}' AND reference_date = '2024-01-28'""")
    found = value(rows, location=names["region_code"], horizon="-8", output_type_id="0.5")
    assert found == stored["median"].item()


def test_a_hub_may_list_the_areas_under_another_name(daily, week_draws, hub):
    tasks = hub(task(location=None, region=required(*AREAS)))
    rows = validate(submit(daily, tasks)[0], tasks)
    assert value(rows, region="SIM002", horizon="0", output_type_id="0.5") == np.quantile(
        week_draws.loc["SIM002", "2024-02-03"], 0.5, method="inverted_cdf"
    )


def test_a_hub_with_age_groups_and_one_target_in_two_tasks(daily, hub):
    ids = {
        "reference_date": weekly("2024-01-07"),
        "target_end_date": None,
        "horizon": required(0, 1),
        "age_group": {"required": ["0-130"], "optional": ["0-4"]},
    }
    older = {"output_type_id": {"required": LEVELS, "optional": [0.25]}, "value": REAL}
    pmf = {"pmf": {"output_type_id": {"required": ["up", "down"]}, "value": REAL}}
    tasks = hub(
        task(pmf, name="change", season=optional("2023/24"), **ids),
        task({"quantile": older}, **ids),
        task({"sample": samples(is_required=True)}, **ids),
        due=(-6, 252),
    )
    flags = ["--hub-target", "wk inc"]
    assert "--weeks iso or mmwr" in daily.attempt("export", "--hub", tasks, *flags).err
    rows = validate(submit(daily, tasks, *flags, "--weeks", "mmwr")[0], tasks)
    assert {(row["reference_date"], row["age_group"], row["season"]) for row in rows} == {
        ("2024-02-04", "0-130", "NA")
    }
    assert len(rows) == 5 * 2 * (6 + 50)


def test_a_hub_that_takes_only_parquet_gets_its_own_column_types(daily, hub):
    tasks = hub(task({"quantile": QUANTILES, "sample": samples(type="character", max_length=6)}))
    tasks.with_name("admin.json").write_text('{"file_format": ["parquet"]}')
    path, _ = submit(daily, tasks)
    assert path.name == "2024-02-03-team-ours.parquet"
    types = {field.name: str(field.type) for field in pq.read_schema(path)}
    assert types == {
        **dict.fromkeys(["reference_date", "target_end_date"], "date32[day]"),
        **dict.fromkeys(["target", "location", "output_type", "output_type_id"], "string"),
        "horizon": "int32",
        "value": "double",
    }


@pytest.mark.parametrize(
    ("asked", "flags", "advice"),
    [
        (task(), ["--hub-target", "other"], "--hub-target one of: 'wk inc'"),
        (task(units="rate per 100,000"), [], "and these results are counts"),
        (task(name="wk cum hosp"), [], "is cumulative"),
        (task(reference_date=weekly("2024-03-02")), [], "--hub-round 2024-03-02"),
        (task(horizon=required(0, 3)), [], "requires horizon 3 (run again with --horizon 25)"),
        (task(horizon=required(-4, 0)), [], "--max-delay 24"),
        (task(location=required("SIM001", "XX")), [], "--hub-total"),
        (task(location=optional("XX", "YY")), [], "nothing that the hub asks for"),
        (task(), ["--quantiles", "0.5"], "requires the quantiles 0.01, 0.15, 0.85 and 0.99"),
        (task({"sample": samples(10**6, is_required=True)}), [], "a model with more draws"),
        (task({"pmf": QUANTILES, "quantile": QUANTILES}), [], "requires the output type pmf"),
        (task({"quantile": QUANTILES | {"value": REAL | {"maximum": 1}}}), [], "values end at 1"),
        (task(age=optional("0-4", "5+")), [], "--hub-task age=0-4"),
        (task(age=optional("0-4", "5+")), ["--hub-task", "age=9"], "does not allow age 9"),
        (task(target=required("wk inc", "deaths")), ["--hub-target", "wk inc"], "target deaths"),
        (task(), ["--weeks", "iso"], "weeks end on Saturday"),
        (task(), ["--format", "xlsx"], "takes csv or parquet"),
        ({"task_ids": {}}, [], "not a hub's tasks.json: rounds.1.model_tasks.1.output_type"),
    ],
)
def test_what_cannot_comply_is_refused_with_what_to_change(daily, hub, asked, flags, advice):
    tasks = hub(asked)
    outcome = daily.attempt("export", "--hub", tasks, "-o", tasks.parent / "team-ours", *flags)
    assert outcome.code == 1 and advice in outcome.err
    assert not (tasks.parent / "team-ours").exists()


def test_weeks_labelled_by_their_first_day_and_a_total_that_the_feed_names(site, hub):
    reports = simulate(areas=4, days=120).reports
    reports = reports[reports["report_date"].dt.day_of_week == 1]  # Tuesdays
    week = reports["reference_date"].dt.to_period("W-SAT")
    reports = reports.assign(reference_date=week.dt.start_time)[
        week.dt.end_time < reports["report_date"]
    ]
    names = dict(zip(AREAS, ["West", "East", "North East", "Toronto"], strict=True))
    keys = ["reference_date", "report_date"]
    table = reports.replace({"area_code": names}).groupby(["area_code", *keys])["count"].sum()
    total = pd.concat({"Ontario": table.groupby(keys).sum()}, names=["area_code"])
    pd.concat([table, total]).to_csv(site.root / "weekly.csv")
    site.do("run", site.root / "weekly.csv", "--model", "mean-increments", "--as-of", "2024-04-23")

    dates = {"reference_date": weekly("2024-04-06"), "target_end_date": weekly("2024-04-06")}
    tasks = hub(task(location=optional("Ontario", "Central", *names.values()), **dates))
    rows = validate(submit(site, tasks)[0], tasks)
    stored = site.query("""SELECT median FROM totals
        WHERE area_code = 'total' AND target = 'count' AND reference_date = '2024-04-14'""")
    found = value(rows, location="Ontario", target_end_date="2024-04-20", output_type_id="0.5")
    assert found == stored["median"].item()
    tasks = hub(task(**dates | {"target_end_date": weekly("2024-04-05")}), due=(-6, 0))
    assert "feed's start on Sunday" in site.attempt("export", "--hub", tasks).err


CATEGORIES = ["stable", "large_decrease", "decrease", "increase", "large_increase"]
CHANGE = {"pmf": {"output_type_id": {"required": CATEGORIES}, "value": REAL | {"maximum": 1}}}


def test_categories_of_change_and_a_cdf_are_shares_of_the_joint_draws(daily, week_draws, hub):
    cdf = {
        "cdf": {"output_type_id": {"required": [100, 400.5, 900]}, "value": REAL | {"maximum": 1}}
    }
    tasks = hub(
        task({"quantile": QUANTILES} | cdf), task(CHANGE, "change", units="rate per 100,000")
    )
    (people := tasks.with_name("people.csv")).write_text("location,population\nSIM002,200000\n")
    settings = {"populations": people, "stable_under": [5, 20], "large_from": [30, 60]}
    flags = [x for name, given in settings.items() for x in ("--set", f"hub.{name}={given}")]
    path, _ = submit(daily, tasks, "--hub-target", "wk inc", "--hub-target", "change", *flags)
    rows = validate(path, tasks)

    draws = week_draws.loc["SIM002"]
    change = draws.loc["2024-02-10"] - draws.loc["2024-01-27"]
    bins = pd.cut(change, [-np.inf, -119.5, -39.5, 39.5, 119.5, np.inf]).value_counts(sort=False)
    order = ["large_decrease", "decrease", "stable", "increase", "large_increase"]
    found = [value(rows, location="SIM002", horizon="1", output_type_id=name) for name in order]
    assert found == pytest.approx(bins / len(change)) and sorted(found)[-2] > 0
    assert {row["horizon"] for row in rows if row["target"] == "change"} == {"0", "1"}
    assert {row["location"] for row in rows if row["target"] == "change"} == {"NAT", *AREAS}
    below = value(rows, location="SIM002", horizon="0", output_type_id="400.5")
    assert below == pytest.approx((draws.loc["2024-02-03"] <= 400).mean())


def test_a_monthly_hub_gets_no_rows_for_an_area_that_has_gone_quiet(site, hub):
    months, rng = pd.date_range("2022-01-31", "2024-03-31", freq="ME"), np.random.default_rng(0)
    counts = rng.poisson(500, (len(AREAS), len(months)))
    rows = [
        (code, month.replace(day=1), last + timedelta(10), counts[area, at])
        for last in months[-8:]
        for area, code in enumerate(AREAS)
        for at, month in enumerate(months)
        if month <= last and (code != "SIM003" or month < months[-2])
    ]
    columns = ["area_code", "reference_date", "report_date", "count"]
    pd.DataFrame(rows, columns=columns).to_csv(site.root / "months.csv", index=False)
    site.do("run", site.root / "months.csv", "--model", "mean-increments", "--horizon", 31)

    ends = optional("2024-03-31", "2024-04-30", "2024-05-31", "2024-06-30")
    dates = {"reference_date": optional("2024-04-13"), "target_end_date": ends}
    path, notes = submit(site, hub(task(unit="month", horizon=optional(-1, 0, 1, 2), **dates)))
    found = pd.read_csv(path).query("output_type_id == 0.5").set_index(["location", "horizon"])
    assert set(found.index.levels[0]) == {"NAT", "SIM001", "SIM002", "SIM004"}
    assert found.loc["SIM002", "target_end_date"].tolist() == ends["optional"][:3]
    assert found.loc[("SIM002", -1), "value"] == counts[1, -1]
    assert "Left out location SIM003: no recent report" in notes
    assert "Left out horizon 2: run again with --horizon 52" in notes
    plain = site.do("export", "--format", "hubverse")
    assert "SIM003" in plain.err and "SIM003" not in plain.out
    assert "2024-04-10,count,0,2024-05-01,SIM001" in plain.out
