"""Which modules are the analyst's own, and which of them a function imports when it runs."""

import dis
import functools
import importlib
import importlib.metadata
import importlib.util
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

from tightlip.errors import QueryRejected

_STANDARD_LIBRARY = Path(os.__file__).parent


def own(name: object) -> ModuleType | None:
    """The loaded module of this name, unless it belongs to Python or to an installed library."""
    if not isinstance(name, str) or name == "__main__":
        return None
    module, top = sys.modules.get(name), name.partition(".")[0]
    if not isinstance(module, ModuleType) or module.__name__ != name or top == "tightlip":
        return None
    root = vars(sys.modules.get(top, module))
    places = root.get("__path__") or [root.get("__file__")]
    if places == [None] and root.get("__spec__") is None:
        # Made by hand, or by a compiled library. Only the latter will be there in the sandbox.
        return module if top not in sys.stdlib_module_names and _holds_code(module) else None
    compiled = str(vars(module).get("__file__")).endswith((".so", ".pyd"))
    return module if not compiled and all(_is_own(place) for place in places) else None


def _holds_code(module: ModuleType) -> bool:
    names = vars(module)
    return any(isinstance(v, FunctionType) and v.__globals__ is names for v in names.values())


@functools.cache
def _is_own(place: str | None) -> bool:
    """Judge a top-level module by its file, or a top-level package by its folder."""
    if place is None or place in ("built-in", "frozen") or place.endswith((".so", ".pyd")):
        return False
    path = Path(place)
    if path.parent == _STANDARD_LIBRARY or {"site-packages", "dist-packages"} & set(path.parts):
        return False
    # `pip install --target` puts a library in any folder, beside a record of its files.
    return not any(
        line.startswith((f"{path.name}/", f"{path.name},"))
        for library in importlib.metadata.distributions(path=[str(path.parent)])
        for line in (library.read_text("RECORD") or "").splitlines()
    )


def codes(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes(constant)


def imported_by(function: FunctionType) -> Iterator[ModuleType]:
    """The analyst's own modules that import statements in the body name, loaded if need be."""
    for code in codes(function.__code__):
        if dis.opmap["IMPORT_NAME"] not in code.co_code[::2]:
            continue
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname != "IMPORT_NAME":
                continue
            package = function.__globals__.get("__package__")
            if level.argval and not package:
                continue
            name = importlib.util.resolve_name("." * level.argval + step.argval, package)
            if module := _load(name):
                yield module
                if hasattr(module, "__path__"):
                    for member in members.argval or ():
                        if not hasattr(module, member) and (child := _load(f"{name}.{member}")):
                            yield child


def _load(name: str) -> ModuleType | None:
    if name not in sys.modules:
        top = name.partition(".")[0]
        if top not in sys.modules:
            spec = importlib.util.find_spec(top)
            if not spec or not _is_own(
                next(iter(spec.submodule_search_locations or ()), spec.origin)
            ):
                return None
        elif not own(top):
            return None
        try:
            importlib.import_module(name)
        except Exception as fault:
            # The function may expect the module to be missing. If not, its trial will say so.
            if not (isinstance(fault, ModuleNotFoundError) and fault.name == name):
                message = f"The function imports {name}, which fails to load: {fault!r}"
                raise QueryRejected(message) from fault
    return own(name)
