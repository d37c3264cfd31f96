"""Lower NumPy's elementwise functions to the record's few operations."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from tightlip_worker.tracer.array import Traced, apply, fixed, lift
from tightlip_worker.tracer.format import Op
from tightlip_worker.tracer.patterns import as_extreme, as_norm, is_whole
from tightlip_worker.tracer.symbolic import lowers, refuse_function
from tightlip_worker.tracer.tape import Tape

_LARGEST_EXPANDED_POWER = 64


def _truth(a: Traced) -> Traced:
    return a.astype(bool, copy=False)


def _not(a: Traced) -> Traced:
    return apply(Op.SUBTRACT, 1, a)


def _scalar(a: Traced) -> float | None:
    value = a.concrete() if a.size == 1 else None
    return None if value is None else float(np.asarray(value).item())


def _multiply(a: Traced, b: Traced) -> Traced:
    if a.shape == b.shape and (a.ids == b.ids).all():
        return _square(a)
    for mask, other in ((a, b), (b, a)):
        # The prover knows more about a choice than about a product.
        if mask.dtype == bool and other.dtype.kind != "f" and other.concrete() is None:
            return _choose(mask, other, lift(a.tape, 0))
    return apply(Op.MULTIPLY, a, b)


def _square(a: Traced) -> Traced:
    size = apply(Op.ABS, a)  # Shows the prover that the square is not negative.
    return apply(Op.MULTIPLY, size, size)


def _divide(a: Traced, b: Traced) -> Traced:
    divisor = _scalar(b)
    if divisor and 2.0**-32 <= abs(divisor) <= 2.0**32 and abs(np.frexp(divisor)[0]) == 0.5:
        return apply(Op.MULTIPLY, a, 1 / divisor)  # The same value, and provably exact.
    return apply(Op.DIVIDE, a, b)


def _by_quotient(a: Traced, b: Traced, remainder: bool = False) -> Traced:
    divisor = b.concrete()
    if b.dtype.kind == "f" and (divisor is None or np.any(np.asarray(divisor) * 1024 % 1)):
        # NumPy's 1 // 0.1 is 9, where floor(1 / 0.1) is 10.
        a.tape.refuse("// or % with a fractional divisor", "Use np.floor(a / b).")
    result = apply(Op.FLOOR, _divide(a, b))
    if remainder:
        result = apply(Op.SUBTRACT, a, apply(Op.MULTIPLY, result, b))
    if "f" not in a.dtype.kind + b.dtype.kind and (divisor is None or not np.all(divisor)):
        return _choose(lift(a.tape, b == 0), lift(a.tape, 0), result)  # As NumPy does for integers.
    return result


def _power(a: Traced, b: Traced) -> Traced:
    exponent = _scalar(b)
    if exponent is None or b.ndim > a.ndim:
        return apply(Op.POWER, a, b)
    if exponent == 0.5:
        return _sqrt(a)
    if not exponent.is_integer() or abs(exponent) > _LARGEST_EXPANDED_POWER:
        return apply(Op.POWER, a, b)
    if exponent < 0:
        return apply(Op.DIVIDE, 1, _power(a, lift(a.tape, -exponent)))
    if exponent < 2:
        return a.copy() if exponent else lift(a.tape, np.ones(a.shape))
    even = _square(_power(a, lift(a.tape, exponent // 2)))
    return apply(Op.MULTIPLY, even, a) if exponent % 2 else even


def _sqrt(a: Traced) -> Traced:
    norm = as_norm(a)
    return apply(Op.SQRT, a) if norm is None else norm


def _extreme(op: Op, a: Traced, b: Traced) -> Traced:
    for limit, other in ((a, b), (b, a)):
        if limit.ndim == 0 and _scalar(limit) == (np.inf if op is Op.MINIMUM else -np.inf):
            return other.copy()
    return apply(op, a, b)


def _skipping_nan(op: Op, a: Traced, b: Traced) -> Traced:
    return apply(op, where(a.tape, np.isnan(a), b, a), where(a.tape, np.isnan(b), a, b))


def _whole(rounding: Callable[[Traced], Traced]) -> Callable[[Traced], Traced]:
    """Skip the rounding of values that are whole already."""

    def lower(a: Traced) -> Traced:
        return a.copy() if a.dtype.kind != "f" or is_whole(a) else rounding(a)

    return lower


def _ceil(a: Traced) -> Traced:
    return apply(Op.SUBTRACT, 0, apply(Op.FLOOR, apply(Op.SUBTRACT, 0, a)))


def _trunc(a: Traced) -> Traced:
    above, below = apply(Op.MAXIMUM, a, 0), apply(Op.MINIMUM, a, 0)
    return apply(Op.ADD, apply(Op.FLOOR, above), _ceil(below))


def _sign(a: Traced) -> Traced:
    return apply(Op.SUBTRACT, apply(Op.LESS, 0, a), apply(Op.LESS, a, 0))


def _low_bits(a: Traced, b: Traced) -> Traced:
    mask = _scalar(b)
    if mask is None or mask < 0 or int(mask) & int(mask + 1):
        a.tape.refuse("& on integers", "Compare first, as in (a > 0) & (b > 0).")
    return _by_quotient(a, lift(a.tape, int(mask) + 1), remainder=True)


def _unless_float(a: Traced, answer: bool, test: Callable[[], Traced]) -> Traced:
    return test() if a.dtype.kind == "f" else lift(a.tape, np.full(a.shape, answer))


_ON_BOOLEANS = {
    **dict.fromkeys(["add", "bitwise_or"], "logical_or"),
    **dict.fromkeys(["multiply", "bitwise_and"], "logical_and"),
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
_DIRECT = "add subtract less less_equal equal log log2 log10 log1p exp tanh"
_RULES: dict[str, Callable[..., Traced]] = {
    **{name: partial(apply, Op[name.upper()]) for name in _DIRECT.split()},
    **dict.fromkeys(["absolute", "fabs"], partial(apply, Op.ABS)),
    **dict.fromkeys(["positive", "conjugate"], Traced.copy),
    **dict.fromkeys(["power", "float_power"], _power),
    "negative": lambda a: apply(Op.SUBTRACT, 0, a),
    "multiply": _multiply,
    "square": _square,
    "heaviside": lambda a, b: _choose(_truth(a), apply(Op.LESS, 0, a), b),
    "divide": _divide,
    "floor_divide": _by_quotient,
    "remainder": partial(_by_quotient, remainder=True),
    "sqrt": _sqrt,
    "hypot": lambda a, b: _sqrt(np.square(np.stack(np.broadcast_arrays(a, b))).sum(axis=0)),
    "exp2": lambda a: apply(Op.POWER, 2, a),
    "expm1": lambda a: apply(Op.SUBTRACT, apply(Op.EXP, a), 1),
    "minimum": partial(_extreme, Op.MINIMUM),
    "maximum": partial(_extreme, Op.MAXIMUM),
    "fmin": partial(_skipping_nan, Op.MINIMUM),
    "fmax": partial(_skipping_nan, Op.MAXIMUM),
    "greater": lambda a, b: apply(Op.LESS, b, a),
    "greater_equal": lambda a, b: apply(Op.LESS_EQUAL, b, a),
    "not_equal": lambda a, b: _not(apply(Op.EQUAL, a, b)),
    "logical_and": lambda a, b: apply(Op.MINIMUM, _truth(a), _truth(b)),
    "logical_or": lambda a, b: apply(Op.MAXIMUM, _truth(a), _truth(b)),
    "logical_xor": lambda a, b: apply(Op.ABS, apply(Op.SUBTRACT, _truth(a), _truth(b))),
    "logical_not": lambda a: _not(_truth(a)),
    "invert": lambda a: apply(Op.SUBTRACT, -1, a),
    "bitwise_and": _low_bits,
    "left_shift": lambda a, b: _multiply(a, lift(a.tape, 2 ** fixed(b, "a shift"))),
    "right_shift": lambda a, b: _by_quotient(a, lift(a.tape, 2 ** fixed(b, "a shift"))),
    "floor": _whole(partial(apply, Op.FLOOR)),
    "rint": _whole(partial(apply, Op.RINT)),
    "ceil": _whole(_ceil),
    "trunc": _whole(_trunc),
    "sign": _sign,
    "isnan": lambda a: _unless_float(a, False, lambda: _not(apply(Op.EQUAL, a, a))),
    "isinf": lambda a: _unless_float(a, False, lambda: apply(Op.EQUAL, abs(a), np.inf)),
    "isfinite": lambda a: _unless_float(a, True, lambda: apply(Op.LESS, abs(a), np.inf)),
}
_CAN_WRAP = {"add", "subtract", "multiply", "square", "negative", "power", "left_shift", "invert"}


def call(tape: Tape, ufunc: np.ufunc, *inputs: Any) -> Traced:
    operands, name = [lift(tape, value) for value in inputs], ufunc.__name__
    python = all(operand.python for operand in operands)
    if python and not name.startswith("bitwise"):
        operands = [a.typed(np.int64, True) if a.dtype == bool else a for a in operands]
    # NumPy itself decides the type, and raises what it would raise on real counts.
    dtype = ufunc(*(operand.sample() for operand in operands)).dtype
    if python and name == "power" and ((exponent := _scalar(operands[1])) is None or exponent < 0):
        dtype = np.dtype(np.float64)  # In Python, 2 ** -1 is 0.5.
    if dtype.kind == "b":
        name = _ON_BOOLEANS.get(name, name)
    elif name in _CAN_WRAP and (dtype.kind == "u" or dtype.itemsize < 4):
        tape.refuse(f"`{name}` on {dtype}, which can wrap around", "Convert with .astype(int).")
    if name not in _RULES:
        refuse_function(tape, name)
    return _RULES[name](*operands).typed(dtype, python)


@lowers("where")
def where(tape: Tape, condition: Any, *branches: Any) -> Any:
    if not branches:
        return np.nonzero(lift(tape, condition))
    return _choose(_truth(lift(tape, condition)), *(lift(tape, branch) for branch in branches))


def _choose(test: Traced, a: Traced, b: Traced) -> Traced:
    dtype = np.result_type(a.sample(), b.sample())
    if (mask := test.concrete()) is not None:
        return Traced(a.tape, np.where(mask, a.ids, b.ids), dtype)
    chosen = apply(Op.WHERE, test, a, b)
    # With floats, a comparison with NaN picks a branch where np.minimum would give NaN.
    extreme = None if dtype.kind == "f" else as_extreme(chosen)
    if extreme is not None:
        chosen = apply(extreme, a, b).reshape(chosen.shape)
    return chosen.typed(dtype)


@lowers("select")
def _select(tape: Tape, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    cases = list(zip(condlist, choicelist, strict=True))[::-1]
    return reduce(lambda rest, case: where(tape, *case, rest), cases, default)


@lowers("clip")
def _clip(tape: Tape, a: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    low, high = named.pop("min", a_min), named.pop("max", a_max)
    if named:
        raise TypeError(f"np.clip with {', '.join(named)} is not supported")
    raised = lift(tape, a).copy() if low is None else call(tape, np.maximum, a, low)
    return raised if high is None else call(tape, np.minimum, raised, high)


@lowers("round", "around")
def _round(tape: Tape, a: Any, decimals: int = 0) -> Any:
    a, scale = lift(tape, a), 10.0 ** abs(decimals)
    if decimals == 0 or (decimals > 0 and a.dtype.kind != "f"):
        return _RULES["rint"](a).typed(a.dtype)
    rounded = np.rint(a * scale) / scale if decimals > 0 else np.rint(a / scale) * scale
    return rounded.typed(a.dtype)


@lowers("nan_to_num")
def _nan_to_num(
    tape: Tape, x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    x, largest = lift(tape, x), np.finfo(np.float64).max
    if x.dtype.kind != "f":
        return x.copy()
    for infinity, given in ((np.inf, posinf), (-np.inf, neginf)):
        if given is not None:
            x = where(tape, x == infinity, given, x)
    return np.clip(where(tape, np.isnan(x), nan, x), -largest, largest)


@lowers("isin")
def _isin(tape: Tape, element: Any, test_elements: Any, *, invert: bool = False) -> Any:
    element = lift(tape, element)
    matches = [element == value for value in lift(tape, test_elements).flat]
    found = reduce(np.logical_or, matches) if matches else np.zeros(element.shape, bool)
    return ~found if invert else found


@lowers("isclose")
def _isclose(tape: Tape, a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    a, b = lift(tape, a), lift(tape, b)
    close = abs(a - b) <= atol + rtol * abs(b)
    finite = lift(tape, np.isfinite(b))
    return close if np.all(finite.concrete()) else np.where(finite, close, a == b)
