"""The scan for outbreaks, held against its formulas taken one spell at a time."""

import numpy as np
import pytest

from epidask.models.funnel.method import scan

YEAR = 52


def against_flanks(counts, curve, first, width, kind):
    """A spell's cases, background, level and z^2 against counting noise; None if it is untold."""
    steps = np.arange(counts.size)
    seen = ~np.isnan(counts)
    guard = max(width // 4, 1)
    flank = max(width, round(kind.least_flank * YEAR), 4)
    inside, *sides = (
        seen & (steps >= start) & (steps < start + length)
        for start, length in (
            (first, width),
            (first - guard - flank, flank),
            (first + width + guard, flank),
        )
    )
    both = sides[0] | sides[1]
    if 2 * inside.sum() < width or not both.any():
        return None
    level = (counts[both].sum() + 0.5) / curve[both].sum()
    level *= (
        max((counts[each].sum() + 1) / (level * curve[each].sum() + 1) for each in sides) ** 0.5
    )
    cases, due = counts[inside].sum(), level * curve[inside].sum()
    contrast = (cases + 0.5) ** 0.25 - (due + 0.5) ** 0.25
    return (
        cases,
        due,
        level,
        16 * contrast**2 / ((due + 0.5) ** -0.5 + 0.08**2 * (due + 0.5) ** 0.5),
    )


@pytest.mark.parametrize("kind", [scan.LOCAL, scan.national(np.nan)], ids=["local", "national"])
@pytest.mark.parametrize("size", [0.3, 40, 1e12])
def test_without_other_spread_the_candidates_are_the_spells_that_beat_the_odds(
    monkeypatch, kind, size
):
    rng = np.random.default_rng(0)
    curve = size * np.exp(np.cos(2 * np.pi * np.arange(400) / YEAR))
    raised = curve * np.where(rng.random(40) < 0.12, rng.uniform(2, 40, 40), 1).repeat(10)
    counts = np.where(rng.random(400) < 0.15, np.nan, rng.poisson(raised))
    monkeypatch.setattr(scan, "_spread", lambda *_: 1e-300)

    expected = {}
    for width in {max(round(each * YEAR), 2) for each in kind.widths}:
        stride = max(width // kind.strides, 1)
        odds = 2 * np.log(kind.rarity * max(YEAR / width, 1) ** 3)
        for first in range(0, counts.size - width + stride, stride):
            if spell := against_flanks(counts, curve, first, width, kind):
                cases, due, level, square = spell
                if cases > kind.least_ratio * due and square > odds:
                    expected[first, width] = level, square - odds
    made = scan.candidates(counts[None], curve[None, None], YEAR, kind)
    found = {(first, width): rest for _, first, width, *rest in zip(*made, strict=True)}
    assert expected
    assert found.keys() == expected.keys()
    np.testing.assert_allclose([found[each] for each in expected], [*expected.values()], rtol=1e-6)
