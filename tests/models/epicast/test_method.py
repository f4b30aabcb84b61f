import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import waves

from epidask.engine.reports import Reports
from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.quantiles import LEVELS
from epidask.forecasting.scores import covered
from epidask.forecasting.series import TimeSeries
from epidask.methods import epicast
from epidask.models.ensemble.method.forecasters import forecast_all
from epidask.models.epicast.method import forecast as epicast_forecast
from epidask.models.epicast.method import regimes, settings
from epidask.models.epicast.method.settings import POOL_SIZE
from epidask.numerics.sir import rk4_step


def sird(days, beta=0.22, gamma=0.09, delta=0.01, size=1e6):
    def slope(_, y):
        new = beta * y[0] * y[1] / size
        return [-new, new - (gamma + delta) * y[1], gamma * y[1], delta * y[1]]

    return solve_ivp(
        slope, (0, days), [size - 500, 500, 0, 0], t_eval=np.arange(days + 1), rtol=1e-10
    ).y


def test_rk4_matches_scipy():
    s = 1e6 - 500
    i = 500.0
    for _ in range(60):
        s, i = rk4_step(s, i, 0.22e-6, 0.1, 1.0)
    np.testing.assert_allclose([s, i], sird(60)[:2, -1], rtol=1e-4)


def test_the_rates_and_future_of_a_true_sird_are_found():
    s, i, r, d = sird(70)
    values = {"cases": 1e6 - s[None], "recovered": r[None], "deaths": d[None]}
    series = Reports(values, dict.fromkeys(values, "cumulative"), "active").series("daily")
    step = np.array([50])
    reading = epicast_forecast.read(ForecastSetup(series, step, 7, sharing=False), series, step)
    np.testing.assert_allclose(
        [reading.gamma.item(), reading.delta.item()], [0.09, 0.01], rtol=0.03
    )
    assert reading.population[0, 0] == pytest.approx(s[50] + i[50], rel=0.25)
    np.testing.assert_allclose(reading.points[0, 0], i[51:58], rtol=0.05)


def test_the_start_of_an_outbreak_is_searched():
    counts = np.r_[np.zeros(40), 200 * 1.05 ** np.arange(6)][None]
    series = TimeSeries(counts, counts[:, None], "daily")
    step = np.array([45])
    own = epicast_forecast.learn(ForecastSetup(series, step, 7), series, step)
    assert own[0, 0, regimes.ONSET] == 6


def test_what_is_shared_is_bounded_and_holds_only_the_past():
    def shared(counts, step):
        series = TimeSeries(counts, counts[:, None], "daily")
        steps = np.array([step])
        return epicast_forecast.shared_regimes(ForecastSetup(series, steps, 7), series, steps)

    counts = np.tile(waves(150, 60), 12)
    later = shared(counts, 250)
    then = shared(counts[:, :251], 250)
    assert later.pools.votes.shape[1] == POOL_SIZE
    assert (later.pools.votes > 0).sum() > 3
    np.testing.assert_equal(vars(later.pools), vars(then.pools))
    np.testing.assert_equal(vars(later.library), vars(then.library))
    assert shared(counts, 670).library.filed.size == later.library.filed.size > 0


def test_without_sharing_a_location_ignores_the_others():
    counts = waves(30, 60)
    alone = epicast(counts[:1], 7, sharing=False).median[0]
    np.testing.assert_array_equal(epicast(counts, 7, sharing=False).median[0], alone)
    assert not np.array_equal(epicast(counts, 7).median[0], alone)


def test_the_weekday_cycle_is_carried_into_the_forecast():
    counts = 1000 * np.array([1.2, 1.2, 1.2, 1.2, 1.2, 0.5, 0.5])[np.arange(67) % 7]
    np.testing.assert_allclose(epicast(counts[:60], 7).median[0, 0], counts[60:], rtol=0.2)


@pytest.mark.parametrize("damage", ["dump", "negative", "gap", "zeros", "erratic"])
def test_messy_streams_give_sane_forecasts(damage):
    counts = np.full((1, 80), 100.0)
    if damage == "erratic":
        counts[0] = np.random.default_rng(0).choice([0, 0, 0, 400], 80)
    else:
        where, value = {
            "dump": (-1, 5e4),
            "negative": (-2, -9e3),
            "gap": (slice(-30, None), np.nan),
            "zeros": (slice(-30, None), 0),
        }[damage]
        counts[0, where] = value
    made = epicast(counts, 14)
    assert ((made.median >= 0) & (made.median < 500)).all()
    assert np.isfinite(made.quantiles).all()
    assert (made.quantiles >= 0).all()
    assert (np.diff(made.quantiles) >= 0).all()
    assert made.fallback.item() == (damage in ("gap", "zeros"))


def test_intervals_hold_about_their_share():
    rng = np.random.default_rng(0)
    counts = rng.poisson(500 * np.exp(rng.normal(0, 0.03, (30, 140)).cumsum(axis=1))).astype(float)
    series = TimeSeries(counts, counts[:, None], "daily")
    origins = np.arange(70, 130, 3)
    quantiles = forecast_all(ForecastSetup(series, origins, 7), ["epicast"])["epicast"].quantiles
    for width in (0.5, 0.9):
        assert covered(
            series.outcomes(origins, 7), quantiles, LEVELS, width
        ).mean() == pytest.approx(width, abs=0.07)


def test_the_library_lends_the_turn_that_others_have_already_taken():
    peaks = np.r_[np.linspace(35, 70, 40), 88][:, None]
    mean = 20 + 3000 * np.exp(-np.abs(np.arange(90) - peaks) / 12)
    counts = (
        np.random.default_rng(0)
        .poisson(mean * np.random.default_rng(1).gamma(100, 0.01, mean.shape))
        .astype(float)
    )
    series = TimeSeries(counts, counts[:, None], "daily")
    step = np.array([89])

    def outcome(life):
        setup = ForecastSetup(series, step, 10)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(settings, "_DAILY", settings._DAILY._replace(library_life=life))
            return epicast_forecast.read(setup, series, step)

    lent = outcome(150)
    alone = outcome(0)
    assert lent.borrowed_share[-1, 0] > 0.1
    assert alone.borrowed_share[-1, 0] == 0
    assert lent.points[-1, 0, -1] < 0.9 * alone.points[-1, 0, -1]
