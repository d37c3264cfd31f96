"""`repair` on arrays as users bring them."""

import os
import subprocess
import sys

import numpy as np
import pytest

from tests.repair.oracles import fewest_changes, least_total_change, scores, steepness
from tightlip_filters import largest_step, repair, repair_units, steepest_edge

each_norm = pytest.mark.parametrize("norm", ["l0", "l1"])


@each_norm
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("constant", [0.1, 1 / 3, 1.0, 7e-20, 3e25])
def test_an_honest_array_with_rounded_steps_comes_back_equal(constant, dtype, norm):
    array = (constant * (np.indices((40, 30)).sum(axis=0) - 17.3)).astype(dtype)
    repaired = repair(array, norm, constant, gamma=1e-30)
    assert np.array_equal(repaired, array)
    assert not np.shares_memory(repaired, array)


@pytest.mark.parametrize("constant", [0.1, 1.0, 3e-300, 1e290])
def test_floats_meet_the_guarantees_at_any_scale(constant):
    rng = np.random.default_rng(0)
    for _ in range(15):
        unit = rng.normal(size=(4, 5)) * rng.choice([0.6, 2, 30]) + rng.choice([0, -500])
        array = constant * unit
        l0, l1 = repair(array, "l0", constant), repair(array, "l1", constant, 0.01)
        assert steepness(l0) <= constant * (1 + 1e-11)
        assert steepness(l1) <= constant * 1.01
        assert (l0 != array).sum() <= 2 * fewest_changes(unit, 1)
        assert abs(l1 - array).sum() / constant <= 2 * least_total_change(unit, 1) + 1e-6
        violated = scores(unit, 1) > 0
        innocent = ~(violated | violated.T).any(axis=0).reshape(unit.shape)
        assert l0[innocent].tobytes() == l1[innocent].tobytes() == array[innocent].tobytes()


@pytest.mark.parametrize("spike", [50, 1e300, -np.finfo(float).max])
def test_one_spike_on_a_slope_of_exactly_the_constant_changes_at_most_two_entries(spike):
    array = 0.1 * np.indices((50, 50)).sum(axis=0)
    array[20, 20] = spike
    repaired = repair(array, lipschitz=0.1)
    assert (repaired != array).sum() <= 2
    assert steepness(repaired) <= 0.1 + 1e-13


@each_norm
def test_the_largest_floats_and_the_sign_of_zero_survive(norm):
    top = np.finfo(float).max
    assert steepness(repair([top, -top, top, -top], norm, top / 8)) <= top / 7
    assert np.signbit(repair([-0.0, *[0.0] * 20, 4.0], norm)[0])


@each_norm
def test_whole_floats_give_exactly_lipschitz_results(norm):
    array = np.random.default_rng(0).integers(0, 50, (9, 9)) + 1e9
    assert steepness(repair(array, norm)) == 1


@each_norm
@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", ">i4", "u4", "i8", "u8", ">u8"])
def test_integers_keep_their_type_over_its_whole_range(dtype, norm):
    limits = np.iinfo(dtype)
    array = np.array([limits.max, limits.max - 1, limits.max, limits.max, limits.min], dtype=dtype)
    repaired = repair(array, norm, lipschitz=3)
    assert repaired.dtype == array.dtype
    assert steepness(repaired) <= 3
    assert repaired.min() >= limits.max - 15


def test_integers_with_a_float_constant_give_floats():
    assert repair([0, 0, 1], "l1", lipschitz=0.25).tolist() == [0, 0.125, 0.375]
    assert repair([True, False], lipschitz=0.5).tolist() == [1, 0.5]


@each_norm
@pytest.mark.parametrize("constant", [1, 1.0])
@pytest.mark.parametrize(
    "shape", [(), (0,), (3, 0), (1,), (1, 1), (1, 7, 1), (2, 1) * 10 + (1,) * 12], ids=str
)
def test_any_shape(shape, constant, norm):
    array = np.asarray(np.random.default_rng(0).integers(0, 9, shape))
    repaired = repair(array, norm, constant)
    assert isinstance(repaired, np.ndarray)
    assert repaired.shape == shape
    assert steepness(repaired) <= 1


@each_norm
@pytest.mark.parametrize("constant", [1, 0.7])
def test_the_layout_does_not_matter_and_the_input_is_not_written(constant, norm):
    array = np.random.default_rng(0).integers(0, 9, (6, 8, 5)).T[::-1, ::2]
    array.flags.writeable = False
    assert np.array_equal(repair(array, norm, constant), repair(array.copy(), norm, constant))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"array": [[0, 1], [np.nan, 0]]}, ValueError, r"holds nan at index \(1, 0\)"),
        ({"array": [0, -np.inf]}, ValueError, r"holds -inf at index \(1,\)"),
        ({"array": np.ma.array([0, 9], mask=[0, 1])}, ValueError, "masked"),
        ({"array": ["0", "1"]}, TypeError, "real numbers"),
        ({"array": [1j, 0]}, TypeError, "real numbers"),
        ({"array": [0, None]}, TypeError, "real numbers"),
        ({"norm": "l2"}, ValueError, "norm must be 'l0' or 'l1'"),
        *[({"lipschitz": bad}, ValueError, "lipschitz") for bad in (0, -1, np.nan, np.inf, "1")],
        *[({"gamma": bad}, ValueError, "gamma") for bad in (0, -0.1, np.nan, np.inf, None)],
        ({"seed": 0.5}, TypeError, "seed must be an integer"),
        ({"array": [2**62, -(2**62)], "lipschitz": 2**62}, ValueError, "pass floats"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        repair(**{"array": [0, 0], **arguments})


def test_repair_units_takes_only_integers():
    with pytest.raises(TypeError, match="int64"):
        repair_units(np.zeros(3), 1)
    with pytest.raises(ValueError, match="positive integer"):
        repair_units(np.arange(3), 1.5)


@pytest.mark.parametrize("shape", [(9,), (700,), (3, 1, 4), (30, 20), (2, 300, 1), (2,) * 10])
@pytest.mark.parametrize("dtype", [np.int8, np.uint64, np.int64, np.float64])
def test_the_steepest_edge_has_the_largest_step(shape, dtype, monkeypatch):
    monkeypatch.setattr("tightlip_filters.whole.steps.BLOCK", 16)
    rng = np.random.default_rng(shape)
    for _ in range(5):
        table = rng.integers(-(2**63), 2**63, shape).astype(dtype)
        first, second = steepest_edge(table)
        assert np.abs(np.subtract(first, second)).sum() == 1
        assert abs(table[first].item() - table[second].item()) == largest_step(table)
        assert largest_step(table) == steepness(table)


@pytest.mark.parametrize("shape", [(12,), (3, 4, 5), (2,) * 5], ids=str)
def test_no_edge_is_lost_between_blocks(shape, monkeypatch):
    monkeypatch.setattr("tightlip_filters.whole.steps.BLOCK", 4)
    for coordinate, side in zip(np.indices(shape), shape, strict=True):
        for edge in range(1, side):
            assert largest_step(7 * (coordinate >= edge)) == 7


@pytest.mark.parametrize("bits", [8, 16, 32])
@pytest.mark.parametrize("low", [-(2**63), -3, 2**62 - 1])
def test_steps_stay_exact_at_the_edge_of_each_narrow_type(low, bits):
    for step in (2**bits - 1, 2**bits):
        assert largest_step(np.array([low + 1, low + step, low])) == step


def test_tables_without_edges_and_with_nan():
    assert largest_step(np.ones((1, 1))) == 0
    assert steepest_edge(np.ones((1, 1))) is None
    assert np.isnan(largest_step([[0, 1], [np.nan, 1]]))


def run(code, **environment):
    subprocess.run([sys.executable, "-c", code], env=os.environ | environment, check=True)


def test_an_honest_table_does_not_load_numba():
    run(
        "import sys, tightlip_filters as t\n"
        "t.repair([0.0, 0.5]), t.repair([0, 1], 'l1', 1)\n"
        "assert 'numba' not in sys.modules"
    )


def test_repair_works_with_no_place_for_a_cache(tmp_path):
    # Root can write anywhere, so the only place on offer is made a path below a file.
    (tmp_path / "file").touch()
    run(
        "import tightlip_filters as t\n"
        "t.warm_up()\n"
        "from tightlip_filters.whole import kernels\n"
        "assert kernels.sweep.stats.cache_path is None\n"
        "assert t.largest_step(t.repair([0, 3, 9], 'l1', 1)) == 1",
        NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator",
        NUMBA_CACHE_DIR=str(tmp_path / "file" / "cache"),
    )
