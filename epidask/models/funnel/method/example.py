"""A small fit that calls every kernel of FUNNEL.

On a new machine it runs as a program, and so compiles them while the other models are at work.
"""

import numpy as np

from epidask.models.funnel.method.global_fit import global_fit
from epidask.models.funnel.method.local_fit import local_fit

if __name__ == "__main__":
    cases = np.round(200 + 80 * np.cos(2 * np.pi * np.arange(120) / 12))
    cases[60:63] *= 5
    local_fit(cases, global_fit(cases, [12]).parameters)
