"""The pieces of impulses, exponentials and sinusoids."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import as_arrays, nan_unless, promote
from jsig._base.checks import check_choice, static_int
from jsig._base.compiled import compiled
from jsig.transforms.branches import Piece, Stacks, exact_piece, gather, scaled, stacked
from jsig.transforms.closed_form import Side, X
from jsig.transforms.operations import binomials
from jsig.transforms.tracing import over_batch


def exponential_piece(rate: Array, *, power: int, discrete: bool) -> Piece:
    """Return `t^power exp(rate t)` or `n^power rate^n`. The states hold the falling powers."""
    if discrete:
        A = rate * binomials(power + 1).T[::-1, ::-1].astype(rate.dtype)
    else:
        links = np.diag(np.arange(power, 0, -1), 1).astype(rate.dtype)
        A = rate * jnp.eye(power + 1, dtype=rate.dtype) + links
    ends = jnp.eye(power + 1, dtype=rate.dtype)
    return exact_piece(A, ends[-1], ends[0], discrete=discrete)


def sinusoid_piece(w: Array, phase: Array, decay: Array, *, discrete: bool) -> Piece:
    """Return `cos(w t + phase)` times `exp(-decay t)` or `decay^n`."""
    turn = jnp.array([1j, -1j], jnp.result_type(w, 1j))
    poles = decay * jnp.exp(turn * w) if discrete else turn * w - decay
    return exact_piece(
        jnp.diag(poles), jnp.ones_like(poles), jnp.exp(turn * phase) / 2, discrete=discrete
    )


@compiled
def _elementary(
    parameters: tuple[Array, ...],
    *,
    kind: type[X],
    make: Callable[..., Piece],
    side: Side,
    options: tuple[tuple[str, Any], ...],
) -> X:
    def member(*parameters: Array) -> Stacks:
        right = make(*parameters, discrete=kind.is_discrete, **dict(options))
        right = right.replace(shift=right.shift - right.discrete)
        usable = (right.poles != 0).all() | (not right.discrete)
        left = scaled(right, nan_unless(usable, -jnp.ones_like(right.shift)))
        left = left.replace(side=-right.side, right_sided=False)
        return gather(map(stacked, {"right": [right], "left": [left], "both": [right, left]}[side]))

    parameters = promote(*parameters)
    named = {f"argument {k + 1}": (p, p.shape) for k, p in enumerate(parameters)}
    return kind(over_batch(member, **named), not jnp.iscomplexobj(parameters[0]))


def elementary(
    kind: type[X], make: Callable[..., Piece], side: Side, power: int | None = None, **values: Any
) -> X:
    """Return the signal whose right-sided form `make` builds from the named parameters."""
    check_choice("side", side, ("right", "left", "both"))
    options = () if power is None else (("power", static_int("power", power, 0)),)
    return _elementary(as_arrays(**values), kind=kind, make=make, side=side, options=options)
