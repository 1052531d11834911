"""RC and RLC circuits, as state-space models whose states are voltages and currents."""

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_numbers
from jsig._base.checks import check_choice, check_real, require
from jsig._base.compiled import compiled
from jsig._base.dtypes import promote
from jsig._base.shapes import batch_shape
from jsig.systems.models import StateSpace
from jsig.systems.operands import derived, makes_system, system_unless


@makes_system("R", "C")
def rc_lowpass(R: ArrayLike, C: ArrayLike) -> StateSpace:
    """Model a resistor and a capacitor in series, from the voltage across both to the capacitor's.

        H(s) = 1 / (R C s + 1)

    Args:
        R: Ohms, `(...)`.
        C: Farads, `(...)`.

    Returns:
        A continuous system whose state is the capacitor's voltage.

    Example:
        >>> jsig.rc_lowpass(2, 0.25)
        ss(A=[[-2.]], B=[[2.]], C=[[1.]], D=[[0.]])
    """
    parts = _components(R=R, C=C)
    return derived(_rc(*parts, circuit="lowpass"), *parts)


@makes_system("R", "C")
def rc_highpass(R: ArrayLike, C: ArrayLike) -> StateSpace:
    """Model a resistor and a capacitor in series, from the voltage across both to the resistor's.

        H(s) = R C s / (R C s + 1)

    Args:
        R: Ohms, `(...)`.
        C: Farads, `(...)`.

    Returns:
        A continuous system whose state is the capacitor's voltage.

    Example:
        >>> jsig.rc_highpass(2, 0.25)
        ss(A=[[-2.]], B=[[2.]], C=[[-1.]], D=[[1.]])
    """
    parts = _components(R=R, C=C)
    return derived(_rc(*parts, circuit="highpass"), *parts)


@makes_system("R", "C")
def parallel_rc(R: ArrayLike, C: ArrayLike) -> StateSpace:
    """Model a resistor and a capacitor in parallel, from the current into them to their voltage.

        H(s) = 1 / (C s + 1 / R)

    Args:
        R: Ohms, `(...)`.
        C: Farads, `(...)`.

    Returns:
        A continuous system whose state is the voltage.

    Example:
        >>> jsig.parallel_rc(2, 0.25)
        ss(A=[[-2.]], B=[[4.]], C=[[1.]], D=[[0.]])
    """
    parts = _components(R=R, C=C)
    return derived(_rc(*parts, circuit="parallel"), *parts)


@compiled
def _rc(R: Any, C: Any, *, circuit: str) -> StateSpace:
    R, C = promote(R, C)
    batch_shape(R=(R, 0), C=(C, 0))
    rate = 1 / (R * C)
    update = [-rate, 1 / C if circuit == "parallel" else rate]
    output = [-1, 1] if circuit == "highpass" else [1, 0]
    return _from_rows([update, output], (R > 0) & (C > 0))


@makes_system("R", "L", "C")
def series_rlc(
    R: ArrayLike,
    L: ArrayLike,
    C: ArrayLike,
    output: Literal["capacitor", "resistor", "inductor", "current"] = "capacitor",
) -> StateSpace:
    """Model a resistor, an inductor and a capacitor in series, driven by a voltage.

        H(s) = 1 / (L C s^2 + R C s + 1)   for the capacitor's voltage

    Args:
        R: Ohms, `(...)`. It may be zero.
        L: Henries, `(...)`.
        C: Farads, `(...)`.
        output: The voltage across the "capacitor", "resistor" or "inductor", or the "current".

    Returns:
        A continuous system whose states are the capacitor's voltage and the current.

    Example:
        >>> jsig.series_rlc(3, 1, 0.5).to_tf()
        tf(num=[2.], den=[1., 3., 2.])
    """
    check_choice("output", output, ("capacitor", "resistor", "inductor", "current"))
    parts = (*_components(allow_zero=True, R=R), *_components(L=L, C=C))
    return derived(_rlc(*parts, output=output), *parts)


@compiled
def _rlc(R: Any, L: Any, C: Any, *, output: str) -> StateSpace:
    R, L, C = promote(R, L, C)
    batch_shape(R=(R, 0), L=(L, 0), C=(C, 0))
    outputs = {"capacitor": [1, 0, 0], "resistor": [0, R, 0], "inductor": [-1, -R, 1]}
    rows = [[0, 1 / C, 0], [-1 / L, -R / L, 1 / L], outputs.get(output, [0, 1, 0])]
    return _from_rows(rows, (R >= 0) & (L > 0) & (C > 0))


def _components(allow_zero: bool = False, **values: ArrayLike) -> tuple[Any, ...]:
    arrays = tuple(map(as_numbers, values, values.values()))
    rule, demand = (np.greater_equal, "zero or more") if allow_zero else (np.greater, "positive")
    for name, value in zip(values, arrays, strict=True):
        check_real(name, value)
        require(lambda x: rule(x, 0), f"{name} must be {demand}", **{name: value})
    return arrays


def _from_rows(rows: list[Any], ok: Array) -> StateSpace:
    """Return the SISO system `[[A, B], [C, D]]`."""
    M = jnp.stack([jnp.stack([jnp.broadcast_to(x, ok.shape) for x in row], -1) for row in rows], -2)
    parts = M[..., :-1, :-1], M[..., :-1, -1:], M[..., -1:, :-1], M[..., -1:, -1:]
    return system_unless(ok, StateSpace(*parts, None))
