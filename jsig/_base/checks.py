"""Errors and warnings that name the argument, what came and what fits."""

import contextlib
import contextvars
import inspect
import operator
import os
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

# What may lie on the stack between a warning and the user's call.
_LIBRARY_PATHS = (
    f"{Path(__file__).parent.parent}{os.sep}",
    f"{Path(jax.__file__).parent}{os.sep}",
    contextlib.__file__,
)

# Set while a call that was made inside `jit` is run at once, as `keeps_digits` does.
called_under_jit = contextvars.ContextVar("called_under_jit", default=False)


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
    """Return whether all systems, and values from `as_array`, came as Python or NumPy data."""
    return all(not isinstance(x, jax.Array) and getattr(x, "_from_host", True) for x in values)


def leaves_of(tree: Any) -> list[Any]:
    """Return a pytree's leaves, for a look that rounds nothing, and so needs no warning."""
    with jax.enable_x64(True):
        return jax.tree.leaves(tree)


def is_concrete(*values: Any) -> bool:
    """Return whether no leaf is being traced."""
    return not any(isinstance(x, jax.core.Tracer) for x in leaves_of(values))


def is_eager(*results: Any) -> bool:
    """Return whether results of compiled code may decide a shape, or raise an error.

    Not if they were made at once inside `jit`: shapes there are the same for all data.
    """
    return is_concrete(results) and not called_under_jit.get()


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
    if not ok.all():
        got = (np.array2string(x, threshold=12, separator=", ") for x in arrays)
        require_of(ok, f"{demand}; got {', '.join(map('{} = {}'.format, values, got))}")


def require_of(ok: Any, message: str, *sources: Any) -> None:
    """Raise unless `ok` holds everywhere, if it can be seen and all `sources` are from the host."""
    if not on_host(*sources) or (isinstance(ok, jax.Array) and not is_eager(ok)):
        return
    holds = np.asarray(ok)
    if not holds.all():
        where = f" (first at index {np.argwhere(~holds)[0].tolist()})" if holds.size > 1 else ""
        raise ValueError(message + where)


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
