"""A location's latest reports, made ready for fitting: compiled."""

import numpy as np

from epidask.models.epicast.settings import Settings
from epidask.numerics.arrays import Array
from epidask.numerics.jit import helper

_CYCLES = 4
_DUMP = 2.0
_DECAY = 0.93


@helper
def lookback(settings: Settings) -> int:
    return max(settings.windows[2], (_CYCLES + 1) * settings.cycle)


@helper
def _trim_dump(values: Array, length: int) -> None:
    """Cut a backlog, one report far above all others, down to the second largest."""
    top, largest, second, count = 0, 0.0, 0.0, 0
    for t in range(length):
        count += values[t] > 0
        if values[t] > largest:
            top, largest, second = t, values[t], largest
        elif values[t] > second:
            second = values[t]
    if count > 2 and largest > _DUMP * (second + 3 * np.sqrt(second)):
        values[top] = second


@helper
def _cycle_factors(values: Array, cycle: int, out: Array) -> None:
    """Each weekday's reports over the centred weekly mean, shrunk to 1 where counts are low."""
    total = 0.0
    for phase in range(cycle):
        seen = expected = 5.0
        for t in range(phase, values.size - cycle // 2, cycle):
            mean = 0.0
            for other in range(max(t - cycle // 2, 0), t + cycle // 2 + 1):
                mean += values[other] / cycle
            if t >= cycle // 2 and not np.isnan(mean):
                seen, expected = seen + values[t], expected + mean
        out[phase] = 0.85 * seen / expected + 0.15
        total += out[phase]
    for t in range(out.size - 1, -1, -1):
        out[t] = out[t % cycle] * cycle / total


@helper
def fill_window(flows: Array, origin: int, settings: Settings, window: Array) -> int:
    """Fill `window` (3, row, lookback) from (row, time) flows; return the reports of new cases."""
    length, reports = settings.windows[2], 0
    # Daily reports of new cases err for days together, so alone they count for less.
    trust = 0.6 if flows.shape[0] == 1 and settings.cycle > 1 else 1.25
    for row in range(flows.shape[0]):
        values, factor, weight = window[0, row], window[1, row], window[2, row]
        for t in range(values.size):
            # A negative count corrects the past and says nothing of the present.
            usable = t <= origin and flows[row, origin - t] >= 0
            values[t] = flows[row, origin - t] if usable else np.nan
        _trim_dump(values, length)
        _cycle_factors(values, settings.cycle, factor)
        level = roughness = count = triples = 0.0
        for t in range(settings.windows[1]):
            if not np.isnan(values[t]):
                level, count = level + values[t], count + 1
            around = (values[t] + values[t + 2]) / (factor[t] + factor[t + 2])
            if not np.isnan(around + values[t + 1]):
                roughness, triples = (
                    roughness + (values[t + 1] - factor[t + 1] * around) ** 2,
                    triples + 1,
                )
        level /= max(count, 1.0)
        noise = np.sqrt(roughness / 1.5 / max(triples, 1.0) + level + (0.02 * level) ** 2 + 0.1)
        for t in range(values.size):
            weight[t] = 0.0 if np.isnan(values[t]) else trust * _DECAY**t / noise
            values[t] = 0.0 if np.isnan(values[t]) else values[t]
        reports = int(count) if row == 0 else reports
    return reports
