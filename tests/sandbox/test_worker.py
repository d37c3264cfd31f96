import json
import math
import struct

import numpy as np
import pandas as pd
import pytest

from tests.sandbox.helpers import impatient, pickled, source, trial
from tightlip import wire
from tightlip.errors import FunctionError, QueryRejected
from tightlip_server.sandbox import Trial

FRAME = {"n": np.arange(4), "y": np.array([1, 3, 5, math.nan]), "g": np.array(["a", "", "NA", "a"])}


def failure(sandbox, function):
    with pytest.raises(FunctionError) as caught:
        trial(sandbox, function)
    return caught.value


@pytest.mark.parametrize(
    "text",
    [
        "lambda x: x.sum()",
        "  lambda x: np.sum(x)  # the total\n",
        "f = lambda x: numpy.sum(x)",
        "import functools\nlambda x: functools.reduce(np.add, x)",
        "def f(x):\n    print('noise')\n    return math.fsum(x)",
        "import dataclasses\n@dataclasses.dataclass\nclass C:\n n: 'int'\nf = lambda x: C(3).n",
    ],
)
def test_source_forms(either, text):
    assert trial(either, text).values == [3]


def test_a_pickled_closure(either):
    weights = np.array([10, 100])
    assert trial(either, pickled(lambda x: x @ weights)).values == [210]


def test_the_argument_is_a_fresh_int64_array_of_the_shape(full):
    text = "def f(x):\n assert x.dtype == np.int64\n x += 1000\n return x[1, 0]"
    with full.load(source(text), (2, 3)) as worker:
        assert worker.trial(np.tile(np.arange(6, dtype=np.uint8), (2, 1))).values == [1003, 1003]


@pytest.mark.parametrize(
    "result",
    [
        "True",
        "np.True_",
        "np.uint8(1)",
        "np.float16(1)",
        "np.array(1)",
        "np.ones((1, 1))",
        "__import__('fractions').Fraction(1)",
        "__import__('decimal').Decimal(1)",
    ],
)
def test_one_number_is_accepted(full, result):
    assert trial(full, f"lambda x: {result}").values == [1]


@pytest.mark.parametrize("result", ["math.nan", "-math.inf", "10**400", "np.ma.masked", "x[0] / 0"])
def test_a_result_that_is_not_finite_is_nan_and_no_fault(full, result):
    outcome = trial(full, f"lambda x: {result}")
    assert math.isnan(Trial.model_validate_json(outcome.model_dump_json()).values[0])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lambda x: '1'", "type str. Convert"),
        ("lambda x: np.str_('1')", "type str"),
        ("lambda x: None", "None. Is a return"),
        ("lambda x: 1j", ".real"),
        ("lambda x: np.complex128(1)", ".real"),
        ("lambda x: x", "shape (2,). Pick one"),
        ("lambda x: [1, 2]", "a list of 2"),
        ("def g(x): return 1", "named f"),
        ("f = 3", "Send a function"),
        ("\ndef f(x) return 1", "syntax error on line 2"),
        ("import no_such_library", "'no_such_library', which the server lacks"),
        ("lambda x: __import__('no_such_library')", "'no_such_library', which the server lacks"),
        ("lambda x: __import__('sys').exit(3)", "SystemExit"),
        ("f = lambda x: f(x)", "RecursionError"),
        ("lambda: 1", "takes 0 positional arguments"),
    ],
)
def test_faults_are_put_in_plain_words(full, text, words):
    assert words in failure(full, text).message


def test_a_traceback_has_the_analysts_lines_and_not_ours(full):
    error = failure(full, "def g(x):\n    return x[7]\ndef f(x):\n    return g(x)")
    assert "IndexError" in error.message
    assert "line 2, in g\n    return x[7]" in error.traceback
    assert error.traceback.count("File") == 2
    assert failure(full, "def f(:").traceback.count("File") == 1


def test_error_text_is_bounded_and_printable(full):
    error = failure(full, "def f(x): raise ValueError('\\x1b[2J\\0' + 'a' * 10**6)")
    assert len(str(error)) < 10_000
    assert "[2J" in str(error)
    assert not {"\x1b", "\0"} & set(str(error))


def test_other_versions_and_broken_pickles(full):
    python = pickled(abs).python
    assert trial(full, pickled(lambda x: 1, python=python + ".99")).values == [1]
    for versions in ({"python": "3.1"}, {"python": python + "0"}, {"numpy": "0.9"}):
        with pytest.raises(QueryRejected, match="or send the function as source"):
            trial(full, pickled(abs, **versions))
    with pytest.raises(QueryRejected, match="base64"):
        trial(full, wire.Function(pickle="é!", python=python))
    assert (
        "while it was loaded" in failure(full, wire.Function(pickle="AAAA", python=python)).message
    )


def forged(head, body=bytes(8)):
    head = head if isinstance(head, bytes) else json.dumps(head).encode()
    reply = struct.pack("=II", len(head), len(body)) + head + body
    return f"import os, time\ndef f(x):\n os.write(4, {reply!r})\n time.sleep(60)"


@pytest.mark.parametrize(
    "text",
    [
        forged({"seconds_per_lookup": -1}),
        forged({"cold_seconds": math.nan}),
        forged({"fault": "a" * 2000}),
        forged({"modules": [1]}),
        forged(b"[" * 50_000),
        forged({}, bytes(7)),
        forged({}, bytes(16)),
    ],
    ids=range(7),
)
def test_a_forged_reply_counts_as_a_crash(full, text):
    assert "crashed" in failure(full, text).message


def test_only_plain_module_names_are_believed(full):
    names = ["json.tool", "pip.__main__", "../x", ".relative", "a b", ""]
    assert trial(full, forged({"modules": names})).modules == ["json.tool"]


def test_a_trial_reports_its_imports_and_leaves_their_time_out(full):
    slow_first = (
        "import sys, time\ndef f(x):\n if 'colorsys' not in sys.modules:\n"
        "  import colorsys\n  while time.process_time() < 0.3: pass\n return 1"
    )
    outcome = trial(full, slow_first)
    assert outcome.modules == ["colorsys"]
    assert outcome.cold_seconds < 0.1


def test_a_trace_is_bytes_or_a_reason(full):
    with full.load(source("lambda x: x.sum()"), (2,)) as worker:
        assert isinstance(worker.trace(), bytes)
    with full.load(source("lambda x: 1 if x[0] else 0"), (2,)) as worker:
        assert isinstance(worker.trace(), str)


def test_a_worker_is_usable_after_its_trace_crashed(full):
    text = "import os\nf = lambda x: 1 if type(x) is np.ndarray else os._exit(1)"
    with full.load(source(text), (2,)) as worker:
        assert "crashed while it was traced" in worker.trace()
        assert worker.trial(np.zeros((1, 2), int)).values == [1]


def test_loading_has_a_time_limit(full):
    with impatient(full, 0.3):
        assert "0.3 s while it was loaded" in failure(full, "while True: pass").message


def test_the_heavy_libraries_are_imported_already(either):
    table = pd.DataFrame({"name": ["a", "b"], "weight": [1, 2]})
    assert trial(either, pickled(lambda x: table.weight @ x)).values == [5]
    outcome = trial(either, "import scipy.stats\nf = lambda x: scipy.stats.norm.cdf(x[0] - 1)")
    assert (outcome.values, outcome.modules) == ([0.5], [])


def test_a_frame_becomes_a_data_frame(full):
    text = "lambda d: [d.n.sum(), d.y.mean(), d.g.isna().sum(), (d.g == 'NA').sum(), d.index[0]]"
    empty = {name: column[:0] for name, column in FRAME.items()}
    with full.load(source(text), None) as worker:
        assert worker.trial_rows([FRAME, empty], 5).values == [6, 3, 1, 1, 0]
        with pytest.raises(FunctionError, match="a list of 2 numbers"):
            worker.trial_rows([FRAME], 2)
        with pytest.raises(FunctionError, match="one number"):
            worker.trial_rows([FRAME], None)
