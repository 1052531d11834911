"""The windowed-sinc low-pass filter, under FIR design and resampling."""

import math

import jax.numpy as jnp
from jax import Array

from jsig._numerics import phase_reduction
from jsig.signals.windows import Window


def ideal_lowpass(cutoff: Array, taps: int) -> Array:
    """Return `sin(pi cutoff m) / (pi m)` as `(..., taps)`, where `m` counts from the middle tap.

    `cutoff` is real, `(...)`, and 1 at the Nyquist frequency.
    """
    cutoff = cutoff[..., None]
    m = abs(jnp.arange(taps, dtype=cutoff.dtype) - (taps - 1) / 2)
    wave = jnp.sin(phase_reduction.angle(cutoff, m / 2))
    return jnp.where(m == 0, cutoff, wave / (math.pi * jnp.where(m == 0, 1, m)))


def windowed_lowpass(cutoff: Array, taps: int, window: Window) -> Array:
    """Return `ideal_lowpass` times a window, scaled to a gain of 1 at zero frequency."""
    h = ideal_lowpass(cutoff, taps) * window.values(taps, cutoff.dtype)
    return h / h.sum(-1, keepdims=True)
