"""A stored fit, simulated anew from each location's first report."""

import json
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from epidask.engine.batch import Skip
from epidask.engine.options import GENERAL, Options
from epidask.engine.spec import Spec
from epidask.errors import StoreError
from epidask.models.compartmental import stored
from epidask.models.compartmental.locations import Record
from epidask.models.compartmental.method import simulation
from epidask.models.compartmental.method.likelihood import Coordinates, Likelihood
from epidask.numerics.arrays import Array
from epidask.places import place
from epidask.presentation.findings import day
from epidask.store.opening import open_dataset, with_stored_covariates
from epidask.store.tensor import Header


def _record(tree: xr.DataTree, name: str, fit: xr.Dataset, since: str) -> tuple[Record, list[str]]:
    """Return the record that the disease was fitted on, and the labels of its locations."""
    if "source" not in tree.encoding or not (path := place(tree.encoding["source"])).exists():
        raise StoreError("The simulations need the result's store. Give its path.")
    tensor = with_stored_covariates(open_dataset(path), path)
    header = Header.of(tensor)
    given = json.loads(tensor.attrs["options"])
    general = {key: given.pop(key) for key in GENERAL if key in given}
    general["since"] = since
    origins = [int(header.axis.step_of(fit["origin"].values))] * len(header.diseases)
    spec = Spec.of(path, tensor, header, origins, Options(**general, of_models=given))
    disease = list(header.diseases).index(fit["disease"].item())
    return Record(spec, name, disease), list(header.locations)


def simulated(
    tree: xr.DataTree, name: str, fit: xr.Dataset, rows: Sequence[int]
) -> Iterator[Array]:
    """Yield the (step, path) reports that the estimates give in each of these rows of a fit.

    The steps are those of the whole axis up to the origin. Before the fit's first they are NaN.
    """
    # A disease may have had its own `since`, which shows in where its fit begins.
    is_fitted = fit["fitted"].isel(location=list(rows)).notnull().any("location").values
    record, labels = _record(tree, name, fit, day(fit["time"].values[is_fitted][0]))
    for row in rows:
        own = fit.isel(location=row)
        at = labels.index(own["location"].item())
        (made,) = record.locations(slice(at, at + 1))
        if isinstance(made, Skip):
            raise StoreError(f"{labels[at]} can no longer be simulated: {made}. Fit it again.")
        likelihood = Likelihood(record.model, Coordinates([], stored.values_of(own)), made[0])
        reports = simulation.whole_record(likelihood, np.random.default_rng(0))
        yield np.pad(
            reports, ((record.origin + 1 - len(reports), 0), (0, 0)), constant_values=np.nan
        )
