"""Confidence intervals for what runs estimate."""

from typing import Any

import numpy as np

from reactdsl.ensemble.summary import Counts
from reactdsl.expressions.evaluation import Floats

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2


def binomial_interval(counts: Counts, runs: int) -> tuple[Floats, Floats]:
    """The exact confidence interval for a probability (Clopper and Pearson, 1934), also near 0 or 1."""
    from scipy.special import betaincinv

    distinct, which = np.unique(counts, return_inverse=True)
    low = np.where(distinct > 0, betaincinv(distinct, runs - distinct + 1, _TAIL), 0.0)
    high = np.where(distinct < runs, betaincinv(distinct + 1, runs - distinct, 1 - _TAIL), 1.0)
    return low[which].reshape(counts.shape), high[which].reshape(counts.shape)


def mean_interval(mean: Any, deviation: Any, runs: int) -> tuple[Any, Any]:
    """The confidence interval for a mean, from Student's t distribution and the sample deviation."""
    from scipy.special import stdtrit

    margin = stdtrit(runs - 1, 1 - _TAIL) * deviation / np.sqrt(runs)
    return mean - margin, mean + margin
