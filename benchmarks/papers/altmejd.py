"""Altmejd et al.'s figures beside ours, for the page "Comparison with the papers"."""

import warnings
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter, WeekdayLocator
from matplotlib.figure import Figure
from scipy.special import softmax

from nowcast_core import Fit, NowcastWarning, Triangle, nowcast
from nowcast_core.data.calendar import to_date
from nowcast_core.evaluation.scores import crps
from nowcast_core.models.interface import Model
from nowcast_core.models.papers.removal.delays import log_likelihood
from nowcast_core.models.papers.removal.fast import RemovalFast
from nowcast_core.models.papers.removal.full import Removal
from nowcast_core.models.plain.mean_increments import MeanIncrements
from nowcast_core.results.draws import quantiles
from nowcast_pipeline.figures.removal_chart import removal_chart

MAX_DELAY = 30
EVERY = 3  # shares no factor with a week of four or seven reports, so every weekday is met
WARM_UP_DAYS = 14  # the benchmark's history
LATE_LAG = 20
SHORT_CHAINS = 200  # draws, to keep the page quick to make
MODELS = (MeanIncrements(), RemovalFast(), Removal(draws=SHORT_CHAINS))
COLOURS = {"mean-increments": "#6b7280", "removal-fast": "#d55e00", "removal": "#0072b2"}
MEASURES = {"crps": "CRPS", "width": "95% interval width", "covered": "95% coverage"}


@dataclass(frozen=True)
class Country:
    name: str
    holidays: str
    chart_date: str
    paper_gain: float  # in CRPS at the first report
    paper_lag: int  # from which the gain is below 1


COUNTRIES = (
    Country("Sweden", "SE", "2021-05-06", 4.93, 12),
    Country("England", "GB-ENG", "2021-02-26", 51.79, 7),
)

TEXT = """## Altmejd et al.: the removal method


| Figure | Paper | Ours |
|---|---|---|
| Worked example: mode and 95% interval | 275 [207, 368] | {example} |
{rows}

**Worked example** (10% and then 5% are reported; both reports are of 20). With a flat prior,
{below:.2%} of the posterior lies at or below 207. We give the first count to reach 2.5%; the
paper's is the one before it.

**Gains in CRPS** are over `mean-increments`, against the count at lag 30. The first report is at
lag 1. `removal` runs with {draws} draws. We score every third report date:
{dates}.
A gain grows with the size of the epidemic, so only its sign should carry over:

- Sweden's deaths are from Folkhälsomyndigheten. The paper's average runs from January 2020, and it
  corrects for care homes by a constant that it does not give. Our archive starts on 2 April 2020.
- The paper has the whole United Kingdom, to May 2021. We have England, summed from the UK
  coronavirus dashboard's local authorities, for one winter.
- Our models [depart from the paper's](models/removal.md).

![CRPS, interval width and coverage by lag](images/altmejd-4.png)

**Figure 4.** As in the paper, the removal models have lower CRPS and narrower intervals over the
first lags. Unlike there, they do not always cover the truth more often. `removal-fast` ignores the
uncertainty of its parameters. And neither model can predict a fall, though from lag {late} on,
{fell:.0%} of England's counts end below what is reported. At the first report:

| | Model | CRPS | 95% interval width | 95% coverage |
|---|---|---|---|---|
{first}

![Reported and predicted deaths](images/altmejd-2.png)

**Figure 2**, from `removal`. Sweden is shown on the paper's date; our English archive ends sooner.
"""


def section(shared: Path, images: Path) -> str:
    images.mkdir(parents=True, exist_ok=True)
    scores, fits = {}, {}
    with warnings.catch_warnings(action="ignore", category=NowcastWarning):
        for country in COUNTRIES:
            path = shared / f"data/deaths/{country.name.lower()}.csv.gz"
            reports = pd.read_csv(path, parse_dates=["reference_date", "report_date"])
            triangle = Triangle.from_reports(reports.assign(area_code=country.name))
            scores[country] = _backtest(country, triangle)
            fits[country] = _fit(country, triangle, country.chart_date, Removal())
    _draw_scores(scores, images / "altmejd-4.png")
    _draw_charts(fits, images / "altmejd-2.png")
    count, chance = _worked_example()
    low, high = count[np.searchsorted(chance.cumsum(), [0.025, 0.975])]
    return TEXT.format(
        example=f"{count[chance.argmax()]} [{low}, {high}]",
        below=chance[count <= 207].sum(),
        rows="\n".join(row for item in scores.items() for row in _rows(*item)),
        dates="; ".join(_dates(*item) for item in scores.items()),
        draws=SHORT_CHAINS,
        late=LATE_LAG,
        fell=scores[COUNTRIES[1]].query(f"lag >= {LATE_LAG}")["fell"].mean(),
        first="\n".join(row for item in scores.items() for row in _first_report(*item)),
    )


def _worked_example() -> tuple[np.ndarray, np.ndarray]:
    caught, unreported = np.array([0.1, 0.05]), np.arange(2000)
    alpha, beta = 1e8 * caught, 1e8 * (1 - caught)  # Betas so narrow that the chances are known
    found = log_likelihood(np.array([20, 20]), np.array([20, 0]), alpha, beta, unreported)
    return 40 + unreported, softmax(found)


def _fit(country: Country, triangle: Triangle, as_of: date | str, model: Model) -> Fit:
    return nowcast(triangle, as_of, model=model, max_delay=MAX_DELAY, holidays=country.holidays)


def _backtest(country: Country, triangle: Triangle) -> pd.DataFrame:
    """A row for each model, as-of date and lag."""
    matured = triangle.select(triangle.report - triangle.reference <= MAX_DELAY).to_reports()
    truth = matured.groupby("reference_date")["count"].last()
    days = triangle.report_days
    days = days[(days >= days[0] + WARM_UP_DAYS) & (days <= days[-1] - MAX_DELAY)][::EVERY]
    lag = np.arange(MAX_DELAY - 1, 0, -1)
    found = []
    for as_of in map(to_date, days):
        dates = pd.Timestamp(as_of) - pd.to_timedelta(lag, "D")
        final = truth.reindex(dates, fill_value=0).to_numpy()
        for model in MODELS:
            fit = _fit(country, triangle, as_of, model)
            draws = fit.draws().droplevel(0).loc[dates].to_numpy()
            reported = fit.reported().set_index("reference_date").loc[dates, "count"].to_numpy()
            low, high = quantiles(draws, [0.025, 0.975]).T
            measures = (crps(draws, final), high - low, (low <= final) & (final <= high))
            key = {"model": model.name, "as_of": as_of, "lag": lag, "fell": final < reported}
            found.append(pd.DataFrame(key | dict(zip(MEASURES, measures, strict=True))))
    return pd.concat(found)


def _rows(country: Country, scores: pd.DataFrame) -> list[str]:
    mean = scores.pivot_table("crps", "lag", "model")
    gain = mean[["removal", "removal-fast"]].rsub(mean["mean-increments"], axis=0)
    first = ", ".join(f"`{model}` {gain.loc[1, model]:.2f}" for model in gain)
    small = ", ".join(
        f"`{model}` {max(gain.index[gain[model] >= 1], default=0) + 1}" for model in gain
    )
    return [
        f"| {country.name}: CRPS gain at the first report | {country.paper_gain} | {first} |",
        f"| {country.name}: lag from which the gain is below 1 | {country.paper_lag} | {small} |",
    ]


def _dates(country: Country, scores: pd.DataFrame) -> str:
    days = scores["as_of"]
    return f"{days.nunique()} for {country.name}, from {days.min()} to {days.max()}"


def _first_report(country: Country, scores: pd.DataFrame) -> list[str]:
    first = scores[scores["lag"] == 1].groupby("model")[list(MEASURES)].mean()
    return [
        f"| {country.name} | `{row.Index}` | {row.crps:.2f} | {row.width:.0f} | {row.covered:.0%} |"
        for row in first.itertuples()
    ]


def _draw_scores(scores: dict[Country, pd.DataFrame], path: Path) -> None:
    figure = Figure(figsize=(9, 5), layout="constrained")
    panels = figure.subplots(len(scores), len(MEASURES), sharex=True)
    for row, (country, table) in zip(panels, scores.items(), strict=True):
        for axes, (measure, title) in zip(row, MEASURES.items(), strict=True):
            for model, mean in table.pivot_table(measure, "lag", "model").items():
                axes.plot(mean, color=COLOURS[model], label=model)
            axes.set_title(f"{country.name}: {title}", fontsize=10)
            axes.set_ylim((0.6, 1.01) if measure == "covered" else (0, None))
            axes.spines[["top", "right"]].set_visible(False)
        row[-1].axhline(0.95, color="black", linewidth=0.6, linestyle=":")
    panels[0, 0].legend(frameon=False)
    figure.supxlabel("Lag (days)", fontsize=10)
    figure.savefig(path, dpi=90)


def _draw_charts(fits: dict[Country, Fit], path: Path) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, (country, fit) in zip(figure.subplots(1, len(fits)), fits.items(), strict=True):
        _redraw(axes, fit)
        axes.set_title(f"{country.name}: deaths as of {fit.as_of}", fontsize=10)
    legend = axes.get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)


def _redraw(axes: Axes, fit: Fit) -> None:
    """The product's own chart, without the browser that plotly needs to make an image."""
    predicted, reported, interval, average = removal_chart(fit).data
    for bars in (predicted, reported):
        axes.bar(bars.x, bars.y, color=bars.marker.color, label=bars.name)
    axes.vlines(interval.x, *interval.customdata.T, "black", linewidth=0.7, label=interval.name)
    axes.plot(average.x, average.y, "k--", label=average.name)
    axes.xaxis.set(major_locator=WeekdayLocator(0, 2), major_formatter=DateFormatter("%d %b"))
    axes.spines[["top", "right"]].set_visible(False)
