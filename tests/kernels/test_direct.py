"""Eager calls go to the kernel without a program, and any layout is read where it lies."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from jsig._base.platforms import ACCELERATOR_PATHS_FORCED
from jsig._precision.digits import digits_of
from tests.support import assert_close, counting_programs, noise

pytestmark = pytest.mark.skipif(
    ACCELERATOR_PATHS_FORCED, reason="an accelerator has no direct calls"
)

B, A = signal.butter(4, 0.3)
SOS = signal.butter(9, 0.3, output="sos")
TAPS = signal.firwin(21, 0.3)
FILTERS = {
    "lfilter": (B, A),
    "lfilter, FIR": (TAPS, [2.0]),
    "lfilter, long numerator": (TAPS, [1.0, -0.5]),
    "sosfilt": (SOS,),
    "filtfilt": (B, A),
    "filtfilt, FIR": (TAPS, [2.0]),
    "filtfilt, long numerator": (TAPS, [1.0, -0.5]),
    "sosfiltfilt": (SOS,),
}


def ours_and_scipys(name):
    function = name.partition(",")[0]
    return (functools.partial(getattr(m, function), *FILTERS[name]) for m in (jsig, signal))


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("x64", [False, True])
def test_every_layout_and_type_agrees_with_scipy(instruction_set, rng, name, x64):
    ours, scipys = ours_and_scipys(name)
    x = noise(rng, (75, 3, 83))
    signals = [
        (x, 0),
        (x, -1),
        (np.float32(x), 0),
        (np.float32(x[::-1, ::2, ::-1]), -1),
        (np.asfortranarray(x), -1),
        (x[..., ::2], 0),
        (np.broadcast_to(x[0, 0], (9, 83)), -1),
        (np.int16(99 * x), 0),
        (noise(rng, (2, 70, 1100)), 1),
        (noise(rng, (17001, 2)), 0),
        (noise(rng, 40003), 0),
    ]
    if "," not in name:
        signals += [(x + 1j * x[::-1], axis) for axis in (0, -1)]
    with jax.enable_x64(x64):
        ours(x)
        with counting_programs() as programs:
            for samples, axis in signals:
                expected = scipys(samples.astype(np.result_type(samples, float)), axis)
                assert_close(ours(samples, axis), expected, 1e-11 if x64 else 2e-5)
    assert not programs


@pytest.mark.parametrize("name", FILTERS)
def test_a_program_along_axis_0_holds_no_copy_of_the_signal(rng, name):
    ours, scipys = ours_and_scipys(name)
    x = noise(rng, (2000, 19))
    program = jax.jit(lambda x: ours(x, 0)).lower(x).compile()
    assert_close(program(x), scipys(x, 0))
    assert program.memory_analysis().temp_size_in_bytes < x.nbytes / 10


@pytest.mark.parametrize("dtype", ["float32", "complex128"])
def test_coefficients_in_numpy_match_those_in_jax(rng, dtype):
    """One member has `a[0] == 0`, one a pole at 1, and one more padding than there is signal."""
    sos = np.tile(signal.butter(3, 0.3, output="sos"), (4, 1, 1)).astype(dtype) * 3
    sos[1, 0, 3], sos[2, 1, 3:], sos[3, :, 5] = 0, [1, -1.5, 0.5], 0.25
    x, zi = noise(rng, (14, 4), dtype), noise(rng, (2, 2, 4), dtype)

    def run(sos, x, zi):
        b, a = sos[:, 0, :3], sos[:, 0, 3:]
        return (
            jsig.lfilter(b, a, x, 0, zi[0]),
            jsig.sosfilt(sos, x, 0, zi),
            jsig.filtfilt(sos[:, 1, :3], sos[:, 1, 3:], x, 0, "even"),
            jsig.sosfiltfilt(sos, x, 0),
            jsig.lfilter_zi(b, a),
            jsig.sosfilt_zi(sos),
        )

    args = jax.device_put((sos, x, zi))
    got, expected = run(*args), jax.jit(run)(*args)
    assert jax.tree.map(jax.typeof, got) == jax.tree.map(jax.typeof, expected)
    assert_close(got, expected, 1e-5 if dtype == "float32" else 1e-12)
    assert np.isnan(got[3][0]).tolist() == [False, True, True, True]


@pytest.mark.parametrize("name", ["convolve", "correlate"])
@pytest.mark.parametrize("method", ["direct", "fft"])
def test_convolution_in_any_layout(instruction_set, rng, name, method):
    x, h = noise(rng, (1100, 37)), noise(rng, 9, "float32")
    with jax.enable_x64(False):
        getattr(jsig, name)(x, h)
        with counting_programs() as programs:
            for first, second in ((x, h), (x[::-2, :2], h), (x[:5], h), (x * 1j + 1, h * 1j)):
                expected = getattr(signal, name)(first, second[:, None])
                got = getattr(jsig, name)(first, second, method=method, axis=0)
                assert_close(got, expected, 2e-6)
    assert not programs


def test_results_lie_where_a_program_would_put_them():
    first, second = jax.devices("cpu")[:2]
    x = np.ones(40)
    assert not jsig.lfilter(B, A, jnp.asarray(x)).committed
    y = jsig.sosfiltfilt(SOS, jax.device_put(x, second))
    assert y.committed and y.devices() == {second}
    with jax.default_device(second):
        y = jsig.convolve(x, TAPS)
    assert not y.committed and y.devices() == {second}
    with pytest.raises(ValueError, match="incompatible devices"):
        jsig.convolve(jax.device_put(x, first), jax.device_put(x, second))


def test_a_narrow_filter_keeps_its_digits(rng):
    b, a = signal.butter(4, 0.01)
    x = 1e3 + noise(rng, (40, 2000))
    with jax.enable_x64(False):
        y, zf = jsig.lfilter(b, a, x, zi=np.ones(4))
        both = jsig.filtfilt(b, a, x.T, 0)
    expected = signal.lfilter(b, a, x, zi=np.ones((40, 4)))
    assert y.dtype == zf.dtype == both.dtype == np.float32
    assert_close(y, expected[0], 1e-7)
    assert_close(digits_of(zf), expected[1], 1e-9)
    assert_close(both, signal.filtfilt(b, a, x.T, 0), 1e-7)


@pytest.mark.parametrize("name", ["lfilter", "sosfilt", "filtfilt", "sosfiltfilt"])
def test_other_methods_share_a_program_between_lengths(rng, name):
    ours, scipys = ours_and_scipys(name)
    x = noise(rng, (120, 2))
    ours(x, 0, method="scan")
    with counting_programs() as programs:
        assert_close(ours(x[:97], 0, method="scan"), scipys(x[:97], 0))
    assert not programs
