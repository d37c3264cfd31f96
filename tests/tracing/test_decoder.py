"""A record is hostile input."""

import contextlib
import random
import tracemalloc
import warnings

import numpy as np
import pytest

from tests.tracing.generators import raw_record
from tests.tracing.support import constant, grid, node, program, steepest
from tightlip_server.tracing import InvalidTrace, Unprovable, certify, decode
from tightlip_worker.tracer import format
from tightlip_worker.tracer.format import Op

TOTAL = node(Op.SUM, 0, rows=4)
DOUBLINGS = [node(Op.CONCATENATE, i, i) for i in range(30)]

INVALID = {
    "empty": (b"", "ends too early"),
    "pickle": (b"\x80\x04" + bytes(20), "format is unknown"),
    "other shape": (program(5, TOTAL), "another shape"),
    "cut short": (program(4, TOTAL)[:-1], "ends too early"),
    "trailing bytes": (program(4, TOTAL) + b"\0", "bytes follow"),
    "array result": (program(4), "not one number"),
    "unknown op": (program(4, node(99, 0)), "operation is unknown"),
    "second input": (program(4, node(Op.INPUT)), "operation is unknown"),
    "cycle": (program(4, node(Op.ABS, 1)), "later one"),
    "arity": (program(4, node(Op.ADD, 0)), "number of operands"),
    "no parts": (program(4, node(Op.CONCATENATE)), "no parts"),
    "no rows": (program(4, node(Op.SUM, 0)), "rows is missing"),
    "ragged rows": (program(4, node(Op.SUM, 0, rows=3)), "does not divide"),
    "empty gather": (program(4, node(Op.GATHER, 0)), "payload is missing"),
    "stray payload": (program(4, node(Op.ABS, 0, payload=[1])), "payload is missing"),
    "index": (program(4, node(Op.GATHER, 0, payload=[4])), "out of range"),
    "negative index": (program(4, node(Op.GATHER, 0, payload=[2**32 - 1])), "out of range"),
    "sizes": (program(4, constant(1, 2), node(Op.ADD, 0, 1)), "differ in size"),
    "claimed nodes": (format.HEADER.pack(format.MAGIC, 4, 2**32 - 1), "operations"),
    "claimed payload": (program(4, format.NODE.pack(Op.CONSTANT, 0, 0, 2**32 - 1)), "too early"),
    "claimed parts": (program(4, format.NODE.pack(Op.CONCATENATE, 2**31, 0, 0)), "too many"),
    "doubling": (program(4, *DOUBLINGS), "an array has more"),
    "rereading": (program(4, *DOUBLINGS[:18], *[node(Op.SUM, 18, rows=2**20)] * 9), "works on"),
    "operands": (program(4, *[node(Op.CONCATENATE, *[0] * 20_000)] * 5), "too many operands"),
    "bytes": (bytes(format.MAX_BYTES + 1), "bytes"),
}


@pytest.mark.parametrize("name", INVALID)
def test_an_invalid_record_is_refused_in_little_memory(name):
    data, reason = INVALID[name]
    tracemalloc.start()
    try:
        with pytest.raises(InvalidTrace, match=reason):
            decode(data, (4,), 3)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


def test_a_chain_of_the_greatest_length_needs_no_recursion():
    chain = [node(Op.GATHER, i, payload=[0]) for i in range(format.MAX_NODES)]
    trace = decode(program(4, *chain), (4,), 3)
    assert trace.evaluate(np.array([[2, 0, 0, 0]])) == 2
    assert certify(trace) == 1


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        word = 4 * rng.randrange(2, len(data) // 4)
        match rng.randrange(5):
            case 0:
                data[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
            case 1:
                data[word : word + 4] = rng.randbytes(4) * rng.randint(1, 2)
            case 2:
                special = rng.choice([0x7FF00000, 0x7FF40000, 0xFFF80000, 0x80000000, 2**32 - 1])
                data[word : word + 4] = special.to_bytes(4, "little")
            case _:
                data[word] = rng.choice([rng.randrange(5), rng.choice(list(Op))])
    return bytes(data)


def test_a_mutated_record_is_refused_or_else_evaluated_and_proved_soundly():
    rng, points, accepted = random.Random(0), grid(2, 3), 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for seed in range(10_000):
            try:
                trace = decode(mutate(raw_record(seed, 2), rng), (2,), 3)
            except InvalidTrace:
                continue
            accepted += 1
            assert not np.isinf(trace.evaluate(points)).any()
            with contextlib.suppress(Unprovable):
                assert certify(trace) >= steepest(trace)
    assert 500 < accepted < 5000
