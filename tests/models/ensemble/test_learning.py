"""What the ensemble learns from the user's own record and from other signals."""

import numpy as np
import pytest
import xarray as xr
from sklearn.ensemble import HistGradientBoostingRegressor
from support import YEAR, tensor_of

import epidask
from epidask.numerics import boosting


def ensemble(tensor, client, **options):
    tree = epidask.fit(tensor, models="ensemble", client=client, **options)
    return tree["ensemble"].to_dataset().isel(disease=0).load()


@pytest.mark.parametrize("has_nodes", [True, False])
def test_the_forest_predicts_as_scikit_learn_does(monkeypatch, has_nodes):
    if not has_nodes:
        monkeypatch.setattr(boosting, "_forest_of", lambda model: model.renamed_in_a_later_release)
    rng = np.random.default_rng(0)
    features = rng.normal(size=(4000, 4))
    outcomes = np.sin(2 * features[:, 0]) + (features[:, 1] > 0)
    features[rng.random(features.shape) < 0.1] = np.nan
    fitted = []
    fit = HistGradientBoostingRegressor.fit
    monkeypatch.setattr(
        HistGradientBoostingRegressor,
        "fit",
        lambda *given: fitted.append(fit(*given)) or fitted[-1],
    )
    forest = boosting.train(features[:3000], outcomes[:3000])
    assert ("threshold" in forest) == has_nodes
    np.testing.assert_allclose(
        boosting.predict(forest, features[3000:]), fitted[0].predict(features[3000:])
    )


def test_trees_learn_a_habit_of_the_record_and_weigh_nothing_on_a_short_one(client):
    weeks = np.arange(8 * 52 + 4)
    mean = np.where(weeks % 6 < 3, 100, 300)
    counts = np.random.default_rng(0).poisson(mean[:-4], (12, weeks.size - 4))
    made = ensemble(tensor_of(counts, freq="7D"), client)
    assert made.weights.sel(member="trees").min() > 0.8
    np.testing.assert_allclose(made.forecast.mean("location"), mean[-4:], rtol=0.15)
    short = ensemble(tensor_of(counts[:, -100:], freq="7D"), client)
    assert short.weights.sel(member="trees").max() == 0


@pytest.fixture(scope="module")
def led():
    """Deaths follow cases by two weeks."""
    rng = np.random.default_rng(0)
    cases = 20_000 * np.exp(rng.normal(0, 0.2, (20, 104)).cumsum(axis=1))
    deaths = rng.poisson(0.02 * cases[:, :-2])
    tensor = tensor_of(cases[:, 2:-2].round(), freq="7D", deaths=deaths[:, :-2])
    return tensor, deaths[:, -2:]


def test_cases_lead_deaths_by_default(led, client):
    tensor, coming = led
    made = ensemble(tensor, client, target="deaths", horizon=2)
    alone = ensemble(tensor.assign(cases=tensor.deaths), client, horizon=2)
    assert (made.lead.item(), made.lead_lag.item(), made.lead_weight.item()) == ("cases", 2, 1)
    errors = [abs(np.log(each.forecast / coming)).mean() for each in (made, alone)]
    assert errors[0] < 0.7 * errors[1]


def test_a_signal_that_does_not_help_changes_nothing(led, client):
    target = led[0][["cases"]]
    noise = target.copy(data={"cases": target.cases.values[:, ::-1]}).assign_coords(
        disease=["noise"]
    )
    made = ensemble(xr.concat([target, noise], "disease"), client, lead="noise", diseases="flu")
    assert made.lead_weight.item() == 0
    np.testing.assert_array_equal(made.forecast, ensemble(target, client).forecast)
    with pytest.raises(epidask.OptionError, match=r"--lead 'rain' is neither.*'flu'"):
        epidask.fit(target, lead="rain", client=client)


@pytest.mark.parametrize("model", ["epicast", "ensemble"])
def test_clean_exponential_growth_goes_on(client, model):
    counts = np.round(5 * 2 ** (np.arange(13) / 2))
    tree = epidask.fit(tensor_of([counts]), models=[model, "epicast"], client=client)
    assert tree[model]["forecast"][0, 0, 0] == pytest.approx(453, rel=0.1)
    assert tree["epicast/doubling_time"].item() == pytest.approx(2, abs=0.2)


def test_intervals_of_rare_counts_are_whole_and_hold_zero(client):
    counts = np.random.default_rng(0).poisson(0.01, (30, 150)).astype(float)
    counts[:, 3] = 1
    made = ensemble(tensor_of(counts, freq="7D"), client)
    for name in ("forecast_quantiles", "forecast_total_quantiles"):
        assert (made[name] % 1 == 0).all()
        assert (made[name].sel(quantile=0.05) == 0).all()


def test_silence_after_a_decline_does_not_bring_the_old_level_back(client):
    counts = np.round(np.outer([1, 1], 3000 * np.exp(-2.5 * np.arange(200) / YEAR)))
    counts[0, 160:] = np.nan
    counts[1] += 5
    made = ensemble(tensor_of(counts, freq="7D"), client)
    assert (made.forecast[0] <= counts[0, 159] + 1).all()
