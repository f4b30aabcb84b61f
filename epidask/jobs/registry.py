"""The models that `fit` can run. A new one is a module here, and its variables in the schema."""

import importlib
from collections.abc import Mapping
from typing import Any, Protocol, cast

from epidask.jobs.spec import Spec
from epidask.runtime.task import Task

DEFAULT_MODELS = ("funnel", "epicast")
# `update` carries these on; the others keep their fit.
STREAMING = ("epicast", "ensemble")


class Job(Protocol):
    def coords(self, spec: Spec) -> Mapping[str, Any]:
        """The coordinates of the model's variables, beyond the tensor's."""

    def tasks(self, spec: Spec, disease: int) -> list[Task]:
        """One disease's tasks, each after those that it needs."""


def job(model: str) -> Job:
    return cast(Job, importlib.import_module(f"epidask.jobs.{model}"))
