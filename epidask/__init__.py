"""Fit epidemic models to disease x location x time tensors on Dask.

The names in `__all__` and the modules `epidask.plots` and `epidask.methods` are the public API.
They load on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from epidask.errors import (
    ClusterError,
    EpidaskError,
    EpidaskWarning,
    InputError,
    OptionError,
    StoreError,
)
from epidask.version import __version__ as __version__

if TYPE_CHECKING:
    from epidask.api.backtest import backtest
    from epidask.api.collect import collect
    from epidask.api.curves import curves
    from epidask.api.fit import fit
    from epidask.api.group import group
    from epidask.api.ingest import ingest
    from epidask.api.open_result import open_result
    from epidask.api.report import report
    from epidask.api.simulate import simulate
    from epidask.api.status import status
    from epidask.api.submit import submit
    from epidask.api.tables import findings_table, forecast_table
    from epidask.api.update import update

__all__ = [
    "ClusterError",
    "EpidaskError",
    "EpidaskWarning",
    "InputError",
    "OptionError",
    "StoreError",
    "backtest",
    "collect",
    "curves",
    "findings_table",
    "fit",
    "forecast_table",
    "group",
    "ingest",
    "open_result",
    "report",
    "simulate",
    "status",
    "submit",
    "update",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        module = "tables" if name.endswith("_table") else name
        return getattr(importlib.import_module(f"epidask.api.{module}"), name)
    if name in ("plots", "methods"):
        return importlib.import_module(f"epidask.{name}")
    raise AttributeError(f"module 'epidask' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", "methods", "plots"]
