"""How many of many alarms are chance."""

import numpy as np
import scipy

from epidask.numerics.arrays import Array


def false_discovery_rates(p_values: Array) -> Array:
    """Return, for each test, the share of chance findings among it and all stronger ones.

    This is the q-value of Benjamini and Hochberg (1995). NaN is no test.
    """
    rates = np.full(p_values.shape, np.nan)
    tested = ~np.isnan(p_values)
    if tested.any():
        rates[tested] = scipy.stats.false_discovery_control(p_values[tested])
    return rates
