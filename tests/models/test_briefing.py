"""The answers to the weekly question, against sums that can be done by hand."""

import numpy as np
from support import tensor_of

import epidask
from epidask.models.accounts import accounts
from epidask.models.briefing import Briefing


def briefing(tensor, client, **options):
    tree = epidask.fit(tensor, client=client, **options)
    return Briefing(tree, accounts(tree)[0])


def test_changes_are_of_the_locations_that_reported_both_times(client):
    counts = np.full((3, 110), 100.0)
    counts[:, -1] = [150, 150, np.nan]
    counts[:, -53] = 75
    tensor = tensor_of(counts, "2023-01-07", "7D")
    tensor.cases.attrs["quantity"] = "admissions"
    lines = briefing(tensor, client).lines()
    assert lines["week to 2025-02-08"] == "300 admissions; 2 of 3 locations reported"
    assert lines["change"] == (
        "up 50% on the week before; up 100% on a year ago; above 2 of 2 earlier years at this time"
    )
    assert lines["alarms"].startswith("2 among 2 locations")
    assert list(lines).index("next") < list(lines).index("history")


def test_percentages_are_weighed_or_given_as_a_range(client):
    tensor = tensor_of(
        [[2.0] * 30, [6.0] * 30], "2024-01-06", "7D", denominator=[[300] * 30, [100] * 30]
    )
    tensor.cases.attrs |= {"measure": "percent", "quantity": "% positive"}
    assert briefing(tensor, client).answers[0].headline == "3% positive"
    alone = briefing(tensor.drop_vars("denominator"), client)
    assert alone.answers[0].headline == "2 to 6% positive"
    assert "no total" in alone.lines()["next"]


def test_a_record_that_ended_long_ago_leads_with_its_history(client):
    lines = briefing(tensor_of(np.full((2, 60), 50), "1950-01-07", "7D"), client).lines()
    assert list(lines) == ["history", "the record ends"]


def test_a_rise_beside_a_falling_forecast_gets_a_word(client):
    made = briefing(tensor_of(np.full((1, 30), 50), freq="7D"), client, models="epicast")
    assert "expects a peak" in made.turn(rising=0.95, latest=100, last_forecast=60)
    assert not made.turn(rising=0.95, latest=100, last_forecast=120)
