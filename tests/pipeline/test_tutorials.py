"""The manual's commands, as written, on local copies of their data."""

import gzip
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.pipeline.hub_validation import validate

DOCS = Path(__file__).parents[2] / "docs"


def commands(page):
    """Each as its arguments after `nowcast`."""
    blocks = "\n".join(re.findall(r"```sh\n(.*?)```", (DOCS / page).read_text(), re.S))
    parts = re.split(r"^nowcast ", blocks.replace("\\\n", " "), flags=re.M)
    return [shlex.split(part) for part in parts[1:]]


@pytest.fixture
def folder(site, monkeypatch):
    """`site`, with the home that the tutorials name."""
    monkeypatch.chdir(site.root)
    site.home = site.root / "nowcast-home"
    return site


def test_the_weekly_tutorial_gives_a_submission_that_the_hub_accepts(shared, folder):
    tasks, data = Path("hub/hub-config/tasks.json"), Path("hub/target-data/time-series.parquet")
    for name, copy in {"tasks.json": tasks, "time_series.parquet": data}.items():
        copy.parent.mkdir(parents=True)
        shutil.copy(shared / "data" / "other" / f"covid_hub_{name}", copy)
    for arguments in commands("tutorial-weekly.md"):
        folder.do(*arguments)

    path = Path("hub/model-output/myteam-nowcast/2026-08-22-myteam-nowcast.csv")
    rows = validate(path, tasks)
    assert len(rows) == 53 * 5 * (23 + 200)
    (national,) = [
        float(row["value"])
        for row in rows
        if (row["location"], row["horizon"], row["output_type_id"]) == ("US", "-1", "0.5")
    ]
    assert 2_207 * 0.95 < national < 2_207 * 1.3  # as first published for that week
    both = validate(Path("hub/model-output/myteam-both/2026-08-22-myteam-both.csv"), tasks)
    shares = [float(row["value"]) for row in both if "visits" in row["target"]]
    assert len(both) - len(shares) == len(rows) and len(shares) > 50 * 5 * 223
    assert 0 <= min(shares) < max(shares) <= 1
    assert "COVID-19 admissions" in (folder.home / "report.html").read_text()
    assert len(folder.query("FROM backtest_scores WHERE as_of = '2026-06-24'"))
    assert Path("national.xlsx").exists()
    assert Path("bulletin.html").read_text().count('class="brief"') == 2


def test_the_daily_tutorial_works_on_a_few_of_its_areas(shared, folder):
    inbox = folder.home / "inbox"
    inbox.mkdir(parents=True)
    for file in sorted((shared / "data" / "england-utla").iterdir()):
        if "2020-11-01" < file.name < "2021-01-15":
            header, *rows = gzip.decompress(file.read_bytes()).splitlines(keepends=True)
            kept = b"".join(row for row in rows if re.search(rb"E0600003[2-5]", row))
            (inbox / file.name).write_bytes(gzip.compress(header + kept))
    fetch, *others = commands("tutorial.md")
    assert fetch == ["fetch", "england-2020"]
    printed = [folder.do(*arguments).out for arguments in others]

    assert any("report of 14 Jan 2021 repeated earlier counts" in text for text in printed)
    assert printed[-1].splitlines()[-1].startswith("2020-12-14,")
    assert (folder.home / "report-2020-11-16.html").exists() and Path("nowcast.xlsx").exists()


def test_the_manual_s_r_lines_run_and_r_reads_every_view(warm):
    has_duckdb = ["Rscript", "-e", "library(duckdb)"]
    if not shutil.which("Rscript") or subprocess.run(has_duckdb, capture_output=True).returncode:
        pytest.skip("R with its duckdb package is not installed")
    warm.home = warm.home.rename(warm.root / "nowcast-home")
    warm.do("status")
    lines = re.search(r"```r\n(.*?)```", (DOCS / "exports.md").read_text(), re.S)[1]
    lines += "for (v in DBI::dbListTables(con)) DBI::dbReadTable(con, v); cat(nrow(nowcasts))"
    printed = subprocess.check_output(["Rscript", "-e", lines], cwd=warm.root, text=True)
    assert int(printed) == len(warm.query("FROM nowcasts WHERE as_of = '2024-01-17'")) > 0
