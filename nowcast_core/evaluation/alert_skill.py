"""The skill of past alerts, beside that of the same rule on the moving average.

`skill` and `reliability` take a row for each as_of, area_code and rule, with probability, active,
moving_average_active and happened.
"""

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Bools, Ints
from nowcast_core.data.calendar import WEEK, to_days
from nowcast_core.data.time_axis import TimeAxis

# An alert belongs to an episode if it comes at most this long before its start or after its end.
GRACE_DAYS = WEEK
RELIABILITY_EDGES = (0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1)


def skill(outcomes: pd.DataFrame) -> pd.DataFrame:
    """For each rule: Brier score, precision and recall of both, and the median days of lead."""
    rows = []
    stated = outcomes["probability"].where(_has_probability(outcomes), outcomes["active"] * 1.0)
    for rule, group in outcomes.assign(probability=stated).groupby("rule"):
        happened = group["happened"].to_numpy(bool)
        row = {"rule": rule, "judged": len(group), "happened": int(happened.sum())}
        for prefix, chance, raised in (
            ("", "probability", "active"),
            ("moving_average_", "moving_average_active", "moving_average_active"),
        ):
            active = group[raised].to_numpy(bool)
            row[f"{prefix}brier"] = np.mean((group[chance].to_numpy(float) - happened) ** 2)
            row[f"{prefix}precision"] = happened[active].mean() if active.any() else np.nan
            row[f"{prefix}recall"] = active[happened].mean() if happened.any() else np.nan
        dated = group.sort_values("as_of")
        days = to_days(dated["as_of"].to_numpy())
        flags = dated[["happened", "active", "moving_average_active"]].to_numpy(bool)
        leads = [
            lead
            for area in dated.groupby("area_code").indices.values()
            for lead in _leads(days[area], *flags[area].T)
        ]
        rows.append(
            row | {"episodes": len(leads), "lead_days": np.median(leads) if leads else np.nan}
        )
    return pd.DataFrame(rows)


def reliability(outcomes: pd.DataFrame) -> pd.DataFrame:
    """For each rule and band of stated probability, how often its condition came true."""
    outcomes = outcomes[_has_probability(outcomes)]
    band = pd.cut(outcomes["probability"], RELIABILITY_EDGES, include_lowest=True, labels=False)
    table = outcomes.groupby(["rule", band.rename("band")]).agg(
        judged=("happened", "size"), stated=("probability", "mean"), observed=("happened", "mean")
    )
    return table.reset_index().drop(columns="band")


def unusual_truths(unusual: pd.DataFrame, truth: pd.DataFrame, axis: TimeAxis) -> pd.DataFrame:
    """Rows like `truth`'s: each span's complete count over its expected one, once all is known."""
    spans = unusual.dropna(subset="expected").set_index("area_code")
    counts = truth[truth["target"].isin(["count", "rate"])]
    counts = counts.join(spans[["first_date", "last_date"]], "area_code")
    inside = counts[counts["reference_date"].between(counts["first_date"], counts["last_date"])]
    sums = inside.groupby("area_code")["truth"].agg(["sum", "size"]).reindex(spans.index)
    first, last = (
        axis.index(to_days(spans[end].to_numpy())) for end in ("first_date", "last_date")
    )
    rows = spans[["reference_date"]].assign(target="unusual", truth=sums["sum"] / spans["expected"])
    return rows[sums["size"] == last + 1 - first].reset_index()


def _has_probability(outcomes: pd.DataFrame) -> pd.Series:
    """An `unusual` rule's one less q-value is none, so its alerts are scored as yes or no."""
    return outcomes.reindex(columns=["quantity"])["quantity"].ne("unusual")


def _leads(days: Ints, happened: Bools, ours: Bools, theirs: Bools) -> list[int]:
    """For each episode that starts within the period and that both catch, the days gained.

    An alert counts on the day that it is raised. One that ended before the episode began was a
    false alarm. One that is still on from long before, or from an earlier episode, is no warning.
    """
    if not (happened.any() and ours.any() and theirs.any()):
        return []
    leads, free_from, alerts = [], days[0], (_runs(ours), _runs(theirs))
    for start, end in _runs(happened):
        earliest, latest = max(days[start] - GRACE_DAYS, free_from), days[end] + GRACE_DAYS
        free_from = days[end] + 1
        by_us, by_them = (
            [days[on] for on, off in runs if off >= start and earliest <= days[on] <= latest]
            for runs in alerts
        )
        if start > 0 and by_us and by_them:
            leads.append(int(by_them[0] - by_us[0]))
    return leads


def _runs(flags: Bools) -> list[tuple[int, int]]:
    """The first and last index of each run of true values."""
    edges = np.diff(np.concatenate(([0], flags, [0])))
    return list(zip(np.flatnonzero(edges == 1), np.flatnonzero(edges == -1) - 1, strict=True))
