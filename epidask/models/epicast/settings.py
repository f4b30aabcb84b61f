"""EpiCast's fixed choices. They depend on the length of a step, never on the data."""

from typing import NamedTuple

POOL_SIZE = 16


class Settings(NamedTuple):
    """Lengths are in steps and rates per step."""

    windows: tuple[int, int, int]
    """The forecast averages a fit on each. Regimes are learnt and chosen on the middle one."""
    cycle: int
    """The reporting cycle: 7 on daily data, else 1."""
    removal: float
    """The removal rate assumed where only new cases are known, which cannot identify it."""
    growth_spread: float
    """Prior standard deviation of the growth rate about zero."""
    regime_spread: float
    """The same about a shared regime, and the width of the pool's cells."""
    regime_life: int


_DAILY = Settings((7, 14, 21), 7, 0.1, 0.05, 0.02, 5)
_COARSE = Settings((2, 4, 6), 1, 0.7, 0.25, 0.1, 2)


def settings_for(frequency: str) -> Settings:
    return _DAILY if frequency == "daily" else _COARSE
