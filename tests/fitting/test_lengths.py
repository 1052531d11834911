"""Fits of different lengths share a program, and the padding leaves no trace."""

import jax
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close, noise

B, A = [1, 0.5, 0.2], [1, -1.1, 0.5]


def records(rng, length):
    u = noise(rng, (2, length))
    y = signal.lfilter(B, A, u) + 0.05 * noise(rng, u.shape)
    return u, y, rng.random(length)


def curve(rng, length):
    w = np.geomspace(0.05, 2.5, length)
    return w, signal.freqz(B, A, w)[1] + 0.01 * noise(rng, length, complex)


def impulses(rng, length):
    h = signal.lfilter([1, 0.5], [1, -1.5, 0.9], np.eye(2, length))
    return (h[:, None] + 0.01 * noise(rng, (2, 1, length)),)


def gains(rng, length):
    w = np.geomspace(0.05, 2.5, length)
    response = signal.freqz([1, 0.5], [1, -0.8], w)[1]
    return w, 20 * np.log10(abs(response)) + 0.3 * noise(rng, length)


FITS = {
    "io": (records, lambda u, y, _: jsig.fit_io(u, y, 2)),
    "weighted": (records, lambda u, y, w: jsig.fit_io(u, y, 2, weights=w, at_rest=True)),
    "impulse": (impulses, lambda h: jsig.fit_impulse_response(h, 2, mimo=True)),
    "response": (curve, lambda w, h: jsig.fit_frequency_response(w, h, 2, 1.0)),
    "magnitude": (gains, lambda w, g: jsig.fit_magnitude(w, g, 1)),
    "equalizer": (gains, lambda w, g: jsig.fit_equalizer(w, g, 2 * np.pi, 1, False)),
}


@pytest.mark.parametrize("name", FITS)
def test_a_padded_fit_takes_the_steps_of_an_exact_one(rng, name):
    make, fit = FITS[name]
    fit(*make(rng, 50))
    data = make(rng, 41)
    with jax.no_tracing(True):
        padded = fit(*data)
    exact = jax.jit(fit)(*data)
    assert_close(*([np.complex128(x) for x in jax.tree.leaves(f)] for f in (padded, exact)), 1e-8)
