"""GlobalFit for one disease, on the sum of its locations."""

from dataclasses import replace
from typing import Any

import numpy as np

from epidask.engine.batch import Skip, require_data
from epidask.engine.forecast_tasks import packed, settled, setup_of, summed
from epidask.engine.spec import Spec
from epidask.models.funnel import known, local_task, stored
from epidask.models.funnel.method import paper
from epidask.models.funnel.method.coordinates import Limits
from epidask.models.funnel.method.global_fit import (
    MIN_REPORTS,
    GlobalFit,
    Record,
    fitted,
)
from epidask.models.funnel.method.local_model import Nation
from epidask.models.funnel.method.national import (
    Sums,
    joined,
    national_series,
    strays,
    sums_by_group,
)
from epidask.models.funnel.method.omitted_zeros import omits_zeros
from epidask.models.funnel.method.shocks import MAX_SHOCKS
from epidask.models.funnel.method.support import support
from epidask.numerics.arrays import Array, missing_where
from epidask.store.arrays import Group
from epidask.timeaxis import candidate_periods
from epidask.wording import number

# Locations are resampled one by one, or where they are many, in so many groups.
_MOST_ALONE = 64
_GROUPS = 16
# What the user knows fits far worse if it costs so many variances, and this share of the error.
_FAR_WORSE = 12.0
_NOTICEABLE = 0.02
# The values that the paper's model lacks, each with the one that amounts to its absence.
_NOT_IN_THE_PAPER = {"import_rate": 0.0, "reduction_uptake": 1.0}
_AVERTED = [
    f"{name}{end}"
    for name in ("cases_averted", "reduction_averted")
    for end in ("", "_lower", "_upper")
]


def _sum(spec: Spec, disease: int, locations: slice) -> Array:
    setup = setup_of(spec, disease, locations)
    groups = spec.n_locations if spec.n_locations <= _MOST_ALONE else _GROUPS
    return sums_by_group(settled(setup)[setup.source.parts], locations.start, groups)


def partial_sum(spec: Spec, disease: int, locations: slice, _: Group) -> str:
    return packed({"sums": _sum(spec, disease, locations)})


def _fit(spec: Spec, total: Array, record: Record, limits: Limits, people: float) -> GlobalFit:
    options = spec.options
    year = spec.axis.steps_a_year
    periods = candidate_periods(spec.axis.frequency, total.size)
    if options["period"] is not None:
        periods = [options["period"]] if options["period"] else []
    if options["paper_method"]:
        return paper.global_fit(total, periods, year, limits)
    if people >= np.nanmax(total):
        low, high = limits.get("population", (0, np.inf))
        limits = {**limits, "population": (low, min(high, people))}
    search = record.search(periods, options["scale"], limits, extended=not options["paper_model"])
    return fitted(record, search)


def _cautions(
    spec: Spec, total: Array, record: Record, fit: GlobalFit, limits: Limits, people: float
) -> str:
    found = []
    if people < np.nanmax(total):
        found.append("there are more cases than people, so the populations set no limit")
    model = fit.parameters
    lacking = {
        "reduction_rate": not model.reduction_rate,
        "reduction_uptake": not model.reduction_rate,
        "season_amplitude": not model.period,
    }
    of_paper = spec.options["paper_model"] or spec.options["paper_method"]
    for name, (low, _) in limits.items():
        if of_paper and low > _NOT_IN_THE_PAPER.get(name, np.inf):
            found.append(f"{name} has no effect, as the paper's model lacks it")
        elif lacking.get(name) and low > 0:
            found.append(f"{name} has no effect, as the fit has no {name.partition('_')[0]}")
    earliest, latest = limits.get(known.DATE, (1, 1))
    if latest < 1 or earliest > total.size - 2:
        side = "before this disease's first case" if latest < 1 else "after its last report"
        found.append(f"{known.DATE} lies {side}, so the fit has no reduction")
    if limits:
        free = _fit(spec, total, record, {}, people)
        worse = np.sqrt(fit.error / max(free.error, 1e-300)) - 1
        if worse > _NOTICEABLE and fit.error - free.error > _FAR_WORSE * free.noise:
            values = [
                f"{name} {number(free.parameters.named(name))}"
                for name in limits
                if name != known.DATE
            ]
            found.append(
                f"what was given for {' and '.join(limits)} fits far worse than a free fit, with "
                f"{worse:.0%} more error" + (f" (which has {', '.join(values)})" if values else "")
            )
    return "; ".join(found)


def run(spec: Spec, disease: int, group: Group, *sums: str) -> dict[str, Any]:
    by_group = summed(sums)["sums"] if sums else _sum(spec, disease, spec.partitions[0])
    whole = Sums(*by_group.sum(axis=0))
    reported, coverage = national_series(whole)
    year = spec.axis.steps_a_year
    is_stray = strays(whole.reports, year)
    total = missing_where(is_stray, reported)
    first = int(np.argmax(total > 0))
    steps = slice(first, spec.origins[disease] + 1)
    try:
        require_data(reported, MIN_REPORTS)
        require_data(total[steps], MIN_REPORTS)
    except Skip as reason:
        return {"skipped": f"the disease as a whole: {reason}"}
    people = known.people(spec, disease)
    limits = known.limits(spec, first, people)
    record = Record.of(total[steps], coverage[steps], year, joined(whole)[steps])
    fit = _fit(spec, total[steps], record, limits, people)
    nation = Nation.of(fit.parameters, steps.stop - first, year, omits_zeros(whole, year)[steps])
    by_group[..., is_stray] = 0
    firmness = np.empty(0)
    if len(fit.outbreaks):
        # The halves need the regression's curves, which the paper's method has not made.
        period = fit.parameters.period
        description = fit.description or record.description([period] if period else [], {})
        firmness = support(by_group[..., steps], description, fit.outbreaks[:, 0], year)
    zeros_from = int(np.argmax(~np.isnan(total)))
    curve = stored.on_axis(nation.curve, total.size, first, zeros_from)
    mistakes = stored.on_axis(fit.mistakes, total.size, first, zeros_from)
    variables = stored.national_variables(fit, nation, spec.axis, first)
    # The paper's method has its own count of them. Otherwise they await the locations' fits.
    of_curve = {} if fit.starts is None else {name: variables.pop(name) for name in _AVERTED}
    group.write(
        {"disease": disease},
        **variables,
        **spec.forecast_dates(spec.origins[disease]),
        shock_support=stored.padded(firmness, MAX_SHOCKS),
        record_start=spec.axis.date_of(zeros_from),
        stray_reports=whole.reports[is_stray].sum(),
        own_shocks_spread=spec.options["paper_method"],
        caution=_cautions(spec, total[steps], record, fit, limits, people),
        rmse=np.sqrt(np.nanmean((total - curve) ** 2)),
        fitted_total=stored.rounded(curve),
        mistakes_total=missing_where(np.isnan(total), mistakes),
    )
    intervals = dict(fit.intervals)
    if fit.starts is not None:
        intervals["reduction_start"] = fit.starts
    shared = local_task.Shared(nation, first, zeros_from, np.flatnonzero(is_stray), intervals)
    if len(spec.batches) > 1:
        shared = replace(shared, pool=local_task.pool_of_panel(spec, disease, shared))
    return {"shared": shared.packed(), "averted": [float(each) for each in of_curve.values()]}


def averted(disease: int, group: Group, national: dict[str, Any], *batches: list[float]) -> None:
    """Write the nation's cases averted, which are the sum of its locations', and their share.

    The draws of the national curve, taken relative to that curve's own count, give the intervals.
    """
    if not national.get("averted"):
        return
    cases, shares = np.reshape(national["averted"], (2, 3))
    in_locations, since = np.sum(batches, axis=0)
    if in_locations > 0 and cases[0] > 0:
        left = since / (in_locations + since)
        cases *= in_locations / cases[0]
        shares = 1 - left * (1 - shares) / max(1 - shares[0], 1e-300)
    group.write({"disease": disease}, **dict(zip(_AVERTED, [*cases, *shares], strict=True)))
