"""The recipe in CONTRIBUTING.md, followed in a copy of the packages."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
RECIPE = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")


def quoted(pattern):
    return re.search(pattern, RECIPE, re.S)[1]


def test_the_recipe_gives_a_model_that_passes_its_tests(tmp_path):
    copy = tmp_path / "checkout"
    for folder in ("nowcast_core", "nowcast_pipeline", "tests/core/models"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", copy)

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(copy)}
        command = [sys.executable, "-m", *map(str, arguments)]
        subprocess.run(command, cwd=copy, env=environment, check=True)

    page = (ROOT / "docs" / "models" / "own.md").read_text(encoding="utf-8")
    (copy / quoted(r"save it as `(.*?)`")).write_text(
        re.findall(r"```python\n(.*?)```", page, re.S)[-1]
    )
    registry, entry = copy / quoted(r"`REGISTRY` in `(.*?)`"), quoted(r"Add `(.*?)`")
    registry.write_text(registry.read_text().replace("REGISTRY = {", f"REGISTRY = {{{entry},"))
    run(*shlex.split(quoted(r"Run `(pytest.*?)`")))
