"""A result as one HTML page."""

from collections.abc import Sequence
from pathlib import Path

from epidask.api.status import check_result, naming_damage
from epidask.bulletin.render import render
from epidask.errors import OptionError
from epidask.jobs.inputs import check_apart, paths_of
from epidask.places import PathLike, Result, path_of, place
from epidask.store.opening import open_tree
from epidask.store.staging import staged_file


def report(results: "Result | Sequence[Result]", output: PathLike) -> Path:
    """Write one HTML page that works offline: trends, forecasts, doubtful data and history.

    Parameters
    ----------
    results
        One or several of what `fit`, `update`, `backtest` and `group` return, or their paths.
    output
        The file to write.

    Returns
    -------
    The path that was written.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=4, steps=156)
    >>> epidask.report(epidask.fit(tensor), "report.html").name
    'report.html'
    """
    given = results if isinstance(results, Sequence) and not isinstance(results, str) else [results]
    paths = paths_of([path_of(each) for each in given])
    file = place(output)
    for path in paths:
        check_result(path)
    check_apart(paths, file)
    if file.is_dir():
        raise OptionError(f"{file} is a folder. Name a file, such as report.html.")
    with naming_damage(*paths):
        page = render([(path.name, open_tree(path)) for path in paths])
    with staged_file(file) as draft:
        draft.write_text(page, encoding="utf-8")
    return file
