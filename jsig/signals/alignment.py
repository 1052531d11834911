"""What convolution and correlation share: the time axes of two signals, and the modes."""

from typing import Any, Literal, get_args

import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import promote
from jsig._base.checks import check_choice, static_int
from jsig._base.shapes import axis_from_end, batch_shape
from jsig._recurrence.lagged_plan import ALGORITHMS

Mode = Literal["full", "same", "valid"]
MODES: tuple[Mode, ...] = get_args(Mode)


def options(mode: Mode, method: str, axis: int) -> dict[str, Any]:
    """Check the static arguments of a convolution, and return them as keywords."""
    check_choice("mode", mode, MODES)
    check_choice("method", method, ALGORITHMS)
    return {"mode": mode, "method": method, "axis": static_int("axis", axis)}


def kept_outputs(mode: Mode, first: int, second: int) -> tuple[int, int]:
    """Return where `mode` starts in the full convolution of these lengths, and its length."""
    if mode == "same":
        return (second - 1) // 2, first
    if mode == "valid":
        return min(first, second) - 1, abs(first - second) + 1
    return 0, first + second - 1


def time_last(axis: int, **signals: Array) -> tuple[list[Array], int]:
    """Promote and check the signals, and move their time axes last.

    `axis` is an axis of the signal with the most axes, and the others line up with that from the
    end, as in broadcasting. A signal with one axis has only time.

    Returns:
        The signals, and `axis` counted from the end.
    """
    given = dict(zip(signals, promote(*signals.values()), strict=True))
    name = max(given, key=lambda name: given[name].ndim)
    axis = axis_from_end(name, given[name], axis)
    moved = {}
    for name, x in given.items():
        moved[name] = x if x.ndim == 1 else jnp.moveaxis(x, axis_from_end(name, x, axis), -1)
        if moved[name].shape[-1] == 0:
            raise ValueError(f"{name} must have at least one sample, got shape {x.shape}")
    batch_shape(**{name: (x, 1) for name, x in moved.items()})
    return list(moved.values()), axis
