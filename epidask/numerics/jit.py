"""Numba compilation, with a cache that is safe on shared, full and read-only file systems."""

import contextlib
import functools
import hashlib
import os
import re
import socket
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.extending import overload, register_jitable
from platformdirs import user_cache_path

from epidask.numerics.collector import without_collecting
from epidask.numerics.flock import try_flock

F = TypeVar("F", bound=Callable[..., Any])

# Full fastmath would assume away the NaNs that mark missing reports.
_FLAGS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    # No C code calls a kernel, and the wrapper for that takes a sixth of the time to compile.
    "no_cfunc_wrapper": True,
}
# Longer than any kernel takes to compile; after it, a process compiles for itself.
_TURN_SECONDS = 120
_PACKAGE = Path(__file__).parent.parent

_waits: list[float] = []
_IMPORT = re.compile(r"^from epidask\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def _machine_id() -> str:
    processor = binding.get_host_cpu_features().flatten()
    return hashlib.sha256(f"{sys.version}{numba.__version__}{processor}".encode()).hexdigest()[:16]


def _imported_by(source: Path) -> Iterator[Path]:
    for module, names in _IMPORT.findall(source.read_text(encoding="utf-8")):
        stem = _PACKAGE.joinpath(*module.split("."))
        submodules = [stem / f"{name}.py" for name in re.findall(r"\w+", names)]
        yield from filter(Path.is_file, [stem.with_suffix(".py"), *submodules])


@functools.cache
def _source_id(source: Path) -> str:
    """Return a hash of a kernel's source.

    Numba misses edits to what a kernel takes from other files, so all it imports is hashed.
    """
    sources = [source]
    for each in sources:
        sources += sorted(set(_imported_by(each)) - set(sources))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:12]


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
    """Return the first writable cache folder, or None to compile in memory."""
    chosen = os.environ.get("EPIDASK_CACHE")
    user = os.getuid() if hasattr(os, "getuid") else "user"
    roots = [Path(chosen)] if chosen else []
    roots += [user_cache_path("epidask"), Path(tempfile.gettempdir()) / f"epidask-{user}"]
    build = _machine_id()
    return next((root / build for root in roots if _usable(root) and _usable(root / build)), None)


def _claimed(file: Path) -> int | None:
    """Return the open file that marks this process's turn, or None while it is another's.

    Only one can make the file, also where a lock holds on one node alone. The lock shows whether a
    holder on this machine has died, and NFS grants it only on a file that is open for writing.
    """
    here = socket.gethostname().encode()
    try:
        descriptor = os.open(file, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        with contextlib.suppress(FileNotFoundError), file.open("r+b") as other:
            about = os.fstat(other.fileno())
            has_died = other.read() == here and try_flock(other.fileno())
            is_over = has_died or time.time() - about.st_mtime > _TURN_SECONDS
            if is_over and os.path.samestat(about, file.stat()):
                file.unlink()
        return None
    try_flock(descriptor)
    with contextlib.suppress(OSError):
        os.write(descriptor, here)
        os.fsync(descriptor)
    return descriptor


@contextlib.contextmanager
def in_turn(folder: Path, is_done: Callable[[], bool]) -> Iterator[None]:
    """Wait while another worker makes what `is_done` looks for, so that a cluster makes it once."""
    file = folder / "turn"
    descriptor = None
    deadline = time.monotonic() + _TURN_SECONDS
    with contextlib.suppress(OSError):
        while not is_done() and time.monotonic() < deadline:
            if (descriptor := _claimed(file)) is not None:
                break
            time.sleep(0.05)
    try:
        yield
    finally:
        if descriptor is not None:
            with contextlib.suppress(OSError):
                file.unlink()
            os.close(descriptor)


def _cached(function: Callable[..., Any], folder: Path) -> Any:
    config: Any = numba.config
    previous = config.CACHE_DIR
    config.CACHE_DIR = str(folder)
    try:
        return numba.njit(cache=True, **_FLAGS)(function)
    finally:
        config.CACHE_DIR = previous


@without_collecting()
def _compiled(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    """Return the kernel from the cache.

    Failing that, as a file may be cut off, the cache is made anew, and failing that it is compiled
    in memory.
    """
    if (root := cache_folder()) is not None:
        version = _source_id(Path(function.__code__.co_filename))
        folder = root / f"{function.__module__}.{function.__name__}-{version}"
        if _usable(folder):
            with in_turn(folder, lambda: any(folder.rglob("*.nbc"))):
                for _ in range(2):
                    try:
                        dispatcher = _cached(function, folder)
                        dispatcher.compile(signature)
                        return dispatcher
                    # Unpickling a damaged file can raise anything. A fault in the kernel
                    # itself is raised by the last resort.
                    except Exception:
                        for file in folder.rglob("*.nb[ic]"):
                            with contextlib.suppress(OSError):
                                file.unlink()
    return numba.njit(**_FLAGS)(function)


def seconds_compiling() -> float:
    """Return what this process has spent on compiling kernels, or on loading them."""
    return sum(_waits)


def is_compiled(module: str) -> bool:
    """Return whether the cache holds a kernel of this module or package."""
    root = cache_folder()
    return root is not None and any(root.glob(f"{module}.*/**/*.nbc"))


def kernel(function: F) -> F:
    """Compile `function` on first call, serial and without the GIL: Dask spreads the work.

    Only Python calls a kernel. What kernels call is a `helper`.
    """
    dispatchers: dict[tuple[Any, ...], Any] = {}

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        # As `numba.typeof` would tell the arguments apart, in a tenth of its time.
        kinds = tuple(
            (each.dtype, each.ndim, each.flags.num) if hasattr(each, "flags") else type(each)
            for each in args
        )
        if kinds not in dispatchers:
            signature = tuple(map(numba.typeof, args))
            if signature not in dispatchers:
                started = time.monotonic()
                dispatchers[signature] = _compiled(function, signature)
                _waits.append(time.monotonic() - started)
            dispatchers[kinds] = dispatchers[signature]
        return dispatchers[kinds](*args)

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    return cast(F, call)


def helper(function: F) -> F:
    """Return a function that kernels can call, and that is cached as part of them.

    From Python it runs uncompiled.
    """
    register_jitable(**_FLAGS)(function)
    return function


def helper_and_kernel(function: F) -> F:
    """Return a helper that also runs compiled when Python calls it."""
    compiled = kernel(function)
    overload(compiled, jit_options=cast(Any, _FLAGS), strict=False)(lambda *_: function)
    return compiled


def template(function: F) -> F:
    """Return a helper that takes another as an argument; inlining keeps its caller cacheable."""
    inlined: Any = numba.njit(inline="always", **_FLAGS)(function)
    return cast(F, inlined)


def uncompiled(function: F) -> F:
    """Return a `template` as Python runs it, so that it can be given any function."""
    return cast(F, getattr(function, "py_func", function))


@kernel
def load_numba() -> None:
    """Make Numba load itself, which it does at the first call of any kernel."""
