"""LocalFit, and FUNNEL's forecasts, for one batch of a disease's locations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from epidask.engine.batch import Batch, region_of, require_data
from epidask.engine.forecast_tasks import ForecastRows, packed, settled, setup_of, unpacked
from epidask.engine.spec import Spec
from epidask.forecasting import finishing
from epidask.models.funnel import stored
from epidask.models.funnel.method import local_fit, local_model, paper
from epidask.models.funnel.method.forecast import from_curves, held_down
from epidask.models.funnel.method.local_fit import BLOCK, MAX_OWN_SHOCKS, MIN_LOCAL_REPORTS, Pool
from epidask.models.funnel.method.local_model import Nation
from epidask.models.funnel.method.parameters import Parameters
from epidask.numerics.arrays import Array, ceil_divide, missing_where, nan_mean
from epidask.store.arrays import Group
from epidask.store.tensor import batches

_STALE = "no forecast, as there is no report in the year before the origin"
_LEAST_OWN_SHOCKS = 8
# The pool is learnt from so many locations of the panel.
_POOLED = 64
Result = TypeVar("Result")


@dataclass(frozen=True)
class Shared:
    """What GlobalFit hands on. The steps are those of the whole axis."""

    nation: Nation
    first: int
    zeros_from: int
    strays: Array
    intervals: Mapping[str, Array]
    pool: Pool | None = None
    """The locations' spreads, or None where one batch has them all and learns those itself."""

    def packed(self) -> str:
        arrays = self.nation.model.as_arrays() | {
            "steps": np.array([self.first, self.zeros_from, self.nation.length]),
            "knots": self.nation.knots,
            "omits_zeros": np.asarray(self.nation.omits_zeros),
            "strays": self.strays,
            **{f"interval/{name}": ends for name, ends in self.intervals.items()},
        }
        if self.pool:
            arrays |= {name: np.asarray(each) for name, each in vars(self.pool).items()}
        return packed(arrays)

    @classmethod
    def unpacked(cls, text: str, year: float) -> "Shared":
        arrays = unpacked(text)
        first, zeros_from, length = arrays["steps"].tolist()
        nation = Nation(
            Parameters.from_arrays(arrays), length, year, arrays["knots"], arrays["omits_zeros"]
        )
        intervals = {name.partition("/")[2]: each for name, each in arrays.items() if "/" in name}
        pool = (
            Pool(arrays["variances"], float(arrays["scatter"]), arrays["common"])
            if "scatter" in arrays
            else None
        )
        return cls(nation, first, zeros_from, arrays["strays"], intervals, pool)

    def fitted_part(self, counts: Array) -> Array:
        counts = counts.copy()
        counts[:, self.strays] = np.nan
        return counts[:, self.first : self.first + self.nation.length]


def most_own_shocks(spec: Spec) -> int:
    years = spec.axis.length / spec.axis.steps_a_year
    return int(np.clip(2 * years, _LEAST_OWN_SHOCKS, MAX_OWN_SHOCKS))


def _settings(spec: Spec) -> local_fit.Settings:
    return local_fit.Settings(
        extended=not spec.options["paper_model"],
        seasonal=spec.options["period"] is None,
        most_own_shocks=most_own_shocks(spec),
    )


def _despite_failures(
    work: Callable[[Array], Result], rows: Array
) -> tuple[Result | None, Array, dict[int, Exception]]:
    """Return the work's result on the rows that do not fail, those rows, and the others' errors.

    The rows that remain are worked on together, so that they are pooled as ever.
    """
    try:
        return work(rows), rows, {}
    except Exception as of_all:
        errors: dict[int, Exception] = {}
        for row in rows.tolist():
            try:
                work(np.array([row]))
            except Exception as error:
                errors[row] = error
        if not errors:
            return None, rows[:0], dict.fromkeys(rows.tolist(), of_all)
    rest = np.setdiff1d(rows, list(errors))
    if not rest.size:
        return None, rest, errors
    result, rest, more = _despite_failures(work, rest)
    return result, rest, errors | more


def pool_of_panel(spec: Spec, disease: int, shared: Shared) -> Pool | None:
    """Return what the panel's locations tell of all; None where each block is to learn its own."""
    if spec.options["paper_method"]:
        return None
    counts = shared.fitted_part(spec.series(disease, spec.panel).target)
    usable = local_fit.usable(counts)
    if not usable.size:
        return local_fit.usual_pool(shared.nation)

    def learnt(rows: Array) -> Pool:
        panel = local_fit.measured(shared.nation, counts[rows], _settings(spec))
        return local_fit.learnt_pool(shared.nation, panel)

    # A series that fails here is named as failed by its own batch.
    pool, _, errors = _despite_failures(learnt, usable[:: ceil_divide(usable.size, _POOLED)])
    if pool is None:
        raise next(iter(errors.values()))
    return pool


def _variables(spec: Spec, shared: Shared, counts: Array, people: Array) -> dict[str, Array]:
    """Return the stored variables of a block of locations, with a row for each.

    `ahead` is the curve with its forecast.

    `people` are by (location, step), or are one column of NaN.
    """
    nation = shared.nation
    if spec.options["paper_method"]:
        fits = paper.local_fits(nation, counts, most_own_shocks(spec))
    else:
        block = local_fit.measured(nation, counts, _settings(spec))
        pool = shared.pool or local_fit.learnt_pool(nation, block)
        most = people.max(axis=1)
        most = missing_where(most < np.nanmax(counts, axis=1), most)
        yearly = people[:, nation.knots.astype(int).clip(0, people.shape[1] - 1)]
        growth = np.nan_to_num(np.log(missing_where(yearly <= 0, yearly) / most[:, None]))
        fits = local_fit.pooled(
            nation, block, pool, _settings(spec), shared.intervals, most, growth
        )
    curves = local_model.curves(nation, fits.places, nation.length + spec.horizon)
    fitted = curves[:, : nation.length]
    return stored.local_variables(fits, nation, spec.axis, shared.first) | {
        "fitted": stored.on_axis(
            stored.rounded(fitted), spec.axis.length, shared.first, shared.zeros_from
        ),
        "mistakes": stored.on_axis(fits.mistakes, spec.axis.length, shared.first, 0),
        "local_rmse": np.sqrt(nan_mean((counts - fitted) ** 2)),
        "ahead": held_down(
            local_model.without_unfinished(fits.places, curves, nation.length), nation
        ),
    }


def _fit(
    spec: Spec, shared: Shared, reports: Array, people: Array, batch: Batch
) -> tuple[Array, Array]:
    """Fill the batch, and return the (location, step) curves up to the horizon.

    The second result has each location's cases averted, and its cases since the nation's fall.
    """
    counts = shared.fitted_part(reports)
    usable = local_fit.usable(counts)
    rows: dict[int, tuple[dict[str, Array], int]] = {}
    errors: dict[int, Exception] = {}
    for block in batches(usable.size, BLOCK):
        found, done, failed = _despite_failures(
            lambda some: _variables(spec, shared, counts[some], people[some]), usable[block]
        )
        rows |= {row: (found or {}, at) for at, row in enumerate(done.tolist())}
        errors |= failed
    curves = np.full((len(counts), shared.first + shared.nation.length + spec.horizon), np.nan)
    since_fall = np.zeros((len(counts), 2))
    start = shared.first + int(shared.nation.model.reduction_start)

    def fitted(row: int) -> dict[str, Any]:
        require_data(counts[row], MIN_LOCAL_REPORTS)
        if row in errors:
            raise errors[row]
        found, at = rows[row]
        values = {name: each[at] for name, each in found.items()}
        curves[row, shared.first :] = values.pop("ahead")
        averted = np.nan_to_num(values.get("local_cases_averted", 0))
        since_fall[row] = averted, np.nansum(values["fitted"][start:], dtype=float)
        values["mistakes"][np.isnan(reports[row])] = np.nan
        return values

    batch.fill(fitted)
    return curves, since_fall


def run(
    spec: Spec, disease: int, locations: slice, group: Group, national: dict[str, Any]
) -> list[float]:
    """Write the batch, and return its part of the sums that `national_task.averted` adds up."""
    region = region_of(disease, locations)
    if "skipped" in national:
        group.write(region, note=national["skipped"], status="skipped")
        return [0.0, 0.0]
    shared = Shared.unpacked(national["shared"], spec.axis.steps_a_year)
    setup = setup_of(spec, disease, locations)
    reports = settled(setup)
    batch = Batch(group, region, len(reports))
    people = spec.people(disease, locations)
    people = np.full((len(reports), 1), np.nan) if people is None else people[:, shared.first :]
    curves, since_fall = _fit(spec, shared, reports, people, batch)

    as_of = setup.as_of_origin()
    made = from_curves(as_of, curves / as_of.units[:, None], spec.horizon)
    rows = ForecastRows(spec, setup, as_of, finishing.finished(setup, as_of, made))
    is_stale = np.isnan(made.median[:, 0, 0])
    batch.fill(lambda row: {"note": _STALE} if is_stale[row] else rows.of(row, MIN_LOCAL_REPORTS))
    rows.write(batch)
    return [float(each) for each in since_fall[setup.source.parts].sum(axis=0)]
