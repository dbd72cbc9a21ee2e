import re
from pathlib import Path

import pytest
from typer.main import get_command

from nowcast_pipeline.cli import app
from nowcast_pipeline.store import tables

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), ROOT / "benchmarks" / "README.md"])


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@pytest.mark.parametrize("table", tables.WAREHOUSE, ids=lambda table: table.name)
def test_each_table_s_section_names_all_its_columns(table):
    text = (ROOT / "docs" / "tables.md").read_text()
    name = "nowcasts" if table is tables.TOTALS else table.name
    section = text.split(f"### `{name}`")[1].split("###")[0]
    columns = {column.name for column in table.columns}
    assert columns <= set(re.findall(r"`(\w+)`", section))


def test_the_python_example_runs():
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.S)[1]
    names = {}
    exec(code, names)
    assert names["fit"].totals()["area_code"].nunique() == 4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_commands_are_shown_with_flags_that_they_have(page):
    commands = get_command(app).commands
    text = page.read_text().replace("\\\n", " ")
    for name, rest in re.findall(rf"\bnowcast ({'|'.join(commands)})\b([^`\n&]*)", text):
        known = {flag for option in commands[name].params for flag in option.opts}
        assert set(re.findall(r"--[a-z-]+", rest)) <= known, name + rest
