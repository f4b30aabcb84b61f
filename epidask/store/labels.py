"""The user's own coordinates and attributes, and the further dimensions that some stand for.

A store has only disease, location and time. A further dimension is folded into one of the first
two, and its labels become a coordinate along that.
"""

import json
import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from epidask.places import for_zarr
from epidask.store.arrays import without_format_warnings
from epidask.store.schema import DLT, OF_TENSOR, OWN_ATTRIBUTES

BASE = "base_disease"
"""The coordinate with each stratum's disease."""
FOLDED = "folded_dimensions"
"""The attribute that says, as JSON, which coordinates make up `disease` and `location`."""
OF = "labels_dimension"
"""A coordinate's attribute: the folded dimension along which it was."""
Data = TypeVar("Data", xr.Dataset, xr.DataArray)


def labels_of(tensor: xr.Dataset) -> dict[str, xr.Variable]:
    return {
        str(name): each.variable
        for name, each in tensor.coords.items()
        if name not in (*tensor.dims, *OF_TENSOR) and each.ndim == 1 and each.dims[0] in DLT
    }


def plain(value: Any) -> Any:
    """Return a value as JSON can hold it."""
    return json.loads(
        json.dumps(
            value, default=lambda each: each.tolist() if hasattr(each, "tolist") else str(each)
        )
    )


def attributes_of(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the user's attributes, and the one that lists the folded dimensions."""
    return {str(name): plain(each) for name, each in attrs.items() if name not in OWN_ATTRIBUTES}


def folded(attrs: Mapping[Any, Any]) -> dict[str, list[str]]:
    return dict(json.loads(attrs.get(FOLDED, "{}")))


def storable(name: str, taken: Collection[Hashable] = ()) -> str:
    """Return a name that a store can hold, and that is not yet `taken`.

    A slash would make a folder, xarray lists coordinates with spaces between them, and zarr
    keeps some names for itself.
    """
    safe = re.sub(r"[\s/\\]", "_", name)
    if not safe or safe.startswith((".", "__")) or safe == "zarr.json":
        safe = f"source_{safe}"
    while safe != name and safe in taken:
        safe += "_"
    return safe


def renamed(tensor: xr.Dataset, names: Mapping[str, str]) -> xr.Dataset:
    tensor = tensor.rename(names)
    if dims := {
        dim: [names.get(each, each) for each in of] for dim, of in folded(tensor.attrs).items()
    }:
        tensor = tensor.assign_attrs({FOLDED: json.dumps(dims)})
    for name, each in labels_of(tensor).items():
        if each.attrs.get(OF) in names:
            tensor = tensor.assign_coords(
                {name: tensor[name].assign_attrs({OF: names[each.attrs[OF]]})}
            )
    return tensor


def carried_over(tensor: xr.Dataset, sources: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return the tensor with the labels and attributes of the `sources` that it was made of, of
    which the last has the say.
    """
    for name in dict.fromkeys(name for source in sources for name in labels_of(source)):
        known = [source[name] for source in sources if name in labels_of(source)]
        (dim,) = known[-1].dims
        values = pd.concat(
            [pd.Series(_held(each.values), _held(each[dim].values)) for each in known]
        )
        values = values[~values.index.duplicated("last")].reindex(_held(tensor[dim].values))
        if values.dtype.kind == "O":
            values = values.fillna("")
        tensor = tensor.assign_coords({name: (dim, values.to_numpy(), known[-1].attrs)})
    for source in sources:
        tensor = tensor.assign_attrs(attributes_of(source.attrs))
    return tensor


def _held(values: Any) -> Any:
    """Return the values with texts as objects, as pandas and Dask do not take NumPy's own
    strings.
    """
    return values.astype(object) if values.dtype.kind in "TUS" else values


@without_format_warnings()
def write(
    path: Path, group: str, labels: Mapping[str, xr.Variable], attrs: Mapping[str, Any]
) -> None:
    """Write labels into a group that has their dimensions, in the form in which xarray
    writes them.
    """
    node = zarr.open_group(for_zarr(path), path=group, mode="r+", use_consolidated=False)
    written = [name for name, each in labels.items() if str(each.dims[0]) in node]
    for name in written:
        label = labels[name].to_base_variable()
        label.encoding = {}
        encoded = xr.conventions.encode_cf_variable(label) if label.dtype.kind in "Mm" else label
        values = encoded.values
        if values.dtype.kind not in "fiub":
            values = np.array(
                [each.decode() if isinstance(each, bytes) else str(each) for each in values], str
            )
        node.create_array(
            name,
            shape=values.shape,
            chunks=values.shape,
            dtype=values.dtype,
            dimension_names=[*map(str, label.dims)],
            attributes={"long_name": name} | plain(encoded.attrs),
            config={"write_empty_chunks": True},
        )[:] = values
    if own := {**attrs, **({"coordinates": " ".join(written)} if written else {})}:
        node.attrs.update(own)


def _unfolded(data: xr.Dataset, dim: str, parts: Iterable[str]) -> xr.Dataset:
    names = {part: dim if part == BASE else part for part in parts}
    codes, levels = zip(*(pd.factorize(_held(data[part].values)) for part in names), strict=True)
    # A coordinate that lay along one of the dimensions goes back there.
    restored = {}
    for (part, name), code, level in zip(names.items(), codes, levels, strict=True):
        _, firsts = np.unique(code, return_index=True)
        restored[name] = xr.Variable(
            name, level, {k: v for k, v in data[part].attrs.items() if k != OF}
        )
        for label, each in labels_of(data).items():
            if each.attrs.get(OF) == part:
                attrs = {key: value for key, value in each.attrs.items() if key != OF}
                restored[label] = xr.Variable(name, each.values[firsts], attrs)
    data = data.drop_vars([*names, *restored, dim], errors="ignore").rename_dims({dim: "folded"})
    index = pd.MultiIndex(levels, codes, names=list(names.values()))
    order = {
        name: [
            each for old in variable.dims for each in (names.values() if old == "folded" else [old])
        ]
        for name, variable in data.data_vars.items()
    }
    data = data.assign_coords(xr.Coordinates.from_pandas_multiindex(index, "folded")).unstack(
        "folded"
    )
    return data.assign(
        {name: data[name].transpose(*dims) for name, dims in order.items()}
    ).assign_coords(restored)


def unfolded(data: Data, attrs: Mapping[Any, Any]) -> Data:
    """Return the data with the user's further dimensions again.

    Numbers stay unread, a chunk to a disease.
    """
    if isinstance(data, xr.DataArray):
        return unfolded(data.to_dataset(), attrs)[data.name]
    held = set(data.coords)
    dims = {dim: each for dim, each in folded(attrs).items() if dim in held and set(each) <= held}
    if not dims:
        return data
    # Unstacking can fill in a missing text only among objects.
    is_text = [name for name, each in data.variables.items() if each.dtype.kind in "TU"]
    whole = data.assign(
        {name: data[name].variable.to_base_variable().astype(object) for name in is_text}
    )
    unread = {
        name: each.chunk({"disease": 1})
        for name, each in whole.data_vars.items()
        if name not in is_text and "disease" in each.dims and each.chunks is None
    }
    whole = whole.assign(unread)
    for dim, parts in dims.items():
        whole = _unfolded(whole, dim, parts)
    texts = {name: each for name, each in whole.variables.items() if each.dtype.kind == "O"}
    return whole.assign(
        {name: each.to_base_variable().fillna("").astype(str) for name, each in texts.items()}
    )
