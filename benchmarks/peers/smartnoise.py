"""SmartNoise SQL on a DataFrame. Readers are made once, outside the timing.

It aggregates plain columns only, so the curator adds cell numbers and products to the table.
"""

import numpy as np
import pandas as pd
import snsql

from benchmarks import workloads as w
from benchmarks.peers import Method, sums

PACKAGE = "smartnoise-sql"

DELTA = 2e-6
"""About 1 / (n √n), as its documentation advises."""
HALVINGS = 11


def reader(columns, epsilon=w.EPSILON, grouped=False, **bounds):
    """A group's presence is private, and hiding it takes a δ. Other queries are pure."""
    table = pd.DataFrame(columns)
    kinds = {"i": "int", "f": "float"}
    described = {name: {"type": kinds[table[name].dtype.kind], **bounds} for name in table}
    metadata = {"": {"": {"people": {"row_privacy": True, "censor_dims": grouped, **described}}}}
    privacy = snsql.Privacy(epsilon=epsilon, delta=DELTA if grouped else 0.0)
    return snsql.from_df(table, privacy=privacy, metadata=metadata)


def statement(source, sql):
    # ε is for each statistic, and a rewritten query can hold more of them than it shows.
    if source.get_privacy_cost(sql)[0] > source.privacy.epsilon:
        raise ValueError(f"{sql} costs more than its share of ε")
    return lambda: source.execute(sql)[1:]


def count(rows):
    source = reader({"female": rows["female"]})
    run = statement(source, "SELECT COUNT(*) FROM people WHERE female = 1")
    return Method(w.WOMEN, "`COUNT(*)`", lambda: run()[0][0])


def histogram(question, rows):
    source = reader({"cell": question.places(rows)}, grouped=True)
    run = statement(source, "SELECT cell, COUNT(*) AS n FROM people GROUP BY cell")

    def release():
        counts = np.zeros(question.cells)
        for cell, n in run():
            counts[cell] = n
        return question.of_noisy(counts)

    return Method(question, f"`GROUP BY`, then the function; δ = {DELTA:g}", release)


def distinct(question, rows):
    source = reader({"cell": question.places(rows)})
    run = statement(source, "SELECT COUNT(DISTINCT cell) FROM people")
    return Method(question, "`COUNT(DISTINCT)`", lambda: run()[0][0])


def regression(rows):
    runs = [
        statement(
            reader({"term": t.values}, t.epsilon, lower=-t.bound, upper=t.bound),
            "SELECT SUM(term) FROM people",
        )
        for t in sums.terms(rows)
    ]
    return Method(w.COEFFICIENT, sums.HOW, lambda: sums.coefficient([run()[0][0] for run in runs]))


def median(rows):
    source = reader({"meddol": rows["meddol"]}, w.EPSILON / (HALVINGS + 1))
    everyone = statement(source, "SELECT COUNT(*) FROM people")

    def release():
        (low, high), half = w.MEDIAN.bounds, everyone()[0][0] / 2
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            below = source.execute(f"SELECT COUNT(*) FROM people WHERE meddol < {middle}")[1][0]
            low, high = (middle, high) if below < half else (low, middle)
        return (low + high) / 2

    return Method(w.MEDIAN, f"bisection with {HALVINGS + 1} counts", release)


def methods(rows):
    yield count(rows)
    for question in w.LARGEST, w.TOP_AGES, w.IMBALANCE:
        yield histogram(question, rows)
    for question in w.OCCUPIED, w.SPARSE:
        yield distinct(question, rows)
    yield regression(rows)
    yield median(rows)
