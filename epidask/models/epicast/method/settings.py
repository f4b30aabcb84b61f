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
    """The spread of growth about a shared regime, and the width of the pool's cells."""
    regime_life: int
    library_life: int
    """The steps for which a past regime can be borrowed."""
    library_stride: int
    sequel: tuple[int, int, int]
    """The steps after a past regime at which the library knows how it went on."""


_DAILY = Settings(
    windows=(4, 10, 28),
    cycle=7,
    removal=0.1,
    growth_spread=0.06,
    regime_spread=0.04,
    regime_life=5,
    library_life=150,
    library_stride=2,
    sequel=(4, 7, 10),
)
_COARSE = Settings(
    windows=(2, 4, 6),
    cycle=1,
    removal=0.7,
    growth_spread=0.25,
    regime_spread=0.1,
    regime_life=2,
    library_life=104,
    library_stride=2,
    sequel=(1, 2, 4),
)


def settings_for(frequency: str) -> Settings:
    return _DAILY if frequency == "daily" else _COARSE
