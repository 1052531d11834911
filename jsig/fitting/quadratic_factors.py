"""A stable real polynomial in `s`, held as its factors, for one member of a batch.

`factors` lists `d, w` for each `s^2 + d s + w^2`, and then `p` for `s + p` if the order is odd.
Any positive values are stable. Discrete problems use the same form in `s = (z - 1) / (z + 1)`,
which maps the unit circle to the imaginary axis and keeps the digits of a low frequency.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._numerics.polynomials import in_pairs


class Axis(NamedTuple):
    """The frequencies of a problem, as the points `s = 1j * x`.

    Attributes:
        x: `w / unit`, or in discrete time `tan(w / 2)`.
        unit: A power of two in the middle of the band, or 1.
        low, high: The band in which `|x|` lies, leaving out 0 and infinity.
        discrete: Whether time is.
    """

    x: Array
    unit: Array
    low: Array
    high: Array
    discrete: bool

    def confine(self, factors: Array) -> Array:
        """Keep the roots far enough from the edge of stability to stay inside it when rounded."""
        margin = 16 * float(jnp.finfo(factors.dtype).eps)
        low, high = (1, 1) if self.discrete else (self.low, self.high)
        least, most = low * margin, high / margin
        d, w, p = _split(factors)
        w = jnp.clip(w, 2 * least, most / 2)
        sharpest = margin * (1 + w**2 if self.discrete else w)
        d = jnp.clip(d, sharpest, jnp.minimum(most, w * (w / least)))
        return _join(d, w, jnp.clip(p, least, most))

    def moved(self, factors: Array, step: Array) -> Array:
        """Take a step in the logarithms of the factors."""
        return self.confine(factors * jnp.exp(jnp.clip(step, -2, 2)))

    def factors(self, roots: Array) -> Array:
        """Return the factors of roots in `s`, with those on the right mirrored."""
        far = jnp.finfo(roots.dtype).max ** 0.25
        one, other, last = _split(in_pairs(jnp.where(jnp.isinf(roots), far, roots)))
        d, w = abs(one.real) + abs(other.real), jnp.sqrt(abs(one)) * jnp.sqrt(abs(other))
        return self.confine(_join(d, w, abs(last)))

    def to_s(self, roots: Array) -> Array:
        """Return a system's roots in this axis's `s`."""
        if not self.discrete:
            return jnp.where(jnp.isinf(roots), jnp.inf, roots / self.unit)
        s = jnp.where(roots == -1, jnp.inf, (roots - 1) / (roots + 1))
        return jnp.where(jnp.isinf(roots), 1, s)


def frequency_axis(w: Array, used: Array, dt: Array | None) -> tuple[Axis, Array]:
    """Return the axis for the `used` frequencies in rad/s, and whether they and `dt` are proper."""
    discrete, angles = dt is not None, w if dt is None else w * dt
    proper = (jnp.isfinite(angles) | ~used).all() & (dt is None or dt > 0)
    used &= proper
    x = jnp.tan(angles / 2) if discrete else angles
    inner = used & (x != 0) & ((abs(x) < 1e6) | (not discrete))
    band = jnp.min(abs(x), where=inner, initial=jnp.inf), jnp.max(abs(x), where=inner, initial=0)
    low, high = jnp.where(inner.any(), jnp.stack(band), 1)
    if discrete:
        unit = jnp.ones_like(low)
    else:
        unit = jnp.exp2(jnp.round((jnp.log2(low) + jnp.log2(high)) / 2))
    return Axis(jnp.where(used, x, low) / unit, unit, low / unit, high / unit, discrete), proper


def neutral_factors(axis: Axis, used: Array, order: int) -> Array:
    """Return two sets: sharp resonances spread like the data, and broad ones spread by ratio."""
    count = (order + 1) // 2
    shares = jnp.asarray((np.arange(count) + 0.5) / count, axis.x.dtype)
    ordered = jnp.sort(jnp.where(used, jnp.clip(abs(axis.x), axis.low, axis.high), jnp.inf))
    span = jnp.log(axis.high / axis.low)
    w = jnp.stack(
        [ordered[(shares * used.sum()).astype(jnp.int32)], axis.low * jnp.exp(shares * span)]
    )
    d = w * jnp.minimum(span / count, jnp.array([[0.02], [1.5]], w.dtype))
    pairs = order // 2
    return jnp.stack(
        [axis.confine(_join(d[k, :pairs], w[k, :pairs], w[k, pairs:])) for k in (0, 1)]
    )


def values(factors: Array, x: Array) -> tuple[Array, Array]:
    """Return the quadratic factors at `s = 1j * x`, and the linear one, each `(count, points)`."""
    d, w, p = (v[:, None] for v in _split(factors))
    return lax.complex((w - x) * (w + x), d * x), p + 1j * x


def log_slopes(factors: Array, x: Array) -> Array:
    """Return the derivatives of the polynomial's logarithm in those of `factors`."""
    d, w, p = (v[:, None] for v in _split(factors))
    quadratic, linear = values(factors, x)
    return _join(1j * (d * x) / quadratic, 2 * w**2 / quadratic, p / linear)


def basis(factors: Array, x: Array) -> Array:
    """Return `inv(s I - A) B` of `matrices`: orthonormal functions with these poles."""
    d, w, p = (v[:, None] for v in _split(factors))
    quadratic, linear = values(factors, x)
    through, before = loops.scan(
        lambda product, q: (product * (q.conj() / q), product),
        jnp.ones(x.shape, quadratic.dtype),
        quadratic,
    )
    common = jnp.sqrt(2 * d) * before / quadratic
    return _join(1j * x * common, w * common, jnp.sqrt(2 * p) * through / linear)


def matrices(factors: Array) -> tuple[Array, Array]:
    """Return `A`, block triangular, and the vector `B` of a cascade of all-pass sections."""
    d, w, p = _split(factors)
    none = jnp.zeros_like(d)
    losses = _join(d, none, p)
    B, rotation = (
        jnp.sqrt(2 * losses),
        jnp.eye(len(factors), k=-1, dtype=d.dtype) * _join(w, none, p),
    )
    return rotation - rotation.T - jnp.diag(losses) - jnp.tril(B[:, None] * B, -1), B


def roots_of(factors: Array) -> Array:
    """Return the roots, in exact conjugate pairs."""
    d, w, p = _split(factors)
    gap = jnp.sqrt(abs(d / 2 - w)) * jnp.sqrt(d / 2 + w)
    pole, fast = lax.complex(-d / 2, gap), -(d / 2 + gap)
    rings = d / 2 < w
    return _join(
        jnp.where(rings, pole, fast), jnp.where(rings, pole.conj(), w * (w / fast)), -p + 0j
    )


def _split(factors: Array) -> tuple[Array, Array, Array]:
    """Return all `d`, all `w`, and the one `p` or none."""
    even = len(factors) // 2 * 2
    # Not an empty slice: XLA mangles a program that takes one of a concatenation.
    none = jnp.zeros(0, factors.dtype)
    d, w = (factors[0:even:2], factors[1:even:2]) if even else (none, none)
    return d, w, factors[even:] if even < len(factors) else none


def _join(first: Array, second: Array, last: Array) -> Array:
    """Undo `_split`, along the first axis."""
    pairs = jnp.stack([first, second], 1).reshape(2 * len(first), *first.shape[1:])
    return jnp.concatenate([pairs, last])
