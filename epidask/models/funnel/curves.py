"""The locations' curves, worked out anew from a result's parameters."""

import uuid
from collections.abc import Collection

import dask.array
import numpy as np
import xarray as xr

from epidask.models.funnel import stored
from epidask.models.funnel.method import local_model
from epidask.models.funnel.method.local_fit import BLOCK
from epidask.numerics.arrays import Array
from epidask.store.schema import DLT, batch_size
from epidask.store.tensor import batches
from epidask.timeaxis import TimeAxis


def _of_batch(parameters: xr.Dataset, axis: TimeAxis, without: Collection[str]) -> Array:
    """(1, location, time), of one disease."""
    out = np.full((1, parameters.sizes["location"], axis.length), np.nan)
    values = {
        str(name): each.transpose("location", ..., missing_dims="ignore").values
        for name, each in parameters.data_vars.items()
    }
    fitted = np.flatnonzero(~np.isnan(values["local_population"]))
    if fitted.size:
        nation, first, zeros_from = stored.nation_of(values, axis)
        places = stored.locations_of(values, nation, axis, first)
        for block in batches(fitted.size, BLOCK):
            cases = local_model.curves(nation, places[fitted[block]], nation.length, without)
            out[0, fitted[block]] = stored.on_axis(cases, axis.length, first, zeros_from)
    return out


def lazy_curves(fit: xr.Dataset, axis: TimeAxis, without: Collection[str]) -> xr.DataArray:
    """Each chunk reads only its own parameters, when it is computed."""
    levels = [name for name in stored.NATIONAL_LEVELS if name in fit]
    parameters = fit[[*stored.NATIONAL_MODEL, *levels, *stored.LOCAL_MODEL]].reset_coords(drop=True)
    parameters = parameters.drop_vars(list(parameters.coords))
    places = batches(fit.sizes["location"], batch_size(fit.sizes["location"]))

    def chunk(block_id: tuple[int, ...]) -> Array:
        disease, batch, _ = block_id
        return _of_batch(parameters.isel(disease=disease, location=places[batch]), axis, without)

    chunks = (
        (1,) * fit.sizes["disease"],
        tuple(each.stop - each.start for each in places),
        (axis.length,),
    )
    values = dask.array.map_blocks(
        chunk, chunks=chunks, meta=np.empty((0, 0, 0)), name=f"curves-{uuid.uuid4().hex}"
    )
    coords = {name: each for name, each in fit.coords.items() if set(each.dims) <= set(DLT)}
    about = "FUNNEL's curve" + (f", without {' and '.join(without)}" if without else "")
    return xr.DataArray(values, coords, DLT, "curves", {"long_name": about, "units": "count"})
