"""Means and shares with their 95% confidence intervals."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

_Z = statistics.NormalDist().inv_cdf(0.975)


class Estimate(NamedTuple):
    value: float
    low: float | None = None
    high: float | None = None
    samples: int | None = None


def mean(samples: Sequence[float]) -> Estimate:
    """By Student's t, since the slowest decoders get only a few trials."""
    average, count = statistics.fmean(samples), len(samples)
    if count < 2:
        return Estimate(average, samples=count)
    margin = _student(count - 1) * statistics.stdev(samples) / math.sqrt(count)
    return Estimate(average, max(0.0, average - margin), average + margin, count)


def pooled_mean(groups: Sequence[tuple[float, float]]) -> Estimate:
    """The mean of all samples, given each group's sum and count, which may be of seconds.

    The routes of one run share its network and its decoder's state, so only the groups are taken
    as independent. A single group therefore gives no interval. At least one count is above 0.
    """
    groups = [(total, count) for total, count in groups if count]
    samples = sum(count for _, count in groups)
    average = math.fsum(total for total, _ in groups) / samples
    if (freedom := len(groups) - 1) == 0:
        return Estimate(average, samples=round(samples))
    squares = math.fsum((total - average * count) ** 2 for total, count in groups)
    margin = _student(freedom) * math.sqrt(squares * len(groups) / freedom) / samples
    return Estimate(average, max(0.0, average - margin), average + margin, round(samples))


def _student(freedom: int) -> float:
    """The 97.5% quantile: tabulated, then by its expansion in 1 / freedom (good to 0.3%)."""
    if freedom < 5:
        return (12.706, 4.303, 3.182, 2.776)[freedom - 1]
    first, second = (_Z**3 + _Z) / 4, (5 * _Z**5 + 16 * _Z**3 + 3 * _Z) / 96
    third = (3 * _Z**7 + 19 * _Z**5 + 17 * _Z**3 - 15 * _Z) / 384
    return _Z + first / freedom + second / freedom**2 + third / freedom**3


def share(hits: int, trials: int) -> Estimate:
    """By Wilson's score, which stays sound for rare events."""
    centre = hits + _Z**2 / 2
    margin = _Z * math.sqrt(hits * (trials - hits) / trials + _Z**2 / 4)
    low, high = ((centre + sign * margin) / (trials + _Z**2) for sign in (-1, 1))
    return Estimate(hits / trials, low if hits else 0.0, high, trials)


def trials_per_hit(hits: int, trials: int) -> Estimate:
    value, low, high, _ = share(hits, trials)
    return Estimate(_reciprocal(value), _reciprocal(high), _reciprocal(low), trials)


def _reciprocal(value: float | None) -> float:
    return 1 / value if value else math.inf
