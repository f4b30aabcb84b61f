"""A folder of Parquet files, whose subfolders may stand for columns, as in state=Ohio/."""

from pathlib import Path
from urllib.parse import unquote

from epidask.errors import InputError
from epidask.places import file_system, is_remote, key_of

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def parquet_files(folder: Path) -> list[tuple[Path, dict[str, str]]]:
    """Return each Parquet file of a folder, with the columns that its subfolders name."""
    if is_remote(folder):
        keys = file_system(folder).find(key_of(folder))
        names = [key.removeprefix(f"{key_of(folder)}/") for key in keys]
    else:
        names = [
            file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file()
        ]
    found = []
    for parts in sorted(name.split("/") for name in names):
        is_hidden = any(part.startswith((".", "_")) for part in parts)
        if parts[-1].endswith((".parquet", ".pq")) and not is_hidden:
            pairs = (unquote(part).partition("=") for part in parts[:-1] if "=" in part)
            columns = {name: value.replace(_NO_VALUE, "") for name, _, value in pairs}
            found.append((folder.joinpath(*parts), columns))
    if not found:
        raise InputError(
            f"{folder}: this folder is no zarr store, and holds no Parquet. Name its files: "
            f"{folder}/*.csv"
        )
    return found
