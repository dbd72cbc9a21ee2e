"""One simulated feed in every shape, under headers that say little and beside decoy columns."""

import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastError

FIRST, DAY = pd.Timestamp("2024-01-08"), pd.Timedelta(days=1)
CELL = ["area", "reference"]
PARTS = ("area", "reference", "report", "delay", "count")
LANGUAGES = [
    ("region", "date", "report_date", "delay", "cases"),
    ("Kreis", "Erkrankungsbeginn", "Stand", "Verzug", "Fallzahl"),
    ("provincia", "fecha_inicio", "fecha_carga", "retraso", "casos"),
    ("alue", "päivä", "julkaistu", "viive", "tapaukset"),
    ("地域", "発症日", "公表日", "遅れ", "件数"),
    ("V3", "V1", "V5", "V2", "V4"),
    ("a", "b", "c", "e", "f"),
]
SHAPES = (
    *("snapshots", "cumulative snapshots", "dates across", "areas across", "totals", "increments"),
    *(
        "totals by delay",
        "increments by delay",
        "cases",
        "cases by delay",
        "lags",
        "reports across",
    ),
    "transposed",
)


def simulate(rng):
    """Each area's increments for every pair of dates up to the last, zeros included."""
    step, dates, level = rng.choice([1, 7]), rng.integers(16, 30), rng.choice([4, 15, 60])
    area, day, lag = np.indices((rng.integers(2, 5), dates, dates)).reshape(3, -1)
    mean = level * (1 + area / 2) * np.exp(rng.normal(0, 0.03) * day) * 0.4 * 0.6**lag
    return pd.DataFrame(
        {
            "area": np.array(["Alba", "Brava", "Corvo", "Dunas"])[area],
            "reference": FIRST + day * step * DAY,
            "report": FIRST + (day + lag) * step * DAY,
            "delay": lag * step,
            "count": rng.poisson(mean),
        }
    )[day + lag < dates]


def decoys(table, rng, is_cases):
    size, area = len(table), table["area"].factorize()[0]
    found = {
        "flag": rng.integers(2, size=size),
        "constant": 1 if is_cases else 7,
        "code": rng.choice([1, 2, 9], size),
        "serial": 1 + np.arange(size),
        "population": 52_300 + 7_900 * area,
        "weekday": table["reference"].dt.day_name(),
        "note": rng.choice(["", "", "", "checked"], size),
    }
    if is_cases:
        return found | {"age": rng.integers(95, size=size), "doses": rng.poisson(1, size)}
    series = table.groupby(["area", "report"])["count"]
    return found | {
        "running": series.cumsum(),
        "rolling": series.transform(lambda counts: counts.rolling(7, 1).sum()).astype(int),
        "rate": (table["count"] / (0.523 + 0.079 * area)).round(2),
    }


def written(added, shape, rng):
    """The feed's tables by their files' names."""
    totals = added.assign(count=added.groupby(CELL)["count"].cumsum())
    names = dict(zip(PARTS, LANGUAGES[rng.integers(len(LANGUAGES))], strict=True))
    table = added[added["count"] > 0] if shape.startswith(("increments", "cases")) else totals
    table = table.reset_index(drop=True)
    if shape.startswith("cases"):
        table = table.loc[table.index.repeat(table.pop("count"))].reset_index(drop=True)
    if shape == "cumulative snapshots":
        table["count"] = table.groupby(["area", "report"])["count"].cumsum()
    across = {"lags": "delay", "reports across": "report", "areas across": "area"}
    across |= dict.fromkeys(["transposed", "dates across"], "reference")
    if shape in across:
        index = [c for c in PARTS[:3] if c != across[shape] and (c, shape) != ("report", "lags")]
        table = table.pivot(index=index, columns=across[shape], values="count").astype("Int64")
        table = table.rename(columns=lambda name: str(name).removesuffix(" 00:00:00")).reset_index()
    else:
        options = decoys(table, rng, "count" not in table)
        for name in rng.choice(list(options), rng.integers(4), replace=False):
            table[f"z{rng.integers(100, 999)}"] = options[name]
        table = table.drop(columns="report" if shape.endswith("delay") else "delay")
        table = table[rng.permutation(table.columns)]
    if shape.endswith("snapshots") or shape in ("dates across", "areas across"):
        last = list(table.groupby("report"))[-3:]
        tables = {f"{day:%F}": rows.drop(columns="report").dropna(axis=1) for day, rows in last}
    else:
        tables = {"feed": table}
    return {name: rows.rename(columns=names) for name, rows in tables.items()}


def series(counts, pooled):
    """Each area's counts by date, whatever the area is called."""
    groups = counts[counts != 0].groupby(lambda cell: pooled or cell[0])
    return sorted(list(area.groupby(level=1).sum().items()) for _, area in groups)


def outcome(folder, read_feed, shape, seed):
    rng = np.random.default_rng([seed, SHAPES.index(shape)])
    added = simulate(rng)
    for name, table in written(added, shape, rng).items():
        table.to_csv(folder / f"{name}.csv", index=False)
    try:
        reports = pd.concat(reading.reports for reading in read_feed(folder))
    except NowcastError:
        return "refused"
    for day in sorted(set(added["report"]))[-3:]:
        known = reports[reports["report_date"] <= day].sort_values("report_date")
        read = known.groupby(["area_code", "reference_date"])["count"].last()
        true = added[added["report"] <= day].groupby(CELL)["count"].sum()
        # A line list's areas are pooled unless a header names them.
        if series(read, shape.startswith("cases")) != series(true, shape.startswith("cases")):
            return "misread"
    return "right"


@pytest.mark.parametrize("shape", SHAPES)
def test_a_feed_is_read_rightly_or_refused(tmp_path_factory, read_feed, shape):
    outcomes = [outcome(tmp_path_factory.mktemp("feed"), read_feed, shape, s) for s in range(6)]
    assert "misread" not in outcomes
    # Bare names across the top may be areas or measures, and nothing in them tells.
    assert outcomes.count("right") >= 4 or shape == "areas across"
