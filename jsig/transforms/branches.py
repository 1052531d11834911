"""What a closed-form signal is made of.

A piece is a delayed rational transform, with a side for each pole:

    delay(x) * (sum_k direct[k] x^k + C (x I - A)^-1 B),   delay = exp(-x shift) or x^-shift

`A` is triangular, so sums, products and convolutions have shapes that do not depend on which poles
coincide, and are exact however close they are. Residues are worked out only to be looked at.
"""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import complex_dtype, real_dtype
from jsig._base.compiled import compiled
from jsig._base.shapes import with_length
from jsig._linalg.triangular import decouple, epsilon, invert
from jsig.transforms.propagation import exponential_applied, powers_applied
from jsig.transforms.tracing import anywhere


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Piece:
    """One piece, or with leading axes a stack of them. All leaves are floats, for `grad`.

    Attributes:
        A: Complex and upper triangular, `(n, n)`. It does not couple the two sides.
        B: `(n,)`.
        C: `(n,)`.
        direct: The polynomial part, in ascending powers.
        shift: The delay; a whole number in discrete time.
        side: `(n,)`: 1 for a right-sided state, -1 for a left-sided one.
        poles: The diagonal of `A`, with roots that rounding has split made equal again.
        error: How far rounding may have moved each of `poles`. These two only guide decisions.
        discrete: Whether time is discrete.
        right_sided: Whether all states are known to be right-sided without looking.
    """

    A: Array
    B: Array
    C: Array
    direct: Array
    shift: Array
    side: Array
    poles: Array
    error: Array
    discrete: bool = dataclasses.field(metadata={"static": True})
    right_sided: bool = dataclasses.field(metadata={"static": True})

    @property
    def order(self) -> int:
        return self.B.shape[-1]

    @property
    def width(self) -> int:
        return self.direct.shape[-1]

    def replace(self, **changes: Any) -> "Piece":
        return dataclasses.replace(self, **changes)


# One signal, without batch axes: a stack of pieces for each size of piece.
Stacks: TypeAlias = tuple[Piece, ...]


def exact_piece(A: Array, B: Array, C: Array, *, discrete: bool) -> Piece:
    """Return a right-sided piece whose poles are the diagonal of `A` as it stands."""
    A, B, C = (x.astype(complex_dtype(A.dtype)) for x in (A, B, C))
    poles = lax.stop_gradient(jnp.diagonal(A))
    size = jnp.abs(poles)
    shift, side, error = jnp.zeros((), size.dtype), jnp.ones_like(size), 2 * epsilon(A) * size
    return Piece(A, B, C, B[:0], shift, side, poles, error, discrete, True)


def impulse_piece(direct: Array, shift: Array, *, discrete: bool) -> Piece:
    """Return a piece with no poles."""
    direct = direct.astype(complex_dtype(direct.dtype))
    piece = exact_piece(jnp.zeros((0, 0), direct.dtype), direct[:0], direct[:0], discrete=discrete)
    return piece.replace(direct=direct, shift=jnp.asarray(shift, real_dtype(direct.dtype)))


def stacked(piece: Piece) -> Piece:
    """Return a stack of one."""
    return jax.tree.map(lambda x: x[None], piece)


def gather(stacks: Iterable[Piece]) -> Stacks:
    """Join the stacks that have the same order."""
    by_order: dict[int, list[Piece]] = {}
    for stack in stacks:
        by_order.setdefault(stack.order, []).append(stack)

    def join(alike: list[Piece]) -> Piece:
        width, right_sided = max(s.width for s in alike), all(s.right_sided for s in alike)
        alike = [
            s.replace(direct=with_length(s.direct, width), right_sided=right_sided) for s in alike
        ]
        return jax.tree.map(lambda *xs: jnp.concatenate(xs), *alike)

    return tuple(join(by_order[order]) for order in sorted(by_order))


def each(function: Callable[[Piece], Piece], stacks: Stacks) -> Stacks:
    """Apply `function` to every piece."""
    return tuple(jax.vmap(function)(stack) for stack in stacks)


def scaled(piece: Piece, factor: Array | float) -> Piece:
    """Return `factor` times the piece."""
    return piece.replace(C=piece.C * factor, direct=piece.direct * factor)


@compiled
def separated(piece: Piece, labels: Array) -> Piece:
    """Change the basis so that states with different labels are not coupled."""
    if piece.order < 2:
        return piece
    tolerance = jnp.full_like(piece.error, 4 * epsilon(piece.A))
    D, V, W = decouple(piece.A, labels == labels[:, None], tolerance)
    return piece.replace(A=D, B=W @ piece.B, C=piece.C @ V)


def with_sides(piece: Piece, right: Array) -> Piece:
    """Return the piece that has the same transform and the given sides."""
    side = jnp.where(right, 1, -1).astype(piece.side.dtype)
    return separated(piece.replace(side=side, right_sided=False), right)


def growth(poles: Array, discrete: bool) -> Array:
    """Return what a region of convergence is measured in: the modulus or the real part."""
    return jnp.abs(poles) if discrete else poles.real


@compiled
def states_at(piece: Piece, elapsed: Array) -> tuple[Array, Array]:
    """Return the right-sided and the left-sided states, each `(n, times)`.

    They are `exp(A elapsed) B` or `A^elapsed B`, negated on the left. Each is held at its value at
    0 on the side where it does not apply, so that it cannot overflow there.
    """
    advance = powers_applied if piece.discrete else exponential_applied
    ahead, behind = jnp.where(elapsed >= 0, elapsed, 0), jnp.where(elapsed <= 0, -elapsed, 0)
    if piece.right_sided:
        states = advance(piece.A, piece.B, ahead)
        return states, jnp.zeros_like(states)
    right = piece.side > 0
    both_left = ~right & ~right[:, None]
    if piece.discrete:
        backward = invert(jnp.where(both_left, piece.A, jnp.eye(piece.order, dtype=piece.A.dtype)))
    else:
        backward = -piece.A

    def one_side(_: None, arguments: tuple[Array, ...]) -> tuple[None, Array]:
        here, A, B, time = arguments
        A, B = jnp.where(here & here[:, None], A, 0), jnp.where(here, B, 0)
        nothing = jnp.zeros((piece.order, len(time)), A.dtype)
        return None, loops.cond(anywhere(here), lambda: advance(A, B, time), lambda: nothing)

    sides = (right, ~right), (piece.A, backward), (piece.B, -piece.B), (ahead, behind)
    states = loops.scan(one_side, None, tuple(map(jnp.stack, sides)))[1]
    return states[0], states[1]
