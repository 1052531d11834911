"""An equaliser's bands as the user gives them, as the search holds them, and as sections."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig.design.biquads import Kind, analog_biquad
from jsig.filters.quadratics import bilinear_section
from jsig.fitting.magnitude import DB_PER_NEPER


def encode(band: Array, fs: Array) -> Array:
    """Return the setting for rows of frequency, gain in dB and Q."""
    frequency, gain_db, q = band
    return jnp.stack(
        [jnp.log(jnp.tan(jnp.pi * frequency / fs)), gain_db / DB_PER_NEPER, jnp.log(q)]
    )


def decode(setting: Array, fs: Array) -> Array:
    """Undo `encode`."""
    centre, gain, log_q = setting
    return jnp.stack(
        [jnp.arctan(jnp.exp(centre)) * fs / jnp.pi, gain * DB_PER_NEPER, jnp.exp(log_q)]
    )


def sections_of(bands: Array, fs: Array, shelves: bool) -> Array:
    """Return a biquad for each column of frequency, gain in dB and Q."""
    frequency, gain_db, q = bands

    def of_kind(kind: Kind, part: slice) -> Array:
        return bilinear_section(*analog_biquad(kind, frequency[part], q[part], gain_db[part], fs))

    if not shelves:
        return of_kind("peak", np.s_[:])
    low, high = of_kind("lowshelf", np.s_[:1]), of_kind("highshelf", np.s_[-1:])
    return jnp.concatenate([low, of_kind("peak", np.s_[1:-1]), high])


def setting_of(sections: Array, shelves: bool) -> Array:
    """Undo `sections_of`. Each quadratic is `c2 s^2 + c1 s + c0` before the bilinear transform."""
    first, middle, last = sections.reshape(-1, 2, 3).T
    tiny = jnp.finfo(sections.dtype).tiny
    analog = first - middle + last, 2 * (first - last), first + middle + last
    c2, c1, c0 = (jnp.log(jnp.maximum(abs(c), tiny)) for c in analog)
    gain = c1[0] - c1[1]
    if shelves:
        gain = gain.at[0].set(c0[0, 0] - c0[1, 0]).at[-1].set(c2[0, -1] - c2[1, -1])
    return jnp.stack([(c0 - c2).mean(0) / 2, gain, ((c0 + c2) / 2 - c1).mean(0)])
