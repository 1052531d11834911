"""The formulas of the symmetric windows.

Each takes the sample numbers `n`, which are 0 to `size - 1` as floats with `size >= 2`, and its
parameters as `(..., 1)`.
"""

import math

import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig._core.bessel import i0e
from jsig._numerics import fft

_BESSEL_SERIES = [1 / (2**k * math.factorial(k)) ** 2 for k in reversed(range(7))]


def _distance(n: Array) -> Array:
    """Return the distance from the middle, in samples."""
    return abs(n - (n.size - 1) / 2)


def _inset(n: Array) -> Array:
    """Return the distance from the nearer end: 0 there and 1 in the middle."""
    return jnp.minimum(n, n.size - 1 - n) * (2 / (n.size - 1))


def general_cosine(n: Array, weights: Array) -> Array:
    k = jnp.arange(weights.shape[-1], dtype=n.dtype)[:, None]
    return (weights[..., None] * jnp.cos(math.pi * k * (1 - _inset(n)))).sum(-2)


def general_hamming(n: Array, alpha: Array) -> Array:
    return alpha - (1 - alpha) * jnp.cos(math.pi * _inset(n))


def bartlett(n: Array) -> Array:
    return _inset(n)


def triang(n: Array) -> Array:
    return 1 - _distance(n) / ((n.size + 1) // 2)


def barthann(n: Array) -> Array:
    return 0.38 + 0.24 * _inset(n) - 0.38 * jnp.cos(math.pi * _inset(n))


def bohman(n: Array) -> Array:
    angle = math.pi * _inset(n)
    return (jnp.sin(angle) - angle * jnp.cos(angle)) / math.pi


def parzen(n: Array) -> Array:
    u = _distance(n) * (2 / n.size)
    return jnp.where(u <= 0.5, 1 - 6 * u**2 * (1 - u), 2 * (1 - u) ** 3)


def cosine(n: Array) -> Array:
    return jnp.cos(math.pi / n.size * _distance(n))


def lanczos(n: Array) -> Array:
    return jnp.sinc(1 - _inset(n))


def tukey(n: Array, alpha: Array) -> Array:
    alpha = jnp.where(alpha > 1, 1, alpha)
    flat = _inset(n) >= alpha
    return jnp.where(flat, 1, jnp.sin(math.pi / 2 * _inset(n) / jnp.where(flat, 1, alpha)) ** 2)


def gaussian(n: Array, std: Array) -> Array:
    return jnp.exp(-0.5 * (_distance(n) / std) ** 2)


def general_gaussian(n: Array, p: Array, sig: Array) -> Array:
    middle = _distance(n) == 0
    power = abs(jnp.where(middle, 1, _distance(n) / sig)) ** (2 * p)
    return jnp.exp(-0.5 * jnp.where(middle, 0, power))


def exponential(n: Array, center: Array | None, tau: Array) -> Array:
    return jnp.exp(-(_distance(n) if center is None else abs(n - center)) / tau)


def kaiser(n: Array, beta: Array) -> Array:
    height = jnp.sqrt(_inset(n) * (2 - _inset(n)))
    # `i0e` has a kink at 0, where the window is smooth. A series in the square has none.
    small = abs(beta) < 0.25
    terms, square = jnp.asarray(_BESSEL_SERIES, n.dtype), jnp.where(small, beta, 0) ** 2
    series = jnp.polyval(terms, square * height**2) / jnp.polyval(terms, square)
    beta = abs(beta)
    drop = (1 - _inset(n)) ** 2 / (1 + height)
    return jnp.where(small, series, i0e(beta * height) / i0e(beta) * jnp.exp(-beta * drop))


def kaiser_bessel_derived(n: Array, beta: Array) -> Array:
    area = jnp.cumsum(kaiser(n[: n.size // 2 + 1], beta), -1)
    half = jnp.sqrt(area[..., :-1] / area[..., -1:])
    return jnp.concatenate([half, half[..., ::-1]], -1)


def chebwin(n: Array, attenuation: Array) -> Array:
    size, order = n.size, n.size - 1
    spread = jnp.arccosh(10 ** (abs(attenuation) / 20)) / order
    angle = math.pi / size * jnp.minimum(n, size - n)
    # The spectrum is T(1 + 2 u). Its main lobe is so near u = 0 that 1 + 2 u must not be formed.
    u = jnp.sinh(spread / 2) ** 2 * jnp.cos(angle) - jnp.sin(angle / 2) ** 2
    lobe = jnp.cosh(2 * order * jnp.arcsinh(jnp.sqrt(jnp.where(u > 0, u, 0.0))))
    ripple = jnp.cos(2 * order * jnp.arcsin(jnp.sqrt(jnp.where(u < 0, -u, 0.0))))
    spectrum = jnp.where(u > 0, lobe, jnp.where(u < 0, ripple, 1 + 2 * order**2 * u))
    if size % 2 == 0:
        spectrum *= jnp.exp(1j * jnp.where(2 * n > size, -angle, angle))
    values = jnp.roll(fft.fft(spectrum).real, order // 2, -1)
    values += values[..., ::-1]
    return values / values.max(-1, keepdims=True)


def taylor(n: Array, level: Array, *, lobes: int, norm: bool) -> Array:
    m = jnp.arange(1, lobes, dtype=n.dtype)
    a2 = (jnp.arccosh(10 ** (level / 20)) / math.pi) ** 2
    zeros = lobes**2 * (a2 + (m - 0.5) ** 2) / (a2 + (lobes - 0.5) ** 2)
    m2 = m[:, None] ** 2
    ratios = (1 - m2 / zeros[..., None, :]) / jnp.where(m[:, None] == m, 1, 1 - m2 / m**2)
    weights = (2 * (m % 2) - 1) * ratios.prod(-1)
    waves = jnp.cos(2 * math.pi / n.size * m[:, None] * _distance(n))
    values = 1 + (weights[..., None] * waves).sum(-2)
    return values / (1 + weights.sum(-1, keepdims=True)) if norm else values


def dpss(n: Array, half_bandwidth: Array) -> Array:
    """Find the lowest mode of Slepian's chain of springs, by inverse iteration.

    The elimination carries each row's excess over its links, so it only ever adds positive
    numbers. A general eigensolver would lose a factor of `size^2` in accuracy.
    """
    size = n.size
    before, after = n * (size - n) / 2, (n + 1) * (size - 1 - n) / 2
    ground = 2 * (jnp.sin(math.pi / size * half_bandwidth) * _distance(n)) ** 2
    ground = jnp.moveaxis(ground, -1, 0)

    def eliminate(excess: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        excess = row[0] + row[1] * excess / (row[1] + excess)
        return excess, excess + row[2]

    pivots = loops.scan(eliminate, jnp.ones_like(ground[0]), (ground, before, after))[1]

    def substitute(last: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        last = (row[0] + row[1] * last) / row[2]
        return last, last

    def iterate(mode: Array, _: None) -> tuple[Array, None]:
        zero = jnp.zeros_like(mode[0])
        mode = loops.scan(substitute, zero, (mode, before, pivots))[1]
        mode = loops.scan(substitute, zero, (mode * pivots, after, pivots), reverse=True)[1]
        return mode / mode[size // 2], None

    # The next even mode shrinks about five times in each round.
    mode = jnp.moveaxis(loops.scan(iterate, jnp.ones_like(ground), length=28)[0], 0, -1)
    return mode if size % 2 else mode / (1 + half_bandwidth / size**2)
