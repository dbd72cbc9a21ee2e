"""What the cells of crossed strata share with those of the same region, or the same age."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.task import Task

# A cell keeps at least this share of its errors' variance to itself.
LEAST_OWN = 0.05


def groups_of(task: Task) -> Ints:
    """[key, area] The same number for the same label. No keys unless the strata really cross."""
    strata = task.strata
    if strata is None or any(None in strata.of(code) for code in task.areas):
        return np.empty((0, len(task.areas)), int)
    groups = strata.groups(task.areas)
    return groups[(groups.max(axis=1) > 0) & (groups.max(axis=1) < len(task.areas) - 1)]


def numbered(groups: Ints) -> Ints:
    """[key, area] With the numbers running on from one key to the next."""
    sizes = groups.max(axis=1) + 1
    return groups + (sizes.cumsum() - sizes)[:, None]


def members(group: Ints) -> sparse.csr_array:
    """[group, member]"""
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))


def additive_mean(groups: Ints, sums: Floats, total: Floats, feed: Floats, prior: Floats) -> Floats:
    """[area, time] The feed's mean, plus how far the other cells of each label are from it.

    `sums` over `total` are the cells' own means, and the feed's has the weight `prior`.
    """
    mean = feed
    for group in groups:
        excess, member = sums - total * mean, members(group)
        others = (member @ excess)[group] - excess, (member @ total)[group] - total
        mean = mean + others[0] / (others[1] + prior)
    return mean


def pair_sums(values: Floats, group: Ints) -> float:
    """The sum of the products of values [area, time] over pairs of areas in the same group."""
    return float(((members(group) @ values) ** 2).sum() - (values**2).sum())


@dataclass(frozen=True, eq=False)
class Copula:
    """Normal scores that the cells of each label have in common."""

    shares: Floats  # [key], of the variance that is not the whole feed's
    order: Ints  # [label, draw], in which each label takes the scores
    label: Ints  # [key, area]

    @classmethod
    def of(cls, task: Task, groups: Ints, products: Floats, draws: int) -> "Copula":
        """`products` [1 + key, 2] are `pair_sums` of weighted errors and of their weights: for
        all areas, and then for each key."""
        apart = products[0] - products[1:].sum(axis=0)
        common = float(np.clip(apart[0] / (apart[1] + 1e-9), 0, 1 - LEAST_OWN))
        shares = ((products[1:, 0] / (products[1:, 1] + 1e-9) - common) / (1 - common)).clip(0)
        shares /= max(shares.sum() / (1 - LEAST_OWN), 1)
        label = numbered(groups)
        order = np.tile(np.arange(draws), (label.max() + 1, 1))
        return cls(shares, task.generator("labels").permuted(order, axis=1), label)

    def mixed(self, area: int, scores: Floats, own: Floats) -> Floats:
        """[day, draw] The area's `own` scores, mixed with its labels' orders of `scores`."""
        own = own * float(1 - self.shares.sum()) ** 0.5
        for share, label in zip(self.shares, self.label[:, area], strict=True):
            own += float(share) ** 0.5 * scores.take(self.order[label], axis=1)
        return own
