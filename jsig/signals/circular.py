"""Circular convolution and correlation.

Each is the linear result wrapped around. So the FFTs have sizes that are fast whatever the period
is, and a kernel much shorter than the period costs no more than in `convolve`.
"""

import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike
from jsig._base.checks import static_int
from jsig._base.compiled import compiled
from jsig._base.shapes import pad_last, with_length
from jsig._engine.convolution import convolution
from jsig.signals.alignment import time_last
from jsig.signals.arguments import all_as_numbers
from jsig.signals.convolution import correlate_at, lags_of


def circular_convolve(x: ArrayLike, h: ArrayLike, n: int | None = None) -> Array:
    """Convolve two signals around a circle of `n` samples.

        y[i] = sum_k h[k] x[(i - k) mod n],   so that Y = H X for their DFTs

    Args:
        x: Signal, `(..., N)`.
        h: Signal or kernel, `(..., M)`.
        n: The period, by default `max(N, M)`. A shorter signal is followed by zeros, and a longer
            one wraps around and adds up. From `N + M - 1` on, the result is the linear one.

    Returns:
        `y`, `(..., n)`.

    Example:
        >>> jsig.circular_convolve([1, 2, 3, 4], [0, 1]).tolist()
        [4.0, 1.0, 2.0, 3.0]
    """
    return _circular_convolve(*all_as_numbers(x=x, h=h), n=_period(n))


@compiled
def _circular_convolve(x: Array, h: Array, *, n: int | None) -> Array:
    x, h, n = _on_circle(n, x=x, h=h)
    y = convolution(h, x, 0, x.shape[-1] + h.shape[-1] - 1, algorithm="auto")
    return with_length(_wrap(y, n), n)


def circular_correlate(x: ArrayLike, y: ArrayLike, n: int | None = None) -> Array:
    """Correlate two signals around a circle of `n` samples.

        c[lag] = sum_k x[(k + lag) mod n] conj(y[k]),   so that C = X conj(Y) for their DFTs

    Args:
        x: Signal, `(..., N)`.
        y: Signal or template, `(..., M)`.
        n: The period, as for `circular_convolve`.

    Returns:
        `c`, `(..., n)`, at lags 0 to `n - 1`. So the negative lags come last.

    Example:
        >>> jsig.circular_correlate([4, 5, 6], [1, 2, 3], 5).tolist()
        [32.0, 17.0, 6.0, 12.0, 23.0]
    """
    return _circular_correlate(*all_as_numbers(x=x, y=y), n=_period(n))


@compiled
def _circular_correlate(x: Array, y: Array, *, n: int | None) -> Array:
    x, y, n = _on_circle(n, x=x, y=y)
    lags = lags_of("full", x.shape[-1], y.shape[-1])
    negative, rest = jnp.split(correlate_at(x, y, lags, "auto"), [-lags.start], -1)
    return with_length(rest, n) + pad_last(negative, n + lags.start, 0)


def _period(n: int | None) -> int | None:
    return None if n is None else static_int("n", n, 1)


def _on_circle(n: int | None, **signals: Array) -> tuple[Array, Array, int]:
    (first, second), _ = time_last(-1, **signals)
    n = n or max(first.shape[-1], second.shape[-1])
    return _wrap(first, n), _wrap(second, n), n


def _wrap(x: Array, n: int) -> Array:
    """Add up the samples whose indices are equal modulo `n`. A shorter signal stays as it is."""
    turns = -(-x.shape[-1] // n)
    if turns <= 2:
        return x if turns == 1 else x[..., :n] + with_length(x[..., n:], n)
    return with_length(x, turns * n).reshape(*x.shape[:-1], turns, n).sum(-2)
