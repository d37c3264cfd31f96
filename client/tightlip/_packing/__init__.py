"""Pack a function so that it loads in a sandbox that has none of the analyst's files."""

import base64
import platform

import numpy as np

from tightlip import wire
from tightlip._packing.blame import blame
from tightlip._packing.pickler import dumps
from tightlip.errors import Error, QueryRejected


def pack(f: object) -> wire.Function:
    """Raises QueryRejected, naming the variable at fault, if the function cannot be sent."""
    if not callable(f):
        raise QueryRejected(
            "The first argument must be a function, such as lambda x: x[0], or its source as a "
            f"string. Its type is {type(f).__name__}."
        )
    try:
        data = dumps(f)
    except Error:
        raise
    except Exception as fault:  # An object's own __reduce__ may raise anything.
        raise blame(f, fault) from None
    return wire.Function(
        pickle=base64.b64encode(data).decode(),
        python=platform.python_version(),
        numpy=np.__version__,
    )
