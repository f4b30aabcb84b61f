"""A compartmental model's fit of one disease, in words. All of it is read from the stored group."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from epidask.engine.declaration import Fact
from epidask.models.compartmental.local_task import LOST, NOT_CONVERGED
from epidask.models.compartmental.method.model_file import RATE_NOISE, REPORT_CLUMPING, REPORT_NOISE
from epidask.models.compartmental.stored import ENDS
from epidask.presentation.findings import names_of
from epidask.wording import counted, date_in_year, listed, number, with_interval

CLEARLY = 2.0
"""A log-likelihood is clearly above another if it is so by this many standard errors."""
_MOST_NAMED = 4
_SWING = 1.02


def _estimate(fit: xr.Dataset, name: str) -> tuple[float, float, float]:
    value, lower, upper = (fit[f"{name}{end}"].item() for end in ENDS)
    return value, lower, upper


def listed_in(fit: xr.Dataset, listing: str) -> list[str]:
    """Return the names in a stored text such as `undetermined`."""
    return [each for each in fit[listing].item().split(", ") if each]


def estimated(fit: xr.Dataset) -> list[str]:
    """Return the parameters that were fitted, with those that users most often ask for first."""
    names = [
        name for name in fit["parameter"].values.tolist() if np.less(*_estimate(fit, name)[1:])
    ]
    return sorted(names, key=lambda name: not name.startswith(("R0", "reporting", "effect_")))


def local(fit: xr.Dataset) -> list[str]:
    """Return the estimated parameters that differ among the locations."""
    differing = fit["parameter"].values[fit["spread"].notnull().values].tolist()
    return [name for name in estimated(fit) if name in differing]


def in_words(fit: xr.Dataset, name: str) -> str:
    """Return a parameter's name, its typical value and its interval."""
    return f"{name} {with_interval(*_estimate(fit, name))}"


def _season(fit: xr.Dataset) -> str:
    season = fit["transmission_season"]
    if not season.max() > _SWING * season.min():
        return ""
    high, low = (
        date_in_year(1 + int(at)) for at in (season.values.argmax(), season.values.argmin())
    )
    return (
        f"transmission is highest about {high} ({season.max():.2f} of its mean) and "
        f"lowest about {low} ({season.min():.2f})"
    )


def _against_benchmark(fit: xr.Dataset) -> str:
    z = fit["likelihood_z"].values
    worse = np.flatnonzero(z < -CLEARLY)
    said = (
        f"against a seasonal autoregression it is clearly better in {(z > CLEARLY).sum():,} and "
        f"clearly worse in {worse.size:,} of {counted(int((~np.isnan(z)).sum()), 'location')}"
    )
    if worse.size:
        worst = names_of(fit)[worse[np.argsort(z[worse])]]
        said += f" ({listed(worst, 3)}), where its values are not to be believed"
    notes = [each.partition(";")[0] for each in fit["note"].values.tolist()]
    for note in (each for each in (LOST, NOT_CONVERGED) if each in notes):
        said += f"; in {notes.count(note):,}, {note.partition(':')[0]}"
    return said


def _cautions(fit: xr.Dataset) -> dict[str, str]:
    assumed = listed_in(fit, "assumed")
    said = {
        "assumed": ", ".join(f"{name} {number(fit[name].item())}" for name in assumed),
        "undetermined": ", ".join(
            name for name in listed_in(fit, "undetermined") if name not in assumed
        ),
        "done without": fit["done_without"].item(),
    }
    return {topic: f"{topic}: {text}" for topic, text in said.items() if text}


def finding(fit: xr.Dataset) -> str:
    unsaid = [*listed_in(fit, "undetermined"), RATE_NOISE, REPORT_NOISE, REPORT_CLUMPING]
    named = [name for name in estimated(fit) if name not in unsaid][:_MOST_NAMED]
    typical = ", ".join(in_words(fit, name) for name in named)
    parts = [typical and f"typically {typical}", _season(fit), _against_benchmark(fit)]
    return "; ".join(filter(None, [*parts, *_cautions(fit).values()]))


def facts(fit: xr.Dataset) -> Iterator[Fact]:
    for name in estimated(fit):
        value, lower, upper = _estimate(fit, name)
        doubt = ", which the reports do not tell" if name in listed_in(fit, "undetermined") else ""
        yield Fact(name, in_words(fit, name) + doubt, value=value, lower=lower, upper=upper)
    said = {"season": _season(fit), "check of fit": _against_benchmark(fit), **_cautions(fit)}
    yield from (Fact(topic, text) for topic, text in said.items() if text)


def diagnostics(fit: xr.Dataset) -> str:
    is_done = fit["status"].values == "done"
    ours, theirs = (
        fit[name].values[is_done].sum() for name in ("log_likelihood", "benchmark_log_likelihood")
    )
    return (
        f"The model's log-likelihood is {number(ours)}, and the autoregression's {number(theirs)}."
    )
