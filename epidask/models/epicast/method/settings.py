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
    library_life: int
    """The steps for which a past regime can be borrowed."""
    library_stride: int
    sequel: tuple[int, int, int]
    """The steps after a past regime at which the library knows how it went on."""


_DAILY = Settings((4, 10, 28), 7, 0.1, 0.06, 0.04, 5, 150, 2, (4, 7, 10))
_COARSE = Settings((2, 4, 6), 1, 0.7, 0.25, 0.1, 2, 104, 2, (1, 2, 4))


def settings_for(frequency: str) -> Settings:
    return _DAILY if frequency == "daily" else _COARSE
