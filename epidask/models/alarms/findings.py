"""The alarms in words, strongest first."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from epidask.engine.declaration import Fact
from epidask.models.alarms.method.discoveries import false_discovery_rates
from epidask.models.alarms.method.intensity import LEVELS
from epidask.presentation.findings import day, names_of, parts_of
from epidask.wording import chance, counted, number

_NAMED = 3


@dataclass(frozen=True)
class Alarm:
    disease: str
    location: str
    name: str
    steps_back: int
    date: np.datetime64
    reported: float
    expected: float
    threshold: float
    p_value: float
    false_discovery_rate: float
    note: str

    @property
    def text(self) -> str:
        return f"{number(self.reported)} against {number(self.expected)} expected"


def with_false_discovery_rates(data: xr.Dataset) -> xr.Dataset:
    """Return the alarms with their false discovery rates.

    Each step's tests are taken together, over all diseases and locations.
    """
    p_values = data["p_value"].load()
    rates = np.stack([*map(false_discovery_rates, np.moveaxis(p_values.values, -1, 0))], axis=-1)
    return data.assign(p_value=p_values, false_discovery_rate=(p_values.dims, rates))


def ranked(data: xr.Dataset, most: int | None = None) -> list[Alarm]:
    """Return the alarms of one disease or of all, with the latest step's first and within a step
    the strongest.
    """
    numbers = ("reported", "expected", "threshold", "p_value", "false_discovery_rate")
    if "disease" not in data.dims:
        data = data[[*numbers, "alarm", "step_date", "note"]].expand_dims("disease")
    p_values = data["p_value"].values
    cells = np.argwhere(data["alarm"].values == 1)
    cells = cells[np.lexsort((p_values[*cells.T], cells[:, 2]))][:most]
    diseases, locations, ages = cells.T
    columns = [
        data["disease"].values[diseases].tolist(),
        data["location"].values[locations].tolist(),
        names_of(data)[locations],
        ages.tolist(),
        data["step_date"].values[diseases, ages],
        *(data[name].values[*cells.T].tolist() for name in numbers),
        data["note"].values[diseases, locations].tolist(),
    ]
    return [*map(Alarm, *columns)]


def facts(fit: xr.Dataset) -> Iterator[Fact]:
    unit = fit["excess"].attrs["units"]
    for each in ranked(fit):
        yield Fact(
            "alarm",
            f"{each.text}; false discovery rate {chance(each.false_discovery_rate)}",
            each.location,
            each.date,
            value=each.reported - each.expected,
            unit=unit,
            p_value=each.p_value,
            false_discovery_rate=each.false_discovery_rate,
        )
    levels = [fit["intensity_total"].item(), *fit["intensity"].values]
    for location, level in zip([None, *fit["location"].values.tolist()], levels, strict=True):
        if not np.isnan(level):
            yield Fact(
                "intensity", LEVELS[int(level)], location, fit["origin"].values.flat[0], value=level
            )


def tally(data: xr.Dataset) -> tuple[str, str]:
    """Return how many alarms the latest step has, and how many of them may be chance."""
    alarms = data["alarm"].values[..., 0]
    judged = int(np.count_nonzero(~np.isnan(alarms)))
    if not judged:
        return "the latest reports cannot be judged", ""
    things = "series" if data.sizes.get("disease", 1) > 1 else "locations"
    among = f" among {judged:,} {things}" if alarms.size > 1 else ""
    raised = alarms == 1
    if not raised.any():
        return f"none{among}", ""
    by_chance = judged * float(np.nanmax(data["false_alarm_rate"].values))
    rate = data["false_discovery_rate"].values[..., 0][raised].max()
    return (
        f"{raised.sum():,}{among}",
        f"chance alone would give about {number(by_chance)}; false discovery rate {chance(rate)}",
    )


def summary(data: xr.Dataset) -> tuple[str, str]:
    """Return a headline on the alarms of one disease or of all, and the rest that there is
    to say.
    """
    headline, of_chance = tally(data)
    details = [of_chance]
    if earlier := int((data["alarm"].values[..., 1:] == 1).sum()):
        details.append(f"{earlier:,} in the {counted(data.sizes['steps_back'] - 1, 'step')} before")
    several = data.sizes.get("disease", 1) > 1
    strongest = [
        f"{f'{each.disease} in ' if several else ''}{each.name} "
        f"({each.text}{f', {day(each.date)}' if each.steps_back else ''})"
        for each in ranked(data, _NAMED)
    ]
    if strongest:
        details.append(f"strongest: {', '.join(strongest)}")
    return headline, "; ".join(filter(None, details))


def of_intensity(fit: xr.Dataset) -> str:
    """Return how many locations are at each level; empty where there are too few earlier
    seasons.
    """
    levels = fit["intensity"].values[parts_of(fit)]
    return ", ".join(
        f"{name} in {counted(count, 'location')}"
        for level, name in reversed([*enumerate(LEVELS)])
        if (count := int((levels == level).sum()))
    )
