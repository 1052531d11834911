"""Inverse z and Laplace transforms, and the regions of convergence to choose from."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.arguments import ArrayLike, as_arrays
from jsig._base.batching import over_batch
from jsig._base.checks import check_real, is_concrete, is_eager, require, require_of
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless
from jsig._base.shapes import batch_shape
from jsig._linalg.triangular import connected
from jsig._numerics.scaling import epsilon
from jsig._precision.digits import keeps_digits
from jsig.systems.models import System
from jsig.systems.operands import as_operand
from jsig.transforms.branches import Branch, Stacks, growth, scaled, stacked, with_sides
from jsig.transforms.closed_form import ContinuousSignal, DiscreteSignal, makes_signal
from jsig.transforms.modes import Modes, branch_modes, coincide, lasting
from jsig.transforms.realization import over_members, realized


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Region:
    """The ring `inner < |z| < outer`, or the strip `inner < Re s < outer`. It unpacks as a pair."""

    inner: Array
    outer: Array

    @property
    def is_empty(self) -> Array:
        """Whether there is no such point, so that the transform does not exist."""
        return ~(self.inner < self.outer)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.inner, self.outer))

    def __repr__(self) -> str:
        def text(x: Any) -> str:
            single = isinstance(x, jax.Array) and is_concrete(x) and not x.ndim
            return f"{x.item():.6g}" if single and x.dtype != bool else str(x)

        fields = ", ".join(f"{name}={text(x)}" for name, x in vars(self).items())
        return f"{type(self).__name__}({fields})"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SystemRegion(Region):
    """A region, and whether the system that converges on it is `causal` and (BIBO) `stable`."""

    causal: Array
    stable: Array


Roc: TypeAlias = Literal["causal", "anticausal", "stable"] | tuple[ArrayLike, ArrayLike] | Region


@makes_signal("system")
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


@makes_signal("system")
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
        >>> jsig.inverse_laplace(jsig.tf([2.0], [1.0, 2.0, 5.0]))
        e^(-t) sin(2 t) u(t)
    """
    return ContinuousSignal(*_invert(system, roc, discrete=False))


def _invert(system: System, roc: Roc, discrete: bool) -> tuple[Stacks, bool]:
    system = as_operand("system", system)
    if system.is_discrete != discrete:
        wanted, other = ("discrete", "inverse_laplace") if discrete else ("continuous", "inverse_z")
        raise ValueError(f"system must be {wanted}; for one with dt = {system.dt} use jsig.{other}")
    bounds, branches = _as_bounds(roc, discrete), realized(system)
    real, rule = system.dtype.kind == "f", "between" if bounds else roc
    if rule == "causal":
        return (branches,), real
    # The rule is data, so that one program serves every region.
    inner, outer = (jnp.asarray(x, branches.shift.dtype) for x in bounds or (0.0, np.inf))
    branches, ok = _sided(
        branches, inner, outer, rule == "stable", bool(bounds), siso=system.is_siso
    )
    if bounds:
        message = "roc must not contain a pole; jsig.regions_of_convergence lists those that fit"
    else:
        boundary = "unit circle" if discrete else "imaginary axis"
        message = f'roc "stable" does not exist: the system has a pole on the {boundary}'
    if rule != "anticausal":
        require_of(ok, message, system, *bounds)
    return (branches,), real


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
    if inner is None or outer is None:
        raise TypeError(f"{demand}. An open end is inf")
    inner, outer = as_arrays(inner=inner, outer=outer)
    check_real("roc", inner)
    check_real("roc", outer)
    batch_shape(inner=(jnp.asarray(inner), 0), outer=(jnp.asarray(outer), 0))
    demand = f"roc must have {'0 <= ' * discrete}inner < outer"
    require(lambda a, b: (a < b) & ((a >= 0) | (not discrete)), demand, inner=inner, outer=outer)
    return inner, outer


@compiled
def _sided(
    branches: Branch, inner: Array, outer: Array, stable: Any, between: Any, *, siso: bool
) -> tuple[Branch, Array]:
    if not siso:
        inner, outer = inner[..., None, None], outer[..., None, None]
    choose = functools.partial(_on_region, stable=stable, between=between)
    return over_members(choose, branches, inner=inner, outer=outer)


def _on_region(
    branch: Branch, inner: Array, outer: Array, stable: Array, between: Array
) -> tuple[Branch, Array]:
    """Give each pole its side. The region is the anticausal one unless a flag says otherwise."""
    modes, alive = _live_modes(lax.stop_gradient(branch))
    (inner, outer), boundary = lax.stop_gradient((inner, outer)), float(branch.discrete)
    rate, error = growth(modes.pole, branch.discrete), modes.error
    slack = error + 2 * epsilon(rate) * jnp.abs(modes.pole)
    beyond = (rate >= outer - slack) & (outer - rate < rate - inner)
    left = jnp.where(stable, rate > boundary + error, (rate > error) | (not branch.discrete))
    left = jnp.where(between, beyond, left)
    inside = stable & (jnp.abs(rate - boundary) <= error)
    inside |= between & ~beyond & (rate > inner + slack)
    ok = ~(alive & inside).any() & (inner < outer) & ((inner >= 0) | (not branch.discrete))
    branch = scaled(with_sides(branch, ~left), nan_unless(ok, jnp.ones_like(branch.shift)))
    return stacked(branch.replace(shift=nan_unless(ok, branch.shift))), ok


def _live_modes(branch: Branch) -> tuple[Modes, Array]:
    """Return the modes of a system, and which of their poles no zero cancels."""
    modes = branch_modes(branch)
    return modes, lasting((stacked(branch),), modes)


@keeps_digits("system")
def regions_of_convergence(system: System) -> list[SystemRegion]:
    """List the regions on which a system's transform can converge, from the innermost out.

    Poles that a zero cancels bound no region. The length of the list depends on the values, so for
    a batch or under a trace it is always `order + 1`, filled up with empty regions.

    Args:
        system: Any system. With several inputs or outputs, a region is one for all channels.

    Returns:
        Regions with `inner`, `outer`, `causal` and `stable`. Each is valid as a `roc` argument.

    Example:
        >>> for region in jsig.regions_of_convergence(jsig.zpk([], [-1.0, 2.0], 1.0)):
        ...     print(region)
        SystemRegion(inner=-inf, outer=-1, causal=False, stable=False)
        SystemRegion(inner=-1, outer=2, causal=False, stable=True)
        SystemRegion(inner=2, outer=inf, causal=True, stable=False)
    """
    regions = _regions(realized(system), siso=system.is_siso)
    if is_eager(regions) and not regions[0].inner.ndim:
        return [r for r in regions if not r.inner.item() >= r.outer.item()]
    return regions


@compiled
def _regions(branches: Branch, *, siso: bool) -> list[SystemRegion]:
    batch = branches.shift.shape[: -1 if siso else -3]
    channels = jax.tree.map(lambda x: lax.collapse(x, len(batch), branches.shift.ndim), branches)
    return over_batch(_between_poles, system=(channels, batch))


def _between_poles(branch: Branch) -> list[SystemRegion]:
    """`branch` is the stack of a system's channels, which share their poles."""
    modes, alive = jax.vmap(_live_modes)(branch)
    broken = jnp.isnan(modes.coefficient).any() | jnp.isnan(modes.pole).any()
    modes, alive = jax.tree.map(lambda x: x[0], modes), alive.any(0)
    rate, floor = growth(modes.pole, branch.discrete), 0.0 if branch.discrete else -jnp.inf
    level = lax.stop_gradient(rate)
    alive &= level > floor + modes.error
    # One pole stands for all on its circle or line.
    level_with = coincide(level, modes.error, level, modes.error) & alive & alive[:, None]
    first = alive & ~jnp.tril(connected(level_with), -1).any(-1) if branch.order else alive
    bounds = jnp.sort(jnp.where(first, rate, jnp.inf))
    inner, outer = (
        jnp.where(broken, jnp.nan, x)
        for x in (jnp.append(floor, bounds), jnp.append(bounds, jnp.inf))
    )
    proper = (branch.direct[:, 1:] == 0).all() & (branch.shift == 0).all()
    boundary = float(branch.discrete)
    marginal = (alive & (jnp.abs(level - boundary) <= modes.error)).any()
    causal = (inner < outer) & (outer == jnp.inf) & (proper | (not branch.discrete))
    stable = (inner < boundary) & (boundary < outer) & ~marginal & (proper | branch.discrete)
    return [SystemRegion(*fields) for fields in zip(inner, outer, causal, stable, strict=True)]
