"""DataFrames in, and tables and plots out."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import tensor_of, waves

import epidask


@pytest.fixture(scope="module")
def result(client):
    counts = waves(3, 60)
    table = tensor_of([*counts, counts.sum(axis=0)], locations=["A", "B", "US", "Total"])
    table = table.cases.to_dataframe("ill").reset_index()
    table["people"] = table.location.map({"A": 1e5, "B": 2e5, "US": 1e5, "Total": 4e5})
    table["location"] = table.location.replace("US", "C")
    return epidask.fit(
        table, value="ill", population_from="people", keep_totals=True, client=client
    )


def test_forecasts_come_as_a_table_with_dates_and_rates(result):
    table = epidask.forecast_table(result, quantiles=[0.1]).set_index(["location", "horizon"])
    row = table.loc["B", 3]
    stored = result["ensemble"].to_dataset().sel(location="B", horizon=3)
    assert (row.model, row.target_date, row.is_total) == (
        "ensemble",
        pd.Timestamp("2020-05-02"),
        False,
    )
    assert row["q0.1"] == stored.forecast_quantiles.sel(quantile=0.1).item()
    assert row.forecast_per_100k == pytest.approx(stored.forecast.item() / 2)
    assert len(table) == 4 * 7


def test_a_kept_total_is_never_added_to_its_parts(result):
    parts = epidask.forecast_table(result).query("not is_total").groupby("horizon").forecast.sum()
    np.testing.assert_allclose(
        epidask.forecast_table(result, total=True).forecast, parts, rtol=0.02
    )
    drawn = epidask.plots.fit(result).axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, result["cases"].sel(location="Total")[0])


def test_a_backtest_s_table_and_collected_tables_have_target_dates(result, client, tmp_path):
    scored = epidask.backtest(
        tensor_of(counts := waves(2, 50)), models="naive", every=9, client=client
    )
    table = epidask.forecast_table(scored).query("location == 'p001'")
    np.testing.assert_array_equal(
        table.observed, counts[1, (table.target_date - pd.Timestamp("2020-03-01")).dt.days]
    )
    for made in (result, scored):
        rows = pd.read_csv(epidask.collect(made, tmp_path / "f.csv", variables="forecast"))
        origin = pd.to_datetime(rows.get("origin", "2020-04-29"))
        assert ((pd.to_datetime(rows.target_date) - origin).dt.days == rows.horizon).all()


def test_findings_come_as_a_table(fitted):
    table = epidask.findings_table(fitted).query("disease == 'disease_0'")
    reduction = table.query("finding == 'reduction'").iloc[0]
    assert reduction.earliest < reduction.date < reduction.latest
    assert table.query("finding == 'outbreak'").value.is_monotonic_decreasing
    assert table.finding.value_counts()[["outbreak", "growth rate"]].tolist() == [2, 5]


def test_plots_take_a_location_and_axes(result):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert epidask.plots.forecast_fans(result, location="B", ax=left) is figure
    assert epidask.plots.fit(result, location="B", ax=right) is figure
    assert left.get_title("left") == "B"
    np.testing.assert_array_equal(right.lines[0].get_ydata(), result["cases"].sel(location="B")[0])
    assert epidask.plots.heat_map(result)._repr_png_().startswith(b"\x89PNG")


def test_slips_get_the_remedy(tmp_path):
    tensor = tensor_of(waves(2, 30), locations=["US", "Uruguay"])
    with pytest.raises(epidask.OptionError, match="epidask collect"):
        epidask.fit(tensor, tmp_path / "out.csv")
    with pytest.raises(epidask.EpidaskError, match="'US'"):
        epidask.fit(tensor, locations="United States")
