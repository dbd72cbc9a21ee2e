"""Score the registered models with the referee, and rewrite the table in docs/models/README.md."""

import argparse
import sys
import time
import warnings
from importlib import import_module
from pathlib import Path
from statistics import median
from types import ModuleType

import pandas as pd

from nowcast_core import NowcastWarning
from nowcast_core.models import REGISTRY

ROOT = Path(__file__).resolve().parents[1]
START, END = "<!-- start of the table -->", "<!-- end of the table -->"
EVERY = 9
SLOW = ("nobbs", "removal")  # chains for every area would take too long: Sweden alone
SCORES = {
    ("sweden", "count"): "Sweden",
    ("england", "count"): "England",
    ("england", "sum7"): "England, 7-day sum",
    ("germany", "sum7"): "Germany, 7-day sum",
}
TIMES = {"sweden": "Seconds, 1 area", "england": "Seconds, 149 areas"}
HEADER = ["Model", *SCORES.values(), *TIMES.values()]


def run(referee: ModuleType, name: str, model: str) -> tuple[pd.DataFrame, float]:
    """Mean scores by target, and the median processor time of a fit, which leaves out compiling."""
    benchmark = referee.BENCHMARKS[name]
    predict, seconds = referee.product(benchmark, model), []

    def timed(reports: pd.DataFrame, as_of: pd.Timestamp) -> pd.DataFrame:
        started = time.process_time()
        quantiles = predict(reports, as_of)
        seconds.append(time.process_time() - started)
        return quantiles

    scores = referee.evaluate(benchmark, timed, EVERY)
    return scores.groupby("target")[["wis", "cover95"]].mean(), median(seconds)


def row(referee: ModuleType, model: str) -> str:
    cells = {"Model": f"`{model}`"}
    for name in ["sweden"] if model in SLOW else referee.BENCHMARKS:
        scores, seconds = run(referee, name, model)
        for target, (wis, coverage) in scores.iterrows():
            cells[SCORES[name, target]] = f"{wis:.{2 if wis < 10 else 1}f} ({coverage:.0%})"
        if name in TIMES:
            cells[TIMES[name]] = f"{seconds:.{2 if seconds < 1 else 1}f}"
    return line([cells.get(column, "") for column in HEADER])


def line(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def rewrite(page: Path, model: str, new_row: str) -> str:
    """Puts the row in the page's table, keeps the other registered models', and gives the table."""
    before, _, rest = page.read_text(encoding="utf-8").partition(START)
    table, _, after = rest.partition(END)
    rows = {old.split("`")[1]: old for old in table.splitlines() if old.startswith("| `")}
    rows[model] = new_row
    rule = line(["---"] + ["---:"] * (len(HEADER) - 1))
    table = "\n".join([line(HEADER), rule, *(rows[name] for name in REGISTRY if name in rows)])
    page.write_text(f"{before}{START}\n\n{table}\n\n{END}{after}", encoding="utf-8")
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=ROOT.parent / "shared")
    parser.add_argument(
        "--model", nargs="+", action="extend", choices=REGISTRY, help="re-run these models only"
    )
    args = parser.parse_args()
    page = ROOT / "docs/models/README.md"
    if not (args.shared / "referee/score.py").is_file():
        parser.error(f"{args.shared} has no referee/score.py; give its place with --shared")
    if not all(marker in page.read_text(encoding="utf-8") for marker in (START, END)):
        parser.error(f"{page} has lost the line {START} or {END}")
    sys.path.insert(0, str(args.shared / "referee"))
    referee = import_module("score")
    warnings.simplefilter("ignore", NowcastWarning)
    for model in args.model or REGISTRY:
        print(f"Scoring {model}", file=sys.stderr)
        table = rewrite(page, model, row(referee, model))
    print(table)


if __name__ == "__main__":
    main()
