"""The paper's attack, and programs that keep state, through a real server and its sandbox."""

from fractions import Fraction

import pytest

from audit import bounds, served
from audit.bounds import Event
from audit.cases import REGION_FILTERS
from tests.live import Server
from tightlip_server import noise

EPSILON = float(served.EPSILON)
RUNS = 100
GUESS = Event("value", 5 / EPSILON)
"""Guess that the bit is set if the answer is nearer to 10/ε than to 0."""


def test_the_attack_beats_plain_laplace_noise_in_as_few_runs():
    def believe_the_claim(bit):
        return {"value": noise.laplace(round(10 / EPSILON) * bit, 1, Fraction(served.EPSILON))}

    finding = bounds.measure(GUESS, served.play(believe_the_claim, RUNS))
    assert finding.bound > EPSILON
    assert finding.guess_rate > 0.9


@pytest.mark.parametrize("source", [served.BIT, served.FIRST_POINT], ids=["pure", "keeps state"])
@pytest.mark.parametrize("way", REGION_FILTERS, ids="-".join)
def test_the_attack_learns_no_more_than_epsilon(server, way, source):
    samples = served.play(served.Attack("", way, source).game(server), RUNS)
    assert not any(sample["status"].any() for sample in samples)
    # A filter moves the values, so the analyst may also try a cut that suits them.
    chosen = bounds.choose([{k: v[:10] for k, v in sample.items()} for sample in samples])
    rest = [{k: v[10:] for k, v in sample.items()} for sample in samples]
    for finding in (bounds.measure(GUESS, samples), bounds.measure(chosen, rest)):
        assert finding.bound <= EPSILON < finding.ceiling


def test_a_function_that_keeps_state_in_a_shared_process_is_caught(tmp_path):
    with Server(tmp_path, module="audit.faulty_server") as faulty:
        samples = served.play(served.KEEPS_STATE.game(faulty), 180)
    assert bounds.measure(Event("value", 50 / EPSILON), samples).bound > EPSILON
