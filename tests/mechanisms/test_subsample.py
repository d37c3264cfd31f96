from fractions import Fraction

import numpy as np
import pytest

from tests import direct
from tightlip_server import noise
from tightlip_server.mechanisms import subsample
from tightlip_server.mechanisms.parts.base import Unfit


def question(epsilon, bounds, blocks):
    return subsample.RowsQuestion(
        Fraction(epsilon), bounds, True, direct.machine(), blocks, 1000, [1.0] * len(bounds)
    )


@pytest.mark.parametrize(
    ("values", "median"),
    [([np.pi] * 99, np.pi), ([0] * 60 + [1] * 39, 0), ([np.nan] * 99, 0), ([1e9] * 99, 5)],
)
def test_ties_failures_and_outliers_have_the_plain_median(values, median):
    answer = subsample.private_median(np.array(values, float), (-5, 5), Fraction(100))
    assert answer == pytest.approx(median, abs=1e-3)


def test_replacing_one_result_moves_each_score_by_at_most_one(monkeypatch):
    scores = []
    monkeypatch.setattr(noise, "noisy_argmin", lambda s, _: scores.append(s) or 0)
    rng = np.random.default_rng(0)
    for _ in range(200):
        values = rng.choice([-9, 0, 0.5, 1, np.nan, rng.random()], 7)
        for first in rng.choice([-9, 0, 0.7, 9, np.inf], 2):
            subsample.private_median(np.r_[first, values], (0, 1), Fraction(1))
        assert np.abs(scores[-1] - scores[-2]).max() <= 1


def test_several_results_share_epsilon(monkeypatch):
    shares = []
    monkeypatch.setattr(noise, "noisy_argmin", lambda _, e: shares.append(e) or 0)
    route = subsample.plan(question("0.9", [(0, 1), (2, 3), (4, 5)], 400))
    evaluator = direct.Direct(lambda frame: [0, 0, 0], ())
    assert route.run(direct.context(evaluator, [{}] * 400)).value == [0, 2, 4]
    assert shares == [Fraction(3, 10)] * 3


def test_too_few_blocks_for_epsilon_are_called_out():
    assert "anywhere in the bounds" in subsample.plan(question("0.001", [(0, 1)], 2000)).notes[-1]
    assert len(subsample.plan(question(1, [(0, 1)], 100)).notes) == 1


def test_blocks_that_take_too_long_are_refused():
    with pytest.raises(Unfit, match="spend more ε"):
        subsample.plan(question(1, [(0, 1)], 10**6))
