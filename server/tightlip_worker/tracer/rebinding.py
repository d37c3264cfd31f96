"""Copy a function so that it sees the stand-ins in place of builtins, `math` and `numpy`.

`float(a)`, `max(a, b)` and `np.array([a, b])` cannot be intercepted from a symbolic value. Nothing
global is patched, so libraries and the original function are left as they were. None of this needs
to be trusted: whatever record comes out is the query.
"""

import builtins
import contextlib
import functools
import sys
from itertools import islice
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from tightlip_worker.tracer.array import Traced, lift
from tightlip_worker.tracer.dispatch import call_function
from tightlip_worker.tracer.selection import Selection
from tightlip_worker.tracer.standins import BUILTINS, STANDINS
from tightlip_worker.tracer.symbolic import Symbolic, find
from tightlip_worker.tracer.tape import Tape

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "pandas", "scipy", "statsmodels"}
_WRAPPED_MODULES = {"heapq", "math", "numpy", "numpy.linalg", "statistics"}
_CONVERTERS = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)
_CREATORS = (np.arange, np.empty, np.full, np.linspace, np.ones, np.zeros)
_DISPATCHED = type(np.sum)


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _names(code: CodeType) -> set[str]:
    inner = (_names(const) for const in code.co_consts if isinstance(const, CodeType))
    return set(code.co_names).union(*inner)


class _Module:
    def __init__(self, module: ModuleType, rebinder: "Rebinder") -> None:
        self.__module, self.__rebinder = module, rebinder

    def __getattr__(self, name: str) -> Any:
        return self.__rebinder.rebind(getattr(self.__module, name))


class _Ufunc:
    """NumPy looks for symbolic operands, but not inside lists."""

    def __init__(self, ufunc: np.ufunc, tape: Tape) -> None:
        self._ufunc, self._tape = ufunc, tape

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._call("__call__", *args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name in ("reduce", "accumulate", "outer"):
            return functools.partial(self._call, name)
        return getattr(self._ufunc, name)

    def _call(self, method: str, /, *args: Any, **kwargs: Any) -> Any:
        lifted = (
            a if isinstance(a, Symbolic) or find(a) is None else lift(self._tape, a) for a in args
        )
        result = getattr(self._ufunc, method)(*lifted, **kwargs)
        # Unlike an operator, a ufunc gives a NumPy number even for Python ones.
        python = isinstance(result, Traced) and result.python
        return result.typed(result.dtype) if python else result


class _Joiner:
    """np.r_, for numbers and arrays."""

    def __getitem__(self, key: Any) -> Any:
        if (found := find(key)) is None:
            return np.r_[key]
        parts = key if isinstance(key, tuple) else (key,)
        return np.concatenate([np.atleast_1d(lift(found.tape, part)) for part in parts])


class Rebinder:
    """With `constants`, plain arrays become symbolic too: counts can be stored in or index them."""

    def __init__(self, tape: Tape, constants: bool) -> None:
        self._tape, self._constants = tape, constants
        self._copies: dict[int, tuple[Any, Any]] = {}
        self._namespaces: dict[int, dict[str, Any]] = {}
        self._cells: dict[int, CellType] = {}

    def rebind(self, value: Any) -> Any:
        if id(value) not in self._copies:
            # Holding the original keeps its id from being used again.
            self._copies[id(value)] = value, self._replacement(value)
        return self._copies[id(value)][1]

    def _replacement(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            wrapped = value.__name__ in _WRAPPED_MODULES or not _is_library(value.__name__)
            return _Module(value, self) if wrapped else value
        if value is np.r_:
            return _Joiner()
        if isinstance(value, np.ufunc):
            return _Ufunc(value, self._tape)
        if isinstance(value, functools.partial):
            return functools.partial(self.rebind(value.func), *value.args, **value.keywords)
        if isinstance(value, MethodType):
            return MethodType(self.rebind(value.__func__), value.__self__)
        if not isinstance(value, FunctionType | BuiltinFunctionType | _DISPATCHED | type):
            return self._constant(value)
        if value in _CONVERTERS:
            return functools.partial(self._convert, value)
        if value in _CREATORS:
            return lambda *args, **kwargs: self._constant(value(*args, **kwargs))
        if value is np.fromiter:
            return lambda items, dtype, count=-1: self._from_iterable(items, dtype, count)
        if isinstance(value, _DISPATCHED):
            return functools.partial(self._dispatch, value)
        if isinstance(value, FunctionType) and not _is_library(value.__module__):
            return self._copy(value)
        return STANDINS.get(value, value)

    def _constant(self, value: Any) -> Any:
        numeric = type(value) is np.ndarray and value.dtype.kind in "biuf"
        return lift(self._tape, value) if self._constants and numeric else value

    def _dispatch(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if find((args, kwargs)) is None:
            return self._constant(function(*args, **kwargs))
        return call_function(self._tape, function, args, kwargs)

    def _convert(self, function: Any, value: Any, /, dtype: Any = None, **kwargs: Any) -> Any:
        if find(value) is None:
            return self._constant(function(value, dtype, **kwargs))
        copy = bool(kwargs.get("copy", function is np.array))
        if isinstance(value, Selection) and dtype is None:
            return value.like(value.rows.copy()) if copy else value
        array = lift(self._tape, value)
        array = array.astype(array.dtype if dtype is None else dtype, copy)
        return array.reshape((1,) * (kwargs.get("ndmin", 0) - array.ndim) + array.shape)

    def _from_iterable(self, items: Any, dtype: Any, count: int) -> Any:
        return self._convert(np.array, list(islice(items, None if count < 0 else count)), dtype)

    def _import(self, *args: Any, **kwargs: Any) -> Any:
        return self.rebind(builtins.__import__(*args, **kwargs))

    def _copy(self, function: FunctionType) -> FunctionType:
        original = function.__globals__
        if id(original) not in self._namespaces:
            standins = BUILTINS | {"__import__": self._import}
            self._namespaces[id(original)] = original | {"__builtins__": standins}
        namespace = self._namespaces[id(original)]
        cells = function.__closure__ or ()
        fresh = [cell for cell in cells if id(cell) not in self._cells]
        self._cells |= {id(cell): CellType() for cell in fresh}
        closure = tuple(self._cells[id(cell)] for cell in cells)
        copy = FunctionType(function.__code__, namespace, function.__name__, None, closure)
        # Entered before its references are followed, as they may lead back to it.
        self._copies[id(function)] = function, copy
        copy.__dict__.update(function.__dict__)
        copy.__defaults__ = tuple(map(self.rebind, function.__defaults__ or ()))
        copy.__kwdefaults__ = function.__kwdefaults__
        for name in _names(function.__code__) & original.keys():
            if namespace.get(name) is original[name]:
                namespace[name] = self.rebind(original[name])
        for cell in fresh:
            with contextlib.suppress(ValueError):  # The cell is empty.
                self._cells[id(cell)].cell_contents = self.rebind(cell.cell_contents)
        return copy
