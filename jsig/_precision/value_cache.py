"""Remembering what NumPy found for recent small arrays: a filter is designed once and run often."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

_LARGEST = 2**18  # bytes


class _Frozen(NamedTuple):
    data: bytes
    dtype: np.dtype
    shape: tuple[int, ...]


def cached_by_value(function: F) -> F:
    """Cache a function of NumPy arrays and hashable values. It warns of no infinity or NaN."""
    quiet = np.errstate(all="ignore")(function)

    @functools.lru_cache(maxsize=32)
    def of_keys(*keys: Any) -> Any:
        return quiet(*(_thawed(key) if isinstance(key, _Frozen) else key for key in keys))

    @functools.wraps(function)
    def cached(*args: Any) -> Any:
        keys = list(args)
        for i, x in enumerate(args):
            if isinstance(x, np.ndarray):
                if x.nbytes > _LARGEST:
                    return quiet(*args)
                keys[i] = _Frozen(x.tobytes(), x.dtype, x.shape)
        return of_keys(*keys)

    return cast(F, cached)


def _thawed(key: _Frozen) -> np.ndarray:
    return np.frombuffer(key.data, key.dtype).reshape(key.shape)
