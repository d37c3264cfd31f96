"""A trace gives what NumPy gives, however the function is spelled."""
# ruff: noqa: E501

import functools
import heapq
import itertools
import math
import statistics
import warnings

import numpy as np
import pytest
from numpy import array, maximum

from tests.tracing.generators import expression
from tests.tracing.support import function, grid, trace_of

SHAPE = (3, 4)

# One line for each family, with a semicolon between functions.
EXPRESSIONS = """
x[1, 2]; x[-1][::2].sum(); x[..., 1:3].sum(); x[[0, 2], [1, 1]].sum(); x[:, None].shape[1]; 7
x[np.eye(3, 4, dtype=bool)].sum(); x[np.ix_([0, 2], [1, 3])].max(); x.T[1, 2]; x.flat[5]; x[:0].sum()
x.reshape(2, -1)[1].sum(); x.ravel()[7]; x.flatten("F")[1]; x.item(3); x.tolist()[1][2]; x[:1, :1]
np.flip(x)[0, 1]; np.roll(x, 1, 1)[0, 0]; np.rot90(x)[0, 0]; np.tile(x, 2)[1, 6]; x.repeat(2)[5]
np.triu(x).sum(); np.diag(x[0]).sum(); x.trace(); x.take([1, 5]).sum(); np.delete(x, 1, 0).sum()
np.concatenate([x[0], [7, 8], x[2]])[3:7].sum(); np.stack([x[0], x[1]], 1)[2, 1]; x.swapaxes(0, 1)[3, 0]
np.vstack([x, np.ones(4)]).mean(); np.hstack([x[0], 5]).max(); np.append(x, 3).min(); np.split(x, 2, 1)[1].sum()
np.insert(x[0], 1, 9)[1:3].sum(); np.pad(x, 1, constant_values=2).sum(); np.pad(x[0], 2, "edge").sum()
np.concatenate([[x[0, 0]], [x[1, 1], 2]]).sum(); np.size(x) + np.ndim(x) + len(x) + np.shape(x)[1]
np.lib.stride_tricks.sliding_window_view(x[0], 2).sum(axis=1).max(); np.asarray(x, dtype=float).sum()
(x + 1.5 - x[0] * 2).sum(); (-x / 4).sum(); (3 / (x + 1)).sum(); (x // 3).sum(); ((x - 5) % 3).sum()
(x[0] // x[1]).sum(); (x[0] % x[1]).sum(); (x / 2 // 1.5).sum(); divmod(x[0, 0], 4)[1]; (x % -3).sum()
(x**3).sum(); ((x + 1.0) ** -2).sum(); (x**0.5).sum(); (x**1.5).sum(); (2 ** x[0]).sum(); (x**0).sum()
(x & 1).sum(); (x >> 1).sum(); (x << 2).sum(); (~x).sum(); np.square(x - 3).sum(); pow(x[0, 0], 2)
abs(x - 4).sum(); np.sign(x - 4).sum(); np.hypot(x[0], x[1]).sum(); x.clip(2, 5).sum(); x.clip(max=3).sum()
np.clip(x, 2, None).sum(); np.clip(x, 0, np.inf).sum(); np.fmax(x / x[0], 1).clip(0, 9).sum()
np.sqrt(x).sum(); np.log1p(x).sum(); np.log(x).sum(); np.log2(x + 1).sum(); np.log10(x + 1).sum()
np.exp(-x).sum(); np.expm1(x).sum(); np.tanh(x / 3).sum(); np.exp2(x).sum(); np.sqrt((x * x).mean(axis=1)).sum()
np.floor(x / 3).sum(); np.ceil(x / 3 - 2).sum(); np.trunc(x / 2 - 2).sum(); np.rint(x / 2).sum()
(x / 7).round(2).sum(); np.round(x * 3, -1).sum(); (x / 2 - 3).astype(int).sum(); x.astype(bool).sum()
((x > 2) & (x <= 6) | (x == 0)).sum(); ((x >= 2) ^ (x != 5)).sum(); (~(x < 3)).sum(); ((x > 2) + (x > 4)).sum()
np.logical_and(x[0], x[1]).sum(); np.logical_not(x).sum(); ((x > 2) * x).sum(); ((x > 2) * 1.5).sum()
np.where(x > 3, x, -1).sum(); np.where(x[0] > x[1], x[0], x[1]).sum(); np.where(x[0] <= x[1], x[0], x[1]).sum()
np.where(x, 1, 0).sum(); np.where([True, False, True, False], x, 0).sum(); np.select([x > 6, x > 2], [2, x]).sum()
np.where(x > 0, x * np.log(x), 0).sum(); np.nan_to_num(x[0] / x[1], posinf=9).sum(); np.nansum(x / x)
np.isin(x, [1, 2]).sum(); np.isclose(x, 2).sum(); np.isnan(x / x).sum(); np.isfinite(1 / x).sum(); np.nanmax(x)
np.divide(x[0], x[1], out=np.zeros(4), where=x[1] > 0).sum(); np.add(x[0], x[1], dtype=float).sum()
x.sum(); x.sum(axis=1).max(); x.min(axis=0).sum(); x.sum(axis=(0, 1)); (x - x.max(-1, keepdims=True)).sum()
x.sum(where=x > 3); x.max(initial=7); x.min(where=x > 3, initial=20); x.mean(axis=0)[1]; x[0, :3].prod()
np.ptp(x); np.ptp(x, axis=1).sum(); x.var(); x.std(axis=0, ddof=1).sum(); np.count_nonzero(x, axis=0).max()
(x > 7).any(); x.all(axis=0).sum(); x.argmax(); x.argmin(axis=1).sum(); x[0].cumprod().sum()
np.average(x); np.average(x, axis=1, weights=[1, 2, 3, 4]).sum(); np.average(np.arange(4), weights=x[0] + 1)
x.cumsum()[5]; np.cumsum(x, axis=1)[:, 2].sum(); np.diff(x).max(); np.diff(x, 2, axis=0).sum(); np.ediff1d(x).min()
np.diff(x > 3).sum(); np.diff(x[0], prepend=0, append=x[1]).max(); np.maximum.accumulate(x, axis=1).sum()
np.add.reduce(x)[1]; np.add.reduceat(x[0], [0, 1, 3]).max(); abs(np.subtract.outer(x[0], x[1])).sum()
np.sort(x)[:, -1].sum(); np.sort(x, axis=0)[1].sum(); np.sort(x, axis=None)[-5:].sum(); np.partition(x.ravel(), -3)[-3:].sum()
np.median(x); np.median(x, axis=0).sum(); np.percentile(x, 30); np.quantile(x, [0.25, 0.9], axis=1)[1, 2]
np.percentile(x, 40, method="nearest"); np.quantile(x, 0.3, method="midpoint"); np.subtract(*np.percentile(x, [75, 25]))
np.linalg.norm(x); np.linalg.norm(x[0] - x[1], 1); np.linalg.norm(x, np.inf); np.linalg.norm(x, 1); np.linalg.norm(x[0], 0)
np.linalg.norm(x, axis=1).sum(); np.linalg.norm(x[0], 3); np.linalg.norm(x[0], -np.inf); np.linalg.norm([x[0, 0], x[1, 1]])
x[0] @ [1, 0, -2, 0.5]; (np.tri(2, 3) @ x).max(); x[0].dot(x[1]); np.dot(2, x).sum(); (x @ x.T)[0, 1]; np.vdot(x, x)
np.inner(x, np.arange(4))[1]; np.outer(x[0], x[1]).max(); np.tensordot(x, np.ones((3, 4))); ((x > 4) @ (x > 4).T).sum()
(x.reshape(3, 2, 2) @ x.reshape(3, 2, 2))[1, 0, 1]; np.einsum("ij,j->i", x, np.arange(4))[2]; np.einsum("ii", x[:, :3])
np.convolve(x[0], [1, 2], "valid")[1]; np.convolve(x[0], [1, 2, 4, 8], "same")[0]; np.convolve([1, 3], x[0])[4]
np.bincount([2, 0, 2, 1], weights=x[0], minlength=5)[2]; np.apply_along_axis(np.median, 1, x).sum()
x[x > 5].sum(); x[x > 5].size; len(x[x > 5]); x[x > 5].shape[0]; (x[x > 2] - 2).sum(); x[0][x[1] > 3].sum()
x[x > 5].max(); x[x > 0].min(); x[x > 3].mean(); x[x.sum(axis=1) > 15].sum(); x[x[:, 0] > 3].sum(axis=0)[1]
x[x[:, 0] > 3].max(axis=1).sum(); (x[x > 2] * (x + 1)[x > 2]).sum(); x[x > 1][x[x > 1] < 6].sum(); x[x > 5].max(initial=0)
np.clip(x[x > 2], 0, 6).sum(); sum(x[x > 5]); max(x[x > 7], default=-1); len(np.nonzero(x)[0]); np.where(x > 4)[1].sum()
x[:, x.sum(axis=0) > 12].sum(); x[0, x[1] > 3].mean(); x[x[:, 0] > 3, 1:].sum(axis=0)[0]; (x[1:, x[0] > 3] > 4).sum(); (x // 0).sum()
np.searchsorted(np.cumsum(x), x.sum() / 2); np.digitize(x, [2, 5]).sum(); np.digitize(x, [2, 5], right=True).sum()
np.heaviside(x - 3, 0.5).sum(); np.r_[0, x[0], x[1, 1]][1:].sum() + np.r_[1:4].sum()
np.flatnonzero(x).size; np.arange(4)[x[0] > 3].sum(); np.array([1, 5, 2, 7])[x[0] > 3].sum(); np.extract(x > 3, x).sum()
sum(x[0]); sum(x)[1]; sum(x[0], 10); sum(v > 3 for v in x.flat); sum(abs(a - b) for a, b in zip(x[0], x[1]))
max(x[0]); max(x[0, 0], 3); min(x[0, 0], x[1, 1], 4.5); max(row.sum() for row in x); max(map(sum, x)); max([], default=3)
sorted(x[0])[1]; sum(sorted(x.ravel(), reverse=True)[:3]); sorted([x[0, 0], 4, x[1, 1]])[1]; list(reversed(x[0]))[0]
float(x.sum()); int(x.mean() - 5); round(x.mean()); round(x.mean(), 1); bool(x[0, 0]) + bool(x[0, 1]); np.float64(x[0, 0])
any(v > 7 for v in x[0]) + all(x[1]); (int(x[0, 0]) > 2) + (int(x[0, 1]) > 2); x.astype(np.int32).sum(); sum(map(float, x[0]))
np.array([x[0].sum(), x[1].sum(), 20]).max(); np.array([[v for v in row] for row in x]).T[1].sum(); np.sum([x[0], x[1]])
np.max([x[0, 0], x[1, 1]]); np.abs([x[0, 0] - 4, 1]).sum(); np.maximum.reduce([x[0], x[1]]).sum(); np.mean([r.max() for r in x])
np.fromiter((r.sum() for r in x), float).max(); isinstance(x, np.ndarray) + isinstance(float(x[0, 0]), (int, float))
math.sqrt(x.sum()); math.log(x.sum() + 1, 2); math.floor(x.mean()); math.ceil(x.mean()); math.fsum(x[0]); math.hypot(*x[0])
(np.zeros_like(x) + np.full_like(x, 2.5) + x).sum(); np.zeros(2, dtype=int).sum() + x.astype(float).sum(); x.dtype == int
np.digitize(x[0] / x[1], [0.5, 2]).sum(); np.searchsorted([0.5, 1], x[0] / x[1]).sum(); np.isclose(1, x[0] / x[1]).sum()
np.isclose(x[0] / x[1], np.inf).sum(); np.greater(x, 2, dtype=bool).sum(); np.where(x[:1] > 3, x[0], 3)[0].sum()
round((int(x[0, 0]) + 1) ** -1); math.floor(2 ** -int(x[0, 0])); x.min(initial=2**63 - 1); x[x > 7].max(initial=2.5)
(np.sqrt(float(x[0, 0])) > 1) + (np.sqrt(float(x[0, 1])) > 1); (x > 3).sum(dtype=bool); (x > 3).cumsum(dtype=bool).sum()
np.atleast_1d(x[0], [1, 2])[1].sum(); int(x[0, 0]) ** 2 // 3; np.prod(x[0] > 1, dtype=bool) + (x[0, 0] > 1)
np.diff(x[0], 0, prepend=x[1]).sum(); sum(x[0] > 3, True); sum(x[0] > 3, x[1, 0] > 3); np.isscalar(x.sum()) + 2 * np.isscalar(x)
"""
WEIGHTS = np.array([1.0, 2.0, 0.0, -1.0])


def assigns_through_views(x):
    row = x[0]
    row += 2
    x[1, :2] = 0
    x[2] = x[2] / 2
    first = x[0, 0]
    first += 100
    return (x * np.arange(12).reshape(3, 4)).sum() + first


def assigns_through_masks(x):
    y = x.copy()
    y[y > 6] = 6
    y[y < 2] -= 1
    y[x == 3] = (2 * x)[x == 3]
    y[x[:, 0] > 5] = 1
    y[1:, x[0] > 7] *= 2
    return y.sum() * 100 + x.sum()


def changes_a_mask_after_selecting(x):
    mask = x > 2
    chosen = x[mask]
    mask &= x < 6
    return chosen.sum() * 100 + x[mask].sum()


def writes_into_a_selection(x):
    chosen = x[x > 2]
    alias, copy = chosen, np.array(chosen)
    np.minimum(chosen, 7, out=chosen)
    np.clip(chosen, 4, None, out=chosen)
    chosen += 1
    return alias.sum() * 100 + copy.sum()


def sorts_in_place(x):
    x.sort(axis=0)
    np.fill_diagonal(x, 0)
    np.minimum(x, 5, out=x)
    return x[-1].sum()


def accumulates(x):
    total, best = 0, -math.inf
    for i, row in enumerate(x):
        for j in range(len(row)):
            total += min(row[j], i + j)
        best = max(best, row.sum())
    return total + best


def fills_a_plain_array(x):
    sums, running = np.zeros(3), np.zeros(4, dtype=int)
    alias = running
    for i in np.arange(3):
        sums[i] = x[i].sum()
        running += x[i]
    return sums.max() + alias.min()


def masks_a_captured_array(x):
    return WEIGHTS[x[0] > 3].sum()


def _helper(row, depth):
    return float(max(row)) if depth == 0 else _helper(row[1:], depth - 1)


def calls_helpers(x):
    return _helper(x[0], 2) + maximum(array([x[1, 0], x[1, 1]]), 3).sum()


def imports_inside(x):
    from math import sqrt

    import numpy

    print("tracing", x, f"{x.mean():.2f}")
    return numpy.array([sqrt(x[0, 0]), 1]).max() + statistics.median(x[1])


def uses_the_standard_library(x):
    pairs = itertools.combinations(x, 2)
    ends = sum(heapq.nlargest(2, x[0])) - sum(heapq.nsmallest(1, x[1]))
    return ends + functools.reduce(max, [abs(a - b).sum() for a, b in pairs])


def integrates(x):
    rule = getattr(np, "trapezoid", None) or np.trapz
    return rule(x, axis=0)[1] + rule(x[0], [0, 1, 3, 7]) + rule(x[1] > 3)


def _closure(limit):
    def top(values, count):
        return 0 if count == 0 else int(min(values[count], limit)) + top(values, count - 1)

    return lambda x: top(x[0], 3)


class _Scorer:
    limit = 4

    def score(self, x):
        return float(min(x.sum(), self.limit * 10))

    __call__ = score


FUNCTIONS = [
    assigns_through_views,
    assigns_through_masks,
    changes_a_mask_after_selecting,
    writes_into_a_selection,
    sorts_in_place,
    accumulates,
    fills_a_plain_array,
    masks_a_captured_array,
    calls_helpers,
    imports_inside,
    uses_the_standard_library,
    integrates,
    _closure(5),
    _Scorer().score,
    _Scorer(),
    functools.partial(lambda limit, x: int(min(x.max(), limit)), 7),
    np.sum,
    np.median,
]


def plain(f, point, shape):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            value = float(np.asarray(f(point.reshape(shape).copy())).item())
        except ValueError:  # The largest of an empty selection.
            return math.nan
    return value if math.isfinite(value) else math.nan


def assert_agrees(f, shape, points):
    expected = [plain(f, point, shape) for point in points]
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(trace_of(f, shape).evaluate(points), expected, 1e-12, 1e-9)


@pytest.fixture(scope="module")
def points():
    rng = np.random.default_rng(0)
    return np.vstack([rng.integers(0, 10, (30, 12)), rng.integers(0, 2, (5, 12)), [[0] * 12]])


@pytest.mark.parametrize("source", EXPRESSIONS.strip().replace("\n", "; ").split("; "))
def test_an_expression_agrees_with_numpy(source, points):
    assert_agrees(function(source), SHAPE, points)


@pytest.mark.parametrize("f", FUNCTIONS, ids=lambda f: getattr(f, "__name__", type(f).__name__))
def test_a_program_agrees_with_numpy(f, points):
    assert_agrees(f, SHAPE, points)


def test_random_expressions_agree_with_numpy():
    for seed in range(400):
        assert_agrees(function(expression(seed)), (4,), grid(4, 3)[::23])


def test_tracing_leaves_the_function_and_its_module_as_they_were():
    before = dict(globals())
    trace_of(masks_a_captured_array, SHAPE)
    trace_of(calls_helpers, SHAPE)
    assert all(globals()[name] is value for name, value in before.items())
    assert globals().keys() == before.keys()


def test_a_trace_does_not_wrap_where_int64_would():
    assert trace_of("x[0] * 2**62", (1,)).evaluate(np.array([[4]]))[0] == 2.0**64
