"""The measures that the map can show, each in a few classes of colour."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from nowcast_core.monitoring.trend import TOO_FEW, WORDS
from nowcast_pipeline.outputs.report import wording

# ColorBrewer's Blues and PuOr (Brewer and Harrower), which the colour-blind can tell apart.
RISING = ("#eff3ff", "#c6dbef", "#9ecae1", "#6baed6", "#3182bd", "#08519c")
DIVERGING = ("#542788", "#998ec3", "#dedede", "#fdb863", "#b35806")
UNKNOWN = "#7d8272"
TREND_COLOURS = dict(zip(WORDS, DIVERGING, strict=True)) | {TOO_FEW: "#ffffff"}
CHANGE_EDGES, R_EDGES = (-0.25, -0.05, 0.05, 0.25), (0.8, 0.95, 1.05, 1.2)


@dataclass(frozen=True)
class Shading:
    name: str
    key: list[tuple[str, str]]  # each class's colour and label
    classes: list[int]  # [place], into the key
    values: list[str]  # [place]


def shadings(week: pd.DataFrame) -> dict[str, Shading]:
    """By measure: any trend, then level (a rate where there are populations), change and r."""
    areas = week["kind"] == "area"
    level, name = ("rate", "Per 100,000") if week["rate"].notna().any() else ("median", "Expected")
    edges = _round_edges(week.loc[areas, level].dropna())
    blues = [RISING[round(i)] for i in np.linspace(0, len(RISING) - 1, len(edges) + 1)]
    digits = max(-int(np.floor(np.log10(edges[0]))), 0)

    def shade(
        name: str, column: str, edges: Sequence[float], colours: Sequence[str], say: Callable
    ) -> Shading:
        values = week[column].to_numpy(float)
        labels = [
            f"under {say(edges[0])}",
            *(f"{say(low)} to {say(high)}" for low, high in pairwise(edges)),
            f"{say(edges[-1])} or more",
        ]
        key = list(zip(colours, labels, strict=True))
        if np.isnan(values[areas]).any():
            key.append((UNKNOWN, "not known"))
        classes = np.where(np.isnan(values), len(labels), np.digitize(values, edges))
        return Shading(name, key, classes.tolist(), [say(value) for value in values])

    trend = {"trend": _trend(week["trend"], areas)} if week["trend"].any() else {}
    r = {"r": shade("R", "r", R_EDGES, DIVERGING, lambda value: wording.number(value, 2))}
    return (
        trend
        | {
            "level": shade(name, level, edges, blues, lambda value: wording.number(value, digits)),
            "change": shade("Change", "change", CHANGE_EDGES, DIVERGING, wording.change),
        }
        | (r if week["r"].notna().any() else {})
    )


def _trend(verdicts: pd.Series, areas: pd.Series) -> Shading:
    words = verdicts.replace("", "not known")
    colours = TREND_COLOURS | {"not known": UNKNOWN}
    labels = [word for word in colours if word in WORDS or (words[areas] == word).any()]
    key = [(colours[word], word) for word in labels]
    return Shading("Trend", key, pd.Index(labels).get_indexer(words).tolist(), words.tolist())


def _round_edges(values: pd.Series) -> list[float]:
    """Round numbers near the quantiles, so that a few high areas do not wash out the others."""
    if not (values > 0).any():
        return [1.0]
    wanted = np.quantile(values[values > 0], [0.1, 0.3, 0.5, 0.75, 0.92])
    steps = np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8])
    small = np.outer(1 / 10 ** np.arange(9, 0, -1), [1, 2, 5]).ravel()
    ladder = np.r_[small, 1, 2, 3, 5, np.outer(10.0 ** np.arange(1, 13), steps).ravel()]
    return np.unique(ladder[np.abs(np.log(wanted[:, None] / ladder)).argmin(axis=1)]).tolist()
