"""diffprivlib's tools and models, always with public bounds, and its bare geometric mechanism."""

import math
import warnings
from functools import partial

import numpy as np
from diffprivlib import mechanisms, models, tools
from diffprivlib.utils import PrivacyLeakWarning

from benchmarks import workloads as w
from benchmarks.peers import Method, sums

PACKAGE = "diffprivlib"

warnings.simplefilter("error", PrivacyLeakWarning)


def count(rows):
    return tools.count_nonzero(rows["female"], epsilon=w.EPSILON)


def noisy_counts(question, rows):
    cells = question.cells
    return tools.histogram(question.places(rows), w.EPSILON, bins=cells, range=(0, cells))[0]


def histogram(question, rows):
    return question.of_noisy(noisy_counts(question, rows))


def unbiased_occupied(question, rows):
    """Weigh noisy counts of 0, of 1 and of more, so that a cell adds 1 on average or else 0."""
    a = math.exp(-w.EPSILON)
    weights = np.array([-a / (1 - a), 1 + a / (1 - a) ** 2, 1])
    return weights[np.minimum(noisy_counts(question, rows), 2)].sum()


def claimed(question, rows):
    mechanism = mechanisms.Geometric(epsilon=w.EPSILON, sensitivity=1)
    return mechanism.randomise(int(question.truth(rows)))


def model(rows):
    bounds = {"bounds_X": (np.zeros(3), sums.HIGHS[:3]), "bounds_y": (0, sums.HIGHS[3])}
    return models.LinearRegression(epsilon=w.EPSILON, **bounds).fit(*w.regression(rows)).coef_[0]


def from_sums(rows):
    return sums.coefficient(
        [tools.sum(t.values, t.epsilon, (-t.bound, t.bound)) for t in sums.terms(rows)]
    )


def median(rows):
    return tools.median(rows["meddol"], epsilon=w.EPSILON, bounds=w.MEDIAN.bounds)


def methods(rows):
    yield Method(w.WOMEN, "`count_nonzero`", partial(count, rows))
    for q in w.LARGEST, w.TOP_AGES, w.IMBALANCE:
        yield Method(q, "`histogram`, then the function", partial(histogram, q, rows))
    for q in w.OCCUPIED, w.SPARSE:
        yield Method(q, "`histogram`, less its bias", partial(unbiased_occupied, q, rows))
    for q in w.COUNTS[1:]:
        yield Method(q, "`Geometric`", partial(claimed, q, rows), trusts=True)
    yield Method(w.COEFFICIENT, "`LinearRegression`", partial(model, rows))
    yield Method(w.COEFFICIENT, sums.HOW, partial(from_sums, rows))
    yield Method(w.MEDIAN, "`median`", partial(median, rows))
