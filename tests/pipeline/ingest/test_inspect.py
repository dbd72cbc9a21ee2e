import pytest

from nowcast_pipeline.cli.inspect import show
from nowcast_pipeline.ingest.options import InputOptions


def write_feed(folder):
    (folder / "2021-03-02.csv").write_text("area,date,n\n=1+1,2021-03-01,6\n[red]x,2021-03-01,*\n")
    (folder / "2021-03-03.csv").write_text("area,date,n\n=1+1,2021-03-01,8\n[red]x,2021-03-01,2\n")


def test_the_summary_shows_the_reading_and_takes_no_text_for_markup(tmp_path, capsys):
    write_feed(tmp_path)
    show(tmp_path, InputOptions(), None, rows=False)
    shown = " ".join(capsys.readouterr().out.split())
    for part in (
        "2: =1+1, [red]x",
        "Total count 10",
        "50% by lag 1, 90% by lag 2",
        "1 row with a s",
    ):
        assert part in shown
    assert len(list(tmp_path.iterdir())) == 2


def test_a_single_snapshot_can_be_inspected(tmp_path, capsys):
    write_feed(tmp_path)
    show(tmp_path / "2021-03-03.csv", InputOptions(), None, rows=False)
    assert "Total count 10" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(("last", "is_short"), [("d3", True), ("d3+", False)])
def test_a_triangle_whose_last_lag_still_brings_cases_is_warned_of(
    tmp_path, capsys, last, is_short
):
    rows = [
        f"2021-03-{day:02}," + ",".join(["40", "30", "20", "15"][: 21 - day])
        for day in range(1, 21)
    ]
    (tmp_path / "wide.csv").write_text("\n".join([f"date,d0,d1,d2,{last}", *rows, ""]))
    show(tmp_path / "wide.csv", InputOptions(), None, rows=False)
    assert ("still growing" in capsys.readouterr().out) == is_short


def test_rows_are_csv_with_no_formula(tmp_path, capsys):
    write_feed(tmp_path)
    show(tmp_path, InputOptions(), None, rows=True)
    assert capsys.readouterr().out.splitlines() == [
        "area_code,reference_date,report_date,count",
        "'=1+1,2021-03-01,2021-03-02,6",
        "'=1+1,2021-03-01,2021-03-03,8",
        "[red]x,2021-03-01,2021-03-03,2",
    ]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("x,all,{0},6\ny,all,{0},4\nall,young,{0},3\nall,old,{0},7\n", "Total count 20 "),
        ("x,young,{0},0.25\ny,young,{0},1.5\n", "Rates 0.25 to 1.5"),
    ],
)
def test_margins_and_rates_are_not_added_up(tmp_path, capsys, rows, expected):
    text = "area,age_group,date,value\n" + rows.format("2021-03-01") + rows.format("2021-03-02")
    (tmp_path / "2021-03-03.csv").write_text(text)
    show(tmp_path, InputOptions(), None, rows=False)
    shown = " ".join(capsys.readouterr().out.split())
    assert expected in shown
    assert 'reference_column = "date"' in shown
