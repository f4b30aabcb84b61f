"""One step of the SIR equations, for the kernels of several models."""

from epidask.numerics.jit import helper


@helper
def rk4_step(
    s: float, i: float, contact: float, removal: float, step: float
) -> tuple[float, float]:
    """Return S and I after `step`, for dS = -contact S I and dI = contact S I - removal I."""
    half = step / 2
    a = contact * s * i
    i2 = i + half * (a - removal * i)
    b = contact * (s - half * a) * i2
    i3 = i + half * (b - removal * i2)
    c = contact * (s - half * b) * i3
    i4 = i + step * (c - removal * i3)
    d = contact * (s - step * c) * i4
    infected = step / 6 * (a + 2 * b + 2 * c + d)
    return s - infected, i + infected - step / 6 * removal * (i + 2 * i2 + 2 * i3 + i4)
