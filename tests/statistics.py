"""Statistical checks. Each raises a false alarm less than once in 10^9 uses."""

import numpy as np
from scipy import stats

ALARM = 1e-9


def plausible_rate(hits, runs, at_least=0.0, at_most=1.0):
    """Whether `hits` in `runs` could come from a rate between the two given."""
    too_few = stats.binom.cdf(hits, runs, at_least) < ALARM / 2
    too_many = stats.binom.sf(hits - 1, runs, at_most) < ALARM / 2
    return not (too_few or too_many)


def plausible_laplace(errors, scale):
    """Whether `errors` could be centred Laplace noise. Their sizes sum to a gamma variable."""
    errors = np.asarray(errors)
    below = stats.gamma.cdf(np.abs(errors).sum(), len(errors), scale=scale)
    centred = plausible_rate((errors > 0).sum(), len(errors), 0.5, 0.5)
    return centred and ALARM / 2 < below < 1 - ALARM / 2
