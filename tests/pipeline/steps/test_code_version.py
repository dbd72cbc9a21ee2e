import shutil
from itertools import count
from pathlib import Path

import pytest

from nowcast_pipeline.settings.schema import Settings
from nowcast_pipeline.steps import code_version, graph
from nowcast_pipeline.steps.code_version import reached_hash

SOURCES = {
    "step.py": """
from shop import tools
from shop.parts import Wheel as Round

def run():
    "A docstring."
    return tools.used(Round().spin(), "query")  # a comment

def other():
    return 1
""",
    "tools.py": """
LIMIT, SPARE = 2, 0
UNUSED = 3

def used(value, name):
    from shop.late import late
    return late(value) * LIMIT
""",
    "late.py": "def late(value):\n    return value + 4\n",
    "parts.py": """
class Wheel:
    def __init__(self):
        self.size = 5
    def spin(self):
        return self.turn()
    def turn(self):
        return 6
    def paint(self):
        return 7
""",
    "sql/query.sql": "SELECT 8",
    "sql/unnamed.sql": "SELECT 9",
}
FOLDERS = count()


def version_of(root, old="", new=""):
    root /= str(next(FOLDERS))
    for name, text in SOURCES.items():
        (root / "shop" / name).parent.mkdir(parents=True, exist_ok=True)
        (root / "shop" / name).write_text(text.replace(old, new))
    return reached_hash(root, [("shop.step", "run")])


@pytest.mark.parametrize("old", ["2", "4", "5", "6", "8"])
def test_whatever_a_function_reaches_counts(tmp_path, old):
    assert version_of(tmp_path, old, "10") != version_of(tmp_path)


@pytest.mark.parametrize("old", ["docstring", "comment", "1", "3", "7", "9"])
def test_nothing_else_does(tmp_path, old):
    assert version_of(tmp_path, old, "10") == version_of(tmp_path)


def test_an_edit_to_a_model_and_to_the_rules_moves_just_the_steps_that_use_them(
    tmp_path, monkeypatch
):
    def versions(model):
        return {step: graph.version(step, Settings(model=model)) for step in graph.DATE_STEPS}

    before = {model: versions(model) for model in ("mean-increments", "moving-average")}
    for package in code_version.PACKAGES:
        shutil.copytree(code_version.ROOT / package, tmp_path / package)
    for name, function in (
        ("models/plain/mean_increments", "draw"),
        ("monitoring/alerts", "evaluate"),
    ):
        path = tmp_path / "nowcast_core" / f"{name}.py"
        path.write_text(path.read_text().replace(f"def {function}(", f"def {function}(edited, "))
    monkeypatch.setattr(code_version, "ROOT", tmp_path)
    monkeypatch.setattr(code_version, "_cache_folders", list[Path])
    monkeypatch.setattr(graph, "code_version", code_version.code_version.__wrapped__)
    moved = {
        model: [step for step, version in versions(model).items() if version != known[step]]
        for model, known in before.items()
    }
    assert moved == {"mean-increments": ["nowcasts", "alerts"], "moving-average": ["alerts"]}
