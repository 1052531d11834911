"""The FFT that a sharded batch passes through without being gathered."""

import jax
import numpy as np
import pytest

from jsig._numerics import fft
from tests.support import assert_close, noise


def transforms(library, n):
    def run(x, z):
        return library.fft(z), library.ifft(z), library.rfft(x), library.irfft(z, n)

    def with_transposes(x, z):
        results, pull_back = jax.vjp(run, x, z)
        return results, pull_back(results)

    return jax.jit(with_transposes)


@pytest.mark.parametrize("n", [1, 15, 128, 2 * 67])
def test_a_sharded_batch_is_not_gathered(rng, n):
    args = noise(rng, (8, n)), noise(rng, (8, n), complex)
    mesh = jax.make_mesh((4,), ("batch",), (jax.sharding.AxisType.Auto,))
    split = jax.device_put(args, jax.NamedSharding(mesh, jax.P("batch")))
    program = transforms(fft, n).lower(*split).compile()
    assert "all-gather" not in program.as_text()
    assert_close(program(*split), transforms(jax.numpy.fft, n)(*args))


def test_one_device_runs_the_fft_of_xla(rng):
    args = noise(rng, (2, 3, 6)), noise(rng, (2, 3, 6), complex)
    ours, theirs = (jax.jit(jax.vmap(transforms(f, 6), 1)) for f in (fft, jax.numpy.fft))
    assert "dot_general" not in ours.lower(*args).as_text()
    assert_close(ours(*args), theirs(*args))


def test_fast_length():
    smooth = sorted(2**i * 3**j * 5**k for i in range(10) for j in range(7) for k in range(5))
    for n in range(1, 500):
        assert fft.fast_length(n) == smooth[np.searchsorted(smooth, n)]
