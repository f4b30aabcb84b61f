import xarray as xr
from epidask.api.inputs import Result, path_of
from epidask.api.status import check_result
from epidask.store.opening import open_tree, require


def with_dimensions(data, attrs):
    return data


def flat_result(result: Result):
    if isinstance(result, xr.DataTree):
        return result, False
    require(path := path_of(result), "fit")
    check_result(path)
    return open_tree(path), False
