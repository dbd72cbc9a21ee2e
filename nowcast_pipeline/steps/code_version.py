"""A hash of a module's source, and of all the project's modules that it imports."""

import hashlib
import re
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGES = ("nowcast_core", "nowcast_pipeline")
# These only keep records or supply values, and the values are part of a step's key themselves.
BOOKKEEPING = (
    "nowcast_pipeline.settings",
    "nowcast_pipeline.steps.code_version",
    "nowcast_pipeline.steps.facts",
    "nowcast_pipeline.steps.graph",
    "nowcast_pipeline.steps.workspace",
    "nowcast_pipeline.store.home",
    "nowcast_pipeline.store.progress",
    "nowcast_pipeline.store.results",
)
READERS = "nowcast_pipeline.ingest"  # later steps know what these read by its content
IMPORT = re.compile(r"from (nowcast_[\w.]+) import (\([^)]*\)|.*)")
DATA_FOLDERS = ("sql", "template")  # part of any module beside them that names them


@cache
def code_version(*modules: str, readers: bool = False) -> str:
    left_out = BOOKKEEPING if readers else (*BOOKKEEPING, READERS)
    waiting, found = list(modules), dict[str, str]()
    while waiting:
        module = waiting.pop()
        if module not in found and not module.startswith(left_out):
            found[module], imported = _read(module)
            waiting += imported
    return _hash(found[module] for module in sorted(found))


def source_signature() -> list[tuple[str, int]]:
    """Changes when any file of the packages does, even while this process runs."""
    paths = (path for package in PACKAGES for path in (ROOT / package).rglob("*.*"))
    return sorted((str(p), p.stat().st_mtime_ns) for p in paths if "__pycache__" not in p.parts)


@cache
def _read(module: str) -> tuple[str, list[str]]:
    """The hash of a module's own text, and the modules that it imports."""
    if (path := _path(module)) is None:  # a user's own, outside the packages
        file = getattr(sys.modules.get(module), "__file__", None)
        return hashlib.sha256(Path(file).read_bytes()).hexdigest() if file else module, []
    text = path.read_text(encoding="utf-8")
    folders = [path.with_name(name) for name in DATA_FOLDERS if f'"{name}"' in text]
    data = [file.read_text(encoding="utf-8") for f in folders for file in sorted(f.glob("*.*"))]
    return _hash([text, *data]), list(_imports(text))


def _imports(text: str) -> Iterator[str]:
    for package, names in IMPORT.findall(text):
        for name in re.findall(r"(\w+)(?: as \w+)?", re.sub("#.*", "", names)):
            yield f"{package}.{name}" if _path(f"{package}.{name}") else package


@cache
def _path(module: str) -> Path | None:
    if not module.islower():  # a class; Windows would take Triangle for triangle.py
        return None
    base = ROOT.joinpath(*module.split("."))
    return next((p for p in (base.with_suffix(".py"), base / "__init__.py") if p.is_file()), None)


def _hash(texts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:12]
