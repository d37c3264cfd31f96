"""Quick forms of the direct audit: each fault is caught, and the same attack fails without it."""

from dataclasses import replace

import pytest

from audit import bounds, cases, faults, volume
from audit.bounds import Event

# The cut is at the faulty mechanism's value on dataset 1, or just under it where bounds clip.
PLANTS = [
    (faults.small_noise, ("certified", "traced"), 10, 20_000),
    (faults.no_filter_nor_measure, ("l0", "region"), 3.9, 5000),
    (faults.no_filter, ("l0", "local"), 3.9, 5000),
    (faults.no_filter, ("tree", "isolated"), 3.9, 5000),
    (faults.papers_rounds, ("l1", "local"), 3, 12_000),
]


def find(fault, way):
    return next(c for c in cases.CASES if (c.fault, c.way) == (fault, way))


def bound(case, cut, runs):
    return bounds.measure(Event("value", cut), volume.play(case, runs)).bound


@pytest.mark.parametrize(("fault", "way", "cut", "runs"), PLANTS)
def test_a_planted_fault_is_caught(fault, way, cut, runs):
    assert bound(find(fault, way), cut, runs) > 1


@pytest.mark.parametrize(("fault", "way", "cut"), [plant[:3] for plant in PLANTS])
def test_the_same_attack_gets_no_more_than_epsilon_without_the_fault(fault, way, cut):
    assert bound(replace(find(fault, way), fault=faults.none), cut, 2000) <= 1


def test_a_skipped_filter_is_harmless_in_a_region():
    assert 0.2 < bound(find(faults.no_filter, ("l0", "region")), 3.9, 6000) <= 1


def test_every_case_can_be_played():
    for case in cases.CASES:
        assert [bounds.size(sample) for sample in volume.play(case, 2)] == [1, 1], case
