"""Inverse z and Laplace transforms on a chosen region of convergence."""

import functools
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._core.arrays import ArrayLike, as_arrays, nan_unless
from jsig._core.checks import check_real, require
from jsig._core.compiled import compiled
from jsig.systems.boundary import require_of
from jsig.systems.models import System
from jsig.transforms.continuous import ContinuousSignal
from jsig.transforms.discrete import DiscreteSignal
from jsig.transforms.pieces import Piece, Stacks, growth, scaled, stacked, with_sides
from jsig.transforms.realization import as_realizable, over_channels
from jsig.transforms.regions import Region, live_modes
from jsig.transforms.triangular import epsilon

Roc: TypeAlias = Literal["causal", "anticausal", "stable"] | tuple[ArrayLike, ArrayLike] | Region


def inverse_z(system: System, roc: Roc = "causal") -> DiscreteSignal:
    """Return the sequence whose z-transform is `system`, in closed form.

        X(z) = sum_n x[n] z^-n,   for z in the region

    Args:
        system: A discrete system of any kind, which may be improper. With several inputs or
            outputs, the batch axes of the result end in `(outputs, inputs)`.
        roc: "causal" (outside all poles), "anticausal" (inside all but those at 0), "stable"
            (around the unit circle), or `(inner, outer)`: any ring that holds no pole.

    Returns:
        A signal `x`; `x(n)` evaluates it at any integers.

    Example:
        >>> system = jsig.zpk([0.0], [0.5, 2.0], -1.5, dt=1.0)
        >>> jsig.inverse_z(system, "stable")
        0.5^n u[n] + 2^n u[-n - 1]
        >>> jsig.inverse_z(system)([0, 1, 2]).tolist()
        [0.0, -1.5, -3.75]
    """
    return DiscreteSignal(*_invert(system, roc, discrete=True))


def inverse_laplace(system: System, roc: Roc = "causal") -> ContinuousSignal:
    """Return the signal whose Laplace transform is `system`, in closed form.

        X(s) = integral of x(t) exp(-s t) dt,   for s in the region

    Args:
        system: A continuous system of any kind, which may be improper. With several inputs or
            outputs, the batch axes of the result end in `(outputs, inputs)`.
        roc: "causal" (right of all poles), "anticausal" (left of them), "stable" (around the
            imaginary axis), or `(inner, outer)`: any strip `inner < Re s < outer` with no pole.

    Returns:
        A signal `x`; `x(t)` evaluates it, and `x.impulses()` lists its impulses.

    Example:
        >>> jsig.inverse_laplace(jsig.tf([5.0], [1.0, 2.0, 5.0, 0.0]))
        (1 - e^(-t) cos(2 t) - 0.5 e^(-t) sin(2 t)) u(t)
    """
    return ContinuousSignal(*_invert(system, roc, discrete=False))


def _as_bounds(roc: Any, discrete: bool) -> tuple[Any, ...]:
    demand = f'roc must be "causal", "anticausal", "stable" or a pair (inner, outer); got {roc!r}'
    if isinstance(roc, str):
        if roc not in ("causal", "anticausal", "stable"):
            raise ValueError(demand)
        return ()
    try:
        inner, outer = roc
    except (TypeError, ValueError):
        raise TypeError(demand) from None
    inner, outer = as_arrays(inner=inner, outer=outer)
    check_real("roc", inner)
    check_real("roc", outer)
    demand = f"roc must have {'0 <= ' * discrete}inner < outer"
    require(lambda a, b: (a < b) & ((a >= 0) | (not discrete)), demand, inner=inner, outer=outer)
    return inner, outer


def _invert(system: System, roc: Roc, discrete: bool) -> tuple[Stacks, bool]:
    system = as_realizable(system)
    if system.is_discrete != discrete:
        wanted, other = ("discrete", "inverse_laplace") if discrete else ("continuous", "inverse_z")
        raise ValueError(f"system must be {wanted}; for one with dt = {system.dt} use jsig.{other}")
    bounds = _as_bounds(roc, discrete)
    stacks, ok = _inverse(system, *bounds, rule="between" if bounds else str(roc))
    if bounds:
        message = "roc must not contain a pole; jsig.regions_of_convergence lists those that fit"
        require_of(ok, message, system, *bounds)
    elif roc == "stable":
        boundary = "unit circle" if discrete else "imaginary axis"
        require_of(
            ok, f'roc "stable" does not exist: the system has a pole on the {boundary}', system
        )
    return stacks, system.dtype.kind == "f"


@compiled
def _inverse(system: System, *bounds: Array, rule: str) -> tuple[Stacks, Array]:
    named = dict(zip(("inner", "outer"), map(jnp.asarray, bounds), strict=False))
    return over_channels(functools.partial(_on_region, rule=rule), system, **named)


def _on_region(piece: Piece, *bounds: Array, rule: str) -> tuple[Stacks, Array]:
    if rule == "causal":
        return (stacked(piece),), jnp.asarray(True)
    modes, alive = live_modes(lax.stop_gradient(piece))
    rate, error, ok = growth(modes.pole, piece.discrete), modes.error, jnp.asarray(True)
    if rule == "anticausal":
        left = (rate > error) | (not piece.discrete)
    elif rule == "stable":
        left = rate > piece.discrete + error
        ok = ~(alive & (jnp.abs(rate - piece.discrete) <= error)).any()
    else:
        inner, outer = jax.tree.map(lambda x: lax.stop_gradient(x).astype(rate.dtype), bounds)
        slack = error + 2 * epsilon(rate) * jnp.abs(modes.pole)
        left = (rate >= outer - slack) & (outer - rate < rate - inner)
        inside = alive & ~left & (rate > inner + slack)
        ok = ~inside.any() & (inner < outer) & ((inner >= 0) | (not piece.discrete))
    piece = scaled(with_sides(piece, ~left), nan_unless(ok, jnp.ones_like(piece.shift)))
    return (stacked(piece.replace(shift=nan_unless(ok, piece.shift))),), ok
