"""The quick loop over points, against one that makes each call and conversion apart."""

import math
from fractions import Fraction

import numpy as np
import pytest

from tightlip_worker import calls
from tightlip_worker.functions import number

ODD = [
    *(StopIteration, SystemExit, KeyboardInterrupt, ValueError),
    *(None, "3", 1j, np.complex128(2), np.ones(2), np.ones(1), Fraction(1, 3), 10**400, True),
]


def plainly(f, points):
    for x in points:
        try:
            yield number(f(x))
        except BaseException:
            yield math.nan


@pytest.mark.parametrize("odd", ODD, ids=lambda odd: repr(odd)[:24])
@pytest.mark.parametrize("places", [{0}, {1, 2, 1024}, {1025, 2499}, set(range(2500))], ids=len)
def test_an_odd_result_or_an_exception_affects_its_own_point_alone(odd, places):
    points, seen = np.arange(2500)[:, None], []

    def f(x):
        seen.append(x[0])
        if x[0] not in places:
            return x[0] * 3
        if isinstance(odd, type):
            raise odd
        return odd

    values = np.frombuffer(calls.values(f, points))
    assert seen == list(range(2500))
    np.testing.assert_array_equal(values, list(plainly(f, points)))
