"""SKIPS (Stone, Olinky and Huppert, Nature 2007): an SIR model with births and two seasons."""

import numba
import numpy as np
from common import YEAR
from scipy.optimize import differential_evolution

# Logs of R - 1, the recovery rate, the birth rate, the import and I(0); then S(0) R, the seasons'
# contrast, and the high season's start.
_BOUNDS = [(-4, 3), (-3, 0), (-10, -1), (-25, -6), (-15, -2), (0.5, 1.5), (0, 0.8), (0, 1)]


@numba.njit
def _infected(x: np.ndarray, steps: int) -> np.ndarray:
    excess, recovery, births, imports, i = np.exp(x[:5])
    s = min(x[5] / (1 + excess), 1 - i)
    out = np.empty(steps)
    for t in range(steps):
        out[t] = i
        forcing = 1 + x[6] if (t / YEAR - x[7]) % 1 < 0.5 else 1 - x[6]
        new = s * min((1 + excess) * recovery * forcing * (i + imports), 1.0)
        s = s + births * (1 - s) - new
        i = (i - recovery * i + new) * (1 - births)
    return out


def skips_curve(total: np.ndarray) -> np.ndarray:
    """Fitted on cube roots, as FUNNEL is."""
    seen = ~np.isnan(total)
    roots = np.cbrt(total[seen])

    def curve(x: np.ndarray) -> np.ndarray:
        shape = np.cbrt(_infected(x, total.size))
        return shape * (shape[seen] @ roots) / (shape[seen] @ shape[seen])

    best = differential_evolution(
        lambda x: np.mean((curve(x)[seen] - roots) ** 2), _BOUNDS, rng=0, maxiter=250, tol=1e-3
    )
    return curve(best.x) ** 3
