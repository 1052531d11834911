"""From partial fractions in SciPy's form back to a ratio of polynomials."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jsig._base.arguments import ArrayLike, as_arrays, promote
from jsig._base.compiled import compiled
from jsig._base.shapes import pad_last
from jsig._linalg.triangular import epsilon
from jsig._numerics.polynomials import from_roots, polyadd, polymul, shift_left
from jsig._precision.digits import keeps_digits
from jsig.transforms.partial_fractions import as_grouping, representatives, without_padding
from jsig.transforms.tracing import over_batch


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
    k, (distance, rtype) = without_padding("k", k, discrete), as_grouping(tol, rtype)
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
        p, own = representatives(p, together, rtype), jnp.tril(together)
        a, others = from_roots(p), from_roots(jnp.where(own, jnp.inf, p))
        others = shift_left(others, own.sum(-1))[:, :-1] if discrete else others[:, 1:]
        b = (r[:, None] * others).sum(0)
        if len(k):
            b = polyadd(polymul(k, a), pad_last(b, 0, len(k)) if discrete else b)
        return b, a

    return over_batch(member, r=(r, r.shape[:-1]), p=(p, p.shape[:-1]), k=(k, k.shape[:-1]))
