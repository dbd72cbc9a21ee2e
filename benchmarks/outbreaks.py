"""How soon the `doubling` alert finds a simulated outbreak, and how often it cries wolf."""

import pandas as pd

from nowcast_core import Triangle, simulate
from nowcast_core.data.task import Task
from nowcast_core.models import Pooled
from nowcast_core.models.interface import Model
from nowcast_core.monitoring.alerts import DEFAULT_RULES, Rule, evaluate
from nowcast_core.results.summary import summarise
from nowcast_core.simulation import OUTBREAK_DAYS

SEEDS = range(200, 210)  # none was used to choose the model's constants
AREAS, DAYS, DAYS_RUN = 24, 90, 30
DEFAULT = next(rule for rule in DEFAULT_RULES if rule.kind == "doubling")
RULES = [DEFAULT, Rule("newest step", "doubling", days=DEFAULT.days, probability=0.7)]


def alerts(model: Model, seed: int) -> pd.DataFrame:
    """With `age`, the days since the area's outbreak began; NaN where it has none."""
    simulation = simulate(AREAS, DAYS, regions=4, mean_count=45, outbreaks=3, seed=seed)
    triangle, days = Triangle.from_reports(simulation.reports), []
    for as_of in sorted(set(simulation.reports["report_date"].dt.date))[-DAYS_RUN:]:
        task = Task.of(triangle, as_of, max_delay=7, areas=simulation.areas)
        headlines = summarise(task, model, model.learn(task), range(AREAS), threads=1).headlines
        days.append(evaluate(RULES, headlines, pd.Series(), step=1).assign(as_of=as_of))
    rows = pd.concat(days).merge(simulation.outbreaks, how="left")
    return rows.assign(age=(pd.to_datetime(rows["as_of"]) - rows["start_date"]).dt.days)


def main() -> None:
    found = pd.concat(alerts(Pooled(), seed) for seed in SEEDS)
    default, newest = (found[found["rule"] == rule.name] for rule in RULES)
    table = {}
    for name, rows, column in (
        ("the default rule", default, "active"),
        ("without `over`", newest, "active"),
        ("moving average", default, "moving_average_active"),
    ):
        ages = pd.cut(rows["age"], [4, 8, 12, OUTBREAK_DAYS])
        table[name] = rows[column].groupby(ages).mean().rename(str)
        table[name]["no outbreak"] = rows.loc[~(rows["age"] > 0), column].mean()
    print("Share of area-days with the alert, by days since the outbreak began")
    print(pd.DataFrame(table).T.round(3).to_string())


if __name__ == "__main__":
    main()
