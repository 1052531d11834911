"""Train an equaliser so that its output's spectrograms match those of a target.

The target went through a hidden equaliser, and then an all-pass filter. So the waveforms cannot be
compared, while the spectrograms can.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jsig

FS, SIZES, STEPS = 16_000.0, (256, 512, 1024), 300


def equalizer(settings):
    """Return the sections of peaking filters, from their frequencies, widths and gains."""
    f0, Q, gain_db = jnp.exp(settings["log_f0"]), jnp.exp(settings["log_Q"]), 10 * settings["bels"]
    return jsig.biquad("peak", f0, Q, gain_db, fs=FS)[:, 0]


def levels(x):
    """Return the spectrograms at each size, as the logarithms of their powers."""
    spectra = (jsig.stft(x, FS, nperseg=size, noverlap=3 * size // 4)[2] for size in SIZES)
    return [jnp.log(Z.real**2 + Z.imag**2 + 1e-4) for Z in spectra]


def loss(settings, x, wanted):
    found = levels(jsig.sosfilt(equalizer(settings), x))
    return sum(jnp.mean((a - b) ** 2) for a, b in zip(found, wanted, strict=True))


def as_settings(f0, Q, gain_db):
    return {
        "log_f0": jnp.log(jnp.array(f0)),
        "log_Q": jnp.log(jnp.array(Q)),
        "bels": jnp.array(gain_db) / 10,
    }


clips = jnp.asarray(np.random.default_rng(0).normal(size=(4, 2**14)))
hidden = as_settings([300.0, 1200.0, 4000.0], [1.0, 2.0, 1.5], [6.0, -8.0, 4.0])
target = jsig.sosfilt(equalizer(hidden), clips)
wanted = levels(jsig.sosfilt(jsig.biquad("allpass", 2000.0, fs=FS), target))

optimizer = optax.adam(optax.cosine_decay_schedule(0.05, STEPS))


@jax.jit
def step(settings, state, x, wanted):
    value, gradient = jax.value_and_grad(loss)(settings, x, wanted)
    updates, state = optimizer.update(gradient, state)
    return optax.apply_updates(settings, updates), state, value


settings = as_settings([200.0, 1000.0, 5000.0], [0.7] * 3, [0.0] * 3)
state = optimizer.init(settings)
for count in range(STEPS):
    settings, state, value = step(settings, state, clips, wanted)
    if count % 100 == 0 or count == STEPS - 1:
        print(f"step {count:3}: loss {value:.4f}")

for log_f0, log_Q, bels in zip(*(settings[k] for k in ("log_f0", "log_Q", "bels")), strict=True):
    print(f"peak at {np.exp(log_f0):6.1f} Hz, Q {np.exp(log_Q):.2f}, gain {10 * bels:+.2f} dB")
