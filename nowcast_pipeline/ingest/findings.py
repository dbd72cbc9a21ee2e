"""The choices, warnings and dropped rows of one file's reading, for the run's summary."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from typing import Any

# Awkward content. Each phrase follows a number of rows, and states the rule.
NO_DATE = "with a missing date (left out)"
UNDATED = "with no reference date (given one from the delays; see input.undated)"
DROPPED = "with no reference date (left out)"
WITHDRAWN = "with a date of deletion (counted until then; see input.withdrawn_column)"
EARLY = "reported before their reference date (left out)"
FUTURE = "dated in the future (left out)"
FAR_OFF = "with a date far from all others, taken for a mistyped year (left out)"
SUM_ROW = "with a total in place of a date (left out)"
NO_AREA = 'with no area (kept as "unknown")'
REPEATED = "that repeat another row (counted once)"
REPLACED = "replaced by a later row for the same area and dates (input.duplicates)"
ADDED = "added to another row for the same area and dates (input.duplicates)"
BLANK = "with a blank count (unknown; any earlier count stands)"
SUPPRESSED = "with a suppressed count such as <5 (read as blank; see input.suppressed)"
IMPUTED = "with a suppressed count such as <5 (read as input.suppressed)"
FEW = "with a blank count (read as input.suppressed, or else as 2; see input.blank)"
HIDDEN = "under counts such as <5, at one case each (see input.suppressed)"
NO_COUNT = "in rows with no count, at one case each"
NEGATIVE = "with a negative count or increment (kept)"
ALL_ZERO = "in areas whose counts are all zero (kept)"


RECENT_DAYS = 28
TOLERATED_LOSS = 0.01


@dataclass(frozen=True)
class Loss:
    """The cases of the last RECENT_DAYS that the rules leave out."""

    cases: int
    share: float
    rules: tuple[str, ...]  # the one that loses most comes first

    @property
    def warning(self) -> str | None:
        if self.share <= TOLERATED_LOSS:
            return None
        causes = "; ".join(rule.removesuffix(" (left out)") for rule in self.rules)
        return (
            f"{self.share:.1%} of the last {RECENT_DAYS} days' cases ({self.cases:,}) are left "
            f"out, so the nowcast is too low: those {causes}."
        )


@dataclass
class Findings:
    notes: list[str] = field(default_factory=list)
    # Reasons to doubt the result, which stay with it.
    warnings: list[str] = field(default_factory=list)
    warning_starts: dict[str, date] = field(default_factory=dict)  # if not the first report
    # Why the file can have no headline number, if it cannot, then a line of advice.
    no_headline: str | None = None
    oddities: Counter[str] = field(default_factory=Counter)
    # Spellings that this file showed, which `infer` writes into the description.
    settled: dict[str, Any] = field(default_factory=dict)
    # How the file was read, for `nowcast inspect`.
    layout: dict[str, str] = field(default_factory=dict)
    measures: tuple[str, ...] = ()  # "header=value", for each thing that the file counts

    def warn_from(self, report: date, warning: str) -> None:
        """Add a warning that applies only to as-of dates from that day on."""
        self.warnings.append(warning)
        self.warning_starts[warning] = report

    def count(self, rule: str, rows: Any) -> None:
        if rows:
            self.oddities[rule] += int(rows)
