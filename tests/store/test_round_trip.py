"""Whatever is written to a store is what plain xarray reads from it."""

import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import epidask

labels = st.text(st.characters(categories=["L", "N", "P"]), min_size=1, max_size=6)


@settings(max_examples=20)
@given(
    data=st.data(),
    diseases=st.lists(labels, min_size=1, max_size=3, unique=True),
    locations=st.sampled_from([1, 3, 70]),
    steps=st.integers(8, 20),
    step=st.sampled_from(["D", "7D", "MS", "YS"]),
)
def test_a_tensor_reads_back(tmp_path_factory, data, diseases, locations, steps, step):
    cells = st.one_of(st.just(np.nan), st.floats(-1e3, 1e12))
    values = data.draw(arrays(float, (len(diseases), locations, steps), elements=cells))
    coords = {
        "disease": diseases,
        "location": [f"p{at:02}" for at in range(locations)],
        "time": pd.date_range("1950-01-01", periods=steps, freq=step),
    }
    tensor = xr.DataArray(values, coords, name="cases", attrs={"counts": "new"})
    path = tmp_path_factory.mktemp("store") / "fit.zarr"
    epidask.fit(tensor, path, models="nowcast")
    xr.testing.assert_equal(xr.open_zarr(path).cases.compute(), tensor)
