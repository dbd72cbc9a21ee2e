"""One snapshot, saved in the ways that people save files."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import date

import pandas as pd
import pytest

from nowcast_core import NowcastError
from nowcast_pipeline.ingest import limits

ROWS = [
    (area, date(2021, 3, 12 + day), count)
    for area, counts in {"01": (1204, 7, 0), "NA": (3, 15, 2), "Zürich": (40, -1, 9)}.items()
    for day, count in enumerate(counts)
]
FRAME = pd.DataFrame(ROWS, columns=["area", "date", "cases"])
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, *LINES = CLEAN.splitlines()


def spelt(pattern):
    return FRAME.assign(date=[format(day, pattern) for day in FRAME["date"]])


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)
    return data.getvalue()


def workbook(**sheets):
    data = io.BytesIO()
    with pd.ExcelWriter(data, engine="xlsxwriter") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
            writer.sheets[name].write(0, 0, "Cases by date")
    return data.getvalue()


SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace("1204", "1.204"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last break": CLEAN.rstrip(),
    "decomposed": CLEAN.replace("ü", "u\u0308"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "thousands": CLEAN.replace("1204", '"1,204"'),
    "thin space": CLEAN.replace("1204", "1\u202f204").replace(",-1", ",(1)"),
    "floats": FRAME.astype({"cases": float}),
    "padded": CLEAN.replace(HEADER, HEADER.upper()).replace(",", " , "),
    "guarded": CLEAN.replace("01,", '="01",'),
    "titled": "Cases, by date\nPublished,2021-03-20\n\n" + CLEAN + "\nSource: us, them, 2021, x",
    "gappy": "\n".join([HEADER, *LINES[:3], ",,", "", HEADER, *LINES[3:], ""]),
    "trailing commas": "\n".join([HEADER, *(line + "," for line in LINES), ""]),
    "with an index": FRAME.to_csv(),
    **{
        pattern: spelt(pattern)
        for pattern in (
            *("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%A, %B %d, %Y"),
            *("%Y-%m-%dT23:30:00-05:00", "%m/%d/%Y 1:05 PM", "%d%b%Y", "%G-W%V-%u"),
        )
    },
    "serials": FRAME.assign(date=[(day - date(1899, 12, 30)).days for day in FRAME["date"]]),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(cases=CLEAN, readme="About"),
    "parquet": FRAME.to_parquet(),
    "xlsx": workbook(notes=pd.DataFrame({"About": ["Provisional"]}), data=FRAME),
    **{
        f"json {o}": spelt("%F").to_json(orient=o) for o in ("records", "columns", "split", "table")
    },
    "json lines": spelt("%F").to_json(orient="records", lines=True),
    "json envelope": json.dumps({"next": None, "results": spelt("%F").to_dict("records")}),
}


def rows(reading):
    reports = reading.reports
    days = reports["reference_date"].dt.date
    return sorted(zip(reports["area_code"], days, reports["count"], strict=True))


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_rows(read, way):
    assert rows(read(SAVED[way])) == ROWS


REFUSED = {
    "is empty": b"",
    "truncated or damaged": SAVED["gzip"][:-9],
    "damaged Parquet": SAVED["parquet"][:-20],
    "invalid JSON": SAVED["json records"][:-20],
    "line 10: the file is truncated": CLEAN[:-6],
    "truncated in mid-row": FRAME[["cases", "area", "date"]].to_csv(index=False).rstrip()[:-1],
    "no rows under its header": HEADER + "\n",
    "web page": "<!DOCTYPE html><html>Not found</html>",
    "no column of counts": FRAME[["area", "date"]],
    "no column of reference dates": FRAME[["area", "cases"]],
    'line 3: "seven" under "cases" is not a number': CLEAN.replace(",7", ",seven"),
    "line 3: .* not a whole number": CLEAN.replace(",7", ",7.5"),
    "line 3: .*2021-02-30.* is not a date": CLEAN.replace("2021-03-13", "2021-02-30"),
    "line 2: 4 fields": CLEAN.replace("1204", "1,204"),
    "line 2: .* could be 1204 or 1.204; set input.decimal": CLEAN.replace("1204", "1.204"),
    "input.date_order": "date,cases\n01/02/2021,3\n02/02/2021,4\n",
    "input.encoding": CLEAN.replace("Zürich", "Москва").encode("cp1251"),
    "sheets .*input.sheet": workbook(cases=FRAME, deaths=FRAME.assign(cases=1)),
    "2 data files": zipped(cases=CLEAN, deaths=CLEAN),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(read, cause):
    with pytest.raises(NowcastError, match=rf"^2021-03-20\.csv.*{cause}"):
        read(REFUSED[cause])


def test_the_named_setting_resolves_each_ambiguity(read):
    assert rows(read(CLEAN.replace("1204", "1.204"), decimal=",")) == ROWS
    assert rows(read(workbook(a=FRAME.assign(cases=1), b=FRAME), sheet="B")) == ROWS
    assert rows(read(REFUSED["input.encoding"], encoding="cp1251"))[-1][0] == "Москва"
    assert rows(read(REFUSED["input.date_order"], date_order="mdy"))[0][1] == date(2021, 1, 2)


def test_a_cut_inside_the_last_count_is_told_by_the_rows_that_are_missing(read):
    text = "area,date,cases\n" + "".join(
        f"{area},2021-03-1{day},{100 + day}\n" for area in "abcd" for day in range(6)
    )
    with pytest.raises(NowcastError, match="looks truncated"):
        read(text[: text.index("d,2021-03-12") + 15])


@pytest.mark.parametrize(
    ("limit", "way"),
    [("FILE_BYTES", "clean"), ("UNPACKED_BYTES", "gzip"), ("ROWS", "parquet"), ("AREAS", "clean")],
)
def test_limits_are_enforced(read, monkeypatch, limit, way):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(NowcastError, match=r"more than 2 .*limit"):
        read(SAVED[way])


def test_a_stray_cell_in_a_far_corner_does_not_allocate_the_whole_sheet(read):
    data = io.BytesIO()
    with pd.ExcelWriter(data, engine="xlsxwriter") as writer:
        FRAME.to_excel(writer, sheet_name="data")
        writer.sheets["data"].write(100_000, 600, "oops")
    with pytest.raises(NowcastError, match="rectangle"):
        read(data.getvalue())
