from datetime import date, timedelta

import pandas as pd

from nowcast_core.data.errors import NowcastError
from nowcast_core.models import MeanIncrements
from nowcast_pipeline.steps import graph
from nowcast_pipeline.steps.publication_days import run_dates
from nowcast_pipeline.store import intake
from nowcast_pipeline.store.received import Feed, Snapshot

LAST = ("--from", "2024-01-17", "--to", "2024-01-17")


def change_code_of(monkeypatch, *steps):
    version = graph.version
    monkeypatch.setattr(
        graph, "version", lambda step, settings: version(step, settings) + "x" * (step in steps)
    )


def test_changed_code_is_redone_and_the_model_is_spared_if_the_outcome_is_the_same(
    warm, monkeypatch
):
    change_code_of(monkeypatch, "incidents")
    assert "2024-01-14 to 2024-01-17: to be redone from the step incidents" in warm.do("status").out
    monkeypatch.setattr(MeanIncrements, "draw", None)
    assert "1 run" in warm.do("backfill", *LAST).out
    assert "2024-01-14 to 2024-01-16: to be" in warm.do("status").out


def test_new_readers_read_the_kept_files_again_and_a_refusal_loses_nothing(warm, monkeypatch):
    def refuse(file, *_):
        raise NowcastError(f"{file.name} is ambiguous")

    change_code_of(monkeypatch, "raw_snapshots")
    assert "to be redone from the step raw_snapshots" in warm.do("status").out
    monkeypatch.setattr(intake, "read_file", refuse)
    assert "cannot read a kept file (simulated-" in warm.do("backfill", *LAST).err
    assert "all up to date" in warm.do("status").out


def test_new_names_reach_the_areas_and_the_page_without_a_new_fit(site, monkeypatch):
    def publish(name):
        rows = pd.read_csv(site.snapshot("2024-01-30"))
        named = rows.assign(area_name=name + rows["area_code"].str[-1])
        named.to_csv(site.snapshot("2024-01-30"), index=False)
        site.do("run", site.snapshots, "--model", "mean-increments", "--max-delay", 7)

    publish("Oldshire")
    monkeypatch.setattr(MeanIncrements, "draw", None)
    publish("Newshire")
    assert site.query("FROM areas")["area_name"].tolist() == [f"Newshire{n}" for n in range(1, 5)]
    assert "Oldshire" not in (site.home / "report.html").read_text()


def test_the_geography_counts_as_it_is_read_and_new_names_need_no_new_fit(warm, monkeypatch):
    path = warm.geography / "areas.csv"
    areas = pd.read_csv(path)
    areas.to_csv(path, index=False, sep=";")
    assert "to be redone" not in warm.do("status").out
    with monkeypatch.context() as patch:
        patch.setattr(MeanIncrements, "draw", None)
        areas.assign(area_name="New " + areas["area_code"]).to_csv(path, index=False)
        assert "1 run" in warm.do("backfill", *LAST).out
    assert "New SIM001" in (warm.home / "report.html").read_text()
    areas.assign(area_name="New " + areas["area_code"], population=10).to_csv(path, index=False)
    assert "1 run" in warm.do("backfill", *LAST).out
    assert set(warm.query("FROM areas")["population"]) == {10}


def test_a_weekly_feed_is_run_on_its_reports_and_on_its_usual_day_in_a_week_without():
    wednesday = date(2024, 1, 3)
    reports = [wednesday + timedelta(days) for days in (0, 7, 15, 21, 35, 40, 49)]
    feed = Feed(snapshots={day: Snapshot("", "", 1, 1, (5,), True) for day in reports})
    found = run_dates(feed, wednesday, wednesday + timedelta(55))
    assert [(day - wednesday).days for day in found] == [0, 7, 15, 21, 28, 35, 40, 49]
