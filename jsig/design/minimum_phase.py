"""The FIR filter of least delay that has a given gain."""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_samples, as_whole
from jsig._base.checks import check_choice, on_host, warn
from jsig._base.compiled import compiled
from jsig._base.dtypes import promote
from jsig._base.shapes import with_length
from jsig._numerics import fft
from jsig._precision.digits import in_float64
from jsig.signals.polar import magnitude

Method = Literal["homomorphic", "hilbert"]


def minimum_phase(
    h: ArrayLike, method: Method = "homomorphic", n_fft: int | None = None, *, half: bool = True
) -> Array:
    """Turn a linear-phase FIR filter into one with all zeros inside the unit circle.

    Args:
        h: Real taps, `(..., taps)`, at least 3.
        method: "homomorphic" takes the gain as it is. "hilbert" is for an equiripple filter with
            gains of 1 and 0, whose ripples it first lifts above zero.
        n_fft: The size of the DFTs; by default a power of two near 200 times the taps.
        half: Whether to return half of the taps, with the square root of the gain. "hilbert" does.

    Returns:
        The taps, `(..., ceil(taps / 2))`, or as many as `h` has.

    Example:
        >>> [round(x, 3) for x in jsig.minimum_phase([2.0, 5.0, 2.0]).tolist()]
        [2.0, 1.0]
    """
    check_choice("method", method, ("homomorphic", "hilbert"))
    h = as_samples("h", h)
    taps = h.shape[-1]
    if jnp.iscomplexobj(h) or taps < 3:
        raise ValueError(f"h must be real, with at least 3 taps; got {h.dtype} of shape {h.shape}")
    if method == "hilbert" and not half:
        raise ValueError("half=False is only supported when method is 'homomorphic'")
    size = (
        1 << (200 * (taps - 1) - 1).bit_length()
        if n_fft is None
        else as_whole("n_fft", n_fft, taps)
    )
    if half and on_host(h) and (abs(h - h[..., ::-1] * 1.0).max(-1) > 1e-5 * abs(h).max(-1)).any():
        warn("h is not symmetric, so half of the taps may not hold the square root of its gain")
    return in_float64(_minimum_phase, not jax.enable_x64.value)(
        h, method=method, size=size, half=bool(half)
    )


@compiled
def _minimum_phase(h: Array, *, method: Method, size: int, half: bool) -> Array:
    (h,) = promote(h)
    taps = h.shape[-1]
    if method == "hilbert":
        level = jnp.log(
            _lifted_root(fft.rfft(jnp.roll(with_length(h, size), -(taps // 2), -1)).real)
        )
    else:
        gain = magnitude(fft.rfft(h, size))
        least = jnp.where(gain > 0, gain, jnp.inf).min(-1, keepdims=True)
        level = jnp.log(gain + 1e-7 * least) / (1 + half)
    taken = fft.irfft(jnp.exp(log_spectrum(level, size)), size)[..., : -(-taps // (1 + half))]
    return jnp.where((h == 0).all(-1, keepdims=True), 0, taken)


def _lifted_root(amplitude: Array) -> Array:
    """Return the root of an amplitude that is raised to touch 0, and scaled to ripple about 1."""
    above, below = amplitude.max(-1, keepdims=True) - 1, -amplitude.min(-1, keepdims=True)
    scale = 2 / (jnp.sqrt(1 + above + below) + jnp.sqrt(1 - above + below))
    touches = amplitude == -below
    return jnp.where(touches, 0, scale * jnp.sqrt(jnp.where(touches, 1, amplitude + below))) + 1e-10


def log_spectrum(level: Array, size: int) -> Array:
    """Return `log H` of the minimum-phase `H` with `log |H| = level`, on half of `size` bins.

    Its cepstrum is causal, and so is twice the second half of that of the gain.
    """
    n = np.arange(size // 2 + 1)
    folding = jnp.asarray(fft.multiplicity(n, size), level.dtype)
    return fft.rfft(fft.irfft(level, size)[..., : n.size] * folding, size)
