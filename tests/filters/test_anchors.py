import numpy as np
import pytest

from tightlip_filters import AnchorPairs, L0Filter, L1Filter, largest_step


def path_between(x, y):
    path = [x]
    for axis in np.flatnonzero(np.subtract(x, y)):
        path.append((*path[-1][:axis], y[axis], *path[-1][axis + 1 :]))
    return path


@pytest.mark.parametrize("violating", [False, True])
@pytest.mark.parametrize("r", [2, 4, 6])
def test_the_function_is_the_papers(r, violating):
    f = AnchorPairs(14, r, violating=violating, pairs=2, seed=r)
    points = np.array(list(f.graph))
    expected = np.full(len(points), r / 2)
    for low, high in f.anchors:
        assert len(path_between(low, high)) - 1 == r - violating
        assert (f(low), f(high)) == (0, r)
        to_low, to_high = (points != low).sum(axis=1), (points != high).sum(axis=1)
        expected = np.where(to_low < r / 2, to_low, expected)
        expected = np.where(to_high < r / 2, r - to_high, expected)
    assert (f(points) == expected).all()
    assert largest_step(expected.reshape(f.graph.sides)) == 1 + violating


@pytest.mark.parametrize(("kind", "step"), [(L0Filter, 1), (L1Filter, 1.1)])
@pytest.mark.parametrize("violating", [False, True])
def test_the_filters_tell_the_two_cases_apart(kind, step, violating):
    f = AnchorPairs(16, 4, violating=violating, pairs=3, seed=1)
    g = kind(f, f.graph, f.bounds, seed=1, vectorized=True)
    for pair in f.anchors:
        path = path_between(*pair)
        values = [g(x) for x in path]
        assert np.abs(np.diff(values)).max() <= step
        assert (values != f(path).tolist()) == violating


def test_impossible_requests_are_named():
    with pytest.raises(ValueError, match="r must be even"):
        AnchorPairs(10, 3, violating=True)
    with pytest.raises(ValueError, match="no room for 9 pairs"):
        AnchorPairs(5, 4, violating=True, pairs=9)
