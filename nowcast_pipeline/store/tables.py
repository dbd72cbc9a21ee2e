"""Every stored table and what its columns mean: one source for files, SQL, the UI and docs."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Column:
    name: str
    type: str  # DuckDB's name for it
    description: str


@dataclass(frozen=True)
class Table:
    name: str
    description: str
    columns: tuple[Column, ...]
    order: tuple[str, ...]  # the rows of a file are sorted by these


def _number(name: str, description: str) -> Column:
    return Column(name, "DOUBLE", description)


def _text(name: str, description: str) -> Column:
    return Column(name, "VARCHAR", description)


def _date(name: str, description: str) -> Column:
    return Column(name, "DATE", description)


def _flag(name: str, description: str) -> Column:
    return Column(name, "BOOLEAN", description)


AS_OF = _date("as_of", "The last report date that the computation saw")
MODEL = _text("model", "The model's name")
AREA = _text("area_code", "The area, or any other stratum")
REFERENCE = _date("reference_date", "The day that events are counted on")
REPORT = _date("report_date", "The day that the snapshot was published")
COUNT = Column("count", "BIGINT", "The total known by the report date")
TARGET = _text(
    "target", "count, sum7 (the seven days to the date), ratio, ratio7, rate, intensity or drift"
)
LAG = Column("lag", "INTEGER", "Days from the reference date to the as-of date")
POINTS = Column("points", "FLOAT[]", "Equally likely values, ascending")
RULE = _text("rule", "The rule's name in the settings, or reporting")
PROBABILITY = _number("probability", "That the quantity is over the threshold")
ACTIVE = _flag("active", "The probability reaches the rule's own on this date")
AVERAGE_ACTIVE = _flag("moving_average_active", "The moving average is over the threshold")
QUANTITY = _text(
    "quantity",
    "What is judged: week (its cases), intensity, trend, growth (a day), misfit, or unusual "
    "(recent cases over those expected)",
)
THRESHOLD = _number("threshold", "The rule's limit for this area, in the quantity's unit")
TRUTH = _number("truth", "From the counts as published at truth_lag")
RESULT = (AS_OF, MODEL, AREA, REFERENCE)
BY_CELL = ("area_code", "reference_date")
BY_TARGET = (*BY_CELL, "target")

ESTIMATES = (
    *RESULT,
    TARGET,
    LAG,
    _number("reported", "As published on the as-of date"),
    _number("moving_average", "The moving average's estimate"),
    _number("mean", "Of the predicted final value"),
    _number("median", "Of the predicted final value"),
    *(
        _number(f"{end}_{width}", f"The {end} end of the {width}% interval")
        for width in (50, 80, 95)
        for end in ("lower", "upper")
    ),
)
INCIDENT = (
    AS_OF,
    _text("kind", "stale, missing_report, missing_area, backlog, shortfall or revision"),
    _text("severity", "warning or critical"),
    _text("area_code", "The area, if only one is affected"),
    _text("detail", "A description in one sentence"),
    Column("areas", "VARCHAR[]", "The areas affected; empty for the whole feed"),
    _date("first_report", "The first report date affected"),
    _date("last_report", "The last report date affected"),
    _date("first_reference", "The first reference date affected"),
    _date("last_reference", "The last reference date affected"),
    _number("size", "Cases lacking, added or moved"),
)

RAW_SNAPSHOTS = Table(
    "raw_snapshots",
    "Every file received and not forgotten. A corrected file replaces the old one for its date.",
    (
        _date("report_date", "The last report date in the file"),
        _date("first_report_date", "The first; earlier only for a table of many reports"),
        _text("name", "The file's name when it came"),
        _text("sha256", "The hash of its bytes"),
        Column("bytes", "BIGINT", "Its size"),
        _text("path", "Where it is kept, from the home folder"),
        _flag("current", "False once other files have replaced it"),
    ),
    ("report_date", "current", "sha256"),
)
UNDATED_CASES = Table(
    "undated_cases",
    "Cases with no reference date. Nowcasts include them; lag_triangle does not.",
    (
        AREA,
        REPORT,
        COUNT,
        Column("added", "BIGINT", "The change since the file's last report"),
    ),
    ("area_code",),
)
LAG_TRIANGLE = Table(
    "lag_triangle",
    "What each report said: a row for every report up to max_delay, then for each change.",
    (
        AREA,
        REFERENCE,
        REPORT,
        Column("lag", "INTEGER", "Days from the reference date to the report date"),
        COUNT,
        Column("added", "BIGINT", "The change since the last report; negative for a revision down"),
        _flag("mentioned", "False where the report was silent and the last count stands"),
        _flag("area_is_new", "The area's first report, which brings all its history at once"),
    ),
    BY_CELL,
)
SIGNALS = Table(
    "signals",
    "As lag_triangle, for each signal and for the denominator.",
    (
        _text("signal", "Its name in the settings, or denominator"),
        AREA,
        REFERENCE,
        REPORT,
        _number("count", "The count or the rate known by the report date"),
        _number("added", "The change since the last report"),
        _flag("mentioned", "False where the report was silent and the last value stands"),
    ),
    BY_CELL,
)
AREAS = Table(
    "areas",
    "The areas of the latest results, with what is known of them.",
    (
        AREA,
        _text("area_name", "From the geography or the feed; otherwise the code"),
        _text("region_code", "Its region, which totals sums over"),
        _text("region_name", "The region's name"),
        _number("population", "For rates"),
    ),
    ("area_code",),
)
INCIDENTS = Table(
    "incidents", "Faults of the feed that are new or still going on at each date.", INCIDENT, ()
)
LAG_PRIORS = Table(
    "lag_priors",
    "Beta priors for the share of the final count that is reported by each lag.",
    (
        AS_OF,
        MODEL,
        AREA,
        Column("lag", "INTEGER", "Days from a reference date to a report"),
        _number("alpha", "The Beta distribution's first parameter"),
        _number("beta", "Its second; the mean completeness is alpha / (alpha + beta)"),
    ),
    ("area_code", "lag"),
)
NOWCASTS = Table(
    "nowcasts",
    "What each area's counts will be once complete, with intervals.",
    ESTIMATES,
    BY_TARGET,
)
TOTALS = Table(
    "totals",
    "As nowcasts, from the summed draws of each region and of the whole feed (area_code total).",
    ESTIMATES,
    BY_TARGET,
)
DIAGNOSTICS = Table(
    "diagnostics",
    "A model's diagnostics, such as its weights, evidence curve or R-hat.",
    (
        AS_OF,
        MODEL,
        AREA,
        _text("name", "The quantity"),
        _text("at", "Which parameter, date or grid point"),
        _number("value", "Its value"),
    ),
    ("area_code",),
)
CONSISTENCY = Table(
    "consistency",
    "Whether each area's newest reports agree with what the model expected of them.",
    (
        *RESULT,
        _number("overlap", "Predicted probability of the nowcast (Jersakova et al., eq. 30)"),
        _number("overlap_tail", "Its two-sided tail probability; small is surprising"),
        _number("score", "The report's surprise as a normal deviate; negative is too low"),
        _number("log_evidence", "Log probability of this and later dates' reports (their eq. 31)"),
        _number("evidence_tail", "Its tail probability; small is surprising"),
    ),
    BY_CELL,
)
TREND_FIGURES = (
    _number("growth", "Mean per day over the week; the median"),
    _number("lower", "The lower end of its 95% interval"),
    _number("upper", "The upper end"),
    _number("p_growing", "The probability that it is above zero"),
    _number("change", "The week's cases over the week before's, less 1"),
    _number("change_lower", "The lower end of its 95% interval"),
    _number("change_upper", "The upper end"),
)
GROWTH_IMPLIES = (
    _number("doubling_time", "Days; negative for a halving time"),
    _number("r", "The reproduction number; the median"),
    _number("r_lower", "The lower end of its 95% interval"),
    _number("r_upper", "The upper end"),
)
TRENDS = Table(
    "trends",
    "Whether each area, each region and the whole feed grew over the latest week.",
    (
        *RESULT,
        _flag("summed", "A region, or the whole feed (total)"),
        _text("trend", "The verdict in words"),
        *TREND_FIGURES,
        *GROWTH_IMPLIES,
    ),
    ("summed", "area_code"),
)
REPRODUCTION = Table(
    "reproduction",
    "Each area's newest growth rate, doubling time and R, from the nowcast or test positivity.",
    (
        *RESULT,
        _text("method", "nowcast or positivity"),
        _number("growth_rate", "Per day; the median"),
        _number("growth_lower", "The lower end of its 95% interval"),
        _number("growth_upper", "The upper end"),
        *GROWTH_IMPLIES,
        _number("p_growing", "The probability that R is above 1"),
    ),
    ("area_code",),
)
SUMMED = _flag("summed", "A region, a margin, or the whole feed (total)")
SEASONAL = Table(
    "seasonal",
    "Each area's and total's counts beside what is ordinary for the time of year.",
    (
        *RESULT,
        SUMMED,
        _text("target", "count, or sum7 (the seven days to the reference date)"),
        _number("count", "The nowcast's median, or the count of an older date"),
        _number("expected", "The typical count in an ordinary season"),
        _number("expected_lower_95", "The lower end of an ordinary count's 95% interval"),
        _number("expected_upper_95", "The upper end"),
        _number("excess", "The count less the expected count"),
        _number("excess_lower_95", "The lower end of its 95% interval"),
        _number("excess_upper_95", "The upper end"),
        _text("band", "Of the week or month: baseline, low, moderate, high or very high"),
        *(
            _number(f"p_{band}", "The probability of that band")
            for band in ("baseline", "low", "moderate", "high", "very_high")
        ),
        *(
            _number(f"{band}_above", "A week's or month's count above which that band starts")
            for band in ("low", "moderate", "high", "very_high")
        ),
        _date("season_start", "The low point of the year at which this season began"),
    ),
    BY_TARGET,
)
UNUSUAL = Table(
    "unusual",
    "Whether each area's and total's recent counts are more than an ordinary season brings.",
    (
        *RESULT,
        SUMMED,
        _date("first_date", "The first reference date of the most surprising span"),
        _date("last_date", "Its last"),
        _number("reported", "The span's count so far"),
        _number("expected_so_far", "What an ordinary season would have reported by now"),
        _number("p_value", "The chance of so surprising a span in an ordinary season"),
        _number("q_value", "The least false discovery rate at which the series is flagged"),
        _number("expected", "The span's expected count, once complete"),
        _number("limit", "An ordinary season's complete count is above this 1% of the time"),
    ),
    ("summed", "area_code"),
)
ALERTS = Table(
    "alerts",
    "Each rule's probability for each area, and the status of the alerts that it raises.",
    (
        *RESULT,
        RULE,
        PROBABILITY,
        ACTIVE,
        _flag("clear", "The probability is low enough to end an alert"),
        QUANTITY,
        _number("estimate", "The quantity's median"),
        THRESHOLD,
        AVERAGE_ACTIVE,
        _text("incident", "The kinds of incident that touch the area on this date"),
    ),
    ("area_code", "rule"),
)
# The warehouse derives these from the run of dates, so that dates may be run in any order.
ALERT_LIFE = (
    _text("status", "new, continuing or cleared; null where there is no alert"),
    _date("since", "The as-of date on which the alert was raised"),
)
BACKTEST_SCORES = Table(
    "backtest_scores",
    "How each past nowcast did, and the moving average beside it. Lower is better.",
    (
        *RESULT,
        TARGET,
        LAG,
        _flag("headline", "The feed's usual first lag: the newest date that has reports"),
        TRUTH,
        Column("truth_lag", "INTEGER", "The lag that was taken as final"),
        _number("baseline_error", "The moving average's absolute error against the same truth"),
        _number("bias", "The mean less the truth"),
        _number("absolute_error", "Of the mean. For sum7, 7 × Jersakova et al.'s eq. 35"),
        _number("wis", "The weighted interval score, over seven quantiles"),
        _number("dispersion", "The part of WIS that is the intervals' width"),
        _number("overprediction", "The part that is a truth below them"),
        _number("underprediction", "The part that is a truth above them"),
        _number("crps", "The continuous ranked probability score"),
        _number("coverage_50", "1 if the 50% interval held the truth"),
        _number("coverage_95", "1 if the 95% interval held the truth"),
    ),
    BY_TARGET,
)
ALERT_OUTCOMES = Table(
    "alert_outcomes",
    "Past alert probabilities beside what the complete counts later showed.",
    (
        *RESULT,
        RULE,
        PROBABILITY,
        ACTIVE,
        AVERAGE_ACTIVE,
        QUANTITY,
        THRESHOLD,
        TRUTH,
        _flag("happened", "The truth was over the threshold"),
    ),
    ("area_code", "rule"),
)
RESULTS = Table(
    "results",
    "What each date's results were made from.",
    (
        AS_OF,
        MODEL,
        _date("headline_date", "The reference date that alerts refer to"),
        _date("last_report", "The latest report date seen"),
        Column("step", "INTEGER", "Days between reference dates: 1, 7, or 30 for months"),
        Column("max_delay", "INTEGER", "As set, or as chosen from the data"),
        Column("seed", "BIGINT", "Of all random draws"),
        _text("version", "Of nowcast"),
        _text("settings", "Those that affect the results, as JSON"),
        Column("inputs", "VARCHAR[]", "The sha256 of each raw file in the model's window"),
        Column("failed_areas", "VARCHAR[]", "Areas with no result"),
        Column("warnings", "VARCHAR[]", "What the model warned of"),
        _text("measure", "count, ratio (counts with a denominator) or rate"),
        Column("strata", "VARCHAR[]", "The keys of crossed strata; tables have a column for each"),
        Column("signals", "VARCHAR[]", "The signals that had reports in the feed's areas"),
    ),
    (),
)

# Passed between steps, and not shown in the warehouse.
SNAPSHOT = Table("snapshot", "One report, as read.", (AREA, REFERENCE, COUNT), BY_CELL)
BLANKS = Table("blanks", "The cells that a report lists with no count.", (AREA, REFERENCE), BY_CELL)
LABELS = Table(
    "labels",
    "Each area's label for each key of the strata; null in a total over the key.",
    (AREA, Column("position", "INTEGER", "The key's"), _text("key", ""), _text("label", "")),
    ("area_code", "position"),
)
INCIDENT_HISTORY = Table("incident_history", "All in the model's window.", INCIDENT, ())
DISTRIBUTIONS = Table("distributions", "For CRPS.", (AREA, REFERENCE, TARGET, POINTS), BY_TARGET)
TOTAL_DISTRIBUTIONS = Table("total_distributions", "For bands.", DISTRIBUTIONS.columns, BY_TARGET)
HEADLINES = Table(
    "headlines",
    "For alerts and R.",
    (AREA, REFERENCE, TARGET, _number("moving_average", "The baseline's value"), POINTS),
    BY_TARGET,
)
TOTAL_HEADLINES = Table("total_headlines", "For alerts on margins.", HEADLINES.columns, BY_TARGET)
AREA_TRENDS = Table(
    "area_trends",
    "For trends.",
    (AREA, *TREND_FIGURES, _number("fortnight", "The cases of the two latest weeks")),
    ("area_code",),
)
TOTAL_TRENDS = Table("total_trends", "For trends.", AREA_TRENDS.columns, ("area_code",))
ONE_STEP = Table(
    "one_step",
    "For the consistency statistics.",
    (
        AREA,
        REFERENCE,
        *(
            _number(name, "See OneStep")
            for name in ("count_mean", "count_variance", "report_log_density", "report_cdf")
        ),
    ),
    BY_CELL,
)
BASELINE_SCORES = Table(
    "baseline_scores", "The moving average's.", BACKTEST_SCORES.columns, BY_TARGET
)


def holding(table: Table, is_rate: bool) -> Table:
    """A table of reports, whose counts have decimals if they are rates."""
    columns = (
        replace(c, type="DOUBLE") if c.name in ("count", "added") else c for c in table.columns
    )
    return replace(table, columns=tuple(columns)) if is_rate else table


UNEVEN = (RESULTS, SIGNALS)  # any of whose files may differ in its columns or their types
WAREHOUSE = (
    RAW_SNAPSHOTS,
    LAG_TRIANGLE,
    UNDATED_CASES,
    SIGNALS,
    AREAS,
    INCIDENTS,
    LAG_PRIORS,
    NOWCASTS,
    TOTALS,
    DIAGNOSTICS,
    CONSISTENCY,
    TRENDS,
    REPRODUCTION,
    SEASONAL,
    UNUSUAL,
    ALERTS,
    BACKTEST_SCORES,
    ALERT_OUTCOMES,
    RESULTS,
)
