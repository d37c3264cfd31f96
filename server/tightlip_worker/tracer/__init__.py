"""Record what a function does with its counts, by calling it on a symbolic array.

This runs in the sandbox beside the analyst's code, so the server trusts nothing that it returns.
It lowers NumPy's many spellings to the few operations in `format`, to keep the trusted part small.
"""

from tightlip_worker.tracer.recording import record
from tightlip_worker.tracer.tape import Untraceable

__all__ = ["Untraceable", "record"]
