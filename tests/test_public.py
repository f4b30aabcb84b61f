"""What each release made public stays in place, and all that is public explains itself."""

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

# Each was taken from its release. Never change one: a new release only adds.
RELEASES = {
    file.stem: json.loads(file.read_text())
    for file in sorted(Path(__file__).parent.glob("fixtures/public-*.json"))
}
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


@pytest.fixture(params=RELEASES)
def released(request):
    return RELEASES[request.param]


def test_every_released_call_still_binds(released):
    for name, old in released["functions"].items():
        signature = inspect.signature(FUNCTIONS[name])
        signature.bind(**dict.fromkeys(old["required"]))
        bound = signature.bind(*old["positional"], **{each: each for each in old["keyword"]})
        assert all(bound.arguments[each] == each for each in (*old["positional"], *old["keyword"]))
    assert set(released.get("classes", ())) <= set(epidask.__all__)


def test_every_released_flag_reading_option_and_variable_is_there(released):
    for command, flags in released["flags"].items():
        assert set(flags) <= set(flags_of(command)), command
    assert set(released["reading"]) <= {each.name for each in fields(ReadOptions)}
    now = {name: (*model.variables, *schema.PROGRESS) for name, model in MODELS.items()}
    now |= {
        "tensor": (*schema.TENSOR, *schema.EXTRAS, *SIMULATED),
        "backtest": (*schema.BACKTEST, *schema.PROGRESS),
        "groups": schema.GROUPING,
    }
    for group, variables in released["variables"].items():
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
