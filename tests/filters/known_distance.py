"""Functions on the hypercube whose ℓ0 distance from the Lipschitz functions is known exactly."""

import numpy as np

BITS = 10


def _chosen(x, share):
    return x[:, 1 : BITS + 1] @ (1 << np.arange(BITS)) < round(share * 2**BITS)


def cliffs(distance):
    """1, except that some edges along axis 0 run from 0.25 to 1.75.

    Those edges are the only violated pairs, and they are disjoint. One end of each must change,
    and within the bounds (0, 2) the filter changes both: the case that is hardest to accept.
    """
    return lambda x: np.where(_chosen(x, 2 * distance), 0.25 + 1.5 * x[:, 0], 1)


def strays(distance):
    """1, except for some values that the bounds (0, 2) clip to 2.

    Up to a distance of 1/2 each has a violated neighbour of its own, so all must change, and the
    filter changes no other: the case that is hardest to reject.
    """
    return lambda x: np.where(_chosen(x, 2 * distance) & (x[:, 0] == 1), 99, 1)
