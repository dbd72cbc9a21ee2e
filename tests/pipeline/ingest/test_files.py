from datetime import date

import pytest

from nowcast_core import NowcastError
from nowcast_pipeline.ingest.listing import find_files

SNAPSHOT = "date,cases\n2020-11-01,1\n"
TABLE = "date,report_date,cases\n2020-11-01,2020-11-02,1\n"


def folder(path, files):
    for name, text in files.items():
        (path / name).parent.mkdir(exist_ok=True)
        (path / name).write_text(text)
    return path


@pytest.mark.parametrize(
    "name",
    [
        *("covid-19-2020-11-19.csv", "cases_20201119.csv.gz", "20201119T160000.json"),
        *("19.11.2020.xlsx", "11-19-2020.csv", "19Nov2020.tsv", "2020-11-19/cases.csv"),
        *("cases_201119.csv", "191120.csv", "19Nov20.csv", "Nov-19-20.csv", "11-19-20.csv"),
        "2020-03-01_to_2020-11-19.csv",
    ],
)
def test_the_report_date_is_read_from_the_name(tmp_path, name):
    (file,) = find_files(folder(tmp_path, {name: SNAPSHOT})).files
    assert (file.name, file.report_date) == (name, date(2020, 11, 19))


def test_a_monthly_file_is_dated_at_its_month_s_end(tmp_path):
    files = find_files(folder(tmp_path, {"2020-11.csv": SNAPSHOT, "202012.csv": SNAPSHOT})).files
    assert [file.report_date for file in files] == [date(2020, 11, 30), date(2020, 12, 31)]


def test_strays_are_skipped_and_named(tmp_path):
    strays = [".DS_Store", "~$2020-11-09.xlsx", "README.txt", "2020-11-10.csv.part", "areas.csv"]
    strays.append("notes 2020-11-09.txt")
    files = dict.fromkeys(strays, "code,name\na,b\n") | {"2020-11-09.csv": SNAPSHOT}
    listing = find_files(folder(tmp_path, files))
    assert [file.name for file in listing.files] == ["2020-11-09.csv"]
    assert all(any(name in line for line in listing.skipped) for name in strays)


def test_a_folder_may_hold_a_table_and_its_reissues(tmp_path):
    listing = find_files(folder(tmp_path, {"all.csv": TABLE, "all-2020-11-09.csv": TABLE}))
    assert [file.report_date for file in listing.files] == [None, date(2020, 11, 9)]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ([], "is empty"),
        (["README.md"], "only README.md"),
        (["2020-11-09.csv", "2020-11-09 (1).csv"], "both the snapshot of 2020-11-09"),
        (["2020-11-09.csv", "latest.csv"], "latest.csv .* no date in its name"),
        (["01-02-2020.csv", "02-02-2020.csv"], "day or the month first"),
        (["2920-11-09.csv"], "future"),
    ],
)
def test_bad_folders_are_refused(tmp_path, names, cause):
    with pytest.raises(NowcastError, match=cause):
        find_files(folder(tmp_path, dict.fromkeys(names, SNAPSHOT)))


def test_a_missing_path_is_refused(tmp_path):
    with pytest.raises(NowcastError, match="no such file"):
        find_files(tmp_path / "nowhere")
