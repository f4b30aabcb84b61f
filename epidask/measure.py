"""What a number measures. Only counts add up."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

KINDS = ("count", "rate", "percent", "level")


@dataclass(frozen=True)
class Measure:
    kind: str = "count"
    quantity: str = "cases"
    """The data's own words for it, such as 'admissions' or '% of visits'."""

    @classmethod
    def of(cls, attrs: Mapping[Any, Any], name: str = "cases") -> "Measure":
        """Return the measure that the attributes of the variable `name` state.

        Without any, it holds counts.
        """
        kind = attrs.get("measure", "count")
        return cls(kind, attrs.get("quantity") or plain_words(kind, name))

    @property
    def attrs(self) -> dict[str, str]:
        return {"measure": self.kind, "quantity": self.quantity, "units": self.units}

    @property
    def units(self) -> str:
        return {"count": "count", "percent": "%"}.get(self.kind, self.quantity)

    @property
    def is_count(self) -> bool:
        return self.kind == "count"

    @property
    def ceiling(self) -> float:
        if self.kind == "percent":
            return 100.0
        return 1.0 if self.quantity.startswith("proportion") else math.inf

    @property
    def plural(self) -> str:
        """Return the kind's name as in 'these are percentages'."""
        return "percentages" if self.kind == "percent" else f"{self.kind}s"


def plain_words(kind: str, name: str) -> str:
    """Return the quantity, where the data has no words for it."""
    return {"count": name, "percent": "%"}.get(kind, kind)
