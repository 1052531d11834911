"""Errors and warnings that name the argument, what came and what fits."""

import contextlib
import inspect
import operator
import os
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

# What may lie on the stack between a warning and the user's call.
_LIBRARY_PATHS = (
    f"{Path(__file__).parent.parent}{os.sep}",
    f"{Path(jax.__file__).parent}{os.sep}",
    contextlib.__file__,
)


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


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn at the line that called into jsig, however deep in jsig or JAX this call is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_LIBRARY_PATHS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def is_column(x: Any) -> bool:
    """Return whether `x` has one sample on its last axis, which is time, and several before it."""
    shape = np.shape(x)
    return len(shape) >= 2 and shape[-1] == 1 and shape[-2] > 1


def warn_if_column(name: str, x: Any) -> None:
    """Warn if the signal `x`, whose last axis is time, looks like one record held as a column."""
    if is_column(x):
        warn(
            f"{name} has shape {np.shape(x)}, and time is the last axis, so it is read as "
            f"{np.shape(x)[-2]} signals of one sample each; if it is a column of samples, "
            f"pass {name}[..., 0]",
            UserWarning,
        )


# The largest sizes that jsig takes on.
#
# Each is far above real use. Past it a call would run for hours, exhaust memory or overflow an
# index, so it is refused before anything is traced.


class Limit(NamedTuple):
    """The largest size allowed, and why."""

    most: int
    reason: str


LENGTH = Limit(2**31 - 1, "samples are counted in 32 bits")
RESAMPLING_FACTOR = Limit(2**31 - 1, "positions are counted in 32 bits")
PHASES = Limit(2**27, "each phase of the filter adds to the compiled program")
TAPS = Limit(2**28, "such a filter takes gigabytes")
TAYLOR_LOBES = Limit(2**15, "the work grows as its square")
LEAST_SQUARES_TAPS = Limit(20_001, "the work grows as its cube")
DESIGN_ORDER = Limit(100_000, "pairing its roots is work that grows as its square")
EIGENVALUES = Limit(10_000, "the work of finding them grows as the cube of their number")
POWER = Limit(2000, "each factor is compiled in turn")
FIT_ORDER = Limit(1000, "the work of each step grows as its cube")
JACOBIAN = Limit(2**32, "each step holds several such arrays, of 16 GiB or more")


def check_limit(name: str, size: int, limit: Limit) -> int:
    """Return `size`, or refuse it if it is past `limit`."""
    if size > limit.most:
        raise ValueError(f"{name} must be at most {limit.most:,}, as {limit.reason}; got {size:,}")
    return size
