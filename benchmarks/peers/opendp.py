"""OpenDP's Framework API. Each measurement is built and calibrated once, outside the timing."""

import numpy as np
import opendp.prelude as dp

from benchmarks import workloads as w
from benchmarks.peers import Method, sums

PACKAGE = "opendp"

dp.enable_features("contrib", "honest-but-curious")

STEPS = 10_000
INTEGERS = dp.vector_domain(dp.atom_domain(T="i32")), dp.symmetric_distance()
NUMBERS = dp.vector_domain(dp.atom_domain(T=float, nan=False)), dp.symmetric_distance()


def calibrated(make, epsilon=w.EPSILON):
    """The measurement with the least noise that OpenDP accepts for one person and this ε."""
    return dp.binary_search_chain(make, d_in=1, d_out=epsilon, T=float)


def noisy(transformation, epsilon=w.EPSILON):
    return calibrated(lambda scale: transformation >> dp.m.then_laplace(scale), epsilon)


def cells(question, rows):
    return question.places(rows).astype(np.int32)


def count(rows):
    release = noisy(INTEGERS >> dp.t.then_count())
    women = rows["female"].astype(np.int32)
    return Method(w.WOMEN, "`then_count`", lambda: release(women[women == 1]))


def histogram(question, rows):
    categories = list(range(question.cells))
    release = noisy(INTEGERS >> dp.t.then_count_by_categories(categories, null_category=False))
    how = "`then_count_by_categories`, then the function"
    return Method(question, how, lambda: question.of_noisy(release(cells(question, rows))))


def distinct(question, rows):
    release = noisy(INTEGERS >> dp.t.then_count_distinct())
    return Method(question, "`then_count_distinct`", lambda: release(cells(question, rows)))


def claimed(question, rows):
    def function(places):
        counts = np.bincount(places, minlength=question.cells)
        return int(question.f(counts.reshape(question.shape)))

    result = dp.atom_domain(T="i32"), dp.absolute_distance(T="i32")
    release = noisy(dp.t.make_user_transformation(*INTEGERS, *result, function, lambda d_in: d_in))
    how = "`make_user_transformation`"
    return Method(question, how, lambda: release(cells(question, rows)), trusts=True)


def regression(rows):
    # With no public size, a sum of floats gets twice the noise of a sum of integers.
    total = INTEGERS >> dp.t.then_clamp((-STEPS, STEPS)) >> dp.t.then_sum()
    releases = [noisy(total, term.epsilon) for term in sums.terms(rows)]

    def release():
        return sums.coefficient(
            [
                summed(np.rint(t.values / t.bound * STEPS).astype(np.int32)) * t.bound / STEPS
                for summed, t in zip(releases, sums.terms(rows), strict=True)
            ]
        )

    return Method(w.COEFFICIENT, sums.HOW, release)


def median(rows):
    # As many candidates as Tightlip's median has.
    candidates = np.linspace(*w.MEDIAN.bounds, 10_001).tolist()
    release = calibrated(
        lambda s: NUMBERS >> dp.m.then_private_quantile(dp.max_divergence(), candidates, 0.5, s)
    )
    return Method(w.MEDIAN, "`then_private_quantile`", lambda: release(rows["meddol"]))


def methods(rows):
    yield count(rows)
    for question in w.LARGEST, w.TOP_AGES, w.IMBALANCE:
        yield histogram(question, rows)
        yield claimed(question, rows)
    for question in w.OCCUPIED, w.SPARSE:
        yield distinct(question, rows)
    yield regression(rows)
    yield median(rows)
