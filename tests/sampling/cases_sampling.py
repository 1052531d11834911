import jax.numpy as jnp
import numpy as np

import jsig
from tests.contract import Case
from tests.support import noise

rng = np.random.default_rng(0)
x, t = noise(rng, 6), np.array([-0.3, 0.2, 1.3])


def waveforms(t, a):
    return (
        jsig.delta(t),
        jsig.impulse_train(t, 2),
        jsig.unit_step(t, a),
        jsig.ramp(t),
        jsig.rect(t, a),
        jsig.triangle(t, a),
        jsig.sinc(t),
    )


def aliasing(w, dt):
    return (
        jsig.sample(jnp.sin, dt, 3, start=w[0]),
        jsig.nyquist_rate(w),
        jsig.is_aliased(w, dt),
        jsig.alias_frequency(w, dt),
        jsig.replicated_spectrum(lambda w: 1 / (1 + w**2), w, dt, replicas=1),
        jsig.reconstruction_response(w, dt, "hold"),
    )


def reconstructions(x, t, dt, start, cutoff):
    return (
        jsig.reconstruct(x, t, dt, cutoff=cutoff, start=start),
        jsig.reconstruct(x, t, dt, "linear", start=start),
    )


CASES = [
    Case("delta impulse_train unit_step ramp rect triangle sinc", waveforms, (t, 0.7)),
    Case(
        "chirp",
        lambda t, f0, t1, f1, phi: [jsig.chirp(t, f0, t1, f1, m, phi) for m in ("lin", "log")],
        (t, 1.0, 2.0, 1.5, 30.0),
    ),
    Case(
        "sample nyquist_rate is_aliased alias_frequency replicated_spectrum "
        "reconstruction_response",
        aliasing,
        (t, 0.7),
    ),
    Case("reconstruct", reconstructions, (x, t, 0.7, -1.2, 3.0)),
    Case(
        "resample upfirdn",
        lambda x, h, c: (jsig.resample(x, 4, h, window=x), jsig.upfirdn(h[:2], x, 2, 3, cval=c)),
        (x, t, 0.7),
    ),
    Case("resample_poly", lambda x, h: jsig.resample_poly(x, 3, 2, window=h), (x, noise(rng, 17))),
]
