"""The paper's local computation algorithms, which read a function only near the query.

Each layer uses the one before: `memo` reads the function, `violations` finds violated pairs,
`matching` pairs them up, and `l0` and `l1` repair the matched vertices.
"""
