import json

import numpy as np
import pandas as pd
import pytest

HEAD = "reference_date,location,horizon,target,target_end_date,output_type,output_type_id,value\n"


def team_file(folder, team, round, lines):
    path = folder / "model-output" / team / f"{round}-{team}.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(HEAD + "".join(f"{round},{line}\n" for line in lines))
    return path


def cells(printed, name):
    return next(line for line in printed.splitlines() if line.startswith(name)).split()[1:]


def test_a_hub_s_weeks_are_scored_against_our_sums_as_of_its_deadline(backfilled, tmp_path):
    scores = backfilled.query("""FROM backtest_scores WHERE as_of = '2024-01-15' AND lag = 2
        AND area_code = 'SIM002' AND target = 'sum7' AND model = 'mean-increments'""").iloc[0]
    truth = scores["truth"]
    cell = "sim002,0,wk inc,2024-01-13"
    lines = [f"{cell},quantile,{q},{truth + x}" for q, x in ((0.25, 4), (0.5, 10), (0.75, 30))]
    lines += [
        f"{cell},pmf,stable,1",
        "sim002,NA,peak,NA,quantile,0.5,9",
        "XX,0,wk inc,2024-01-13,quantile,0.5,9",
    ]
    team_file(tmp_path, "a-high", "2024-01-17", lines)
    team_file(tmp_path, "b-late", "2025-01-15", lines)
    ids = {"reference_date": {"optional": ["2024-01-17"]}, "target": {"optional": ["wk inc"]}}
    round = {"round_id_from_variable": True, "round_id": "reference_date"}
    round |= {"model_tasks": [{"task_ids": ids, "output_type": {}}]}
    round |= {"submissions_due": {"start": -6, "end": -2}}
    (tmp_path / "hub-config").mkdir()
    (tmp_path / "hub-config" / "tasks.json").write_text(json.dumps({"rounds": [round]}))

    outcome = backfilled.do("backtest", "--against", tmp_path / "model-output")
    dates, tasks, _, wis, _, _, log_wis, _, _, inside, _, wide = cells(outcome.out, "a-high")
    assert (dates, tasks, inside, wide) == ("1", "1", "0.00", "-")
    assert float(wis) == pytest.approx(2 * (0.75 * 4 + 0.5 * 10 + 0.25 * 30) / 3, abs=0.005)
    logs = np.log1p(truth + np.array([4, 10, 30])) - np.log1p(truth)
    assert float(log_wis) == pytest.approx(2 * logs @ [0.75, 0.5, 0.25] / 3, abs=0.0005)
    assert cells(outcome.out, "1 day back")[2] == "2"  # the lag on the 15th, not the 17th
    assert "No task in common with b-late" in outcome.err


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["A,0,x,2024-01-13,quantile,0.5,many"], 'line 2: "many" is not a number'),
        (["A,0,x,soon,quantile,0.5,1"], '"soon" is not a date'),
        (["A,0,x,2024-01-13,quantile,50,1"], "must lie from 0 to 1"),
        (["A,0,x,2024-01-13,quantile,0.5,1", "A,0,y,2024-01-13,quantile,0.5,1"], "--hub-target"),
        (["SIM001,0,x,2024-01-13,quantile,0.5,1", "SIM001,0,x,2024-01-13,quantile,0.5,2"], "twice"),
        (["A,0,x,2024-01-13,quantile,0.5,1"], "no task in common"),
        (["A,0,x,2024-01-13,pmf,stable,1"], "no such quantiles"),
    ],
)
def test_what_cannot_be_scored_is_explained(backfilled, tmp_path, lines, message):
    outcome = backfilled.attempt(
        "backtest", "--against", team_file(tmp_path, "a-b", "2024-01-17", lines)
    )
    assert outcome.code == 1 and message in outcome.err


def test_each_ratio_of_the_summary_is_over_the_tasks_that_both_sides_answered(site):
    site.snapshot("2024-01-16").unlink()
    site.start("backfill", "--from", "2024-01-15", "--to", "2024-01-15", "--horizon", 7)
    site.do("run", "--as-of", "2024-01-16")
    site.do("backtest")
    rows = site.query("""FROM backtest_scores NATURAL JOIN nowcasts NATURAL JOIN
        (SELECT as_of, headline_date FROM results) WHERE target = 'count'""")
    rows["error"] = (rows["median"] - rows["truth"]).abs()
    summary = site.query("""FROM (FROM backtest_summary UNION ALL FROM backtest_by_period)
        WHERE target = 'count' AND model = 'mean-increments'""").set_index(
        ["grouped_by", "position"]
    )

    seen = rows.query("lag == 1 and reference_date <= headline_date")
    assert (len(seen), summary.loc[("lag", 1), "dates"]) == (4, 2)
    assert summary.loc[("lag", 1), "relative_to_reported"] == pytest.approx(
        seen["error"].sum() / (seen["reported"] - seen["truth"]).abs().sum()
    )
    week = pd.Timedelta(days=7)
    later = rows[rows["reference_date"] - rows["headline_date"] == pd.Timedelta(days=5)]
    flat = later.assign(reference_date=later["reference_date"] - week).merge(
        rows, on=["as_of", "area_code", "reference_date"], suffixes=("", "_before")
    )
    assert summary.loc[("period", -5), "relative_to_flat"] == pytest.approx(
        later["error"].sum() / (flat["median_before"] - flat["truth"]).abs().sum()
    )


@pytest.mark.parametrize("target", ["rate", "ratio"])
def test_shares_are_backtested_and_go_to_a_hub_as_proportions(site, simulation, target):
    reports = simulation.reports.assign(denominator=lambda x: 3 * x["count"] + 20)
    reports["share"] = reports["count"] / reports["denominator"]
    columns = ["rate"] if target == "rate" else ["count", "denominator"]
    table = reports.assign(rate=100 * reports["share"])
    table[["area_code", "reference_date", "report_date", *columns]].to_csv(
        site.root / "feed.csv", index=False
    )
    flags = [
        "--count-column",
        columns[0],
        "--max-delay",
        7,
        "--horizon",
        2,
        "--as-of",
        "2024-01-20",
    ]
    site.do("run", site.root / "feed.csv", *flags)
    assert f"{target.capitalize()}s, by lag" in site.do("backtest").out
    scores = site.query(f"FROM backtest_scores WHERE target = '{target}' AND model = 'pooled'")
    final = reports[(reports["report_date"] - reports["reference_date"]).dt.days == 7]
    both = scores.merge(final.astype({"area_code": str}), on=["area_code", "reference_date"])
    assert len(both) == len(scores) > 0 and scores["lag"].min() == -2
    assert both["truth"].tolist() == pytest.approx(both["share"] * (100 if target == "rate" else 1))

    ids = {"reference_date": ["2024-01-20"], "horizon": [-1, 2], "location": ["SIM001"]}
    asked = {
        "task_ids": {name: {"required": values} for name, values in ids.items()},
        "output_type": {"median": {}},
        "target_metadata": [{"target_id": "x", "target_units": "proportion", "time_unit": "day"}],
    }
    round = {"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [asked]}
    (tasks := site.root / "tasks.json").write_text(json.dumps({"rounds": [round]}))
    if target == "rate":
        assert "hub.rate_factor" in site.attempt("export", "--hub", tasks).err
        assert "leave out --totals" in site.attempt("export", "--totals").err
    last = site.do("export", "--hub", tasks, "--set", "hub.rate_factor=0.01").out.split(",")[-1]
    stored = site.query(f"FROM nowcasts WHERE target = '{target}' AND lag = -2 ORDER BY area_code")
    assert float(last) == pytest.approx(stored["median"][0] / (100 if target == "rate" else 1))

    # A team that knew the truth has no error, though its hub's unit is not the feed's.
    name, unit = ("prop x", 1) if target == "rate" else ("pct x", 100)
    line = f"{both['area_code'][0]},0,{name},{both['reference_date'][0]:%F},quantile,0.5"
    path = team_file(site.root, "a-b", "2024-01-20", [f"{line},{both['share'][0] * unit}"])
    settings = site.home / "nowcast.toml"
    settings.write_text(settings.read_text().replace("rate_factor = 1.0", "rate_factor = 0.01"))
    printed = site.do("backtest", "--against", path).out
    assert float(cells(printed, "a-b")[3]) < 1e-6
