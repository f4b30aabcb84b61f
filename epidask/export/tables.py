"""Parameter tensors as one tidy table, in Parquet or CSV."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr

from epidask.errors import OptionError
from epidask.store.labels import BASE, labels_of
from epidask.store.schema import COVARIATES, SERIES
from epidask.store.tensor import batches
from epidask.wording import listed

_VALUES_AT_ONCE = 2**20
_FORMULA = re.compile(r"^(?=\s*[=+\-@]|[\t\r])")


def chosen(
    groups: Mapping[str, xr.Dataset], wanted: Sequence[str], *, series: bool
) -> dict[str, xr.Dataset]:
    """Return the variables `wanted`, or all but internal ones.

    Unless `series`, a model's variables by time are left out too.
    """
    present = sorted({str(name) for data in groups.values() for name in data.data_vars})
    if unknown := set(wanted) - set(present):
        raise OptionError(
            f"There is no variable {listed(unknown)}. Choose from {listed(present, 60)}."
        )

    def keep(name: str, variable: xr.DataArray, series: bool) -> bool:
        internal = variable.attrs["long_name"].startswith("internal") or name in SERIES
        return (
            name in wanted if wanted else not internal and (series or "time" not in variable.dims)
        )

    def kept(data: xr.Dataset, by_time: bool) -> xr.Dataset:
        some = data[
            [name for name, each in data.data_vars.items() if keep(str(name), each, by_time)]
        ]
        dated = "target_date" in data and "horizon" in some.dims and not series
        return some.assign_coords(for_date=data["target_date"]) if dated else some

    return {group: kept(data, series or group == COVARIATES) for group, data in groups.items()}


def _column(values: Any) -> Any:
    if values.dtype.kind == "M":
        return pa.array(values.astype("M8[D]"), from_pandas=True)
    return (
        pa.array(values.tolist(), pa.string()) if values.dtype.kind in "TOU" else pa.array(values)
    )


def tidy(groups: Mapping[str, xr.Dataset]) -> Iterator[Any]:
    """Yield Arrow tables with a row for each value that is present, in `value`, `date` or
    `text`.
    """
    types = {"group": pa.string(), "variable": pa.string()}
    types |= {
        str(dim): _column(data[dim].values).type for data in groups.values() for dim in data.dims
    }
    labels = {
        name: each
        for data in groups.values()
        for name, each in labels_of(data).items()
        if name != "for_date"
    }
    types |= {name: _column(each.values).type for name, each in labels.items() if name != BASE}
    schema = pa.schema(types | {"value": pa.float64(), "date": pa.date32(), "text": pa.string()})
    if any("for_date" in data.coords for data in groups.values()):
        schema = schema.append(pa.field("target_date", pa.date32()))
    yield schema.empty_table()
    for group, data in groups.items():
        for name, variable in data.data_vars.items():
            rows_at_once = max(_VALUES_AT_ONCE * len(variable) // max(variable.size, 1), 1)
            for part in (variable[each] for each in batches(len(variable), rows_at_once)):
                values = part.values
                target = {"M": "date", "f": "value"}.get(values.dtype.kind, "text")
                places = np.nonzero(values != "" if target == "text" else pd.notna(values))
                rows = places[0].size
                columns = {
                    str(dim): _column(part[dim].values).take(at)
                    for dim, at in zip(part.dims, places, strict=True)
                }
                for name_of_label in labels.keys() & part.coords:
                    label = part[name_of_label]
                    at = places[part.dims.index(label.dims[0])]
                    column = "disease" if name_of_label == BASE else str(name_of_label)
                    columns[column] = _column(label.values).take(at)
                if "for_date" in part.coords:
                    dates = part["for_date"].broadcast_like(part).transpose(*part.dims)
                    columns["target_date"] = _column(dates.values[places])
                columns |= {
                    "group": pa.repeat(group, rows),
                    "variable": pa.repeat(str(name), rows),
                    target: _column(values[places]),
                }
                yield pa.table(
                    [columns.get(field.name, pa.nulls(rows, field.type)) for field in schema],
                    schema=schema,
                )


def write_table(parts: Iterable[Any], path: Path, format: str) -> None:
    parts = iter(parts)
    first = next(parts)
    if format == "parquet":
        with pq.ParquetWriter(path, first.schema) as writer:
            writer.write_table(first)
            for part in parts:
                writer.write_table(part)
        return
    with path.open("w", encoding="utf-8", newline="") as file:
        _csv_frame(first).to_csv(file, index=False)
        for part in parts:
            _csv_frame(part).to_csv(file, index=False, header=False)


def _csv_frame(table: Any) -> pd.DataFrame:
    """Return the table as it is written to CSV.

    An apostrophe keeps a spreadsheet from running a name as a formula.
    """
    frame: pd.DataFrame = table.to_pandas(integer_object_nulls=True)
    for field in table.schema:
        if pa.types.is_string(field.type):
            safe = {text: _FORMULA.sub("'", text) for text in frame[field.name].dropna().unique()}
            frame[field.name] = frame[field.name].map(safe)
    return frame.rename(columns=lambda name: _FORMULA.sub("'", name))
