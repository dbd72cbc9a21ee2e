import re
from pathlib import Path

import pytest

from nowcast_pipeline.store import tables

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_column_is_documented():
    text = (ROOT / "docs" / "tables.md").read_text()
    for table in tables.WAREHOUSE:
        for column in table.columns:
            assert f"| `{column.name}` | {column.description} |" in text, table.name


def test_the_python_example_runs():
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.S)[1]
    names = {}
    exec(code, names)
    assert names["fit"].totals()["area_code"].nunique() == 4
