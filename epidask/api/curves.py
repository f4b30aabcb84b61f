"""FUNNEL's curves, and what they would have been."""

from collections.abc import Sequence

import xarray as xr

from epidask.api.status import check_result
from epidask.engine.options import check_choice, names
from epidask.errors import OptionError, StoreError
from epidask.models.funnel.curves import lazy_curves
from epidask.models.funnel.method.local_model import PARTS
from epidask.places import Result, path_of
from epidask.store import labels
from epidask.store.opening import open_tree
from epidask.store.root import require
from epidask.store.tensor import axis_of


def curves(result: Result, without: str | Sequence[str] = ()) -> xr.DataArray:
    """Work out each location's FUNNEL curve from the stored parameters.

    Parameters
    ----------
    result
        What `fit`, `update` or `open_result` returned, or its path. A DataTree's parameters may
        have been changed.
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
    # One with its dimensions restored is read again as it is stored.
    is_restored = isinstance(tree, xr.DataTree) and any(
        parts[-1] in tree.dims for parts in labels.folded(tree.attrs).values()
    )
    if is_restored or not isinstance(tree, xr.DataTree):
        require(path := path_of(result), "fit")
        check_result(path)
        tree = open_tree(path)
    if "funnel" not in tree.children:
        raise OptionError("The result has no funnel. Fit it with --model funnel.")
    fit = tree["funnel"].to_dataset()
    # An update keeps an older fit, and leaves what that lacked missing.
    if "record_start" not in fit or fit["record_start"].count() < fit["fit_start"].count():
        raise StoreError(
            "This FUNNEL fit is from before release 0.4.0, which stored only part of the model. "
            "Fit it again, or use its variable `fitted`."
        )
    made = lazy_curves(fit, axis_of(tree.to_dataset()), names(without))
    return labels.unfolded(made, tree.attrs) if is_restored else made
