"""A result as one HTML page."""

from collections.abc import Sequence
from pathlib import Path

from epidask.api.inputs import PathLike, check_apart, paths_of
from epidask.errors import OptionError
from epidask.page.render import render
from epidask.store.opening import open_tree, require
from epidask.store.staging import staged


def report(results: PathLike | Sequence[PathLike], output: PathLike) -> Path:
    """Write one self-contained page on fits, backtests and groups, and return its path."""
    paths, file = paths_of(results), Path(output)
    for path in paths:
        require(path, "fit", "backtest", "groups")
    check_apart(paths, file)
    if file.is_dir():
        raise OptionError(f"{file} is a folder. Name a file, such as report.html.")
    page = render([(path.name, open_tree(path)) for path in paths])
    with staged(file) as draft:
        draft.write_text(page, encoding="utf-8")
    return file
