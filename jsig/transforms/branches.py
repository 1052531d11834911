"""The branches that a closed-form signal is a sum of, and their states at any time.

A branch is a delayed rational transform, with a side for each pole:

    delay(x) * (sum_k direct[k] x^k + C (x I - A)^-1 B),   delay = exp(-x shift) or x^-shift

`A` is triangular, so sums, products and convolutions have shapes that do not depend on which poles
coincide, and are exact however close they are. Residues are worked out only to be looked at.
"""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.compiled import compiled
from jsig._base.derivatives import with_derivative_of
from jsig._base.dtypes import complex_dtype, real_dtype
from jsig._base.loops import anywhere
from jsig._base.shapes import with_length
from jsig._linalg.triangular import decouple, invert
from jsig._numerics.scaling import epsilon, exponent, power_of_two


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Branch:
    """One branch, or with leading axes a stack of them. All leaves are floats, for `grad`.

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

    def replace(self, **changes: Any) -> "Branch":
        return dataclasses.replace(self, **changes)


# One signal, without batch axes: a stack of branches for each size of branch.
Stacks: TypeAlias = tuple[Branch, ...]

# A routine takes a branch or a stack as its leaves, which have these ranks.
FIELD_RANKS = 2, 1, 1, 1, 0, 1, 1, 1
STACK_RANKS = tuple(rank + 1 for rank in FIELD_RANKS)


def from_fields(fields: Sequence[Array], *, discrete: bool, right_sided: bool) -> Branch:
    """Return the branch, or the stack, that has these leaves."""
    A, B, C, direct, shift, side, poles, error = fields
    return Branch(A, B, C, direct, shift, side, poles, error, discrete, right_sided)


def exact_branch(A: Array, B: Array, C: Array, *, discrete: bool) -> Branch:
    """Return a right-sided branch whose poles are the diagonal of `A` as it stands."""
    A, B, C = (x.astype(complex_dtype(A.dtype)) for x in (A, B, C))
    poles = lax.stop_gradient(jnp.diagonal(A))
    size = jnp.abs(poles)
    shift, side, error = jnp.zeros((), size.dtype), jnp.ones_like(size), 2 * epsilon(A) * size
    return Branch(A, B, C, B[:0], shift, side, poles, error, discrete, True)


def impulse_branch(direct: Array, shift: Array, *, discrete: bool) -> Branch:
    """Return a branch with no poles."""
    direct = direct.astype(complex_dtype(direct.dtype))
    branch = exact_branch(
        jnp.zeros((0, 0), direct.dtype), direct[:0], direct[:0], discrete=discrete
    )
    return branch.replace(direct=direct, shift=jnp.asarray(shift, real_dtype(direct.dtype)))


def stacked(branch: Branch) -> Branch:
    """Return a stack of one."""
    return jax.tree.map(lambda x: x[None], branch)


def gather(stacks: Iterable[Branch]) -> Stacks:
    """Join the stacks that have the same order."""
    by_order: dict[int, list[Branch]] = {}
    for stack in stacks:
        by_order.setdefault(stack.order, []).append(stack)

    def join(alike: list[Branch]) -> Branch:
        width, right_sided = max(s.width for s in alike), all(s.right_sided for s in alike)
        alike = [
            s.replace(direct=with_length(s.direct, width), right_sided=right_sided) for s in alike
        ]
        return jax.tree.map(lambda *xs: jnp.concatenate(xs), *alike)

    return tuple(join(by_order[order]) for order in sorted(by_order))


def each(function: Callable[[Branch], Branch], stacks: Stacks) -> Stacks:
    """Apply `function` to every branch."""
    return tuple(jax.vmap(function)(stack) for stack in stacks)


def scaled(branch: Branch, factor: Array | float) -> Branch:
    """Return `factor` times the branch."""
    return branch.replace(C=branch.C * factor, direct=branch.direct * factor)


@compiled
def separated(branch: Branch, labels: Array) -> Branch:
    """Change the basis so that states with different labels are not coupled."""
    if branch.order < 2:
        return branch
    tolerance = jnp.full_like(branch.error, 4 * epsilon(branch.A))
    D, V, W = decouple(branch.A, labels == labels[:, None], tolerance)
    return branch.replace(A=D, B=W @ branch.B, C=branch.C @ V)


def with_sides(branch: Branch, right: Array) -> Branch:
    """Return the branch that has the same transform and the given sides."""
    side = jnp.where(right, 1, -1).astype(branch.side.dtype)
    return separated(branch.replace(side=side, right_sided=False), right)


def growth(poles: Array, discrete: bool) -> Array:
    """Return what a region of convergence is measured in: the modulus or the real part."""
    return jnp.abs(poles) if discrete else poles.real


@compiled
def states_at(branch: Branch, elapsed: Array) -> tuple[Array, Array]:
    """Return the right-sided and the left-sided states, each `(n, times)`.

    They are `exp(A elapsed) B` or `A^elapsed B`, negated on the left. Each is held at its value at
    0 on the side where it does not apply, so that it cannot overflow there.
    """
    advance = _powers_applied if branch.discrete else _exponential_applied
    ahead, behind = jnp.where(elapsed >= 0, elapsed, 0), jnp.where(elapsed <= 0, -elapsed, 0)
    if branch.right_sided:
        states = advance(branch.A, branch.B, ahead)
        return states, jnp.zeros_like(states)
    right = branch.side > 0
    both_left = ~right & ~right[:, None]
    if branch.discrete:
        backward = invert(
            jnp.where(both_left, branch.A, jnp.eye(branch.order, dtype=branch.A.dtype))
        )
    else:
        backward = -branch.A

    def one_side(_: None, arguments: tuple[Array, ...]) -> tuple[None, Array]:
        here, A, B, time = arguments
        A, B = jnp.where(here & here[:, None], A, 0), jnp.where(here, B, 0)
        nothing = jnp.zeros((branch.order, len(time)), A.dtype)
        return None, loops.cond(anywhere(here), lambda: advance(A, B, time), lambda: nothing)

    sides = (right, ~right), (branch.A, backward), (branch.B, -branch.B), (ahead, behind)
    states = loops.scan(one_side, None, tuple(map(jnp.stack, sides)))[1]
    return states[0], states[1]


def _powers_applied(A: Array, B: Array, m: Array) -> Array:
    """Return `A^m B`, `(n, times)`, for integers `m >= 0`."""
    v = jnp.broadcast_to(B[:, None], (len(B), len(m)))
    return _apply_powers(A, v, m, None, jnp.iinfo(m.dtype).bits)


def _exponential_applied(A: Array, B: Array, t: Array) -> Array:
    """Return `exp(A t) B`, `(n, times)`, for finite `t >= 0`."""
    real = real_dtype(A.dtype)
    poles = lax.stop_gradient(jnp.diagonal(A))
    step = jnp.minimum(0.5 / jnp.abs(poles).max(), 2 * lax.stop_gradient(t).max(initial=0))
    step = power_of_two(exponent(step) - 1 - (step == 0) * 60, real)
    count = jnp.floor(lax.stop_gradient(t) / step)

    def next_term(carry: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        term, total = carry
        return (term @ (A * step) / k, total + term), term @ B

    # Only the diagonal is small. The series needs n terms to cross the triangle, and n more to
    # cross it again after a perturbation in the far corner.
    length = 2 * len(A) + (14 if real.itemsize == 8 else 7)
    start = jnp.eye(len(A), dtype=A.dtype), jnp.zeros_like(A)
    (_, M), series = loops.scan(next_term, start, jnp.arange(1, length + 1, dtype=real))
    fraction = t / step - count
    powers = jnp.ones_like(fraction)[None]
    while len(powers) < length:
        powers = jnp.concatenate([powers, powers[: length - len(powers)] * fraction])
        fraction = fraction * fraction
    v = lax.complex(series.real.T @ powers, series.imag.T @ powers)
    return _apply_powers(M, v, count, poles * step, 64)


# Digits are taken in runs. A run that no time needs is skipped, and gradients recompute each run.
_RUN = 4


def _apply_powers(M: Array, v: Array, count: Array, rates: Array | None, digits: int) -> Array:
    """Return `M^count[t] v[:, t]`. If `M` is an exponential, `rates` is the log of its diagonal.

    The binary digits of `count` select repeated squares of `M`. No difference of poles is divided
    by, so close poles cost no accuracy, in the value or in any derivative.
    """
    on_diagonal = jnp.eye(len(M), dtype=bool)

    def digit(carry: Any, _: None) -> tuple[Any, None]:
        M, v, count, rates = carry
        half = count // 2 if rates is None else jnp.floor(count / 2)
        v = jnp.where(count != 2 * half, M @ v, v)
        M = jnp.where((half > 0).any(), M, 0)  # a square that is not needed might overflow
        M = M @ M
        if rates is not None:
            # Squaring alone would lose a slow pole, whose first factor rounds to 1.
            rates = jnp.where((half > 0).any(), 2 * rates, 0)
            M = jnp.where(on_diagonal, with_derivative_of(M, jnp.diag(jnp.exp(rates))), M)
        return (M, v, half, rates), None

    @jax.checkpoint
    def run(carry: Any, _: None) -> tuple[Any, None]:
        pending = anywhere(lax.stop_gradient(carry[2]) > 0)
        go = lambda: loops.scan(digit, carry, length=_RUN)[0]  # noqa: E731
        return loops.cond(pending, go, lambda: carry), None

    (M, v, left_over, _), _ = loops.scan(run, (M, v, count, rates), length=digits // _RUN)
    beyond = jnp.where((M == 0).all(), 0.0, jnp.nan)
    return v * jnp.where(left_over == 0, 1.0, beyond).astype(v.dtype)


@compiled
def integer_power(x: Array, m: Array) -> Array:
    """Return `x ** m` entry by entry, by squaring: exact in sign, and smooth at `x = 0`."""
    x, m = jnp.broadcast_arrays(x, m.astype(jnp.int32))
    x = jnp.where(m < 0, 1 / jnp.where(m < 0, x, 1), x)

    def digit(carry: tuple[Array, Array, Array], _: None) -> tuple[Any, None]:
        result, square, m = carry
        result = result * jnp.where(m % 2 == 1, square, 1)
        return (result, jnp.where(m > 1, square, 1) ** 2, m // 2), None

    return loops.scan(digit, (jnp.ones_like(x), x, jnp.abs(m)), length=31)[0][0]
