"""What release 0.1.0 made public stays in place, and all that is public explains itself."""

import doctest
import inspect
import json
from dataclasses import fields
from pathlib import Path

import pytest
from typer.main import get_command

import epidask
from epidask.cli.main import app
from epidask.engine.options import flag
from epidask.models.funnel.declaration import SIMULATED
from epidask.models.registry import MODELS, declared_options
from epidask.readers.options import ReadOptions
from epidask.store import schema

# Taken from release 0.1.0. Never change it: a new release only adds.
RELEASED = json.loads((Path(__file__).parent / "fixtures/public-0.1.0.json").read_text())
FUNCTIONS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (epidask, epidask.methods, epidask.plots)
    for name in module.__all__
    if inspect.isfunction(getattr(module, name))
}
COMMANDS = get_command(app).commands


def flags_of(command):
    return {
        flag: each
        for each in COMMANDS[command].params
        for flag in (*each.opts, *each.secondary_opts)
    }


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_every_call_of_0_1_0_still_binds(name):
    old = RELEASED["functions"][name]
    signature = inspect.signature(FUNCTIONS[name])
    signature.bind(**dict.fromkeys(old["required"]))
    bound = signature.bind(*old["positional"], **{each: each for each in old["keyword"]})
    assert all(bound.arguments[each] == each for each in (*old["positional"], *old["keyword"]))


def test_every_flag_reading_option_and_variable_of_0_1_0_is_there():
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= set(flags_of(command)), command
    assert set(RELEASED["reading"]) <= {each.name for each in fields(ReadOptions)}
    now = {name: (*model.variables, *schema.PROGRESS) for name, model in MODELS.items()}
    now |= {
        "tensor": (*schema.TENSOR, *SIMULATED),
        "backtest": (*schema.BACKTEST, *schema.PROGRESS),
        "groups": schema.GROUPING,
    }
    for group, variables in RELEASED["variables"].items():
        assert (
            variables.items() <= {each.name: " ".join(each.dims) for each in now[group]}.items()
        ), group


@pytest.mark.parametrize("option", declared_options().values(), ids=lambda each: each.name)
def test_flags_and_signatures_follow_the_declarations(option):
    assert inspect.signature(epidask.fit).parameters[option.name].default == option.default
    for command in ("fit", "submit"):
        assert flags_of(command)[flag(option.name)].default == option.default


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_names_every_parameter_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(FUNCTIONS[name])
    described = text[text.index("Parameters\n") : text.index("Returns\n")].splitlines()
    named = {word.strip("* ") for line in described if line[:1] != " " for word in line.split(",")}
    assert set(inspect.signature(FUNCTIONS[name]).parameters) <= named
    example = doctest.DocTestParser().get_doctest(text, {"epidask": epidask}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
