"""The decorators for compiled code, and where their machine code is kept."""

import hashlib
import inspect
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable
from platformdirs import user_cache_path

F = TypeVar("F", bound=Callable[..., Any])

# Reordering lets sums vectorise. NaN and infinity keep their meaning, so that a bad figure still shows.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}


@cache
def _cache_folder(package: Path) -> str:
    """Numba misses a change in a callee's file, so the folder is named after all of a package's compiled source."""
    sources = (path.read_bytes() for path in sorted(package.glob("*.py")))
    digest = hashlib.sha256(b"".join(s for s in sources if b"models.compiled" in s)).hexdigest()[:16]
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("xvamon") / "numba"
    return str(Path(root, f"{package.name}-{digest}"))


def _compile(function: F, **options: Any) -> F:
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, _cache_folder(Path(inspect.getfile(function)).parent)
    try:
        return cast(F, numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, **_OPTIONS, **options)(function))
    finally:
        config.CACHE_DIR = before


def compiled(function: F) -> F:
    """Compiles on first use and releases the interpreter lock. It may call compiled code of its own package only."""
    return _compile(function)


def inner(function: F) -> F:
    """Like `compiled`, for code that allocates nothing: array views then cost no reference counting."""
    return _compile(function, _nrt=False)


def nested(function: F) -> F:
    """Like `inner`, for code that only compiled code calls. With no entry from Python, it compiles much sooner."""
    return cast(F, register_jitable(_nrt=False, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """Like `nested`, for a few lines that belong inside their caller's loop."""
    return cast(F, register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function))
