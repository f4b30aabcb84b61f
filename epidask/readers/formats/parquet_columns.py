"""Parquet's further types of column, as the plain dates and text that they stand for."""

import json
import uuid

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc


def _extension(field: pa.Field) -> tuple[str, bytes]:
    """Return its extension's name and settings, whether or not Arrow knows that extension."""
    if isinstance(field.type, pa.BaseExtensionType):
        settings = getattr(field.type, "__arrow_ext_serialize__", bytes)()
        return field.type.extension_name, settings
    about = field.metadata or {}
    name = about.get(b"ARROW:extension:name", b"").decode()
    return name, about.get(b"ARROW:extension:metadata", b"")


def plain_column(field: pa.Field, column: pa.Array) -> pa.Array:
    """Return a column without its dictionary or extension. A period is dated as its step is."""
    name, settings = _extension(field)
    column = column.storage if isinstance(column, pa.ExtensionArray) else column
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    if name == "pandas.period":
        ordinals = pc.fill_null(column, pd.NaT.value).to_numpy()
        periods = pd.PeriodIndex.from_ordinals(ordinals, freq=json.loads(settings)["freq"])
        days = periods.end_time if periods.freqstr.startswith("W") else periods.start_time
        return pa.array(days.normalize())
    if name == "arrow.uuid":
        return pa.array([each and str(uuid.UUID(bytes=each)) for each in column.to_pylist()])
    if "binary" in str(column.type) and not pa.types.is_nested(column.type):
        try:
            return column.cast(pa.string())
        except pa.ArrowException:
            return pa.array([each and each.hex() for each in column.to_pylist()], pa.string())
    return column
