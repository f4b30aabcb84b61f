"""The trend in words."""

import numpy as np
import xarray as xr

from epidask.numerics.arrays import Array
from epidask.presentation.findings import names_of, parts_of
from epidask.wording import chance, counted

LIKELY = 0.9
"""A location is called rising, or falling, when the chance of that is at least this."""


def of_trend(rising: float, doubling_days: float) -> str:
    trend = trends(np.array(rising)).item()
    if trend == "unclear":
        # Rounding must not reach the chance at which a trend is called.
        short_of_sure = np.clip(rising, 1.01 - LIKELY, LIKELY - 0.01)
        return f"unclear ({chance(short_of_sure)} chance of a rise)"
    if np.isnan(rising):
        return str(trend)
    # The pace is of the reports so far, which may not yet show a turn that is foreseen.
    agrees = (doubling_days > 0) == (trend == "rising")
    words = [f"{chance(max(rising, 1 - rising))} sure", pace(doubling_days) if agrees else ""]
    return f"{trend} ({', '.join(filter(None, words))})"


def of_trends(fit: xr.Dataset) -> str:
    """Return how many locations have each trend, and which rise fastest."""
    fit = fit[["chance_rising", "growth_rate_lower"]].isel(location=parts_of(fit)).load()
    trend = trends(fit["chance_rising"].values)
    said = ", ".join(
        f"{kind} in {counted(count, 'location')}"
        for kind in ("rising", "falling", "unclear", "too little data")
        if (count := int((trend == kind).sum()))
    )
    # By the least growth that the data allows, so that a few noisy cases do not lead.
    fastest = np.argsort(-fit["growth_rate_lower"].values)[:3]
    leaders = names_of(fit)[fastest[trend[fastest] == "rising"]]
    return said + (f"; fastest in {', '.join(leaders)}" if leaders.size else "")


def trends(rising: Array) -> Array:
    """Return each location's trend in words, from its chance of rising."""
    return np.select(
        [np.isnan(rising), rising >= LIKELY, rising <= 1 - LIKELY],
        ["too little data", "rising", "falling"],
        "unclear",
    )


def pace(days: float) -> str:
    if not abs(days) < 365:
        return ""
    return f"{'doubling' if days > 0 else 'halving'} in {counted(max(round(abs(days)), 1), 'day')}"
