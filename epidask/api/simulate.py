"""A synthetic tensor with its true parameters."""

import numpy as np
import xarray as xr

from epidask.engine.batch import region_of
from epidask.engine.options import check_choice
from epidask.errors import OptionError
from epidask.jobs.inputs import output_path
from epidask.measure import Measure
from epidask.models.funnel import declaration as funnel
from epidask.models.funnel.method.parameters import STRENGTH
from epidask.models.funnel.method.shocks import MAX_SHOCKS
from epidask.models.funnel.method.synthetic import draw_disease, draw_location
from epidask.models.funnel.stored import model_variables, padded
from epidask.places import PathLike, place
from epidask.store.arrays import Group, create_variables, seal
from epidask.store.opening import open_dataset
from epidask.store.root import check_replaceable, start_store
from epidask.store.staging import sole_writer, staged
from epidask.store.tensor import Header, batches, create_tensor
from epidask.timeaxis import STEP_DAYS, TimeAxis

_LAST_DAY = np.datetime64("2019-12-28")
_MAX_STEPS = 100_000


def _names(stem: str, count: int) -> list[str]:
    return [f"{stem}_{index:0{len(str(count - 1))}}" for index in range(count)]


def _write_disease(root: Group, header: Header, disease: int, seed: int) -> None:
    axis = header.axis
    rng = np.random.default_rng([seed, disease])
    model = draw_disease(rng, axis.length, axis.steps_a_year)
    truth = model_variables(model, axis, 0, axis.length)
    root.write({"disease": disease}, **{f"true_{name}": value for name, value in truth.items()})
    for batch in batches(len(header.locations)):
        drawn = [draw_location(rng, model, axis.length) for _ in header.locations[batch]]
        root.write(
            region_of(disease, batch),
            cases=[each.counts for each in drawn],
            true_mistakes=[each.mistakes for each in drawn],
            true_local_population=[each.parameters.population for each in drawn],
            true_local_shock_strength=np.transpose(
                [padded(each.parameters.shocks[:, STRENGTH], MAX_SHOCKS) for each in drawn]
            ),
        )


def simulate(
    output: PathLike | None = None,
    *,
    diseases: int = 3,
    locations: int = 8,
    steps: int = 1040,
    frequency: str = "weekly",
    seed: int = 0,
    overwrite: bool = False,
) -> xr.Dataset:
    """Draw a tensor from FUNNEL's model, with seasons, reductions, shocks, mistakes and gaps.

    Parameters
    ----------
    output
        The zarr store to write; by default, a temporary one.
    diseases, locations, steps
        The size of the tensor.
    frequency
        The length of a step, such as "daily", "weekly" or "monthly".
    seed
        Of the random numbers.
    overwrite
        Replace the epidask store that is at `output`.

    Returns
    -------
    An xarray Dataset with `cases`, and the truth in variables `true_*` that are named after
    FUNNEL's.

    Examples
    --------
    >>> epidask.simulate(diseases=1, locations=4, steps=156)["cases"].shape
    (1, 4, 156)
    """
    check_choice("--frequency", frequency, list(STEP_DAYS))
    if min(diseases, locations, steps) < 1 or steps > _MAX_STEPS or seed < 0:
        raise OptionError(
            f"Give at least 1 disease and location, 1 to {_MAX_STEPS:,} steps, and a seed of "
            "0 or more."
        )
    first = np.datetime64(str(TimeAxis(_LAST_DAY, 1, frequency).date_of(1 - steps)))
    header = Header(
        _names("disease", diseases),
        _names("location", locations),
        TimeAxis(first, steps, frequency),
        {"cases": "new"},
        {"cases": Measure()},
    )
    path = place(output or output_path(None))
    with sole_writer(path):
        check_replaceable(path, overwrite)
        with staged(path) as draft:
            start_store(draft, "tensor", frequency=frequency, seed=seed)
            create_tensor(draft, header)
            create_variables(
                draft,
                "",
                funnel.SIMULATED,
                {**header.coords, "shock": np.arange(MAX_SHOCKS)},
                dimensions=funnel.MODEL.dimensions,
            )
            for disease in range(diseases):
                _write_disease(Group(draft), header, disease, seed)
            seal(draft)
    return open_dataset(path)
