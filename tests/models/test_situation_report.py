"""The answers to the weekly question, against sums that can be done by hand."""

import numpy as np
import pytest
from support import tensor_of

import epidask
from epidask.cli import summaries as printing
from epidask.models.summaries import SituationReport, summaries
from epidask.models.trend.findings import of_trend
from epidask.presentation import stored_reports


def sitrep(tensor, client, **options):
    tree = epidask.fit(tensor, client=client, **options)
    return SituationReport(tree, summaries(tree)[0])


def test_changes_are_of_the_locations_that_reported_both_times(client):
    counts = np.full((3, 110), 100.0)
    counts[:, -1] = [150, 150, np.nan]
    counts[:, -53] = 75
    tensor = tensor_of(counts, "2023-01-07", "7D")
    tensor.cases.attrs["quantity"] = "admissions"
    lines = sitrep(tensor, client).lines()
    assert lines["week to 2025-02-08"] == "300 admissions; 2 of 3 locations reported"
    assert lines["change"] == (
        "up 50% on the week before; up 100% on a year ago; above 2 of 2 earlier years at this time"
    )
    assert lines["alarms"].startswith("2 among 2 locations")
    assert list(lines).index("next") < list(lines).index("history")


@pytest.mark.parametrize("freq", ["7D", "D"])
def test_the_answers_are_the_same_when_read_a_location_at_a_time(client, monkeypatch, freq):
    rng = np.random.default_rng(0)
    values = rng.uniform(5, 20, (3, 400))
    values[0, -9:] = values[2, :30] = np.nan
    tensor = tensor_of(values, "2018-01-06", freq, denominator=rng.integers(50, 900, (3, 400)))
    tensor.cases.attrs["measure"] = "percent"
    tree = epidask.fit(tensor, client=client, models="alarms")
    at_once = SituationReport(tree, summaries(tree)[0])
    monkeypatch.setattr(stored_reports, "_CELLS_AT_ONCE", 1)
    in_parts = SituationReport(tree, summaries(tree)[0])
    assert in_parts.answers == at_once.answers
    weighted = tensor.cases.weighted(tensor.denominator).mean("location")
    np.testing.assert_allclose(in_parts.record.total, weighted[0], rtol=1e-5)


def test_an_unclear_trend_is_not_rounded_to_a_sure_one():
    assert of_trend(0.897, 20) == "unclear (89% chance of a rise)"
    assert of_trend(0.103, -20) == "unclear (11% chance of a rise)"


def test_percentages_are_weighed_or_given_as_a_range(client):
    tensor = tensor_of(
        [[2.0] * 30, [6.0] * 30], "2024-01-06", "7D", denominator=[[300] * 30, [100] * 30]
    )
    tensor.cases.attrs |= {"measure": "percent", "quantity": "% positive"}
    assert sitrep(tensor, client).answers[0].headline == "3% positive"
    alone = sitrep(tensor.drop_vars("denominator"), client)
    assert alone.answers[0].headline == "2 to 6% positive"
    assert "no total" in alone.lines()["next"]


def test_a_record_that_ended_long_ago_leads_with_its_history(client):
    lines = sitrep(tensor_of(np.full((2, 60), 50), "1950-01-07", "7D"), client).lines()
    assert list(lines) == ["history", "the record ends"]


def test_alarms_are_summed_up_if_only_a_disease_that_is_not_printed_is_current(
    client, monkeypatch, capsys, tmp_path
):
    # Ten years ago lies between the two diseases' last reports.
    start = np.datetime64("today") - np.timedelta64(3650 + 7 * 60, "D")
    tensor = tensor_of(np.full((1, 80), 50), str(start), "7D").isel(disease=[0, 0])
    tensor = tensor.assign_coords(disease=["ended", "going on"])
    tensor.cases[0, :, 40:] = np.nan
    tree = epidask.fit(tensor, client=client, models="alarms")
    monkeypatch.setattr(printing, "_MOST_DISEASES", 1)
    printing.result(tree, tmp_path)
    printed = capsys.readouterr().out
    assert "the record ends" in printed
    assert "alarms in all diseases" in printed


def test_a_rise_beside_a_falling_forecast_gets_a_word(client):
    made = sitrep(tensor_of(np.full((1, 30), 50), freq="7D"), client, models="epicast")
    assert "expects a peak" in made.turn(rising=0.95, latest=100, last_forecast=60)
    assert not made.turn(rising=0.95, latest=100, last_forecast=120)
