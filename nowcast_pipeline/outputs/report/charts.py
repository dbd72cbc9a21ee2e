"""What each chart shows, for every place at once. The page and plotly both draw from these."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from nowcast_core.results.chart import (
    BARS,
    BLUE,
    GREEN,
    INK,
    INNER,
    ORANGE,
    OUTER,
    PALE_BLUE,
    Chart,
    Dash,
    Layer,
    YUnit,
)
from nowcast_pipeline.outputs.report import alert_list, season
from nowcast_pipeline.outputs.report.briefing import Briefing
from nowcast_pipeline.outputs.report.places import WHOLE
from nowcast_pipeline.outputs.report.track_record import TrackRecord

RULE_STYLES: tuple[tuple[str, Dash], ...] = (
    (BLUE, "solid"),
    (ORANGE, "dash"),
    (GREEN, "dot"),
    ("#a4508b", "dashdot"),
    (INK, "solid"),
)
AVERAGE = "Moving average"
FEWEST_JUDGED = 10  # a band of probability with fewer cases would show only noise


def counts(briefing: Briefing) -> Chart:
    run = briefing.run
    *bands, median = _fan(briefing, run.period_target, "Nowcast")
    average = briefing.drawn(run.week_target, "moving_average")
    if run.span > 1:
        settled = briefing.dates < pd.Timestamp(run.as_of) - pd.Timedelta(days=run.max_delay)
        average = np.where(settled, briefing.reported_weeks, average) / run.span
    layers = [
        *bands,
        Layer("Reported so far", "bars", BARS, briefing.reported),
        *(
            ([] if run.is_ratio else season.usual_layers(briefing))
            or [Layer(AVERAGE, "line", INK, average, dash="dash")]
        ),
        median,
    ]
    title = f"{'Rates' if run.is_rate else 'Counts'} by {run.axis.unit}, reported and expected"
    return _by_period(briefing, title, layers)


def ratio(briefing: Briefing) -> Chart:
    *bands, median = _fan(briefing, "ratio", "Nowcast")
    dates = range(len(briefing.dates))
    shares = np.column_stack([briefing.share_by(at, 1) for at in dates])
    layers = [*bands, Layer("Reported so far", "bars", BARS, shares)]
    layers += [*season.usual_layers(briefing), median]
    return _by_period(
        briefing, f"Share by {briefing.run.axis.unit}, reported and expected", layers, "ratio"
    )


def intensity(briefing: Briefing, name: str = "Intensity") -> Chart:
    title = f"Underlying level, per {briefing.run.axis.unit}"
    return _by_period(briefing, title, _fan(briefing, "intensity", name))


def alert_probability(briefing: Briefing) -> Chart:
    rows = briefing.probabilities
    dates = pd.DatetimeIndex(rows["as_of"].unique()).sort_values()
    layers = [
        Layer(
            alert_list.condition(rule, briefing.run.axis),
            "dotted line",
            colour,
            briefing.places.spread(rows[rows["rule"] == rule.name], "as_of", dates, "probability"),
            dash=dash,
        )
        for rule, (colour, dash) in zip(briefing.run.rules, cycle(RULE_STYLES))
    ]
    return _trimmed(Chart("Alert probability", dates, "date", "share", layers))


def completeness(briefing: Briefing) -> Chart:
    places, axis = briefing.places, briefing.run.axis
    priors = briefing.lag_priors.assign(lag=briefing.lag_priors["lag"] // axis.step)
    seen = briefing.recent_reports.completeness(places, briefing.run)
    lags = pd.Index(np.union1d(priors["lag"], np.flatnonzero(np.isfinite(seen).any(axis=0))))
    alpha, beta = (places.spread(priors, "lag", lags, name) for name in ("alpha", "beta"))
    lower, upper = (betaincinv(alpha, beta, level) for level in (0.025, 0.975))
    layers = [
        Layer("95% interval", "band", PALE_BLUE, lower, upper),
        Layer("Expected now", "line", BLUE, alpha / (alpha + beta)),
        Layer(
            f"Seen in past {axis.span_name}s",
            "dots",
            INK,
            pd.DataFrame(seen).reindex(columns=lags).to_numpy(),
        ),
    ]
    title = f"Completeness, by lag in {axis.unit}s"
    return _trimmed(Chart(title, lags, "lag", "share", layers, axis=axis))


def past_nowcasts(briefing: Briefing) -> Chart:
    """Past estimates of the whole feed's latest week, beside the outcomes."""
    run, dates = briefing.run, briefing.dates
    said = briefing.past_totals.set_index("reference_date").reindex(dates)
    is_complete = dates <= pd.Timestamp(run.last_report) - pd.Timedelta(days=run.max_delay)
    judged = is_complete & said["median"].notna().to_numpy()

    def row(name: str) -> np.ndarray:
        return said[name].to_numpy(float)[None]

    layers = [
        Layer("95% interval", "band", OUTER, row("lower_95"), row("upper_95")),
        Layer("Moving average then", "line", INK, row("moving_average"), dash="dash"),
        Layer("Nowcast then", "line", ORANGE, row("median")),
        Layer(
            "Once complete",
            "dots",
            BLUE,
            np.where(judged, briefing.reported_weeks[[WHOLE]], np.nan),
        ),
    ]
    shown = layers[0 if briefing.has_intervals else 1 :] if judged.any() else []
    title = f"The latest {run.axis.span_name}'s total: first estimate and outcome"
    return _trimmed(Chart(title, dates, "date", "count", shown, axis=run.axis))


def reliability(briefing: Briefing, record: TrackRecord | None) -> Chart:
    """How often alerts came true, by stated probability, over the whole feed."""
    title = "How often it came true, by stated probability"
    if record is None or not (enough := record.reliability["judged"] >= FEWEST_JUDGED).any():
        return Chart(title, pd.Index([]), "share", "share", [])
    bands = record.reliability[enough].round({"stated": 3})
    stated = pd.Index(np.union1d(bands["stated"], np.linspace(0, 1, 5)))
    observed = bands.pivot_table("observed", "rule", "stated").reindex(columns=stated)
    layers = [Layer("Ideal", "line", "#c3cad2", stated.to_numpy()[None])] + [
        Layer(
            alert_list.condition(rule, briefing.run.axis),
            "dotted line",
            colour,
            observed.reindex([rule.name]).to_numpy(),
            dash=dash,
        )
        for rule, (colour, dash) in zip(briefing.run.rules, cycle(RULE_STYLES))
    ]
    return _trimmed(Chart(title, stated, "share", "share", layers))


def _by_period(
    briefing: Briefing, title: str, layers: list[Layer], unit: YUnit | None = None
) -> Chart:
    run, dates, last = briefing.run, briefing.dates, briefing.last_begun
    unit = unit or ("rate" if run.is_rate else "count")
    return _trimmed(
        Chart(title, dates, "date", unit, layers, last if last < dates[-1] else None, run.axis)
    )


def _fan(briefing: Briefing, target: str, name: str) -> list[Layer]:
    bands = [
        Layer(
            f"{width}% interval",
            "band",
            colour,
            briefing.drawn(target, f"lower_{width}"),
            briefing.drawn(target, f"upper_{width}"),
        )
        for width, colour in ((95, OUTER), (50, INNER))
        if briefing.has_intervals
    ]
    return [*bands, Layer(name, "line", ORANGE, briefing.drawn(target, "median"))]


def _trimmed(chart: Chart) -> Chart:
    """The chart without the layers, and the ends of the x axis, that are empty for every place."""
    layers = [layer for layer in chart.layers if np.isfinite(layer.values).any()]
    if not layers:
        return replace(chart, x=chart.x[:0], layers=[])
    used = np.flatnonzero(np.isfinite(np.vstack([layer.values for layer in layers])).any(axis=0))
    kept = slice(used[0], used[-1] + 1)
    cut = [
        replace(
            layer,
            values=layer.values[:, kept],
            upper=None if layer.upper is None else layer.upper[:, kept],
        )
        for layer in layers
    ]
    return replace(chart, x=chart.x[kept], layers=cut)
