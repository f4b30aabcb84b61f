"""How many of many alarms are chance."""

import numpy as np

from epidask.numerics.arrays import Array


def false_discovery_rates(p_values: Array) -> Array:
    """Return, for each test, the share of chance findings among it and all stronger ones.

    This is the q-value of Benjamini and Hochberg (1995). NaN is no test.
    """
    rates = np.full(p_values.shape, np.nan)
    # SciPy has this too, but its module takes a quarter of a second to load.
    rising = np.argsort(p_values, axis=None)[: np.count_nonzero(~np.isnan(p_values))]
    shares = p_values.flat[rising] * rising.size / np.arange(1, rising.size + 1)
    rates.flat[rising] = np.minimum.accumulate(shares[::-1])[::-1]
    return rates
