"""A result, with the user's own dimensions."""

import xarray as xr

from epidask.api.status import check_result
from epidask.places import Result, path_of
from epidask.store import labels
from epidask.store.opening import open_tree, with_damage_named
from epidask.store.root import require


def open_result(path: Result) -> xr.DataTree:
    """Open a result, with the further dimensions of its input restored.

    Parameters
    ----------
    path
        That of a fit or a backtest, or what `fit` or `backtest` returned.

    Returns
    -------
    An xarray DataTree, as `fit` returns it, whose values are read only when they are used. Strata
    such as `age` are dimensions beside `disease`, and a grid's take the place of `location`.

    Examples
    --------
    >>> import xarray as xr
    >>> cases = epidask.simulate(diseases=1, locations=4, steps=156)["cases"]
    >>> by_age = xr.concat([cases, 2 * cases], "age").assign_coords(age=["young", "old"])
    >>> result = epidask.fit(by_age, models="epicast", cumulative=False)
    >>> epidask.open_result(result)["epicast/forecast"].dims
    ('disease', 'age', 'location', 'horizon')
    """
    require(store := path_of(path), "fit", "backtest", "groups")
    check_result(store)
    tree = open_tree(store)
    nodes = {
        node.path: labels.unfolded(
            with_damage_named(node.to_dataset(), store / node.path.lstrip("/")), tree.attrs
        )
        for node in tree.subtree
    }
    opened = xr.DataTree.from_dict(nodes)
    opened.encoding["source"] = tree.encoding["source"]
    return opened
