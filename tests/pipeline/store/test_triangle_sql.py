from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from nowcast_core.data.calendar import to_day
from nowcast_pipeline.steps import lag_triangle
from nowcast_pipeline.steps.raw_snapshots import Delivery, list_files
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.received import Feed
from nowcast_pipeline.store.triangle import load_latest

START, MAX_DELAY = date(2021, 3, 1), 3


def random_snapshots(seed):
    """{report: {(area, reference): count}}, with gaps, falls, and areas that come and go."""
    rng, counts, snapshots = np.random.default_rng(seed), {}, {}
    for report in sorted(rng.choice(np.arange(3, 14), 8, replace=False).tolist()):
        areas = [area for area in ("A", "B", "C") if area == "A" or rng.random() < 0.6]
        cells = [(area, reference) for area in areas for reference in range(report)]
        for cell in cells:
            counts[cell] = counts.get(cell, 50) + int(rng.choice([0, 0, 0, -2, 7]))
        snapshots[report] = {cell: counts[cell] for cell in cells}
    return snapshots


def write(folder, report, cells):
    rows = [(area, START + timedelta(day), count) for (area, day), count in cells.items()]
    folder.mkdir(exist_ok=True)
    frame = pd.DataFrame(rows, columns=["area_code", "date", "cases"])
    frame.to_csv(folder / f"{START + timedelta(report)}.csv", index=False)


def stored_rows(home, source):
    workspace = Workspace.open(Home.open(home), {"snapshots": source, "max_delay": MAX_DELAY})
    workspace = lag_triangle.run(Delivery.of(workspace, list_files(workspace).files).store())
    with workspace.refresh_warehouse().connect() as connection:
        rows = connection.execute(
            "SELECT area_code, reference_date, report_date, lag, count FROM lag_triangle"
        )
        return sorted(
            (a, (t - START).days, (r - START).days, lag, n) for a, t, r, lag, n in rows.fetchall()
        )


@pytest.mark.parametrize("seed", range(3))
def test_the_triangle_is_the_same_in_whatever_order_the_snapshots_come(tmp_path, seed):
    snapshots, last, expected = random_snapshots(seed), {}, []
    for report, cells in snapshots.items():
        for (area, day), count in cells.items():
            if report - day <= MAX_DELAY or last.get((area, day)) != count:
                expected.append((area, day, report, report - day, count))
        last |= cells
    for reports in np.array_split(np.random.default_rng(seed).permutation(list(snapshots)), 3):
        for report in reports.tolist():
            write(tmp_path / "in", report, snapshots[report])
        found = stored_rows(tmp_path / "home [1]*", tmp_path / "in")
    assert found == sorted(expected)


def test_the_latest_counts_are_those_known_on_each_date(tmp_path):
    snapshots, known = random_snapshots(0), {}
    for report, cells in snapshots.items():
        snapshots[report] = {cell: n for cell, n in cells.items() if cell[1] >= report - 5}
        write(tmp_path / "in", report, snapshots[report])
    stored_rows(tmp_path / "home", tmp_path / "in")
    home = Home.open(tmp_path / "home")
    for report, cells in snapshots.items():
        known |= cells
        found = load_latest(home, Feed.load(home), START + timedelta(report))
        cells = zip(np.array(found.areas)[found.area], found.reference - to_day(START), strict=True)
        assert dict(zip(cells, found.count, strict=True)) == known


def test_a_line_list_gets_a_row_for_every_report_and_a_new_issue_replaces_it(tmp_path):
    path = tmp_path / "cases.csv"
    cases = (
        "reference_date,report_date\n" + "2021-03-01,2021-03-02\n" * 2 + "2021-03-02,2021-03-04\n"
    )
    path.write_text(cases + "2021-03-01,2021-03-03\n")
    stored_rows(tmp_path / "home", path)
    path.write_text(cases + "2021-03-01,2021-03-09\n")
    found = {
        (day, report): count for _, day, report, _, count in stored_rows(tmp_path / "home", path)
    }
    assert found == {
        (0, 1): 2,
        (1, 1): 0,
        (0, 3): 2,
        (1, 3): 1,
        (2, 3): 0,
        (3, 3): 0,
        (0, 8): 3,
    } | {(day, 8): 0 for day in range(5, 9)}


@pytest.mark.parametrize("as_of", [130, 131], ids=["an earlier date", "the last"])
def test_a_home_s_task_knows_the_whole_history_and_which_cells_are_unknown(tmp_path, as_of):
    for report in (129, 130, 131):
        cells = {(area, day): 60 + report % 2 for area in "ABC" for day in range(report)}
        cells = {cell: count for cell, count in cells.items() if cell < ("C", 126)}
        write(tmp_path / "feed", report, cells | {("A", 5): None, ("B", 127): None})
    stored_rows(tmp_path / "home", tmp_path / "feed")
    workspace = Workspace.open(Home.open(tmp_path / "home"))
    settled = workspace.day(START + timedelta(as_of)).task.settled.values
    expected = np.full((3, as_of + 1), 60.0 + as_of % 2)
    expected[0, 5] = expected[1, 127] = expected[2, 126:] = expected[:, -1] = np.nan
    np.testing.assert_array_equal(settled, expected)
