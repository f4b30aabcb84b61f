"""Which locations stand in a total at each step, and with what weight.

Counts are summed, and anything else is averaged. Values are (location, time), with NaN for a
location that does not stand in the total then.
"""

import numpy as np

from epidask.numerics.arrays import Array, carry_forward, last_reported, missing_where, running_sum

# A location that is silent for no longer than this many weeks, or longer steps, is only late.
LATE_CYCLES = 4
# Added to sums of counts, so that a step without a case can be linked too.
_HALF_A_CASE = 0.5
# A location's usual count is judged over this many steps about each. One wild report would set it
# for two years, so it counts for at most this many times the square of the usual root.
_USUAL_STEPS = 105
_WILD = 10.0
_COVERAGE_RANGE = (0.05, 3.0)
# Where earlier locations have under this share of the cases, the record begins with the joiners.
_LEAST_BEFORE = 1e-3
# A location has joined once it goes on to report at this share of the steps.
_STEADY = 0.5


def weights_of(
    parts: Array,
    is_count: bool,
    whole: Array | None,
    denominators: Array | None = None,
) -> Array:
    """Return each location's weight in the total, by (location, time or 1).

    They are all zero where the values have no total.

    `parts` marks the locations that are no sums of others, and `whole` the source's own total; it
    is None if the source has none. `denominators` are those of the values, or else populations.
    """
    if is_count:
        return parts[:, None].astype(float)
    if whole is not None:
        return whole[:, None].astype(float)
    if denominators is not None:
        return np.nan_to_num(parts[:, None] * carry_forward(denominators))
    return np.zeros((parts.size, 1))


def held(values: Array, cycle: int) -> Array:
    """Return the values, in which a location that is late holds its last one.

    One that stays silent has left.
    """
    silence = np.arange(values.shape[1]) - last_reported(values)
    return missing_where(silence > LATE_CYCLES * cycle, carry_forward(values))


def have_left(values: Array, cycle: int) -> Array:
    """Return which locations have been silent for too long to be only late, at the last step."""
    return np.asarray(np.isnan(values[:, -1 - LATE_CYCLES * cycle :]).all(axis=1))


def sums(values: Array, weights: Array) -> Array:
    """Return the (2, time) sums of the weighted values and of their weights.

    Those of batches add up.
    """
    is_missing = np.isnan(values)
    standing = np.where(is_missing, 0, weights)
    return np.array(
        [(standing * np.where(is_missing, 0, values)).sum(axis=0), standing.sum(axis=0)]
    )


def total(summed: Array, is_count: bool) -> Array:
    weighted, weights = missing_where(summed[1] == 0, summed)
    return np.asarray(weighted if is_count else weighted / weights)


def links(values: Array, weights: Array) -> Array:
    """Return, by (2, 2, time - 1), the `sums` before and after each step, over those that stand at
    both.
    """
    weights = np.broadcast_to(weights, values.shape)
    both = ~np.isnan(values[:, :-1] + values[:, 1:])
    sides = slice(None, -1), slice(1, None)
    return np.array([sums(values[:, side], both * weights[:, side]) for side in sides])


def chain_linked(summed: Array, linked: Array, is_count: bool) -> Array:
    """Return the total as it would have been with the last step's locations throughout.

    It is chain-linked, so that a location that joins or leaves makes no rise or fall.
    """
    whole = total(summed, is_count)
    before, after = (total(each, is_count) for each in linked)
    offset = _HALF_A_CASE if is_count else 1e-9
    joined = (whole[1:] + offset) / (after + offset)
    left = (before + offset) / (whole[:-1] + offset)
    jumps = np.where(joined * left > 0, joined * left, 1)
    return np.asarray(whole * np.append(np.cumprod(jumps[::-1])[::-1], 1))


def _joining_steps(seen: Array) -> Array:
    """Return the step at which each location began to report steadily, or -1 if it never did."""
    length = seen.shape[1]
    reach = _USUAL_STEPS // 2
    so_far = np.zeros((len(seen), length + reach), np.int32)
    so_far[:, 1 : length + 1] = seen
    so_far.cumsum(axis=1, out=so_far)
    coming = so_far[:, reach:] - so_far[:, :-reach]
    is_steady = seen & (coming >= _STEADY * np.minimum(np.arange(length, 0, -1), reach))
    return np.where(is_steady.any(axis=1), is_steady.argmax(axis=1), -1)


def _since_joining(first: Array, length: int) -> Array:
    """Return the (..., time) factor that makes up for nearby steps that precede the `first`."""
    if (first <= 0).all():
        return np.ones((*first.shape, length))
    steps = np.arange(length, dtype=float)
    begins = np.maximum(steps - _USUAL_STEPS // 2, 0)
    ends = np.minimum(steps + (_USUAL_STEPS // 2 + 1), length)
    since = ends - np.maximum(begins, first[..., None])
    return np.where(steps < first[..., None], 1, (ends - begins) / np.maximum(since, 1))


def presence(counts: Array) -> Array:
    """Return (3, time) cases about each step: of those that reported, of all, and of joiners.

    In the last two, each location counts as often as it reports about then, from when it joined.
    Those of batches add up.
    """
    seen = ~np.isnan(counts)
    positive = np.fmax(counts, 0)
    reports = running_sum(seen.astype(float), _USUAL_STEPS)
    usual_root = running_sum(np.sqrt(positive), _USUAL_STEPS) / np.maximum(reports, 1)
    cases = running_sum(np.minimum(positive, _WILD * usual_root**2 + 1), _USUAL_STEPS)
    first = _joining_steps(seen)
    steps = np.arange(counts.shape[1])
    joins = steps == first[:, None]
    scale = (steps >= first[:, None]) * _since_joining(first, steps.size)
    usual = reports * cases * scale**2
    return np.array([each.sum(axis=0) for each in (seen * cases * scale, usual, joins * usual)])


def coverage(present: Array, usual: Array, joining: Array, reported: Array) -> Array:
    """Return each step's coverage, which is the weight of the locations that reported over that of
    the usual step.

    A model of the total can so tell a missing report from a fall, and keep the total's own level.
    """
    scale = _since_joining(np.asarray((joining > 0).argmax()), joining.size)
    usual = usual / np.maximum(running_sum(1.0 * reported, _USUAL_STEPS) * scale, 1)
    share = np.where(usual > 1e-9, present / np.maximum(usual, 1e-9), 1)
    return np.where(reported, np.clip(share, *_COVERAGE_RANGE), 0)


def growth(usual: Array, joining: Array, reported: Array) -> tuple[Array, Array]:
    """Return, from the `presence`, the factor by which joiners have raised the total so far.

    The second result is the same factor, with each rise spread over the reported steps about it.
    """
    before = usual - joining
    is_rise = (joining != 0) & (before > _LEAST_BEFORE * usual)
    if not is_rise.any():
        return np.ones(usual.size), np.ones(usual.size)
    rises = np.divide(usual, before, out=np.ones(usual.size), where=is_rise)
    logs = np.cumsum(np.log(rises))
    sums, steps = running_sum(np.array([logs * reported, 1.0 * reported]), _USUAL_STEPS)
    return np.exp(logs), np.exp(np.where(steps > 0.5, sums / np.maximum(steps, 1), logs))
