"""The record that the tracer writes and the server reads, and the limits on it.

A record is a straight-line program over flat vectors of float64. Node 0 is the input and is not
written. Each further node reads earlier ones, and the last is the result. All is little-endian:

    HEADER   MAGIC, the number of cells, the number of nodes that follow
    NODE     op, number of operands, rows, number of payload items
             then the operands (uint32), then the payload (CONSTANT: float64, GATHER: uint32)
"""

import struct
from enum import IntEnum

MAGIC = b"TLT1"
HEADER = struct.Struct("<4sII")
NODE = struct.Struct("<IIII")

MAX_BYTES = 2**24
MAX_NODES = 20_000
MAX_OPERANDS = 4 * MAX_NODES
MAX_SIZE = 2**21
"""The most elements in one node."""
MAX_WORK = 2**23
"""The most elements in all nodes together, where a reduction counts the elements that it reads."""


class Op(IntEnum):
    INPUT = 0
    CONSTANT = 1
    GATHER = 2
    CONCATENATE = 3

    # These see their operand as a matrix of `rows` rows, and work down each column.
    SUM = 10
    MAX = 11
    MIN = 12
    NORM = 13
    SORT = 14
    CUMSUM = 15

    # These work element by element. An operand of one element is repeated.
    ADD = 20
    SUBTRACT = 21
    MULTIPLY = 22
    DIVIDE = 23
    POWER = 24
    MINIMUM = 25
    MAXIMUM = 26
    LESS = 27
    LESS_EQUAL = 28
    EQUAL = 29
    WHERE = 30
    ABS = 31
    FLOOR = 32
    RINT = 33
    SQRT = 34
    LOG = 35
    LOG2 = 36
    LOG10 = 37
    LOG1P = 38
    EXP = 39
    TANH = 40


REDUCTIONS = frozenset({Op.SUM, Op.MAX, Op.MIN, Op.NORM})
COLUMNWISE = REDUCTIONS | {Op.SORT, Op.CUMSUM}
ELEMENTWISE = frozenset(op for op in Op if op >= Op.ADD)

WHOLE = frozenset({Op.INPUT, Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.FLOOR, Op.RINT})
"""These give whole numbers."""
KEEP_UNIT = frozenset(
    {Op.GATHER, Op.CONCATENATE, Op.SUM, Op.MAX, Op.MIN, Op.SORT, Op.CUMSUM}
    | {Op.ADD, Op.SUBTRACT, Op.MINIMUM, Op.MAXIMUM, Op.ABS, Op.WHERE}
)
"""These give multiples of a power of two if their operands are such. The prover relies on both."""
