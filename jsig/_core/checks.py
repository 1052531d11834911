"""Errors that name the argument, what came and what fits."""

import operator
from collections.abc import Callable, Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def check_choice(name: str, value: Any, choices: Collection[str | None]) -> None:
    """Refuse an option that is not among `choices`."""
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")


def static_int(name: str, value: Any, minimum: int | None = None) -> int:
    """Return a size, an order or an axis as a Python integer."""
    if isinstance(value, jax.core.Tracer):
        raise TypeError(f"{name} sets a shape, so it must be a static integer; got a traced value")
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, got {value!r}") from None
    if minimum is not None and number < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {number}")
    return number


def check_rank(name: str, x: Any, rank: int, layout: str) -> None:
    """Refuse an array with fewer than `rank` axes; `layout` describes them."""
    if jnp.ndim(x) < rank:
        raise ValueError(f"{name} must have shape {layout}, got {jnp.shape(x)}")


def check_not_empty(name: str, x: Any) -> None:
    """Refuse an array whose last axis is empty."""
    if jnp.shape(x)[-1:] == (0,):
        raise ValueError(f"{name} must have at least one entry, got shape {jnp.shape(x)}")


def check_real(name: str, x: Any) -> None:
    """Refuse a complex array."""
    if jnp.iscomplexobj(x):
        raise TypeError(f"{name} must be real, got {jnp.result_type(x)}")


def on_host(*values: Any) -> bool:
    """Return whether all values, from `as_array`, came as Python or NumPy data."""
    return not any(isinstance(value, jax.Array) for value in values)


def require(rule: Callable[..., Any], demand: str, **values: Any) -> None:
    """Raise unless `rule(*values)` holds everywhere, if the values are on the host.

    Values that are traced or on a device are not looked at. The compiled code must apply the
    same rule to those, with `nan_unless`.
    """
    if not on_host(*values.values()):
        return
    arrays = [np.asarray(value) for value in values.values()]
    with np.errstate(all="ignore"):
        ok = np.asarray(rule(*arrays))
    if ok.all():
        return
    got = ", ".join(
        f"{name} = {np.array2string(array, threshold=12, separator=', ')}"
        for name, array in zip(values, arrays, strict=True)
    )
    where = f" (first at index {np.argwhere(~ok)[0].tolist()})" if ok.size > 1 else ""
    raise ValueError(f"{demand}; got {got}{where}")
