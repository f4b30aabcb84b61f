import numpy as np
import pandas as pd
import pytest

from epidask.forecasting import baselines
from epidask.forecasting.quantiles import LEVELS
from epidask.forecasting.scores import peak_stages, weighted_interval_score
from epidask.forecasting.series import TimeSeries


def test_the_interval_score_equals_its_definition_by_intervals():
    quantiles = np.sort(np.random.default_rng(0).uniform(0, 100, 23))
    observed = 80.0
    total = 0.5 * abs(observed - quantiles[11])
    for alpha, low, high in zip(2 * LEVELS[:11], quantiles[:11], quantiles[:11:-1], strict=True):
        total += alpha / 2 * (high - low) + max(low - observed, 0) + max(observed - high, 0)
    assert weighted_interval_score(observed, quantiles, LEVELS) == pytest.approx(total / 11.5)


def test_the_interval_score_reproduces_the_hub_s_figures(data):
    hub = pd.read_parquet(data("flusight/hub-forecasts.parquet")[0])
    truth = pd.read_csv(data("flusight/target-*.csv")[0], dtype={"location": str})
    hub = hub[(hub.location != "US") & (hub.reference_date < "2024-08")]
    index = ["model_id", "reference_date", "target_end_date", "location"]
    table = hub.pivot(index=index, columns="output_type_id", values="value")
    observed = truth.set_index(["date", "location"]).value.reindex(table.index.droplevel([0, 1]))
    scores = pd.Series(weighted_interval_score(observed.values, table.values, LEVELS), table.index)
    means = scores.unstack("model_id").dropna().mean()
    assert means["FluSight-baseline"] == pytest.approx(47.32, abs=0.01)
    assert means["FluSight-ensemble"] / means["FluSight-baseline"] == pytest.approx(
        0.742, abs=0.001
    )


def test_the_baselines_on_a_straight_line():
    counts = 10.0 * np.arange(30)[None]
    series = TimeSeries(counts, counts[:, None], "daily")
    step = np.array([20])
    assert baselines.naive(series, step, 2).ravel().tolist() == [200, 200]
    assert baselines.drift(series, step, 2).ravel().tolist() == [210, 220]
    assert baselines.seasonal_naive(series, step, 8).ravel()[[0, 6, 7]].tolist() == [140, 200, 140]


def test_the_sir_baseline_continues_a_wave():
    counts = 1000 / np.cosh((np.arange(80) - 40) / 12)[None] ** 2
    made = baselines.sir(TimeSeries(counts, counts[:, None], "daily"), np.array([50]), 7)
    np.testing.assert_allclose(made[0, 0], counts[0, 51:58], rtol=0.1)


def test_stages_lie_on_either_side_of_the_peak():
    target = -np.abs(np.arange(20.0) - 10)[None]
    rising, falling = peak_stages(target, np.arange(20), 1, 3)[0].T
    assert (np.flatnonzero(rising).tolist(), np.flatnonzero(falling).tolist()) == (
        [7, 8, 9],
        [10, 11, 12],
    )
