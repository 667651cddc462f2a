"""The decorator that compiles every numba kernel, so that all share the same options and caching."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordered sums let loops vectorise. NaN and infinity keep their meaning.
OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk, or in memory alone where no cache folder is writable.

    numba's cache notices edits only in a kernel's own file, so a kernel calls only kernels of that file.
    """
    try:
        return cast(_Function, numba.njit(cache=True, **OPTIONS)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(**OPTIONS)(function))
