"""Fuzzy groups of locations."""

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epidask.api.status import check_result
from epidask.engine.options import names
from epidask.errors import EpidaskWarning, OptionError
from epidask.grouping.method import fuzzy_c_means
from epidask.jobs.inputs import advising, check_apart, logger, output_path, paths_of
from epidask.models.summaries import fitted_features
from epidask.places import PathLike, Result, path_of, place
from epidask.readers.notes import Notes
from epidask.readers.options import reading_options
from epidask.readers.table.indicators import read_indicators
from epidask.store.arrays import Group, create_variables, seal
from epidask.store.opening import open_dataset, open_tree
from epidask.store.root import check_replaceable, require, start_store
from epidask.store.schema import GROUPING
from epidask.store.staging import sole_writer, staged
from epidask.wording import listed

_MOST_CLUSTERS_TRIED = 8


def _table(
    source: Path | pd.DataFrame, location: str | None, features: Sequence[str], where: Sequence[str]
) -> pd.DataFrame:
    if isinstance(source, Path) and source.is_dir():
        require(source, "fit")
        check_result(source)
        table = fitted_features(open_tree(source))
    else:
        table = read_indicators(source, location, features, notes := Notes(), where)
        for line in notes.lines():
            logger.info(line)
    if unknown := set(features) - set(table.columns):
        raise OptionError(
            f"There is no feature {listed(unknown)}. Choose from {listed(table.columns)}."
        )
    table = table[list(features) or table.columns].dropna(axis=1, how="all")
    if (empty := table.isna().all(axis=1)).any():
        warnings.warn(
            f"no features, so no memberships: {listed(table.index[empty])}",
            EpidaskWarning,
            stacklevel=3,
        )
    return table


def group(
    source: "Result | pd.DataFrame",
    output: PathLike | None = None,
    *,
    clusters: int | None = None,
    standardise: bool | None = None,
    features: str | Sequence[str] | None = None,
    location: str | None = None,
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    fuzziness: float | None = None,
    starts: int = 10,
    seed: int = 0,
    overwrite: bool = False,
) -> xr.Dataset:
    """Group locations by fuzzy c-means.

    Parameters
    ----------
    source
        A fit, or a table of indicators with one row a location: a file or a pandas DataFrame.
    output
        The zarr store to write; by default, a temporary one.
    clusters
        By default, the number with the lowest Xie-Beni index.
    standardise
        By default a fit's features are standardised, and a table's are not.
    features
        Use only these.
    location, where
        For a table: its column of names, and the rows to keep, as "COLUMN=VALUE".
    fuzziness
        The exponent m. By default it is 2, or less for a fit with many features.
    starts, seed
        The number of random starts, and their seed.
    overwrite
        Replace the epidask store that is at `output`.

    Returns
    -------
    An xarray Dataset with each location's `membership` of each cluster, and the `centres`.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"region": list("ABCD"), "rate": [1.0, 1.2, 9.0, 9.5]})
    >>> best = epidask.group(table, clusters=2)["membership"].values.argmax(axis=1)
    >>> bool(best[0] == best[1] != best[2] == best[3])
    True
    """
    paths = [] if isinstance(source, pd.DataFrame) else paths_of(path_of(source))
    out = place(output or output_path(None))
    is_fit = any(path.is_dir() for path in paths)
    check_apart(paths, out)
    reading = reading_options({"where": where, "location": location})
    with advising("group", paths, out, reading):
        table = _table(
            source if isinstance(source, pd.DataFrame) else paths[0],
            location,
            names(features),
            reading.where,
        )
    standardise = is_fit if standardise is None else standardise
    if fuzziness is None:
        # With many features, m = 2 draws all the centres to the mean.
        fuzziness = min(1 + 6 / max(table.shape[1], 1), 2.0) if is_fit else 2.0
    known = table.notna().any(axis=1).to_numpy()
    values = table.to_numpy(float)[known]
    rows = len(table[known].drop_duplicates())
    if rows < 3 or not 2 <= (2 if clusters is None else clusters) < rows:
        raise OptionError(
            f"{paths[0] if paths else 'The table'} has {rows} distinct locations. It needs 3 or "
            "more, and --clusters from 2 "
            "to one fewer."
        )
    if fuzziness <= 1 or starts < 1 or seed < 0:
        raise OptionError(
            "Give --fuzziness above 1, --starts of 1 or more, and --seed of 0 or more."
        )
    tried = {
        count: fuzzy_c_means(
            values, count, standardise=standardise, fuzziness=fuzziness, starts=starts, seed=seed
        )
        for count in sorted({*range(2, min(_MOST_CLUSTERS_TRIED, rows - 1) + 1), clusters or 2})
    }
    # The index always falls as the clusters near the rows in number, so those are not chosen.
    count = clusters or min(
        (c for c in tried if c <= max(np.sqrt(rows), 2)), key=lambda c: tried[c].xie_beni
    )
    if tried[count].xie_beni > 1e3:
        warnings.warn(
            "some centres coincide: give fewer --clusters or a lower --fuzziness",
            EpidaskWarning,
            stacklevel=2,
        )
    membership = np.full((len(table), count), np.nan)
    membership[known] = tried[count].membership
    options = {
        "clusters": count,
        "standardise": standardise,
        "fuzziness": fuzziness,
        "starts": starts,
    }
    coords = {
        "location": list(table.index),
        "feature": list(table.columns),
        "cluster": np.arange(count),
        "n_clusters": list(tried),
    }
    with sole_writer(out):
        check_replaceable(out, overwrite)
        with staged(out) as draft:
            start_store(
                draft,
                "groups",
                options,
                seed=seed,
                fingerprint=hashlib.sha256(values.tobytes()).hexdigest()[:32],
            )
            create_variables(draft, "", GROUPING, coords, {"location": len(table)})
            Group(draft).write(
                {},
                membership=membership,
                centres=tried[count].centres,
                features=table.to_numpy(float),
                objective=[each.objective for each in tried.values()],
                xie_beni=[each.xie_beni for each in tried.values()],
            )
            seal(draft)
    return open_dataset(out)
