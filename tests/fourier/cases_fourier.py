import jax.numpy as jnp
import numpy as np

import jsig
from tests.contract import Case
from tests.support import noise

rng = np.random.default_rng(0)
x, z, w = noise(rng, 5), noise(rng, 3, complex), np.array([-2.1, 0.4, 1.3])


def spectra(x, z, dt):
    return (
        jsig.idft(jsig.dft(x, 4)),
        jsig.finite_z_transform(x, z, start=-1),
        jsig.energy(z, dt=dt),
        jsig.magnitude(z),
        jsig.magnitude_db(z, -100 * dt),
        jsig.phase(z, unwrap=True),
    )


def periodic(x, t, period):
    return (
        jsig.fourier_series(x, 1),
        jsig.fourier_series(lambda t: jnp.exp(x[0] * t), 1, period, pieces=2),
        jsig.fourier_synthesis(x, period, t),
        jsig.line_spectrum(x, period),
        jsig.sequence_line_spectrum(x, dt=period),
        jsig.fundamental(period * jnp.array([2, 3], x.dtype), max_harmonic=4),
    )


CASES = [
    Case("dtft", lambda x, w, start, dt: jsig.dtft(x, w, start=start, dt=dt), (x, w, 1.5, 0.7)),
    Case(
        "idtft",
        lambda X, w, start, dt: jsig.idtft(X, w, 2, start=start, dt=dt),
        (z, w, 1.5, 0.9),
    ),
    Case("zoom_fft", lambda x, fn, fs: jsig.zoom_fft(x, fn, 3, fs=fs), (x, w[1:], 3.0)),
    Case("dft idft finite_z_transform energy magnitude magnitude_db phase", spectra, (x, z, 0.7)),
    Case(
        "fourier_transform inverse_fourier_transform",
        lambda z, t, w: (
            jsig.fourier_transform(jnp.cos, t, w),
            jsig.inverse_fourier_transform(z, w, t),
        ),
        (z, w[1:], w),
    ),
    Case(
        "fourier_series fourier_synthesis line_spectrum sequence_line_spectrum fundamental",
        periodic,
        (x, w, 1.7),
    ),
    Case(
        "get_window",
        lambda p: [
            jsig.get_window(spec, 6, False)
            for spec in [("kaiser", p), ("chebwin", 50 * p), ("dpss", p)]
        ],
        (1.3,),
    ),
]
