"""Regions of convergence."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base.compiled import compiled
from jsig._linalg.triangular import connected
from jsig._precision.digits import is_concrete, is_eager, keeps_digits
from jsig.systems.system import System
from jsig.transforms.branches import Piece, growth, stacked
from jsig.transforms.modes import Modes, coincide, lasting, piece_modes
from jsig.transforms.realization import realized
from jsig.transforms.tracing import over_batch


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


def live_modes(piece: Piece) -> tuple[Modes, Array]:
    """Return the modes of a system, and which of their poles no zero cancels."""
    modes = piece_modes(piece)
    return modes, lasting((stacked(piece),), modes)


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
def _regions(pieces: Piece, *, siso: bool) -> list[SystemRegion]:
    batch = pieces.shift.shape[: -1 if siso else -3]
    channels = jax.tree.map(lambda x: lax.collapse(x, len(batch), pieces.shift.ndim), pieces)
    return over_batch(_between_poles, system=(channels, batch))


def _between_poles(piece: Piece) -> list[SystemRegion]:
    """`piece` is the stack of a system's channels, which share their poles."""
    modes, alive = jax.vmap(live_modes)(piece)
    broken = jnp.isnan(modes.coefficient).any() | jnp.isnan(modes.pole).any()
    modes, alive = jax.tree.map(lambda x: x[0], modes), alive.any(0)
    rate, floor = growth(modes.pole, piece.discrete), 0.0 if piece.discrete else -jnp.inf
    level = lax.stop_gradient(rate)
    alive &= level > floor + modes.error
    # One pole stands for all on its circle or line.
    level_with = coincide(level, modes.error, level, modes.error) & alive & alive[:, None]
    first = alive & ~jnp.tril(connected(level_with), -1).any(-1) if piece.order else alive
    bounds = jnp.sort(jnp.where(first, rate, jnp.inf))
    inner, outer = (
        jnp.where(broken, jnp.nan, x)
        for x in (jnp.append(floor, bounds), jnp.append(bounds, jnp.inf))
    )
    proper = (piece.direct[:, 1:] == 0).all() & (piece.shift == 0).all()
    boundary = float(piece.discrete)
    marginal = (alive & (jnp.abs(level - boundary) <= modes.error)).any()
    causal = (inner < outer) & (outer == jnp.inf) & (proper | (not piece.discrete))
    stable = (inner < boundary) & (boundary < outer) & ~marginal & (proper | piece.discrete)
    return [SystemRegion(*fields) for fields in zip(inner, outer, causal, stable, strict=True)]
