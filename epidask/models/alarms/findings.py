"""The alarms in words, strongest first."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from epidask.engine.declaration import Fact
from epidask.models.alarms.method.discoveries import false_discovery_rates
from epidask.models.alarms.method.intensity import LEVELS
from epidask.presentation.findings import day, names_of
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
    """Each step's tests are taken together, over all diseases and locations."""
    p_values = data["p_value"].load()
    rates = np.stack([*map(false_discovery_rates, np.moveaxis(p_values.values, -1, 0))], axis=-1)
    return data.assign(p_value=p_values, false_discovery_rate=(p_values.dims, rates))


def ranked(data: xr.Dataset, most: int | None = None) -> list[Alarm]:
    """Of one disease or of all: the latest step's first, and within a step the strongest."""
    if "disease" not in data.dims:
        data = data.expand_dims("disease")
    p_values = data["p_value"].values
    cells = np.argwhere(data["alarm"].values == 1)
    cells = cells[np.lexsort((p_values[*cells.T], cells[:, 2]))][:most]
    diseases, locations, ages = cells.T
    numbers = ("reported", "expected", "threshold", "p_value", "false_discovery_rate")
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
                "intensity", LEVELS[int(level)], location, fit["origin"].values[()], value=level
            )


def tally(data: xr.Dataset) -> str:
    """How many alarms the latest step has, and how many of them chance would give."""
    alarms = data["alarm"].values
    judged = int(np.count_nonzero(~np.isnan(alarms[..., 0])))
    if not judged:
        return "the latest reports cannot be judged"
    latest = int((alarms[..., 0] == 1).sum())
    said = f"{latest:,} in {judged:,} series" if latest else f"none in {judged:,} series"
    if latest:
        by_chance = judged * float(np.nanmax(data["false_alarm_rate"].values))
        rate = data["false_discovery_rate"].values[..., 0][alarms[..., 0] == 1].max()
        said += f" (chance alone gives up to {by_chance:,.{int(by_chance < 10)}f}; "
        said += f"false discovery rate {chance(rate)})"
    if earlier := int((alarms[..., 1:] == 1).sum()):
        said += f", and {earlier:,} in the {counted(alarms.shape[-1] - 1, 'step')} before"
    return said


def summary(data: xr.Dataset) -> str:
    """Of one disease or of all."""
    several = data.sizes.get("disease", 1) > 1
    strongest = [
        f"{f'{each.disease} in ' if several else ''}{each.name} ({each.text}, {day(each.date)})"
        for each in ranked(data, _NAMED)
    ]
    return tally(data) + (f". Strongest: {'; '.join(strongest)}" if strongest else "")


def of_intensity(fit: xr.Dataset) -> str:
    """Empty where there are too few earlier seasons."""
    levels = fit["intensity"].values
    counts = [
        f"{name} in {counted(count, 'location')}"
        for level, name in reversed([*enumerate(LEVELS)])
        if (count := int((levels == level).sum()))
    ]
    total = fit["intensity_total"].item()
    if np.isnan(total):
        return ", ".join(counts)
    return LEVELS[int(total)] + (f" overall; {', '.join(counts)}" if levels.size > 1 else "")
