"""Slow poles on a signal of size 1 that rides on 10,000, in float32 and with x64 off.

The reference is SciPy in float64, on the same rounded coefficients and samples.
"""

import functools

import jax
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import METHODS, cpu_mesh, optimized

CORNERS = [1e-4, 1e-3, 0.01, 0.03, 0.1]  # of the sample rate


@pytest.fixture(autouse=True)
def _default_types():
    with jax.enable_x64(False):
        yield


def riding(length):
    time = np.arange(length)
    return np.float32(1e4 + np.sin(2e-4 * time) + np.sin(0.9 * time))


def designs(order):
    kinds = "lowpass", "highpass"
    return np.float32(
        [signal.butter(order, f, kind, fs=1, output="sos") for f in CORNERS for kind in kinds]
    )


def doubled(*arrays):
    return [np.asarray(x, np.promote_types(x.dtype, np.float64)) for x in arrays]


def assert_within_a_hundredth(got, expected):
    assert np.finfo(got.dtype).bits == 32
    np.testing.assert_allclose(got, expected, rtol=0, atol=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_sections_and_their_adjoint(method):
    sos, x = designs(4), np.tile(riding(20_000), (2 * len(CORNERS), 1))

    def both(sos, x):
        y, pull_back = jax.vjp(lambda x: jsig.sosfilt(sos, x, method=method), x)
        return y, pull_back(x[:, ::-1])[0][:, ::-1]

    expected = [signal.sosfilt(*doubled(s, x[0])) for s in sos]
    for y in optimized(both)(sos, x):
        assert_within_a_hundredth(y, expected)


@pytest.mark.parametrize("method", METHODS)
def test_first_order(method):
    sos, x = designs(1)[:, 0], riding(20_000)
    y = optimized(functools.partial(jsig.lfilter, method=method))(sos[:, :2], sos[:, 3:5], x)
    assert_within_a_hundredth(y, [signal.sosfilt(*doubled(s, x)) for s in sos])


@pytest.mark.parametrize("length", [1003, 300_001])  # the longer is cut into segments
@pytest.mark.parametrize("factor", [1, 0.6 + 0.8j])
def test_one_signal_in_the_kernel(instruction_set, length, factor):
    x = riding(length) * factor
    for sos in designs(4)[:4]:
        zi = np.float32(1e4 * signal.sosfilt_zi(np.float64(sos))) * factor
        expected = signal.sosfilt(*doubled(sos, x), zi=doubled(zi)[0])
        for got, right in zip(jsig.sosfilt(sos, x, zi=zi), expected, strict=True):
            assert_within_a_hundredth(got, right)


def test_a_members_precision_does_not_depend_on_its_neighbours(instruction_set):
    sos, x = np.tile(designs(4), (5, 1, 1)), riding(500)
    y = jsig.sosfilt(sos, x, method="native")
    for i in 0, 9:
        alike = jsig.sosfilt(np.broadcast_to(sos[i], sos.shape), x, method="native")
        np.testing.assert_array_equal(y[i::10], alike[i::10])


def test_gradient_in_the_coefficients(instruction_set):
    """The derivatives of `y = B x / A` in `b[k]` and `a[k]` are `q^k x / A` and `-q^k y / A`."""
    sos, x = designs(2)[:, 0], riding(5000)
    b, a = sos[:, :3], sos[:, 3:]
    got = jax.grad(lambda b, a: jsig.lfilter(b, a, x, method="native")[:, -1].sum(), (0, 1))(b, a)
    for i in range(0, len(sos), 2):
        y = signal.lfilter(*doubled(b[i], a[i], x))
        d_b, d_a = signal.lfilter([1], np.float64(a[i]), [x, -y])[:, :-4:-1]
        np.testing.assert_allclose(got[0][i], d_b, rtol=1e-5)
        np.testing.assert_allclose(got[1][i, 1:], d_a[1:], rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_state_space(method):
    analog, u = signal.tf2ss(*signal.butter(2, 1, analog=True)), riding(10_000)
    systems = [signal.cont2discrete(analog, 2 * np.pi * f)[:4] for f in CORNERS[:3]]
    matrices = [np.float32(m) for m in zip(*systems, strict=True)]
    y = optimized(lambda *m: jsig.simulate(jsig.ss(*m, 1.0), u, method=method).y)(*matrices)
    members = zip(*doubled(*matrices), strict=True)
    assert_within_a_hundredth(y, [signal.dlsim((*m, 1), np.float64(u))[1][:, 0] for m in members])


@pytest.mark.parametrize("method", METHODS)
def test_a_smoother_that_slows_down(method):
    x, sos = riding(20_000), designs(2)[[8, 2], 0]
    stream = np.repeat(sos.T, len(x) // 2, -1)
    y = optimized(functools.partial(jsig.sosfilt_varying, method=method))(stream[None], x)
    (fast, slow), (early, late) = np.float64(sos), np.split(np.float64(x), 2)
    first = signal.sosfilt(fast, early)
    zi = signal.lfiltic(slow[:3], slow[3:], first[::-1], early[::-1])
    # The slow section amplifies any rounding of the samples at the change, until that dies away.
    expected = signal.lfilter(slow[:3], slow[3:], late, zi=zi)[0]
    assert_within_a_hundredth(y[-5000:], expected[-5000:])


def test_the_scan_asks_no_doubles_of_a_tpu():
    traced = jax.jit(functools.partial(jsig.sosfilt, method="scan")).trace(designs(4), riding(8))
    for platform, expected in ("tpu", False), ("cuda", True):
        assert ("f64" in traced.lower(lowering_platforms=(platform,)).as_text()) == expected


def test_the_scan_under_shard_map_and_strict_promotion():
    sos, x = designs(2)[1], np.tile(riding(500) * 1j, (4, 1))
    mesh, split = cpu_mesh(jax.sharding.AxisType.Auto), jax.P("batch")
    run = functools.partial(jsig.sosfilt, sos, method="scan")
    with jax.numpy_dtype_promotion("strict"):
        y = jax.jit(jax.shard_map(run, mesh=mesh, in_specs=split, out_specs=split))(x)
    assert_within_a_hundredth(y, signal.sosfilt(*doubled(sos, x)))
