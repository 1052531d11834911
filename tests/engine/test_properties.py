"""Seeded properties. Shapes are few, so that each program is compiled once."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jsig
from tests.support import METHODS, assert_close, noise, stable_denominator, stable_matrices

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)
each_method = pytest.mark.parametrize("method", METHODS)
LENGTH = 140


def random_filter(rng, method):
    b, a = noise(rng, (3, 4)), stable_denominator(rng, (3,), 4)
    return lambda x, zi=np.zeros((3, 4)): jsig.lfilter(b, a, x, zi=zi, method=method)  # noqa: B008


@each_method
@given(rng=generators, gain=st.sampled_from([-3.0, 1e-15, 1e12]))
def test_linearity(method, rng, gain):
    run, (x, other) = random_filter(rng, method), noise(rng, (2, LENGTH))
    assert_close(run(gain * (x + other))[0], gain * (run(x)[0] + run(other)[0]))


@each_method
@given(rng=generators, delay=st.integers(1, LENGTH - 1))
def test_time_invariance(method, rng, delay):
    run, x = random_filter(rng, method), noise(rng, LENGTH)
    delayed = run(np.pad(x, (delay, 0))[:LENGTH])[0]
    assert_close(delayed, np.pad(run(x)[0], [(0, 0), (delay, 0)])[:, :LENGTH])


@each_method
@given(rng=generators, sizes=st.permutations([0, 0, 1, 1, 69, 69]))
def test_chunks(method, rng, sizes):
    run, x, zi = random_filter(rng, method), noise(rng, LENGTH), noise(rng, (3, 4))
    whole, chunks = run(x, zi), []
    for chunk in np.split(x, np.cumsum(sizes)[:-1]):
        y, zi = run(chunk, zi)
        chunks.append(y)
    assert_close((np.concatenate(chunks, -1), zi), whole)


@given(rng=generators)
def test_the_methods_agree(rng):
    system = jsig.ss(*stable_matrices(rng, (3,), 4, 2, 2, complex), dt=1)
    u, x0 = noise(rng, (2, LENGTH)), noise(rng, 4)
    scan, *others = (jsig.simulate(system, u, x0=x0, method=method) for method in METHODS)
    for other in others:
        assert_close(other, scan)
