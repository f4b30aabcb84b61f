"""The locations' curves, worked out anew from a result's parameters."""

import math
import uuid
from collections.abc import Collection, Hashable, Mapping

import dask.array
import numpy as np
import xarray as xr

from epidask.models.funnel import stored
from epidask.models.funnel.method import local_model
from epidask.models.funnel.method.local_fit import BLOCK
from epidask.numerics.arrays import Array
from epidask.store.schema import batch_size
from epidask.store.tensor import batches
from epidask.timeaxis import TimeAxis

_PLACE = "place_in_batch"


def _indices(flat: Array | int, sizes: Mapping[Hashable, int]) -> dict[Hashable, Array]:
    """Return the index along each dimension, for indices into all of them together."""
    indices = np.unravel_index(flat, tuple(sizes.values())) if sizes else ()
    return dict(zip(sizes, map(np.asarray, indices), strict=True))


def _of_batch(parameters: xr.Dataset, axis: TimeAxis, without: Collection[str]) -> Array:
    """Return the (1, location, time) curves of a batch of one disease."""
    out = np.full((1, parameters.sizes[_PLACE], axis.length), np.nan)
    values = {
        str(name): each.transpose(_PLACE, ..., missing_dims="ignore").values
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
    """Return the curves on the whole axis. Each chunk reads only its own parameters, when computed.

    The fit's diseases and locations may each lie along any number of dimensions.
    """
    of_diseases = dict(fit["fit_start"].sizes)
    of_places = {
        dim: size for dim, size in fit["local_population"].sizes.items() if dim not in of_diseases
    }
    later = [name for name in stored.ADDED_LATER if name in fit]
    parameters = fit[[*stored.NATIONAL_MODEL, *later, *stored.LOCAL_MODEL]].reset_coords(drop=True)
    parameters = parameters.drop_vars(list(parameters.coords))
    count = math.prod(of_places.values())
    places = batches(count, batch_size(count))

    def chunk(block_id: tuple[int, ...]) -> Array:
        disease, batch, _ = block_id
        own = parameters.isel(_indices(disease, of_diseases))
        if len(of_places) == 1:
            own = own.isel(dict.fromkeys(of_places, places[batch]))
            own = own.rename(dict.fromkeys(of_places, _PLACE))
        else:
            indices = _indices(np.arange(count)[places[batch]], of_places)
            own = own.isel({dim: xr.Variable(_PLACE, each) for dim, each in indices.items()})
        if not of_places:
            local = {*stored.LOCAL_MODEL, "local_growth"} & set(own)
            own = own.assign({name: own[name].expand_dims(_PLACE) for name in local})
        return _of_batch(own.compute(scheduler="synchronous"), axis, without)

    chunks = (
        (1,) * math.prod(of_diseases.values()),
        tuple(each.stop - each.start for each in places),
        (axis.length,),
    )
    values = dask.array.map_blocks(
        chunk, chunks=chunks, meta=np.empty((0, 0, 0)), name=f"curves-{uuid.uuid4().hex}"
    )
    sizes = {**of_diseases, **of_places, "time": axis.length}
    coords = {name: each for name, each in fit.coords.items() if set(each.dims) <= set(sizes)}
    about = "FUNNEL's curve" + (f", without {' and '.join(without)}" if without else "")
    attrs = {"long_name": about, "units": "count"}
    return xr.DataArray(values.reshape(tuple(sizes.values())), coords, list(sizes), "curves", attrs)
