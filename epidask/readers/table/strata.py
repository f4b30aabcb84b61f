"""`--by`: each value of a column, such as an age group, is kept apart as a disease is."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from epidask.errors import InputError
from epidask.readers.formats.grid import Grid, combined
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.table.columns import Roles
from epidask.readers.table.records import UNNAMED
from epidask.readers.tensor.folding import stratum_name
from epidask.store import labels


def as_diseases(grid: Grid, roles: Roles, options: ReadOptions, notes: Notes) -> tuple[Grid, Roles]:
    """Return the table with one column for its disease and strata together."""
    if roles.across == "disease":
        raise InputError(
            f"{grid.source}: --by needs the diseases in one column, and here each has its own. "
            "Read one of them with --value, or make the table long."
        )
    by = [at for at in map(grid.column, options.by) if at is not None]
    names = [labels.storable(grid.names[at], grid.names) for at in by]
    columns = by if roles.disease is None else [roles.disease, *by]
    first, cells = combined(grid, columns)
    found = pd.DataFrame(grid.texts[grid.codes[first][:, by]], columns=names).replace("", "unknown")
    if roles.disease is None:
        diseases = np.full(first.size, options.disease_name or UNNAMED["disease"])
    else:
        diseases = grid.texts[grid.codes[first, roles.disease]]
    rows = zip(diseases, found.to_dict("records"), strict=True)
    joined = [stratum_name(disease, strata) if disease else "" for disease, strata in rows]

    coords = {name: ("disease", found[name].to_numpy(object)) for name in names}
    coords |= {"disease": ("disease", joined), labels.BASE: ("disease", diseases.astype(object))}
    attrs = {labels.FOLDED: json.dumps({"disease": [labels.BASE, *names]})}
    notes.labelled.append(xr.Dataset(coords=coords, attrs=attrs))
    grid = grid.with_column(
        " and ".join(grid.names[at] for at in columns) + " together", joined, cells
    )
    return grid, replace(roles, disease=len(grid.names) - 1, strata=tuple(columns))
