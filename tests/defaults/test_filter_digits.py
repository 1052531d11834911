"""float64 coefficients on the host give SciPy's float64 answer."""

import contextlib
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.defaults.support import assert_right
from tests.support import METHODS

x = np.random.default_rng(0).standard_normal(20_000)
EEG = signal.butter(4, [1, 40], "band", fs=500)
NARROW = {
    "eeg": EEG,
    "ecg": signal.butter(3, [0.5, 45], "band", fs=360),
    "gait": signal.butter(4, 6, fs=1000),
    "order 6": signal.butter(6, 0.02),
    "near Nyquist": signal.cheby1(5, 1, 0.98, "high"),
    "notch": signal.iirnotch(50, 100, fs=48_000),
}
SLOW = signal.butter(4, 0.1, fs=1000, output="sos")


@pytest.mark.parametrize("name", NARROW)
def test_polynomials(name):
    b, a = NARROW[name]
    w = np.geomspace(1e-4, 3.14, 400)
    assert_right(jsig.lfilter(b, a, x), signal.lfilter(b, a, x))
    assert_right(jsig.filtfilt(b, a, x), signal.filtfilt(b, a, x))
    assert_right(jsig.lfilter_zi(b, a), signal.lfilter_zi(b, a))
    assert_right(jsig.freqz(b, a, w)[1], signal.freqz(b, a, w)[1])
    assert_right(jsig.simulate(jsig.digital_filter(b, a), x).y, signal.lfilter(b, a, x))


@pytest.mark.parametrize("method", METHODS)
def test_closed_over_in_jit_with_the_gradient_in_the_signal(method):
    def both(u):
        y, pull_back = jax.vjp(lambda u: jsig.lfilter(*EEG, u, method=method), u)
        return y, pull_back(u)[0], jsig.sosfilt(SLOW, u, method=method)

    y, gradient, slow = jax.jit(both)(x)
    assert_right(y, signal.lfilter(*EEG, x))
    assert_right(gradient, signal.lfilter(*EEG, x[::-1])[::-1])
    assert_right(slow, signal.sosfilt(SLOW, x))


def test_every_transformation():
    def run(u):
        return jsig.lfilter(*EEG, u)

    rows, matrix = x[:400].reshape(4, 100), signal.lfilter(*EEG, np.eye(100))
    assert_right(jax.jit(lambda: run(rows))(), rows @ matrix)
    assert_right(jax.vmap(run, 1, 1)(rows.T), (rows @ matrix).T)
    assert_right(jax.jvp(run, (rows[0],), (rows[1],))[1], rows[1] @ matrix)
    assert_right(jax.hessian(lambda u: (run(u) ** 2).sum())(rows[0]), 2 * matrix @ matrix.T)
    assert_right(jax.linear_transpose(run, jnp.ones(100))(jnp.array(rows[0]))[0], matrix @ rows[0])
    assert_right(jax.lax.map(jax.checkpoint(run), rows), rows @ matrix)
    with jax.disable_jit(), jax.debug_nans(True):
        assert_right(jax.grad(lambda u: run(u) @ rows[1])(rows[0]), matrix @ rows[1])
    run(rows[0])
    with jax.no_tracing(True):
        run(rows[1])


def test_a_traced_numerator_beside_a_host_denominator():
    b, a = np.float32([1, 0.5]), EEG[1]
    gradient = jax.jit(jax.grad(lambda b: jsig.lfilter(b, a, x) @ x))(b)
    expected = [signal.lfilter(tap, a, x) @ x for tap in np.eye(2)]
    assert_right(gradient, np.array(expected))
    with pytest.warns(RuntimeWarning, match="a is rounded to float32 beside"):
        jax.jit(lambda b: jsig.digital_filter(b, a).den)(b)


def test_zero_phase_variants():
    b, a = NARROW["gait"]
    assert_right(jsig.filtfilt(b, a, x, method="gust"), signal.filtfilt(b, a, x, method="gust"))
    columns = x.reshape(-1, 4)
    got = jax.jit(lambda u: jsig.sosfiltfilt(SLOW, u, 0, "even"))(columns)
    assert_right(got, signal.sosfiltfilt(SLOW, columns, 0, "even"))


def test_the_threshold_leaves_only_mild_filters_in_float32(rng):
    """Noise, and a tone at the peak, through designs on both sides of it."""
    n = np.arange(4000)
    for _ in range(150):
        edges = np.sort(10 ** rng.uniform(-2.3, -0.01, 2))
        options = {"rp": 1, "rs": 50, "ftype": rng.choice(["butter", "cheby1", "cheby2", "ellip"])}
        btype = rng.choice(["low", "high", "band", "stop"])
        order, Wn = (2, edges) if btype in ("band", "stop") else (4, edges[1])
        sos = signal.iirfilter(order, Wn, btype=btype, output="sos", **options)
        b, a = signal.sos2tf(sos)
        sharpest = max(np.roots(a), key=abs)
        u = np.float32([x[:4000], np.cos(np.angle(sharpest) * n)])
        for got in (jsig.lfilter(b, a, u), jsig.sosfilt(sos, u)):
            for row, expected in zip(got, signal.sosfilt(sos, np.float64(u)), strict=True):
                assert_right(row, expected)


def test_a_start_in_steady_state():
    u = x + 500
    y, _ = jsig.lfilter(*EEG, u, zi=jsig.lfilter_zi(*EEG) * u[0])
    assert_right(y, signal.lfilter(*EEG, u, zi=signal.lfilter_zi(*EEG) * u[0])[0])
    sos = signal.butter(4, 0.1, "high", fs=1000, output="sos")
    y, _ = jsig.sosfilt(sos, u, zi=jsig.sosfilt_zi(sos) * u[0])
    assert_right(y, signal.sosfilt(sos, u, zi=signal.sosfilt_zi(sos) * u[0])[0])


def test_a_stream_in_chunks_keeps_the_digits_of_its_state():
    system, expected = jsig.digital_filter(*EEG), signal.lfilter(*EEG, x).reshape(4, -1)
    zi, x0, past = jnp.zeros(8), np.zeros(8), (0.0, 0.0)
    for chunk, wanted in zip(x.reshape(4, -1), expected, strict=True):
        y, zi = jsig.lfilter(*EEG, chunk, zi=zi)
        run, solved = (
            jsig.simulate(system, chunk, x0=x0),
            jsig.difference_equation(*EEG, chunk, *past),
        )
        x0, past = run.final_state, (solved.past_y, solved.past_x)
        for got in (y, run.y, solved.y):
            assert_right(got, wanted)
    for rounded in (
        lambda: jsig.lfilter(*EEG, x, zi=zi + 0),
        lambda: jsig.advance(system, x0 + 0, 1),
    ):
        with pytest.warns(RuntimeWarning, match="cannot hold the state.*sections"):
            rounded()


def test_past_samples():
    y = signal.lfilter(*EEG, x[:1000])
    past = y[:-9:-1], x[999:991:-1]
    got, _ = jsig.lfilter(*EEG, x[1000:], zi=jsig.lfiltic(*EEG, *past))
    assert_right(got, signal.lfilter(*EEG, x)[1000:])


def test_time_varying_coefficients():
    b, a = (np.repeat(p[:, None], 3000, 1) for p in EEG)
    assert_right(jsig.lfilter_varying(b, a, x[:3000]), signal.lfilter(*EEG, x[:3000]))
    assert_right(jsig.sosfilt_varying(SLOW[..., None], x), signal.sosfilt(SLOW, x))


def test_responses():
    w = np.geomspace(1e-5, 1e-2, 50)
    assert_right(jsig.freqz_sos(SLOW, w)[1], signal.freqz_sos(SLOW, w)[1])
    b, a = NARROW["gait"]
    assert_right(jsig.group_delay((b, a), 10 * w)[1], signal.group_delay((b, a), 10 * w)[1])
    taps, w = x[:5000], np.linspace(2, 3, 50)
    assert_right(jsig.freqz(taps, 1, w)[1], signal.freqz(taps, 1, w)[1])
    for b, a in (
        signal.butter(8, 2e6 * np.pi, analog=True),
        signal.ellip(4, 1, 60, [995, 1005], "band", analog=True),
    ):
        w = abs(a[-1]) ** (1 / (len(a) - 1)) * np.linspace(0.99, 1.01, 50)
        assert_right(jsig.freqs(b, a, w)[1], signal.freqs(b, a, w)[1])


def test_a_gain_that_underflows_float32():
    z, p, k = signal.butter(20, 0.002, output="zpk")
    sos = signal.zpk2sos(z, p, k)
    assert np.float32(k) == 0
    for got in (jsig.sosfilt(sos, x), jsig.simulate(jsig.zpk(z, p, k, 1.0), x).y):
        assert_right(got, signal.sosfilt(sos, x))
    assert_right(jsig.lfilter([1e-50], [1e-50, -0.5e-50], x), signal.lfilter(1, [1, -0.5], x))


@pytest.mark.parametrize("kind", [np.float64, np.float32, jnp.asarray])
@pytest.mark.parametrize("method", METHODS)
def test_a_low_cutoff_beside_a_large_offset(kind, method):
    """Whether the sections are known in float64 or not."""
    sos = kind(signal.butter(4, [0.5, 40], "band", fs=1000, output="sos"))
    u = np.float32(10 * x + 2e4)
    expected = signal.sosfiltfilt(np.asarray(sos, float), np.float64(u))
    assert_right(jsig.sosfiltfilt(sos, u, method=method), expected, 1e-3)


def test_our_own_designs_keep_their_digits():
    slow = jsig.butter(4, 0.1, fs=1000, output="sos")
    assert slow.dtype == np.float32
    u = 20 + np.sin(2e-4 * np.pi * np.arange(200_000))
    assert_right(jsig.sosfilt(slow, u), signal.sosfilt(SLOW, u))
    inside = jax.jit(lambda u: jsig.sosfilt(jsig.butter(4, 0.1, fs=1000, output="sos"), u))
    assert_right(inside(u), signal.sosfilt(SLOW, u))
    assert_right(jsig.sosfilt(slow, np.full(200_000, 20.0))[100_000], np.array(20.0))
    with pytest.warns(RuntimeWarning, match='moves the response by .*output="sos"') as caught:
        b, a = jsig.butter(5, [8, 30], "band", fs=250)
    assert caught[0].filename == __file__
    expected = signal.filtfilt(*signal.butter(5, [8, 30], "band", fs=250), x)
    assert_right(jsig.filtfilt(b, a, x), expected)


def test_a_design_warns_if_and_only_if_rounding_moves_it():
    w = np.geomspace(1e-4, 3.14, 3000)
    for cutoff in np.geomspace(0.002, 0.5, 25):
        with warnings.catch_warnings(record=True, action="always") as caught:
            b, a = np.float64(jsig.butter(4, cutoff))
        exact = signal.freqz_sos(signal.butter(4, cutoff, output="sos"), w)[1]
        with np.errstate(all="ignore"):
            change = np.nan_to_num(abs(signal.freqz(b, a, w)[1] - exact).max(), nan=1)
        assert bool(caught) == (change > 0.01) or 0.008 < change < 0.0125, cutoff


def test_bilinear_warns_of_a_fragile_result():
    analog = signal.butter(4, 10.0, analog=True)
    for fs, context in ((10, contextlib.nullcontext()), (1000, pytest.warns(match="b and a"))):
        with context:
            b, a = jsig.bilinear(*analog, fs)
        assert_right(jsig.lfilter(b, a, x), signal.lfilter(*signal.bilinear(*analog, fs), x))


def test_signals_whose_offset_hides_them_from_float32():
    u = 1e9 + x
    assert_right(jsig.lfilter([1, -1], 1, u)[1:], np.diff(u))
    assert_right(jsig.convolve(u, [1, -1], "valid"), np.diff(u))
    assert_right(jsig.correlation_coefficient(u, x), np.array(1.0))


def test_a_module_for_several_platforms():
    run = jax.jit(lambda u: jsig.lfilter(*EEG, u, method="parallel"))
    exported = jax.export.export(run, platforms=("cpu", "cuda"))(np.float32(x))
    assert_right(exported.call(np.float32(x)), signal.lfilter(*EEG, x))


def test_accelerators():
    """A GPU has float64, and a TPU says that it has not."""
    traced = jax.jit(jax.grad(lambda u: jsig.lfilter(*EEG, u) @ u)).trace(x)
    signal_in_doubles = f"{len(x)}xf64>"  # small matrices always are, on a GPU
    assert signal_in_doubles in traced.lower(lowering_platforms=("cuda",)).as_text()
    with pytest.warns(RuntimeWarning, match="a TPU has no float64"):
        assert "xf64>" not in traced.lower(lowering_platforms=("tpu",)).as_text()
    mild = jax.jit(lambda u: jsig.lfilter(*signal.butter(4, 0.3), u))
    assert signal_in_doubles not in mild.trace(x).lower(lowering_platforms=("cuda",)).as_text()
