import pickle
import random

import numpy as np
import pytest
from scipy import stats

from tests.datasets.tables import SCHEMA, random_rows, served
from tightlip.wire import Column, Schema, Selection
from tightlip_server import datasets
from tightlip_server.datasets import count_view, row_view

TAGGED = Schema(
    max_count=9,
    person="id",
    max_rows_per_person=3,
    max_rows=3000,
    columns={"tag": Column(bounds=(0, 1000)), "visit": Column(values=[0, 1, 2])},
)


def tagged(folder, people):
    rows = [{"id": p, "tag": p, "visit": visit} for visit in range(3) for p in range(people)]
    return served(folder, rows, TAGGED)


def homes(frames):
    return sorted({(tag, block) for block, f in enumerate(frames) for tag in f["tag"].tolist()})


class Stuck:
    """A generator that sends everyone to the first block."""

    def integers(self, k, size, dtype):
        return np.zeros(size, dtype)


@pytest.mark.parametrize(("where", "each"), [(None, 3), ({"visit": [1, 2]}, 2)])
def test_a_persons_rows_go_to_one_block(tmp_path, where, each):
    frames = tagged(tmp_path, 900).blocks(row_view(TAGGED, ["tag"], where), 20)
    assert len(frames) == 20
    assert [tag for tag, _ in homes(frames)] == list(range(900))
    assert sum(len(frame["tag"]) for frame in frames) == 900 * each


def independence(draws):
    """The p-value that two people's blocks are uniform over all 9 pairs."""
    return stats.chisquare(np.bincount([3 * a + b for a, b in draws], minlength=9)).pvalue


def test_blocks_are_fresh_uniform_and_independent(tmp_path):
    private, view = tagged(tmp_path, 2), row_view(TAGGED, ["tag"], None)
    draws = [[block for _, block in homes(private.blocks(view, 3))] for _ in range(900)]
    assert independence(draws) > 1e-8


def test_that_check_catches_blocks_of_equal_size():
    rng = random.Random(1)
    assert independence([rng.sample(range(3), 2) for _ in range(900)]) < 1e-8


def test_a_block_shows_nothing_of_the_others(tmp_path):
    columns = {"word": Column(values=["a", "lengthy"]), "code": Column(values=[1, 2])}
    schema = Schema(max_count=9, columns=columns | {"mixed": Column(values=[1, "n/k"])})
    view = row_view(schema, ["word", "code", "mixed"], None)
    for row in (
        {"word": "a", "code": 1, "mixed": 1},
        {"word": "lengthy", "code": None, "mixed": 3},
    ):
        for frame in served(tmp_path, [row], schema).blocks(view, 3):
            assert list(frame) == ["word", "code", "mixed"]
            assert [column.dtype.str for column in frame.values()] == ["<U7", "<f8", "<U3"]
            assert all(column.base is None for column in frame.values())
    frames = tagged(tmp_path, 50).blocks(row_view(TAGGED, ["tag"], None), 3)
    assert all(frame["tag"].base is None for frame in frames)


def test_an_unlucky_block_is_cut_to_its_public_size(tmp_path, monkeypatch):
    private = served(tmp_path, random_rows(random.Random(1), 2500, 2000))
    view = row_view(SCHEMA, list(SCHEMA.columns), None)
    monkeypatch.setattr(np.random, "default_rng", Stuck)
    first, second, *_ = private.blocks(view, 10)
    assert (len(first["age"]), len(second["age"])) == (view.block_rows(2500, 10), 0)
    assert len(pickle.dumps(first)) <= view.block_bytes(2500, 10)


@pytest.mark.parametrize("each", [1, 5, 100])
@pytest.mark.parametrize("blocks", [2, 100, 10_000])
def test_a_full_table_is_almost_never_cut(each, blocks):
    view = row_view(TAGGED.model_copy(update={"max_rows_per_person": each}), ["tag"], None)
    people = view.block_rows(100_000, blocks) // each
    assert stats.binom.sf(people, 100_000 // each, 1 / blocks) < 1e-13


def test_dummy_data_is_the_same_each_time_and_plausible():
    schema = SCHEMA.model_copy(update={"max_rows": None, "max_count": 32767})
    dummy, view = datasets.dummy(schema), row_view(schema, list(schema.columns), None)
    frame, again = dummy.rows(view), datasets.dummy(schema).rows(view)
    assert all(np.array_equal(frame[name], again[name]) for name in frame)
    assert len(frame["age"]) == 5000
    assert 0 <= frame["age"].min() < 1 < 9 < frame["age"].max() <= 10
    sites = dummy.count(count_view(schema, Selection(by=["site"])))
    assert 500 < sites.min() < 0.8 * sites.max()
    assert np.median([len(block["age"]) for block in dummy.blocks(view, 100)]) > 40


def test_dummy_data_keeps_to_max_rows():
    assert len(datasets.dummy(SCHEMA).rows(row_view(SCHEMA, ["age"], None))["age"]) == 2500
