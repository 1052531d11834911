"""Filters and systems that are stable for every value of their parameters.

A denominator is stable exactly if its reflection coefficients all lie between -1 and 1. Here
each is `p / sqrt(1 + p^2)`, whose slope, unlike that of `tanh`, does not soon round to zero.

In state space, one square matrix `W` gives an `A` under which the state's length can only shrink.
Every stable system has such a realisation, in the coordinates of its Lyapunov function.
"""

import re

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_array
from jsig._base.checks import check_not_empty, check_rank, check_real, require, require_of
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless, promote
from jsig._base.shapes import pad_last
from jsig._linalg import lapack
from jsig._numerics.scaling import balance
from jsig.filtering.coefficients import as_sos, normalize_sos
from jsig.fitting.normal_form import double, doublings, largest_radius, positive_qr
from jsig.systems.factories import ss
from jsig.systems.models import StateSpace, System
from jsig.systems.operands import as_operand, derived


def stable_sections(params: ArrayLike) -> Array:
    """Map any real numbers to stable second-order sections. It reaches every stable section.

        a1 = k1 (1 + k2),   a2 = k2,   k = p / sqrt(1 + p^2)

    Args:
        params: Rows `[b0, b1, b2, p1, p2]`, `(..., sections, 5)`.

    Returns:
        Rows `[b0, b1, b2, 1, a1, a2]`, `(..., sections, 6)`, as `sosfilt` takes them.

    Example:
        >>> [round(c, 4) for c in jsig.stable_sections([[1.0, 0.0, 0.0, -0.75, 0.0]])[0].tolist()]
        [1.0, 0.0, 0.0, 1.0, -0.6, 0.0]
    """
    params = as_array("params", params)
    check_real("params", params)
    if jnp.ndim(params) < 2 or jnp.shape(params)[-1] != 5:
        raise ValueError(f"params must have shape (..., sections, 5), got {jnp.shape(params)}")
    return _stable_sections(params)


@compiled
def _stable_sections(params: Array) -> Array:
    (params,) = promote(params)
    k1, k2 = jnp.moveaxis(_squashed(params[..., 3:]), -1, 0)
    # Stable means |a1| < 1 + a2. XLA may fuse `1 + k2` and so see a `k2` that is not yet rounded,
    # which near -1 is a difference that no relative margin in `k1` covers.
    bound = (1 - 2 * float(jnp.finfo(params.dtype).eps)) + k2
    a1 = k1 * (1 + k2)
    a1 = jnp.where(abs(a1) > bound, jnp.sign(k1) * bound, a1)
    return jnp.concatenate([params[..., :3], jnp.stack([jnp.ones_like(a1), a1, k2], -1)], -1)


def stable_sections_params(sos: ArrayLike) -> Array:
    """Return the parameters from which `stable_sections` makes this filter.

    Args:
        sos: Stable sections, `(..., sections, 6)`.

    Returns:
        `(..., sections, 5)`.

    Example:
        >>> round(jsig.stable_sections_params([[1.0, 0.0, 0.0, 1.0, -0.6, 0.0]])[0, 3].item(), 4)
        -0.75
    """
    sos = as_sos(sos)
    check_real("sos", sos)
    params, stable = _sections_params(sos)
    require_of(stable, "sos must be stable, with every pole inside the unit circle", sos)
    return params


@compiled
def _sections_params(sos: Array) -> tuple[Array, Array]:
    rows = normalize_sos(*promote(sos))
    k = jnp.stack([rows[..., 3] / (1 + rows[..., 4]), rows[..., 4]], -1)
    stable = (abs(k) < 1).all((-2, -1))
    return nan_unless(stable, jnp.concatenate([rows[..., :3], _stretched(k)], -1)), stable


def stable_denominator(params: ArrayLike) -> Array:
    """Map any real numbers to a stable denominator, through its reflection coefficients.

        A_m(z) = A_{m-1}(z) + k_m z^-m A_{m-1}(1 / z),   k = p / sqrt(1 + p^2)

    Where many `k` are so near 1 or -1 that rounding the coefficients would push a pole out, all
    poles are drawn in a little. Sections have no such trouble, and suit high orders better.

    Args:
        params: `(..., order)`.

    Returns:
        `a`, `(..., order + 1)`, with `a[0] = 1`, as `lfilter` takes it.

    Example:
        >>> [round(c, 4) for c in jsig.stable_denominator([0.75, 0.75]).tolist()]
        [1.0, 0.96, 0.6]
    """
    params = as_array("params", params)
    check_real("params", params)
    check_rank("params", params, 1, "(..., order)")
    return _stable_denominator(params)


@compiled
def _stable_denominator(params: Array) -> Array:
    (params,) = promote(params)
    order, info = params.shape[-1], jnp.finfo(params.dtype)

    def step_up(pair: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], None]:
        a, delayed = pair[0], jnp.roll(pair[1], 1, -1)
        return (a + k * delayed, delayed + k * a), None

    one = pad_last(jnp.ones((*params.shape[:-1], 1), params.dtype), 0, order)
    (a, _), _ = loops.scan(step_up, (one, one), jnp.moveaxis(_squashed(params), -1, 0)[..., None])

    # Find the least margin from which on the polynomial is stable with its last digits changed.
    margins = np.array([0, *np.geomspace(16 * float(info.eps), 0.75, 15)])
    powers = ((1 - margins[:, None]) ** np.arange(order + 1)).astype(a.dtype)
    signs = np.stack([np.ones(order + 1), (-1) ** np.arange(order + 1)])
    jolts = (4 * float(info.eps) * np.concatenate([signs, -signs])[:, None]).astype(a.dtype)
    trials = lax.stop_gradient(a)[..., None, None, :] * powers
    stable = (abs(_reflections(trials + jolts * abs(trials))) < 1).all((-3, -1))
    needed = jnp.where(stable, 0, np.arange(1, len(margins) + 1)).max(-1, keepdims=True)
    radius = 1 - jnp.asarray(margins, a.dtype)[jnp.minimum(needed, len(margins) - 1)]
    return a * radius ** np.arange(order + 1, dtype=a.dtype)


def stable_denominator_params(a: ArrayLike) -> Array:
    """Return the parameters from which `stable_denominator` makes `a / a[0]`.

    Args:
        a: A stable denominator, `(..., order + 1)`, in ascending powers of 1/z.

    Returns:
        `(..., order)`. The reflection coefficients are `p / sqrt(1 + p^2)`.

    Example:
        >>> [round(p, 4) for p in jsig.stable_denominator_params([1.0, 0.96, 0.6]).tolist()]
        [0.75, 0.75]
    """
    a = as_array("a", a)
    check_real("a", a)
    check_rank("a", a, 1, "(..., order + 1)")
    check_not_empty("a", a)
    require(lambda a: a[..., 0] != 0, "a[0] must not be zero", a=a)
    params, stable = _denominator_params(a)
    require_of(stable, "a must be stable, with every root inside the unit circle", a)
    return params


@compiled
def _denominator_params(a: Array) -> tuple[Array, Array]:
    k = _reflections(*promote(a))
    stable = (abs(k) < 1).all(-1)
    return nan_unless(stable, _stretched(k)), stable


def _reflections(a: Array) -> Array:
    """Return the reflection coefficients, by Schur's recursion on `a` and its reverse."""

    def step_down(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        a, reverse = (x / pair[0][..., :1] for x in pair)
        k = reverse[..., :1]
        return (a - k * reverse, pad_last((reverse - k * a)[..., 1:], 0, 1)), k[..., 0]

    _, k = loops.scan(step_down, (a, a[..., ::-1]), length=a.shape[-1] - 1, reverse=True)
    return jnp.moveaxis(k, 0, -1)


def _limit(x: Array) -> float:
    return 1 - 4 * float(jnp.finfo(x.dtype).eps)


def _squashed(p: Array) -> Array:
    p = jnp.clip(p, -1e9, 1e9)
    return _limit(p) * p / jnp.sqrt(1 + p**2)


def _stretched(k: Array) -> Array:
    return k / jnp.sqrt(jnp.maximum((_limit(k) - k) * (_limit(k) + k), 1e-18))


def stable_state_space(
    W: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike, dt: ArrayLike | None = None
) -> StateSpace:
    """Map any real matrices to a stable system. It reaches every stable transfer function.

        discrete:    A = W inv(R),  where R' R = I + W' W
        continuous:  A = U - U' - L L'

    `U` is the part of `W` above the diagonal, and `L` the rest with the diagonal made positive.

    Args:
        W: `(..., states, states)`.
        B: `(..., states, inputs)`.
        C: `(..., outputs, states)`.
        D: `(..., outputs, inputs)`, or a scalar for every entry.
        dt: The sample period, or `None` for continuous time.

    Returns:
        The system `ss(A, B, C, D, dt)`.

    Example:
        >>> round(jsig.stable_state_space([[0.75]], [[1.0]], [[1.0]], 0.0, dt=1.0).A.item(), 4)
        0.6
    """
    try:
        given = ss(W, B, C, D, dt)
    except ValueError as error:
        raise ValueError(re.sub(r"\bA\b", "W", str(error))) from None
    check_real("each of W, B, C and D", given.A)
    return derived(_stabilized(as_operand("W", given)), given)


@compiled
def _stabilized(given: StateSpace) -> StateSpace:
    W, n, eps = given.A, given.order, float(jnp.finfo(given.dtype).eps)
    eye = jnp.eye(n, dtype=W.dtype)
    if given.is_discrete:
        q, _ = positive_qr(jnp.concatenate([W, jnp.broadcast_to(eye, W.shape)], -2))
        A = largest_radius(W) * q[..., :n, :]
    else:
        U, L = jnp.triu(W, 1), jnp.tril(W, -1) + eye * jnp.exp(jnp.arcsinh(W * eye))
        A = U - U.mT - L @ L.mT
        # Damping that outweighs the rounding of each row.
        A -= 2 * eps * eye * (abs(U) + abs(U.mT) + abs(L) @ abs(L.mT)).sum(-1, keepdims=True)
    return StateSpace(A, given.B, given.C, given.D, given.dt)


def stable_state_space_params(system: System) -> tuple[Array, Array, Array, Array]:
    """Return matrices from which `stable_state_space` makes this system, in other coordinates.

    Args:
        system: A real, stable system of any kind.

    Returns:
        `W`, `B`, `C` and `D`.

    Example:
        >>> W, B, C, D = jsig.stable_state_space_params(jsig.tf([1.0], [1.0, 2.0]))
        >>> round(jsig.stable_state_space(W, B, C, D).A.item(), 4)
        -2.0
    """
    given = as_operand("system", system).to_ss()
    check_real("system", given.A)
    params, stable = _state_space_params(as_operand("system", given))
    require_of(stable, "system must be stable", system)
    return params


@compiled
def _state_space_params(system: StateSpace) -> tuple[tuple[Array, Array, Array, Array], Array]:
    A, scale = balance(system.A)
    B, C = system.B / scale[..., None], system.C * scale[..., None, :]
    eye = jnp.broadcast_to(jnp.eye(system.order, dtype=A.dtype), A.shape)
    if system.is_discrete:
        A /= largest_radius(A)
        root, stable = _lyapunov(A, eye)
        W, inverse = root @ A, lapack.solve_triangular(root, eye)
    else:
        # Cayley's transform turns P A + A' P = -2 I into an equation of the discrete kind.
        rate = jnp.exp(lapack.log_abs_det(A) / max(1, system.order))[..., None, None]
        resolvent = lapack.inv(eye - A / rate)
        root, stable = _lyapunov(2 * resolvent - eye, 2 * resolvent)
        inverse = lapack.solve_triangular(root, eye)
        turned, L = root @ A @ inverse, jnp.sqrt(rate) * inverse.mT
        diagonal = eye * jnp.sinh(jnp.log(jnp.diagonal(L, 0, -2, -1)))[..., None]
        W = jnp.triu(turned - turned.mT, 1) / 2 + jnp.tril(L, -1) + diagonal
    W, B, C, D = (nan_unless(stable, x) for x in (W, root @ B, C @ inverse, system.D))
    return (W, B, C, D), stable


def _lyapunov(A: Array, C: Array) -> tuple[Array, Array]:
    """Return the triangular `R` with `R' R = A' R' R A + C' C`, and whether `A` is stable."""
    root, power = loops.fori_loop(0, doublings(A.dtype), lambda _, pair: double(*pair), (C, A))
    return root, (abs(power) < jnp.finfo(A.dtype).eps).all((-2, -1))
