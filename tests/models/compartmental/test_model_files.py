"""A model's file is data, and every fault in it is named by its key."""

import re

import pytest

from epidask import OptionError
from epidask.models.compartmental import known
from epidask.models.compartmental.method import model_file

SEIR = known.shipped_text("seir")
RATE = '"1 / latent_days"'


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('to = "E"', 'to = "Ee"', "flows.infection.to: there is no compartment 'Ee'"),
        ('reported = "onset"', 'reported = "onsets"', "Did you mean 'onset'"),
        ('n", noisy = true', 'n", noisey = true', "Did you mean 'noisy'"),
        ('n", noisy = true', 'n", noisy = "yes"', "flows.infection.noisy: it is 'yes'"),
        ('from = "E", to = "I"', 'from = "E", to = "E"', "flows.onset: it moves nobody"),
        (RATE, '"latent_days ^ 2"', "Write a power as **"),
        (RATE, '"sqrt(latent_days)"', "flows.onset.rate: 'sqrt' is no function"),
        (RATE, '"latent_days.real"', "is not allowed"),
        (RATE, '"[E for E in ()]"', "is not allowed"),
        (RATE, "\"__import__('os')\"", "is no function"),
        (RATE, '"9 ** 9 ** 9 ** 9"', "no finite number"),
        (RATE, '"E / 0"', "divides by zero"),
        (RATE, '"1 / (latent_days"', "is no expression"),
        (RATE, f'"{"E + " * 200}E"', "over 400 characters"),
        (RATE, "true", "must be a number, or an expression"),
        ('I = "first_infected"', 'I = "E / 2"', "compartments.I: a start cannot use"),
        ('I = "first_infected"', 'I = "rest"', "only one may be the rest"),
        ("median = 6, within = 6", "median = 6", "parameters.R0: give it either"),
        ("median = 6, within = 6", "median = -6, within = 6", "parameters.R0.median: it is -6"),
        ("median = 6, within = 6", "median = 6, within = 1", "Give a number above 1"),
        ("imports = {", "season = {", "parameters.season: that name has another meaning"),
        ("imports = {", "S = {", "parameters.S: that name has another meaning"),
        ('"birth_delay_years"', '"birth_delay"', "Did you mean 'birth_delay_years'"),
        ('["R0",', '["R1",', "covariates.births.determines: there is no parameter"),
        ('name = "seir"', 'name = "../up"', "name: '../up' cannot be a name"),
        ('name = "seir"', "", "name: it is missing"),
        ("[flows]", "[flows", "is not TOML"),
        ("[flows]", "".join(f"C{at} = 0\n" for at in range(9)) + "[flows]", "the limit is 12"),
        ("[flows]", "#" * 20_000 + "\n[flows]", "over 20,000 bytes"),
    ],
    ids=lambda each: each[:24],
)
def test_a_fault_is_named_with_its_file_and_key(old, new, said):
    assert SEIR.count(old) == 1
    with pytest.raises(OptionError, match=rf"^mine\.toml.*{re.escape(said)}"):
        model_file.read(SEIR.replace(old, new), "mine.toml")


def test_the_remainder_is_the_population_less_the_others():
    model = model_file.read(SEIR)
    assert model.all_compartments == ["S", "E", "I", "R"]
    (waning,) = (flow for flow in model.flows if flow.name == "waning")
    people = {"population": 1000, "S": 200, "E": 40, "I": 29.5, "immunity_years": 2}
    assert waning.source is None
    assert waning.rate.value(people) == pytest.approx(1)
