"""Where a store or a file is: a path on this machine, or a URL in an object store.

A URL becomes a `UPath`, which has the methods of `Path` that epidask uses, and is typed as one.
"""

import contextlib
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from epidask.errors import OptionError, StoreError

if TYPE_CHECKING:
    import xarray as xr

PathLike = str | os.PathLike[str]
Result: TypeAlias = "PathLike | xr.DataTree | xr.Dataset"
"""A store's path, or what `fit`, `update`, `backtest` or `group` returned."""
# `Path` turns the two slashes of a URL into one. A single letter is a drive on Windows.
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):/+(.*)", re.S)


def is_remote(path: object) -> bool:
    return hasattr(path, "storage_options")


def is_place(given: object) -> bool:
    return isinstance(given, str | os.PathLike) or is_remote(given)


def place(given: Any) -> Path:
    """Return the path of a string, a path or a URL."""
    url = _URL.fullmatch(str(given))
    if url is None:
        return Path(given)
    scheme = url[1].lower()
    if scheme == "file":
        return Path("/", url[2])
    if scheme != "s3":
        raise OptionError(f"{given}: {scheme}:// is not supported. Give a path or an s3:// URL.")
    try:
        import s3fs  # noqa: F401
        from upath import UPath
    except ImportError:
        raise OptionError(
            f"s3://{url[2]} needs the extra `s3`. Install it with: pip install 'epidask[s3]'"
        ) from None
    # Other processes write there, so no listing may be remembered.
    path = cast(Path, UPath(f"s3://{url[2].rstrip('/')}", use_listings_cache=False))
    _check_bucket(path, url[2].partition("/")[0])
    return path


def path_of(result: Any) -> Path:
    if is_place(result):
        return place(result)
    if "epidask_kind" not in getattr(result, "attrs", {}) or "source" not in result.encoding:
        raise OptionError(
            "This is not a whole result of epidask. Pass what it returned, or its path."
        )
    return place(result.encoding["source"])


def _check_bucket(path: Path, bucket: str) -> None:
    ask = file_system(path).call_s3
    key = key_of(path).partition("/")[2]
    try:
        try:
            ask("head_bucket", Bucket=bucket)
        except PermissionError:
            # That needs rights to the whole bucket, and a user may have them to one prefix only.
            try:
                ask("list_objects_v2", Bucket=bucket, Prefix=f"{key}/", MaxKeys=1)
            except PermissionError:
                with contextlib.suppress(FileNotFoundError):
                    ask("head_object", Bucket=bucket, Key=key)
    # botocore's errors have no base class but this.
    except Exception as error:
        raise StoreError(
            f"{path}: cannot reach the bucket {bucket!r} ({error}). Check its name, the "
            "credentials and AWS_ENDPOINT_URL."
        ) from None


def file_system(path: Path) -> Any:
    """Return fsspec's file system of a remote path."""
    return cast(Any, path).fs


def key_of(path: Path) -> str:
    """Return a remote path as its file system spells it."""
    return str(cast(Any, path).path)


def for_zarr(path: Path) -> Any:
    """Return what zarr and xarray take as a store."""
    if not is_remote(path):
        return path
    from zarr.storage import FsspecStore

    # Given a bare URL, zarr would make a file system of its own, which remembers listings.
    return FsspecStore.from_url(str(path), dict(cast(Any, path).storage_options))
