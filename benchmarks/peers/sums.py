"""Least squares from noisy sums, which an expert can build from any library's bounded sum."""

import itertools
from dataclasses import dataclass

import numpy as np

from benchmarks.workloads import EPSILON, regression

HOW = "normal equations from 14 noisy sums"
HIGHS = np.array([1, 1, 0.64, np.log1p(40_000)])
"""The schema's upper bounds on the three predictors and the outcome. All start at 0."""

# Of the intercept, the predictors and the outcome. The outcome's square is not needed.
_PAIRS = list(itertools.combinations_with_replacement(range(5), 2))[:-1]


@dataclass(frozen=True)
class Term:
    """A column within ±`bound`, whose sum is to be released with `epsilon`."""

    values: np.ndarray
    bound: float
    epsilon: float


def terms(rows):
    """Centring shrinks the bounds. Wide sums, and those with the first predictor, get more ε."""
    centred = np.column_stack(regression(rows)) - HIGHS / 2
    columns, highs = [np.ones(len(centred)), *centred.T], [1, *HIGHS / 2]
    bounds = np.array([highs[i] * highs[j] for i, j in _PAIRS])
    weights = np.sqrt(bounds) * [3 if 1 in pair else 1 for pair in _PAIRS]
    return [
        Term(columns[i] * columns[j], float(bound), float(EPSILON * share))
        for (i, j), bound, share in zip(_PAIRS, bounds, weights / weights.sum(), strict=True)
    ]


def coefficient(sums):
    """The first predictor's coefficient, from the sums of `terms`."""
    moments = np.zeros((5, 5))
    for (i, j), value in zip(_PAIRS, sums, strict=True):
        moments[i, j] = moments[j, i] = value
    return np.linalg.solve(moments[:4, :4], moments[:4, 4])[1]
