"""The description that a home saves, and later files that depart from it."""

import io
import sys
import tomllib

import pytest

from nowcast_core import NowcastError
from nowcast_pipeline.cli.asking import ask
from nowcast_pipeline.ingest.feed import infer, read_file
from nowcast_pipeline.ingest.listing import find_files
from nowcast_pipeline.ingest.options import InputOptions
from nowcast_pipeline.settings import toml_file
from nowcast_pipeline.steps.raw_snapshots import Delivery, list_files
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import Home

HEADER = "region,onset_date,cases,deaths"
ROWS = "North,2021-03-01,9,1\nNorth,2021-03-02,4,0\nSouth,2021-03-01,7,2\nSouth,2021-03-02,3,0\n"


@pytest.fixture
def later(tmp_path):
    """The reading of a file by the description of an earlier one."""

    def later(text, **settings):
        (tmp_path / "2021-03-03.csv").write_text(f"{HEADER}\n{ROWS}")
        (tmp_path / "2021-03-04.csv").write_text(text)
        first, second = find_files(tmp_path).files
        return read_file(second, infer([first], InputOptions(**settings), None), None)

    return later


@pytest.mark.parametrize(
    "header",
    [
        "Region,Onset Date,CASES,DEATHS",
        "area,date_of_onset,new_cases,new_deaths",
        "region,date,n,deaths",
    ],
)
def test_a_renamed_column_that_is_plainly_the_same_still_reads(later, header):
    assert later(f"{header}\n{ROWS}").reports["count"].tolist() == [9, 4, 7, 3]


def test_a_chosen_measure_is_followed_through_a_renaming(later):
    reading = later(f"region,onset_date,new_cases,new_deaths\n{ROWS}", count_column="deaths")
    assert reading.reports["count"].tolist() == [1, 0, 2, 0]


@pytest.mark.parametrize(
    ("text", "change"),
    [
        ("region,onset_date,deaths\nNorth,2021-03-01,1\n", 'no column "cases"'),
        (f"region,onset_date,admissions,deaths\n{ROWS}", 'no column "cases".*the new "admissions"'),
        (f"region,onset_date,tests,deaths\n{ROWS}", 'no column "cases".*the new "tests"'),
        (f"region,specimen_date,cases,deaths\n{ROWS}", 'no column "onset_date"'),
        ("onset_date,cases,deaths\n2021-03-01,16,3\n", 'no column "region"'),
        (f"sex,{HEADER}\nf,North,2021-03-01,5,1\nm,North,2021-03-01,4,0\n", 'differ under "sex"'),
    ],
)
def test_a_file_that_no_longer_fits_is_named_with_what_changed(later, text, change):
    with pytest.raises(NowcastError, match=rf"^2021-03-04\.csv.*{change}"):
        later(text)


def test_a_total_that_appears_later_is_not_added(later):
    reading = later(f"{HEADER}\n{ROWS}Total,2021-03-01,16,3\nTotal,2021-03-02,7,0\n")
    assert reading.reports["count"].sum() == 23


def take_in(root):
    workspace = Workspace.open(Home(root / "home"), {"snapshots": root / "feed"})
    feed = Delivery.of(workspace, list_files(workspace).files).store().feed
    saved = tomllib.loads(workspace.home.settings.read_text())["input"]
    return saved, [snapshot.file for snapshot in feed.snapshots.values()]


def write_feed(root, header):
    (root / "feed").mkdir()
    for day in (3, 4):
        (root / f"feed/2021-03-0{day}.csv").write_text(f"{header}\n{ROWS}")


def test_the_first_run_saves_the_description_and_an_edit_is_obeyed(tmp_path):
    write_feed(tmp_path, HEADER)
    saved, before = take_in(tmp_path)
    assert saved["shape"] == "snapshot"
    assert (saved["reference_column"], saved["area_columns"]) == ("onset_date", ["region"])
    settings = tmp_path / "home/nowcast.toml"
    settings.write_text(settings.read_text().replace('column = "cases"', 'column = "deaths"'))
    saved, after = take_in(tmp_path)
    assert saved["count_column"] == "deaths"
    assert not set(before) & set(after)


def test_a_home_with_no_description_gets_the_one_that_reads_as_before(tmp_path):
    write_feed(tmp_path, "region,onset_date,x,y")
    home = Home(tmp_path / "home")
    home.create()
    toml_file.save(home, toml_file.override(toml_file.load(home), {"input.count_column": "y"}))
    described, before = take_in(tmp_path)
    home.settings.write_text("")
    assert take_in(tmp_path) == (described, before)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_is_asked_which_reading_is_meant(tmp_path, monkeypatch):
    write_feed(tmp_path, "region,onset_date,x,y")
    monkeypatch.setattr(sys, "stdin", Terminal("2\n"))
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    files = find_files(tmp_path / "feed").files
    assert infer(files, InputOptions(), None, choose=ask).count_column == "y"
    assert '2. input.count_column = "y" gives 3 in 2 areas' in screen.getvalue()
    with pytest.raises(NowcastError, match="several columns of counts"):
        infer(files, InputOptions(), None, choose=ask)
