"""Settings from a TOML file, with a table for each disease."""

import datetime
import functools
import inspect
import json
import textwrap
import tomllib
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from epidask.engine.options import flag
from epidask.errors import OptionError
from epidask.jobs.inputs import logger
from epidask.model_options import Option
from epidask.models.registry import checked_options, declared_options, options_of_a_disease
from epidask.places import PathLike, place
from epidask.readers.options import BESIDE_A_RUN, ReadOptions
from epidask.store.root import own_attrs
from epidask.wording import listed, nearest

Parameters = ParamSpec("Parameters")
Made = TypeVar("Made")
_RUNS = ("fit", "backtest", "submit")
# These say what to do this once, or cannot be written down.
_NOT_SETTINGS = (
    "inputs",
    "output",
    "config",
    "overwrite",
    "dry_run",
    "client",
    "progress",
    "forecasters",
)
_PLACING = ("workers", "scheduler", "scheduler_file", "cluster", "in_allocation", "nodes")


def _types(command: str) -> dict[str, Any]:
    """Return the type of each of a command's settings, by its keyword."""
    import epidask

    found = {BESIDE_A_RUN.get(each.name, each.name): each.type for each in fields(ReadOptions)}
    for name in ("fit", "submit") if command == "submit" else [command]:
        parameters = inspect.signature(getattr(epidask, name)).parameters.values()
        found |= {
            each.name: each.annotation for each in parameters if each.kind != each.VAR_KEYWORD
        }
    elsewhere = ("scheduler", "scheduler_file", "in_allocation") if command == "submit" else ()
    return {name: kind for name, kind in found.items() if name not in (*_NOT_SETTINGS, *elsewhere)}


def _key(keyword: str) -> str:
    return "total" if keyword == "totals" else flag(keyword).removeprefix("--")


def _suits(value: Any, kind: Any) -> bool:
    origin = typing.get_origin(kind) or kind
    if origin in (types.UnionType, typing.Union):
        return any(_suits(value, each) for each in typing.get_args(kind))
    if origin is Sequence:
        return isinstance(value, str) or (
            isinstance(value, list) and all(isinstance(each, str) for each in value)
        )
    if isinstance(value, bool):
        return origin is bool
    return isinstance(value, (int, float) if origin is float else origin)


def _keywords(table: Mapping[str, Any], allowed: Mapping[str, Any], where: str) -> dict[str, Any]:
    by_key = {_key(name): name for name in allowed}
    found = {}
    for key, value in table.items():
        name = by_key.get(key.replace("_", "-"))
        if name is None:
            hint = nearest(key, by_key) or f" Choose from {listed(sorted(by_key), 20)}."
            raise OptionError(f"{where} cannot have the key {key!r}.{hint}")
        if not _suits(value, allowed[name]):
            raise OptionError(
                f"{where}: {key} cannot be {json.dumps(value)}. `epidask fit --help` says what "
                f"--{key} takes; put text in quotes, and numbers and true or false in none."
            )
        found[name] = value
    return found


def _with_dates_as_text(value: Any, key: str, file: PathLike) -> Any:
    """Return a TOML value as JSON can hold it. Dates may stand without quotes."""
    if isinstance(value, dict):
        return {name: _with_dates_as_text(each, name, file) for name, each in value.items()}
    if isinstance(value, list):
        return [_with_dates_as_text(each, key, file) for each in value]
    if isinstance(value, datetime.time):
        raise OptionError(
            f"{file}: {key} cannot be the time of day {value}. Write a date as 2024-01-31, and put "
            "text in quotes."
        )
    return datetime.date.isoformat(value) if isinstance(value, datetime.date) else value


def _read(file: PathLike) -> dict[str, Any]:
    try:
        document = tomllib.loads(place(file).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise OptionError(
            f"{file}: cannot read the settings ({error.strerror}). Check --config."
        ) from None
    except ValueError as error:
        raise OptionError(f"{file} is not TOML: {error}. Mend it, or leave out --config.") from None
    return dict(_with_dates_as_text(document, "", file))


def _document(file: PathLike | None, output: PathLike | None) -> tuple[dict[str, Any], str]:
    """Return the settings and their source.

    A run that is resumed without its file has its own copy.
    """
    if output is not None and (file is None or not place(file).exists()):
        attrs = own_attrs(place(output)) or {}
        if stored := json.loads(attrs.get("options", "{}")).get("settings"):
            logger.info("the settings are those that %s was begun with", output)
            return stored, str(output)
    return ({}, "") if file is None else (_read(file), Path(file).name)


def _merged(
    command: str, document: Mapping[str, Any], source: str, given: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the file's keywords, under those that were `given`."""
    general = dict(document)
    tables = general.pop("disease") if isinstance(general.get("disease"), dict) else {}
    own = _types(command)
    everything = {name: kind for each in _RUNS for name, kind in _types(each).items()}
    found = _keywords(general, everything, source)
    if idle := [_key(name) for name in found if name not in own and name not in _PLACING]:
        logger.info("%s: %s takes no %s", source, command, listed(idle))
    if given.keys() & {"client", *_PLACING} - {"workers", "nodes"}:
        found = {name: value for name, value in found.items() if name not in _PLACING}

    by_disease = {}
    allowed = {name: everything[name] for name in options_of_a_disease() if name in everything}
    for disease, table in tables.items():
        where = f"{source}, [disease.{disease}]"
        if not isinstance(table, dict):
            raise OptionError(f"{where} must be a table of that disease's settings.")
        chosen = {
            name: value for name, value in _keywords(table, allowed, where).items() if name in own
        }
        try:
            # The file's general tables of values are laid under these when the run begins.
            layered = _layered(chosen, given)
            by_disease[disease] = checked_options({name: layered[name] for name in chosen})
        except OptionError as error:
            raise OptionError(f"{where}: {error}") from None
    found = {name: value for name, value in found.items() if name in own}
    # Where a run takes place is no part of its result.
    kept = {key: value for key, value in document.items() if key.replace("-", "_") not in _PLACING}
    # A job is told only what was given, as the rest is in its store.
    told = {"given": given} if command == "submit" else {}
    return _layered(found, given) | told | {"by_disease": by_disease, "settings": kept}


def _layered(lower: Mapping[str, Any], upper: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of `upper` laid over those of `lower`.

    Tables of values, such as `fix`, are laid over each other too.
    """
    found = {**lower, **upper}
    for name, option in declared_options().items():
        if name in lower and name in upper and isinstance(below := option.parse(lower[name]), dict):
            found[name] = below | option.parse(upper[name])
    return found


def taking(
    options: Sequence[Option],
) -> Callable[[Callable[Parameters, Made]], Callable[Parameters, Made]]:
    """Return a decorator that shows these options in the signature and the help of a function.

    The function receives them among its last, open keywords, which its help calls `**more`.
    """

    def decorate(command: Callable[Parameters, Made]) -> Callable[Parameters, Made]:
        signature = inspect.signature(command)
        *own, rest = signature.parameters.values()
        keywords = [
            inspect.Parameter(
                each.name,
                inspect.Parameter.KEYWORD_ONLY,
                default=each.default,
                annotation=each.kind,
            )
            for each in options
        ]
        command.__signature__ = signature.replace(parameters=[*own, *keywords, rest])  # type: ignore[attr-defined]
        entries = "".join(
            f"{each.name}\n{textwrap.indent(textwrap.fill(each.help, 92), '    ')}\n"
            for each in options
        )
        text = inspect.cleandoc(command.__doc__ or "")
        command.__doc__ = text.replace("**more\n", f"{entries}**more\n")
        return command

    return decorate


def configurable(command: Callable[Parameters, Made]) -> Callable[Parameters, Made]:
    """Fill in the keywords that a call leaves out from its `config`."""

    @functools.wraps(command)
    def call(*arguments: Any, **given: Any) -> Made:
        output = arguments[1] if len(arguments) > 1 else given.get("output")
        given = {name: value for name, value in given.items() if value is not None}
        document, source = _document(
            given.pop("config", None), None if given.get("overwrite") else output
        )
        if document:
            given = _merged(command.__name__, document, source, given)
        return command(*arguments, **given)

    return call
