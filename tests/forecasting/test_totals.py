"""The forecast of the sum over locations."""

import numpy as np
import pytest
from scipy.stats import poisson
from support import tensor_of

import epidask
from epidask.forecasting.quantiles import MEDIAN, NORMAL
from epidask.forecasting.series import TimeSeries
from epidask.forecasting.totals import partial_sums, total_quantiles
from epidask.measure import Measure


def total_of(counts, quantiles, rows=slice(None)):
    return partial_sums(TimeSeries(counts[rows], counts[rows, None], "weekly"), quantiles[rows])


@pytest.mark.parametrize("together", [0.0, 1.0])
def test_the_interval_lies_between_those_of_independent_and_of_joint_errors(together):
    rng = np.random.default_rng(0)
    moves = together * rng.normal(size=60) + (1 - together) * rng.normal(size=(25, 60))
    quantiles = np.tile(1000 + 50 * NORMAL, (25, 1, 1))
    (total,) = total_quantiles(total_of(1000 + 50 * moves, quantiles), Measure())
    deviation = (total[-1] - total[0]) / (NORMAL[-1] - NORMAL[0])
    assert total[MEDIAN] == pytest.approx(25_000)
    assert 50 * 5 < deviation < 50 * 25
    assert (deviation > 50 * 17) == bool(together)


def test_batches_add_up_to_the_whole():
    rng = np.random.default_rng(0)
    counts = rng.poisson(100, (9, 40)).astype(float)
    quantiles = np.sort(rng.gamma(20, 5, (9, 3, 23)))
    batched = total_of(counts, quantiles, slice(4)) + total_of(counts, quantiles, slice(4, None))
    np.testing.assert_allclose(
        total_quantiles(batched, Measure()), total_quantiles(total_of(counts, quantiles), Measure())
    )


@pytest.mark.parametrize("zero", [0, np.nan])
def test_the_total_of_places_that_seldom_have_a_case_follows_its_own_record(client, zero):
    counts = np.random.default_rng(0).poisson(0.02, (100, 150)).astype(float)
    counts[0] += 1
    tensor = tensor_of(np.where(counts == 0, zero, counts), freq="7D")
    made = epidask.fit(tensor, models="ensemble", client=client)["ensemble"]
    total = made["forecast_total_quantiles"][0].sel(quantile=[0.05, 0.5, 0.95])
    np.testing.assert_allclose(total, [1 + poisson.ppf([0.05, 0.5, 0.95], 2)] * 4, atol=2)
