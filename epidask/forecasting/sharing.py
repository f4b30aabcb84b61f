"""What is worked out once: for all locations, or for all origins and forecasters."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np

from epidask.numerics.arrays import Array

Made = TypeVar("Made")


@dataclass
class Shared:
    """The few numbers that locations have in common. Each is made once, from a panel of them."""

    values: dict[str, Array] = field(default_factory=dict)
    complete: bool = False
    """Whether the values were made elsewhere, so that none may be made from these locations."""

    def get(self, name: str, make: Callable[[], Array]) -> Array:
        if name not in self.values and not self.complete:
            self.values[name] = make()
        return self.values[name]

    def get_all(self, name: str, make: Callable[[], dict[str, Array]]) -> dict[str, Array]:
        """Return several named arrays that are made together, and make them if they are not yet
        there.
        """
        if name not in self.values and not self.complete:
            made = make()
            self.values[name] = np.array(list(made), str)
            self.values |= {f"{name}:{part}": values for part, values in made.items()}
        return {part: self.values[f"{name}:{part}"] for part in self.values[name].tolist()}


class Cache:
    """Work that several origins or forecasters use, each kept under a key of its own."""

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}

    def get(self, key: Hashable, make: Callable[[], Made]) -> Made:
        if key not in self._made:
            self._made[key] = make()
        return cast(Made, self._made[key])
