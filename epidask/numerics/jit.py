"""Numba compilation with a cache that is safe on shared and read-only file systems."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock
from platformdirs import user_cache_path

F = TypeVar("F", bound=Callable[..., Any])

# Full fastmath would assume away the NaNs that mark missing reports.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_LOCK_SECONDS = 300
_COMPILED = ("numerics", "models", "evaluate")


def _build_id() -> str:
    """Numba alone misses edits to callees in other files, so hash all that kernels can use."""
    machine = binding.get_host_cpu_features().flatten()
    digest = hashlib.sha256(f"{sys.version}{numba.__version__}{machine}".encode())
    package = Path(__file__).parent.parent
    for source in sorted(each for layer in _COMPILED for each in (package / layer).rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def _usable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    # The cache holds machine code, so another user's folder is never trusted.
    return not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid()


@functools.cache
def cache_folder() -> Path | None:
    """The first writable cache folder, or None to compile in memory."""
    chosen = os.environ.get("EPIDASK_CACHE")
    user = os.getuid() if hasattr(os, "getuid") else "user"
    roots = [Path(chosen)] if chosen else []
    roots += [user_cache_path("epidask"), Path(tempfile.gettempdir()) / f"epidask-{user}"]
    build = _build_id()
    return next((root / build for root in roots if _usable(root) and _usable(root / build)), None)


def _one_compiler_at_a_time(dispatcher: Any, lock_file: Path) -> None:
    compile_now = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        try:
            with global_compiler_lock, FileLock(lock_file, timeout=_LOCK_SECONDS):
                return compile_now(signature)
        except (OSError, NotImplementedError):
            # A full disk, or one without locks, costs only the caching.
            dispatcher._cache.disable()
            return compile_now(signature)

    dispatcher.compile = compile_in_turn


def kernel(function: F) -> F:
    """Compile `function` on first call, serial and without the GIL: Dask spreads the work."""
    dispatcher: Any = numba.njit(**_FLAGS)(function)
    folder = cache_folder()
    if folder is not None and hasattr(dispatcher, "enable_caching"):
        config: Any = numba.config
        previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            config.CACHE_DIR = previous
        lock_file = folder / f"{function.__module__}.{function.__name__}.lock"
        _one_compiler_at_a_time(dispatcher, lock_file)
    return cast(F, dispatcher)


def helper(function: F) -> F:
    """A function that only kernels call; it is cached as part of them."""
    dispatcher: Any = numba.njit(**_FLAGS | _NO_WRAPPERS)(function)
    if resolve := getattr(dispatcher, "get_call_template", None):
        # Numba would compile it again for each constant argument, doubling the first run's wait.
        general = numba.types.unliteral
        dispatcher.get_call_template = lambda args, kws: resolve([*map(general, args)], kws)
    return cast(F, dispatcher)


def template(function: F) -> F:
    """A helper that takes another as an argument; inlining keeps its caller cacheable."""
    return cast(F, numba.njit(inline="always", **_FLAGS)(function))
