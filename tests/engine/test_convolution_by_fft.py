"""Convolution by FFT, in the kernel and in pure JAX, against NumPy's direct sums."""

import itertools

import jax
import numpy as np
import pytest

from jsig._engine.convolution import convolution, correlation, extent, fft_size
from jsig._kernels import loader
from tests.support import assert_close, noise

KERNEL = loader.kernel()


@pytest.fixture(scope="module", params=[*KERNEL.instruction_sets, "scan"])
def method(request):
    if request.param == "scan":
        yield "scan"
        return
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loader, "kernel", lambda: loader.Kernel(KERNEL.folder, (request.param,)))
        jax.clear_caches()
        yield "native"
    jax.clear_caches()


def by_numpy(h, x, start, length, function):
    if function is correlation:
        h, start = h[..., ::-1], start + h.shape[-1] - 1
    y = np.zeros((len(x), length), x.dtype)
    for i in range(start, start + length):
        first, end = max(0, i - h.shape[-1] + 1), max(0, min(i + 1, x.shape[-1]))
        with np.errstate(invalid="ignore"):
            y[:, i - start] = (x[:, first:end] * h[:, i - np.arange(first, end)]).sum(-1)
    return y


def spoilt_operands(rng, taps, size, dtype):
    """Return a clean member, then ones with NaN and infinities in `x`, in both, and in `h`."""
    h, x = noise(rng, (4, taps), dtype), noise(rng, (4, size), dtype)
    x[1, [0, size // 2, size // 2 + 3, -2]] = np.nan, np.inf, -np.inf, np.inf
    h[2, [1, 2]], x[2, [5, size // 3]] = (-np.inf, 0), (0, np.inf)
    h[3, -1] = np.nan
    return h, x


@pytest.mark.parametrize(
    ("function", "taps", "size", "start", "length", "algorithm", "dtype"),
    [
        pytest.param(convolution, 300, 1500, -3, 1810, "fft", "float64", id="whole"),
        pytest.param(correlation, 700, 40, -500, 350, "fft", "float32", id="few-samples"),
        pytest.param(convolution, 33, 20000, 16, 20000, "overlap-add", "float32", id="outputs"),
        pytest.param(correlation, 20000, 19000, -20, 31, "overlap-add", "float64", id="taps"),
        pytest.param(correlation, 9000, 9010, -5, 21, "direct", "float32", id="few-lags"),
    ],
)
def test_only_dependent_outputs_are_spoilt(
    method, rng, function, taps, size, start, length, algorithm, dtype
):
    h, x = spoilt_operands(rng, taps, size, dtype)
    got = jax.jit(jax.vmap(lambda h, x: function(h, x, start, length, method, algorithm)))(h, x)
    expected = by_numpy(h.astype(float), x.astype(float), start, length, function)
    assert_close(got, expected, 10 * np.finfo(dtype).eps)


def test_complex_signals(method, rng):
    h, x = noise(rng, (2, 20), complex), noise(rng, (2, 3000), complex)
    x[1, 700] = complex(1, np.nan)
    got = convolution(h, x, 0, 3019, method, "overlap-add")
    assert_close(got, by_numpy(h, x, 0, 3019, convolution))


def test_gradients_are_nan_where_the_direct_ones_are(method, rng):
    h, x = noise(rng, (2, 20)), noise(rng, (2, 3000))
    x[1, 700] = np.nan

    def gradient(algorithm):
        def loss(h, x):
            return (convolution(h, x, 0, 3019, method, algorithm) ** 2).sum()

        return jax.jit(jax.grad(loss, (0, 1)))(h, x)

    d_h, d_x = gradient("overlap-add")
    assert np.isnan(d_x).sum(-1).tolist() == [0, 39]
    assert_close((d_h, d_x), gradient("direct"))


def test_a_sharded_batch_is_not_gathered(method, rng):
    h, x = spoilt_operands(rng, 20, 1000, float)
    mesh = jax.make_mesh((4,), ("batch",), (jax.sharding.AxisType.Auto,))
    split = jax.device_put((h, x), jax.NamedSharding(mesh, jax.P("batch")))

    def run(h, x):
        return convolution(h, x, 0, 1019, method, "overlap-add")

    expected = by_numpy(h, x, 0, 1019, convolution)
    for function in (
        run,
        jax.shard_map(run, mesh=mesh, in_specs=jax.P("batch"), out_specs=jax.P("batch")),
    ):
        program = jax.jit(function).lower(*split).compile()
        assert "all-gather" not in program.as_text()
        assert_close(program(*split), expected)


def test_no_small_window_wraps_around():
    """The plan, carried out in NumPy, at the least size that it allows."""
    rng = np.random.default_rng(0)
    for taps, size, start, length in itertools.product(
        range(1, 7), range(1, 7), range(-3, 12), range(1, 14)
    ):
        h, x, w = noise(rng, taps), noise(rng, size), extent(taps, size, start, length, -1)
        if not all(w):
            assert start + length <= 0 or start >= taps + size - 1
            continue
        spectra = np.fft.fft(h[w.taps], w.whole_size), np.fft.fft(x[w.samples], w.whole_size)
        got = np.fft.ifft(np.multiply(*spectra))[w.lead :][: len(w.outputs)]
        assert np.abs(got - np.convolve(h, x)[w.outputs]).max() < 1e-13


@pytest.mark.parametrize("method", ["native", "scan", "parallel"])
def test_auto_chooses_sensibly(method):
    def size(taps, samples, length=None):
        return fft_size(extent(taps, samples, 0, length or taps + samples - 1, -1), "auto", method)

    assert size(16, 16) == size(15, 10**6) == 0
    assert 2 * 255 <= size(255, 10**6) <= 2**14
    assert size(4096, 4096) == 8192
    assert fft_size(extent(10**6, 10**6, 0, 5, 1), "auto", method) == 0
