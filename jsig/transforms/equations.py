"""Differential and difference equations with initial conditions, solved in closed form."""

from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base.arguments import ArrayLike, as_arrays
from jsig._base.batching import over_batch
from jsig._base.compiled import compiled
from jsig._base.dtypes import float_dtype, nan_unless
from jsig._base.shapes import pad_last, with_length
from jsig._numerics.polynomials import polymul, with_degree
from jsig.filtering.coefficients import as_ba
from jsig.transforms.branches import Branch, Stacks, gather, separated, stacked
from jsig.transforms.closed_form import (
    ContinuousSignal,
    DiscreteSignal,
    X,
    in_precision,
    makes_signal,
)
from jsig.transforms.modes import branch_modes, coincide
from jsig.transforms.operations import from_zero_on, in_series
from jsig.transforms.realization import ratio_branch


class EquationSolution(NamedTuple, Generic[X]):
    """A response from time 0 on. `total = zero_input + zero_state = natural + forced`.

    `natural` has the terms with the equation's own poles, and `forced` those with the input's,
    the terms that resonance adds, and any impulses.
    """

    total: X
    zero_input: X
    zero_state: X
    natural: X
    forced: X


@makes_signal("b", "a")
def solve_differential_equation(
    b: ArrayLike,
    a: ArrayLike,
    x: ContinuousSignal | None = None,
    y0: ArrayLike | None = None,
    x0: ArrayLike | None = None,
) -> EquationSolution[ContinuousSignal]:
    """Solve a linear differential equation with constant coefficients in closed form.

        a[0] y^(N) + ... + a[N] y = b[0] x^(M) + ... + b[M] x

    Args:
        b: The input's coefficients, `(..., M + 1)`, highest derivative first.
        a: The output's coefficients, `(..., N + 1)`.
        x: The input, of which the part from `0-` on is used. Zero by default.
        y0: `y(0-), y'(0-), ...`, `(..., up to N)`. Missing values are zero.
        x0: `x(0-), x'(0-), ...`, `(..., up to M)`, which count towards `zero_input`.

    Returns:
        The signals `total`, `zero_input`, `zero_state`, `natural` and `forced`.

    Example:
        >>> step = jsig.ContinuousSignal.step()
        >>> jsig.solve_differential_equation([4.0], [1.0, 2.0], step, [3.0]).total
        (2 + e^(-2 t)) u(t)
    """
    return _solve(b, a, x, ContinuousSignal, y0=y0, x0=x0)


@makes_signal("b", "a")
def solve_difference_equation(
    b: ArrayLike,
    a: ArrayLike,
    x: DiscreteSignal | None = None,
    past_y: ArrayLike | None = None,
    past_x: ArrayLike | None = None,
) -> EquationSolution[DiscreteSignal]:
    """Solve a linear difference equation with constant coefficients in closed form.

        a[0] y[n] + ... + a[N] y[n - N] = b[0] x[n] + ... + b[M] x[n - M],   n >= 0

    Args:
        b: The input's coefficients, `(..., M + 1)`, as for `lfilter`.
        a: The output's coefficients, `(..., N + 1)`.
        x: The input, of which the part from `n = 0` on is used. Zero by default.
        past_y: `y[-1], y[-2], ...`, `(..., up to N)`, as for `lfiltic`. Missing values are zero.
        past_x: `x[-1], x[-2], ...`, `(..., up to M)`, which count towards `zero_input`.

    Returns:
        The signals `total`, `zero_input`, `zero_state`, `natural` and `forced`.

    Example:
        >>> jsig.solve_difference_equation([1.0], [1.0, -0.5], past_y=[4.0]).total
        2 * 0.5^n u[n]
    """
    return _solve(b, a, x, DiscreteSignal, past_y=past_y, past_x=past_x)


def _solve(b: Any, a: Any, x: Any, kind: type[X], **initial: Any) -> EquationSolution[X]:
    if not isinstance(x, kind | None):
        raise TypeError(f"x must be a jsig.{kind.__name__} or None, got {type(x).__name__}")
    (b, a), given = as_ba(b, a), as_arrays(**initial)
    for name, values, p in zip(initial, given, (a, b), strict=True):
        room = (jnp.shape(p) or (1,))[-1] - 1
        if values is not None and (jnp.shape(values) or (1,))[-1] > room:
            raise ValueError(f"{name} must have at most {room} entries, got {jnp.shape(values)}")
    return _solution(b, a, x, *given, kind=kind)


@compiled
def _solution(
    b: Array, a: Array, x: Any, y0: Any, x0: Any, *, kind: type[X]
) -> EquationSolution[X]:
    dtype = float_dtype(b, a, y0, x0, None if x is None else x.dtype)
    # The equation keeps its own type, so that real coefficients give exact conjugate poles.
    own = dtype if any(map(jnp.iscomplexobj, (b, a, y0, x0))) else jnp.finfo(dtype).dtype
    arrays = {"b": b, "a": a, "initial outputs": y0, "initial inputs": x0}
    arrays = {k: jnp.atleast_1d(jnp.asarray(0 if v is None else v, own)) for k, v in arrays.items()}
    signal = ((), ()) if x is None else (in_precision(x, dtype)._stacks, x.batch_shape)
    parts = over_batch(
        lambda *arguments: _responses(*arguments, discrete=kind.is_discrete),
        **{name: (v, 1) for name, v in arrays.items()},
        x=signal,
    )
    return EquationSolution(*(kind(stacks, dtype.kind == "f") for stacks in parts))


def _responses(
    b: Array, a: Array, y0: Array, x0: Array, x: Stacks, *, discrete: bool
) -> tuple[Stacks, ...]:
    a = nan_unless(a[0] != 0, a)
    length = max(len(a), len(b))
    fit = with_length if discrete else lambda p, length: with_degree(p, length - 1)
    stored = fit(_stored(a, y0, discrete), length) - fit(_stored(b, x0, discrete), length)
    b, a = fit(b, length), with_length(a, length) if discrete else a
    # In discrete time the last entry is zero. Dividing it out starts the terms at n = 0.
    stored = pad_last(stored[:-1], 1, 0) if discrete else stored
    both = jax.vmap(lambda p: ratio_branch(p, a, discrete=discrete))(jnp.stack([b, stored]))
    system, free = (jax.tree.map(lambda leaf, k=k: leaf[k], both) for k in range(2))
    free = stacked(free.replace(shift=free.shift - discrete))
    driven = [jax.vmap(in_series, (None, 0))(system, s) for s in (from_zero_on(x) if x else ())]
    driven = driven or [free.replace(C=0 * free.C, direct=0 * free.direct)]
    natural, forced = zip(
        *(jax.vmap(_split, (0, None))(s, system) for s in [free, *driven]), strict=True
    )
    return gather([free, *driven]), (free,), gather(driven), gather(natural), gather(forced)


def _stored(p: Array, past: Array, discrete: bool) -> Array:
    """Return the polynomial that the values before time 0 add to the transform of one side."""
    n = len(p) - 1
    if not n:
        return p[:0]
    past = with_length(past, n)
    return -polymul(p, past[::-1])[n:] if discrete else polymul(p, past)[:n]


def _split(branch: Branch, system: Branch) -> tuple[Branch, Branch]:
    """Split a response, whose first states are those of `system`, into natural and forced."""
    if not branch.order:
        return branch.replace(direct=0 * branch.direct), branch
    poles, error = lax.stop_gradient((branch.poles, branch.error))
    equal = coincide(poles, error, poles, error)
    own = (jnp.arange(branch.order) < system.order) & ((poles != 0) | (not branch.discrete))
    resonant = (equal & own).any(-1) & (equal & ~own).any(-1)
    branch = separated(branch, jnp.where(resonant, 2, own))
    natural, forced = own & ~resonant, ~own & ~resonant

    # At resonance the powers below the pole's multiplicity in the equation are the natural ones.
    modes = branch_modes(branch)
    low = modes.power < (equal & own).sum(-1)
    links = (modes.pole == modes.pole[:, None]) & (modes.power == modes.power[:, None] + 1)
    A = jnp.where(resonant[:, None], jnp.diag(modes.pole) + links, branch.A)
    B = jnp.where(resonant, modes.coefficient, branch.B)
    branch = branch.replace(A=A, C=jnp.where(resonant, modes.power == 0, branch.C))
    return (
        branch.replace(B=jnp.where(natural | (resonant & low), B, 0), direct=0 * branch.direct),
        branch.replace(B=jnp.where(forced | (resonant & ~low), B, 0)),
    )
