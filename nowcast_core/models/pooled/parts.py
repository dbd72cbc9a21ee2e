"""The parts of the model that can be left out, to measure what each is worth."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Parts:
    """Only the accuracy benchmark and the tests turn any of them off."""

    regions: bool = True
    outbreaks: bool = True
    reconciliation: bool = True
    moving_delays: bool = True
    weekdays: bool = True
    holidays: bool = True
    closures: bool = True
    withdrawals: bool = True
    late_reports: bool = True
    learned_variances: bool = True
    calibration: bool = True
    change_of_habits: bool = True
