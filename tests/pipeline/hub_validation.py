"""A hub's validation of a submitted file, written from the hubverse's documentation.

It shares no code with the export: it reads tasks.json and the file with the standard library.
"""

import csv
import itertools
import json
import re
from collections import Counter, defaultdict
from datetime import date, timedelta

OUTPUT = ["output_type", "output_type_id", "value"]


def listed(values, kinds=("required", "optional")):
    return [str(value) for kind in kinds for value in (values or {}).get(kind) or []]


def validate(path, tasks_path, days_to_horizon_zero=0):
    """The rows of a CSV file, once it has passed every check."""
    name = re.fullmatch(r"(\d{4}-\d\d-\d\d)-(\w+-\w+)\.csv", path.name)
    assert name and path.parent.name == name[2], "named ROUND-TEAM-MODEL, in the model's folder"
    with path.open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    (round,) = [
        round
        for round in json.loads(tasks_path.read_text())["rounds"]
        if any(name[1] in listed(t["task_ids"][round["round_id"]]) for t in round["model_tasks"])
    ]
    ids = sorted({key for task in round["model_tasks"] for key in task["task_ids"]})
    assert rows and sorted(rows[0]) == sorted(ids + OUTPUT)
    assert {row[round["round_id"]] for row in rows} == {name[1]}
    keys = Counter(tuple(row[key] for key in [*ids, *OUTPUT[:2]]) for row in rows)
    assert max(keys.values()) == 1, "no row twice"

    claimed = 0
    for task in round["model_tasks"]:
        allowed = {key: set(listed(task["task_ids"].get(key))) or {"NA"} for key in ids}
        allowed["output_type"] = set(task["output_type"])
        own = [row for row in rows if all(row[key] in allowed[key] for key in allowed)]
        claimed += len(own)
        if own or listed(task["task_ids"].get("target"), ["required"]):
            named = listed(task["task_ids"].get("target"), ["required"])
            # Optional targets need not have the same locations.
            for target in [None] if named else {row.get("target") for row in own}:
                check_task([row for row in own if target in (None, row.get("target"))], task, ids)
            check_dates(own, task, date.fromisoformat(name[1]) + timedelta(days_to_horizon_zero))
    assert claimed == len(rows), "each row is a valid combination of one task's values"
    return rows


def check_task(rows, task, ids):
    required = {key: listed(values, ["required"]) for key, values in task["task_ids"].items()}
    grid = [required.get(key) or {row[key] for row in rows} for key in ids if "_end_" not in key]
    for kind, rules in task["output_type"].items():
        own = [row for row in rows if row["output_type"] == kind]
        params, levels = rules.get("output_type_id_params", {}), rules.get("output_type_id")
        by_default = params.get("is_required") or listed(levels, ["required"])
        if not own and not rules.get("is_required", by_default):
            continue
        cells = defaultdict(dict)
        for row in own:
            value, limits = float(row["value"]), rules["value"]
            assert limits.get("minimum", value) <= value <= limits.get("maximum", value)
            assert limits["type"] == "double" or re.fullmatch(r"-?\d+", row["value"])
            cell = tuple(row[key] for key in ids if "_end_" not in key)
            cells[cell][row["output_type_id"]] = value
        assert own and set(itertools.product(*grid)) <= set(cells), "every required combination"
        for values in cells.values():
            if kind == "pmf":
                assert set(values) == set(listed(levels)) and abs(sum(values.values()) - 1) < 1e-9
            elif kind in ("quantile", "cdf"):
                assert set(listed(levels, ["required"])) <= set(values) <= set(listed(levels))
                ordered = [values[level] for level in sorted(values, key=float)]
                assert ordered == sorted(ordered)
            elif kind == "sample":
                low, high = params["min_samples_per_task"], params["max_samples_per_task"]
                assert low <= len(values) <= high
            else:
                assert list(values) == ["NA"]
        if kind == "sample":
            check_samples(own, params, ids)


def check_samples(rows, params, ids):
    compound = params.get("compound_taskid_set") or ids
    fixed, varying = defaultdict(set), defaultdict(set)
    for row in rows:
        sample = row["output_type_id"]
        assert sample.isdecimal() or params["type"] == "character"
        assert len(sample) <= params.get("max_length", len(sample))
        fixed[sample].add(tuple(row[key] for key in compound))
        varying[sample].add(tuple(row[key] for key in ids if key not in compound))
    assert {len(values) for values in fixed.values()} == {1}, "a sample is of one compound task"
    assert len({frozenset(values) for values in varying.values()}) == 1, "samples span the same"


def check_dates(rows, task, zero):
    days = {"day": 1, "week": 7}[task["target_metadata"][0]["time_unit"]]
    for horizon, end in {(row["horizon"], row.get("target_end_date")) for row in rows}:
        assert end in (None, str(zero + timedelta(days * int(horizon))))
