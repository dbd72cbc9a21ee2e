"""What a forecast learns from all areas. The pipeline stores it with the model's own."""

from dataclasses import dataclass

from nowcast_core.data.arrays import Floats
from nowcast_core.forecasting.scale import Scale


@dataclass(frozen=True, eq=False)
class Outlook:
    """A step is a week, or a month on monthly data."""

    start: int  # the index in `task.days` of the last day of the step that it is made from
    scale: Scale
    weights: Floats  # [step, member]
    trust: Floats  # [area], the share of their weight that the regressions keep
    record: Floats  # [area], the highest level so far
    change: Floats  # [area, step], as the regressions predict it; NaN where they cannot
    spread: Floats  # [area, step], the mean absolute error to expect
    errors: Floats  # [area, step, period], the latest replayed ones, scaled to a norm of one
    normals: Floats  # [period, draw], by which every area weighs those errors
    size: Floats  # [draw], which makes them Student's, with a mean absolute value of one

    def weights_of(self, area: int) -> Floats:
        """[step, member] The first member, the trend, takes what the others lose."""
        weights = self.weights * self.trust[area]
        weights[:, 0] += 1 - self.trust[area]
        return weights
