"""The record of how values were revised, gathered as vintages replace one another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epidask.numerics.arrays import Array
from epidask.readers.vocabulary import identity
from epidask.store.schema import REVISION_FIELDS, SERIES
from epidask.timeaxis import TimeAxis


@dataclass(frozen=True)
class History:
    vintages: tuple[int, ...] = ()
    """The newest date of each vintage, in days since 1970."""
    changes: list[pd.DataFrame] = field(default_factory=list)
    """The changes in order, each a row of a disease, a location and REVISION_FIELDS."""

    def __add__(self, later: "History") -> "History":
        return History(
            tuple(sorted({*self.vintages, *later.vintages})), self.changes + later.changes
        )


def newest(values: Mapping[str, Array], days: Array) -> int:
    reported = np.any([~np.isnan(each).all(axis=(0, 1)) for each in values.values()], axis=0)
    return int(days[reported if reported.any() else slice(1)].astype(int).max())


def changed(
    outcome: str,
    old: Array,
    new: Array,
    labels: Sequence[Sequence[str]],
    days: Array,
    before: int,
    until: int,
) -> pd.DataFrame:
    """Return what `new` changes of the steps up to `before`; both are (disease, location, day)."""
    differs = ~np.isnan(new) & (old != new) & (days.astype(int) <= before)
    disease, location, day = np.nonzero(differs)
    fields = (SERIES.index(outcome), days.astype(int)[day], until, old[differs])
    return pd.DataFrame(
        {
            "disease": np.array(labels[0], object)[disease],
            "location": np.array(labels[1], object)[location],
            **dict(zip(REVISION_FIELDS, fields, strict=True)),
        }
    )


def between(
    old: Mapping[str, Array],
    new: Mapping[str, Array],
    labels: Sequence[Sequence[str]],
    days: Array,
    before: int,
    until: int,
) -> list[pd.DataFrame]:
    """Return what changed from one vintage to the next, in each outcome."""
    return [changed(name, old[name], new[name], labels, days, before, until) for name in old]


def _placed(changes: Sequence[pd.DataFrame], labels: Sequence[Sequence[str]]) -> pd.DataFrame:
    """Return the changes to these diseases and locations, with their places for their names."""
    table = pd.concat(changes, ignore_index=True)
    for dim, names in zip(("disease", "location"), labels, strict=True):
        place = {identity(name): at for at, name in enumerate(names)}
        found = {each: place.get(identity(each), -1) for each in table[dim].unique()}
        table[dim] = table[dim].map(found).astype(int)
    return table[(table["disease"] >= 0) & (table["location"] >= 0)]


class Replay:
    """The values of earlier and earlier vintages."""

    def __init__(
        self,
        history: History,
        values: Mapping[str, Array],
        labels: Sequence[Sequence[str]],
        days: Array,
    ) -> None:
        self.values = {name: each.copy() for name, each in values.items()}
        self.days = days.astype(int)
        self.pending = _placed(history.changes, labels) if history.changes else None

    def back_to(self, vintage: int) -> dict[str, Array]:
        if self.pending is not None:
            later = self.pending["until"] > vintage
            # Where a value was revised twice, its earliest form is put back last.
            undone = self.pending[later & self.pending["time"].isin(self.days)][::-1]
            self.pending = self.pending[~later]
            for outcome, rows in undone.groupby("measure"):
                steps = np.searchsorted(self.days, rows["time"])
                self.values[SERIES[int(outcome)]][rows["disease"], rows["location"], steps] = rows[
                    "value"
                ]
        return self.values


def packed(
    history: History, diseases: Sequence[str], locations: Sequence[str], axis: TimeAxis
) -> Array | None:
    """Return the revisions by (disease, location, revision, field), padded with NaN, or None if
    there are none.
    """
    if not history.changes:
        return None
    table = _placed(history.changes, (diseases, locations)).copy()
    if table.empty:
        return None
    for name in ("time", "until"):
        table[name] = axis.date_of(axis.step_of(table[name].to_numpy().astype("M8[D]"))).astype(int)
    rank = table.groupby(["disease", "location"]).cumcount().to_numpy()
    out = np.full((len(diseases), len(locations), rank.max() + 1, len(REVISION_FIELDS)), np.nan)
    out[table["disease"].to_numpy(int), table["location"].to_numpy(int), rank] = table[
        list(REVISION_FIELDS)
    ].to_numpy(float)
    return out


def unpacked(record: Array, diseases: Sequence[str], locations: Sequence[str]) -> pd.DataFrame:
    disease, location, rank = np.nonzero(~np.isnan(record[..., 0]))
    return pd.DataFrame(record[disease, location, rank], columns=list(REVISION_FIELDS)).assign(
        disease=np.array(diseases, object)[disease], location=np.array(locations, object)[location]
    )
