"""FUNNEL's curves, and what they would have been."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from epidask.api.status import check_result
from epidask.engine.options import check_choice, names
from epidask.errors import OptionError, StoreError
from epidask.models.funnel.curves import lazy_curves
from epidask.models.funnel.method.local_model import PARTS
from epidask.places import Result, path_of, place
from epidask.store import labels
from epidask.store.opening import open_tree
from epidask.store.root import own_attrs, require
from epidask.store.tensor import axis_of
from epidask.timeaxis import TimeAxis


def _on_the_whole_axis(tree: xr.DataTree, fit: xr.Dataset) -> xr.Dataset:
    """Return the fit with the steps that a selection of time has left out, from its store.

    A curve depends on all that came before it, and so on the drift of the whole record.
    """
    source = tree.encoding.get("source")
    attrs = own_attrs(place(source)) if source else None
    if attrs and attrs.get("fingerprint") == tree.attrs.get("fingerprint"):
        drift = open_tree(place(source))["funnel"].to_dataset()["drift"]
        if np.array_equal(drift["time"], fit["time"]):
            return fit
        given = fit["drift"] if "time" in fit.dims else fit["drift"].expand_dims("time")
        if labels.BASE not in given.coords:
            drift = labels.unfolded(drift, tree.attrs)
        drift = drift.sel({dim: given[dim] for dim in drift.dims if dim != "time"})
        drift = given.reindex(time=drift["time"]).fillna(drift)
        return (
            fit.drop_vars(["drift", "time"]).drop_dims("time", errors="ignore").assign(drift=drift)
        )
    times = np.atleast_1d(fit["time"].values)
    is_regular = TimeAxis.spanning(times, tree.attrs["frequency"]).length == times.size
    if (
        not is_regular
        or (fit["record_start"] < times[0]).any()
        or (fit["origin"] > times[-1]).any()
    ):
        raise StoreError(
            "This result lacks some of the steps that it was fitted on, and its store is gone or "
            "has changed. Call `curves` on the whole result, and select the time from its curves."
        )
    return fit


def curves(result: Result, without: str | Sequence[str] = ()) -> xr.DataArray:
    """Work out each location's FUNNEL curve from the stored parameters.

    Parameters
    ----------
    result
        What `fit`, `update` or `open_result` returned, or its path. A DataTree's parameters may
        have been changed, and it may be a selection.
    without
        The parts of the model to leave out: any of "reduction", "shocks" and "season".

    Returns
    -------
    A lazy (disease, location, time) DataArray of cases. With nothing left out, it is `fitted`.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=4, steps=520)
    >>> result = epidask.fit(tensor, models="funnel")
    >>> averted = epidask.curves(result, without="reduction") - epidask.curves(result)
    >>> bool(averted.sum() > 0)
    True
    """
    for part in names(without):
        check_choice("without", part, PARTS)
    tree = result
    if not isinstance(tree, xr.DataTree):
        require(path := path_of(result), "fit")
        check_result(path)
        tree = open_tree(path)
    if "funnel" not in tree.children:
        raise OptionError("The result has no funnel. Fit it with --model funnel.")
    # Of a dimension of which one label was selected, only the root keeps that label.
    selected = {name: each.variable for name, each in tree.coords.items() if not each.ndim}
    fit = tree["funnel"].to_dataset().assign_coords(selected)
    # An update keeps an older fit, and leaves what that lacked missing.
    if "record_start" not in fit or fit["record_start"].count() < fit["fit_start"].count():
        raise StoreError(
            "This FUNNEL fit is from before release 0.4.0, which stored only part of the model. "
            "Fit it again, or use its variable `fitted`."
        )
    whole = _on_the_whole_axis(tree, fit)
    axis = axis_of(whole.assign_attrs(frequency=tree.attrs["frequency"]))
    made = lazy_curves(whole, axis, names(without))
    return made if whole is fit else made.sel(time=fit["time"])
