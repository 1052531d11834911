"""Partial fractions: of any system, and to and from a ratio of polynomials in SciPy's form."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_array, as_arrays
from jsig._base.batching import over_batch
from jsig._base.checks import check_choice, check_not_empty, check_real, is_concrete, require
from jsig._base.compiled import compiled
from jsig._base.derivatives import differentiable_if, dropped, with_derivative_of
from jsig._base.dtypes import complex_dtype, nan_unless, promote, real_dtype
from jsig._base.shapes import pad_last
from jsig._kernels.routines import Typed, routine
from jsig._linalg.repeated_roots import merged_roots
from jsig._linalg.roots import roots
from jsig._linalg.triangular import connected, rank_within
from jsig._numerics.extrema import argmax
from jsig._numerics.polynomials import from_roots, polyadd, polydiv, polymul, shift_left
from jsig._numerics.scaling import epsilon
from jsig._precision.digits import keeps_digits
from jsig.systems.models import System
from jsig.transforms.branches import Branch, integer_power, scaled
from jsig.transforms.modes import branch_modes
from jsig.transforms.realization import over_members, realized

Expansion = tuple[Array, Array, Array]

# Which pole stands for a group: the one that fits, or one of those within the user's distance.
_GROUPINGS = "rounding", "avg", "min", "max"


class PartialFractions(NamedTuple):
    """`sum residues / (x - poles)^powers + direct(x)`, with `direct` in descending powers."""

    residues: Array
    poles: Array
    powers: Array
    direct: Array


@keeps_digits("system")
def partial_fractions(system: System) -> PartialFractions:
    """Expand any system in partial fractions of s or z, with shapes that do not depend on values.

        H(x) = sum_i residues[i] / (x - poles[i])^powers[i] + direct(x)

    Args:
        system: Any system. With several inputs or outputs, `(outputs, inputs)` follow the batch.

    Returns:
        `residues`, `poles` and `powers`, each `(..., order)` and sorted by `|pole|`, and `direct`.
        A pole that a zero cancels has a residue of exactly 0.

    Example:
        >>> parts = jsig.partial_fractions(jsig.zpk([-3.0], [-1.0, -1.0], 1.0))
        >>> parts.residues.real.tolist(), parts.powers.tolist()
        ([1.0, 2.0], [1, 2])
    """
    return _partial_fractions(realized(system), real=system.dtype.kind == "f")


@compiled
def _partial_fractions(branches: Branch, *, real: bool) -> PartialFractions:
    return over_members(functools.partial(_fractions, real=real), branches)


def _fractions(branch: Branch, real: bool) -> PartialFractions:
    branch = scaled(branch, nan_unless(branch.shift == 0, jnp.ones_like(branch.shift)))
    modes = branch_modes(branch)
    key = lax.stop_gradient(modes.pole)
    order = jnp.lexsort((modes.power, -key.imag, -key.real, jnp.abs(key)))
    direct = (branch.direct.real if real else branch.direct)[::-1]
    return PartialFractions(
        modes.coefficient[order], modes.pole[order], modes.power[order] + 1, direct
    )


@keeps_digits("b", "a")
def residue(b: ArrayLike, a: ArrayLike, tol: float | None = None, rtype: str = "avg") -> Expansion:
    """Expand a ratio of polynomials in s in partial fractions.

        b(s) / a(s) = sum_i r[i] / (s - p[i])^m[i] + k(s)

    A repeated pole has adjacent entries, `m = 1, 2, ...`. Leading zeros are cut from concrete
    `b` and `a`. Under a trace `a[0]` must not be zero; `partial_fractions` has no such limit.

    Args:
        b: Numerator, `(..., nb)`, in descending powers.
        a: Denominator, `(..., na)`.
        tol: Poles within this distance are one. By default they are one if the rounding of `a`
            explains their distance.
        rtype: With `tol`, which of a group stands for it: "avg", "min" or "max".

    Returns:
        `r, p, k`. `r` and `p` are complex, `(..., na - 1)`, in order of `|p|`.

    Example:
        >>> r, p, k = jsig.residue([1.0, 3.0], [1.0, 3.0, 2.0])
        >>> r.real.round(4).tolist(), p.real.round(4).tolist()
        ([2.0, -1.0], [-1.0, -2.0])
    """
    return _expand(b, a, tol, rtype, discrete=False)


@keeps_digits("b", "a")
def residuez(b: ArrayLike, a: ArrayLike, tol: float | None = None, rtype: str = "avg") -> Expansion:
    """Expand a ratio of polynomials in 1/z in partial fractions.

        b(z) / a(z) = sum_i r[i] / (1 - p[i] / z)^m[i] + k[0] + k[1] / z + ...

    A repeated pole has adjacent entries, `m = 1, 2, ...`. Trailing zeros are cut from concrete
    `b` and `a`. Under a trace `a[-1]` must not be zero; `partial_fractions` has no such limit.

    Args:
        b: Numerator, `(..., nb)`, in ascending powers of 1/z.
        a: Denominator, `(..., na)`.
        tol: As for `residue`.
        rtype: As for `residue`.

    Returns:
        `r, p, k`. `r` and `p` are complex, `(..., na - 1)`, in order of `|p|`.

    Example:
        >>> [x.real.tolist() for x in jsig.residuez([2.0, 1.0], [1.0, -0.5])]
        [[4.0], [0.5], [-2.0]]
    """
    return _expand(b, a, tol, rtype, discrete=True)


def _expand(b: Any, a: Any, tol: float | None, rtype: str, discrete: bool) -> Expansion:
    check_not_empty("b", as_array("b", b))
    b, a = _without_padding("b", b, discrete), _without_padding("a", a, discrete)
    if np.shape(a)[-1:] == (0,):
        raise ValueError("a must have a coefficient that is not zero")
    require(lambda a: np.atleast_1d(a)[..., 0] != 0, "a[0] must not be zero", a=a)
    if discrete:
        demand = "all members of a must have the same order; jsig.partial_fractions takes any"
        require(lambda a: np.atleast_1d(a)[..., -1] != 0, demand, a=a)
    distance, rtype = _as_grouping(tol, rtype)
    return _expansion(b, a, distance, rtype=rtype, discrete=discrete)


@compiled
def _expansion(b: Array, a: Array, tol: Array | None, *, rtype: str, discrete: bool) -> Expansion:
    b, a = jnp.atleast_1d(*promote(b, a))
    grouping = _GROUPINGS.index("rounding" if tol is None else rtype)
    distance = lax.stop_gradient(jnp.asarray(0 if tol is None else tol, real_dtype(a.dtype)))
    return _expand_ratio(b, a, distance, grouping=grouping, discrete=discrete)


def _expansion_types(b: Typed, a: Typed, *_: Typed, **__: int) -> tuple[Typed, ...]:
    each_pole = Typed((a.size - 1,), complex_dtype(a.dtype))
    return each_pole, each_pole, Typed((max(b.size - a.size + 1, 0),), a.dtype)


@routine((1, 1, 0), _expansion_types, of_member=True)
def _expand_ratio(b: Array, a: Array, tol: Array, *, grouping: int, discrete: bool) -> Expansion:
    a = nan_unless((a[0] != 0) & ((a[-1] != 0) | (not discrete)), a)
    top, bottom = (b[::-1], a[::-1]) if discrete else (b, a)
    poles, k = roots(a), polydiv(top, bottom)[0] if len(b) >= len(a) else b[:0]
    if not len(poles):
        return poles, poles, k[::-1] if discrete else k
    poles = _grouped(a, poles, tol, _GROUPINGS[grouping])
    r = _principal_parts(top.astype(poles.dtype), 1 / poles if discrete else poles) / bottom[0]
    # A residue jumps when its pole splits, even one whose formula has no pole in it.
    together = poles == poles[:, None]
    r += dropped(poles[:, None], together.sum(-1, keepdims=True) > 1)
    if not discrete:
        return r, poles, k
    return r * integer_power(-poles, rank_within(together) + 1), poles, k[::-1]


def _grouped(a: Array, found: Array, tol: Array, rtype: str) -> Array:
    """Return the poles with repeated ones equal, by modulus; the upper one of a pair first."""
    if rtype == "rounding":
        poles = merged_roots(a, found).roots
    else:
        frozen = lax.stop_gradient(found)
        poles = _representatives(frozen, connected(jnp.abs(frozen - frozen[:, None]) <= tol), rtype)
    together, size = poles == poles[:, None], jnp.abs(poles)
    index = jnp.arange(len(poles))
    place = index - argmax(together, -1) * len(poles)
    rank = ((size < size[:, None]) | ((size == size[:, None]) & (place < place[:, None]))).sum(-1)
    poles = with_derivative_of(differentiable_if(together.sum(-1) == 1, found), poles + 0 * found)
    return poles[argmax(rank == index[:, None], -1)]


def _principal_parts(b: Array, poles: Array) -> Array:
    """Return the coefficients of `b(x) / prod(x - poles)`, whose equal poles are adjacent.

    The entries of a pole hold the Taylor series there of all the other factors, highest term first.
    """
    together = poles == poles[:, None]
    linked = pad_last(poles[:-1] == poles[1:], 0, 1)

    def horner(series: Array, coefficient: Array) -> tuple[Array, None]:
        return series * poles + jnp.where(linked, jnp.roll(series, -1), coefficient), None

    def divide(series: Array, factor: tuple[Array, Array]) -> tuple[Array, None]:
        pole, own = factor

        def term(lower: Array, entry: Any) -> tuple[Array, Array]:
            value, link, gap = entry
            return ((value - jnp.where(link, lower, 0)) / gap,) * 2

        entries = series, linked & ~own, jnp.where(own, 1, poles - pole)
        return loops.scan(term, jnp.zeros_like(pole), entries, reverse=True)[1], None

    series = loops.scan(horner, jnp.zeros_like(poles), b)[0]
    return loops.scan(divide, series, (poles, together))[0]


@keeps_digits("r", "p")
def invres(
    r: ArrayLike, p: ArrayLike, k: ArrayLike, tol: float | None = None, rtype: str = "avg"
) -> tuple[Array, Array]:
    """Sum partial fractions in s: the inverse of `residue`.

        b(s) / a(s) = sum_i r[i] / (s - p[i])^m[i] + k(s)

    Args:
        r: Residues, `(..., n)`.
        p: Poles, `(..., n)`. Adjacent equal ones have the powers `m = 1, 2, ...`.
        k: The polynomial part, `(..., nk)`, in descending powers. It may be empty.
        tol: Adjacent poles within this distance are equal; by default, within rounding.
        rtype: Which of a group stands for it: "avg", "min" or "max".

    Returns:
        `b, a` in descending powers, complex if any argument is.

    Example:
        >>> [x.tolist() for x in jsig.invres([2.0, -1.0], [-1.0, -2.0], [])]
        [[1.0, 3.0], [1.0, 3.0, 2.0]]
    """
    return _recombine(r, p, k, tol, rtype, discrete=False)


@keeps_digits("r", "p")
def invresz(
    r: ArrayLike, p: ArrayLike, k: ArrayLike, tol: float | None = None, rtype: str = "avg"
) -> tuple[Array, Array]:
    """Sum partial fractions in 1/z: the inverse of `residuez`.

        b(z) / a(z) = sum_i r[i] / (1 - p[i] / z)^m[i] + k[0] + k[1] / z + ...

    Args:
        r: Residues, `(..., n)`.
        p: Poles, `(..., n)`. Adjacent equal ones have the powers `m = 1, 2, ...`.
        k: The polynomial part, `(..., nk)`, in ascending powers of 1/z. It may be empty.
        tol: As for `invres`.
        rtype: As for `invres`.

    Returns:
        `b, a` in ascending powers of 1/z, complex if any argument is.

    Example:
        >>> [x.tolist() for x in jsig.invresz([4.0], [0.5], [-2.0])]
        [[2.0, 1.0], [1.0, -0.5]]
    """
    return _recombine(r, p, k, tol, rtype, discrete=True)


def _recombine(r: Any, p: Any, k: Any, tol: Any, rtype: str, discrete: bool) -> tuple[Array, Array]:
    k, (distance, rtype) = _without_padding("k", k, discrete), _as_grouping(tol, rtype)
    k = None if jnp.shape(k)[-1:] == (0,) else k
    r, p = as_arrays(r=r, p=p)
    return _summed(r, p, k, distance, rtype=rtype, discrete=discrete)


@compiled
def _summed(
    r: Array, p: Array, k: Array | None, tol: Array | None, *, rtype: str, discrete: bool
) -> tuple[Array, Array]:
    r, p, k = promote(r, p, k)
    r, p, k = jnp.atleast_1d(r, p, jnp.zeros(0, r.dtype) if k is None else k)
    n = p.shape[-1]
    if r.shape[-1] != n:
        raise ValueError(f"r must have one entry for each pole in p; got {r.shape} and {p.shape}")

    def member(r: Array, p: Array, k: Array) -> tuple[Array, Array]:
        if not n:
            return k if len(k) else jnp.zeros(1, k.dtype), jnp.ones(1, k.dtype)
        frozen = lax.stop_gradient(p)
        distance = 4 * epsilon(p) * jnp.abs(frozen[1:]) if tol is None else tol
        group = jnp.cumsum(pad_last(jnp.abs(jnp.diff(frozen)) > distance, 1, 0))
        together = group == group[:, None]
        p, own = _representatives(p, together, rtype), jnp.tril(together)
        a, others = from_roots(p), from_roots(jnp.where(own, jnp.inf, p))
        others = shift_left(others, own.sum(-1))[:, :-1] if discrete else others[:, 1:]
        b = (r[:, None] * others).sum(0)
        if len(k):
            b = polyadd(polymul(k, a), pad_last(b, 0, len(k)) if discrete else b)
        return b, a

    return over_batch(member, r=(r, 1), p=(p, 1), k=(k, 1))


def _without_padding(name: str, value: ArrayLike, at_end: bool) -> Any:
    """Return coefficients without the zeros that all members share at one end, if concrete."""
    p = as_array(name, value)
    if not is_concrete(p) or p is None:
        return p
    if not np.ndim(p):  # truth values impose no precision, as a Python scalar does not
        return p if p != 0 else np.zeros(0, getattr(p, "dtype", bool))
    used = np.flatnonzero((np.asarray(p) != 0).any(tuple(range(np.ndim(p) - 1))))
    first, stop = (used[0], used[-1] + 1) if len(used) else (0, 0)
    kept = slice(0, stop) if at_end or not len(used) else slice(first, p.shape[-1])
    return p if kept.stop - kept.start == p.shape[-1] else p[..., kept]


def _as_grouping(tol: float | None, rtype: str) -> tuple[Any, str]:
    """Check SciPy's options for telling which poles are equal."""
    check_choice("rtype", rtype, ("avg", "mean", "min", "minimum", "max", "maximum"))
    distance = as_array("tol", tol)
    if distance is not None:
        check_real("tol", distance)
        if np.ndim(distance):
            raise ValueError(f"tol must be a scalar or None, got shape {np.shape(distance)}")
        require(lambda tol: tol >= 0, "tol must not be negative", tol=distance)
    return distance, "avg" if rtype == "mean" else rtype[:3]


def _representatives(poles: Array, together: Array, rtype: str) -> Array:
    """Replace each pole by the mean, the least or the greatest of its group."""
    if rtype == "avg":
        return jnp.where(together, poles, 0).sum(-1) / together.sum(-1).astype(poles.real.dtype)
    rank = jnp.argsort(jnp.lexsort((poles.imag, poles.real)))
    return poles[argmax(jnp.where(together, rank if rtype == "max" else -rank, -len(poles)), -1)]
