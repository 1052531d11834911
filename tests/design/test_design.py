import warnings

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import signal

import jsig
from jsig.design.specification import is_stable_as_rounded
from tests.support import assert_close

RIPPLES = {"butter": (), "cheby1": (1.0,), "cheby2": (60.0,), "ellip": (0.5, 60.0)}
ONE_EDGE = np.array([0.01, 0.3, 0.5, 0.97])
TWO_EDGES = np.array([[0.1, 0.12], [0.01, 0.9], [0.3, 0.6], [0.9, 0.95]])
W = np.linspace(0, np.pi, 1001)[1:-1]


def edges_for(btype):
    return TWO_EDGES if btype.startswith("band") else ONE_EDGE


def gain_db(sections, f):
    return 20 * np.log10(abs(signal.freqz_sos(np.float64(sections), np.atleast_1d(f), fs=2)[1]))


def assert_same_roots(got, expected):
    assert got.shape == expected.shape
    for x, y in ((got, expected), (expected, got)):
        assert all(abs(y - root).min() <= 1e-10 * abs(root) for root in x)


@pytest.mark.parametrize(
    "name, order, btype",
    [
        ("butter", 1, "lowpass"),
        ("butter", 16, "bandpass"),
        ("cheby1", 2, "bandstop"),
        ("cheby1", 11, "highpass"),
        ("cheby2", 7, "bandpass"),
        ("ellip", 16, "lowpass"),
        ("ellip", 5, "bandstop"),
    ],
)
def test_sections_have_scipys_response(name, order, btype):
    edges = edges_for(btype)
    sections = np.asarray(getattr(jsig, name)(order, *RIPPLES[name], edges, btype, output="sos"))
    for got, Wn in zip(sections, edges, strict=True):
        zpk = getattr(signal, name)(order, *RIPPLES[name], Wn, btype, output="zpk")
        assert got.shape == signal.zpk2sos(*zpk).shape
        assert_close(signal.freqz_sos(got.copy(), W)[1], signal.freqz_zpk(*zpk, W)[1], 1e-9)


@pytest.mark.parametrize(
    "name, order, Wn, btype, analog, output",
    [
        ("butter", 3.0, 0.3, "low", False, "BA"),
        ("butter", 0, 0.3, "low", False, "sos"),
        ("cheby1", 0, [0.2, 0.5], "stop", False, "zpk"),
        ("cheby2", 0, 3.0, "high", True, "ba"),
        ("ellip", 0, 3.0, "low", True, "sos"),
        ("butter", 3, [2e3, 3e3], "bp", True, "ba"),
        ("cheby2", 3, [0.2, 0.5], "Stop", False, "ba"),
        ("cheby2", 5, 0.3, "low", False, "zpk"),
        ("cheby1", 4, 1e-4, "hp", True, "zpk"),
        ("ellip", 5, 1e9, "low", True, "zpk"),
    ],
)
def test_other_forms_are_scipys_entry_by_entry(name, order, Wn, btype, analog, output):
    got, expected = (
        getattr(library, name)(order, *RIPPLES[name], Wn, btype, analog, output)
        for library in (jsig, signal)
    )
    for x, y in zip(got, expected, strict=True):
        assert x.shape == np.shape(y)
        np.testing.assert_allclose(x, y, 1e-11)


@pytest.mark.parametrize("name, btype", [("cheby2", "bandpass"), ("butter", "bandstop")])
def test_roots_of_narrow_and_wide_bands(name, btype):
    members = jax.device_get(getattr(jsig, name)(3, *RIPPLES[name], TWO_EDGES, btype, output="zpk"))
    for zeros, poles, gain, Wn in zip(*members, TWO_EDGES, strict=True):
        expected = getattr(signal, name)(3, *RIPPLES[name], Wn, btype, output="zpk")
        assert_same_roots(zeros, expected[0])
        assert_same_roots(poles, expected[1])
        np.testing.assert_allclose(gain, expected[2], 1e-11)
        assert set(poles) == set(poles.conj())


def test_elliptic_poles_where_the_modulus_rounds_to_one():
    order, rp, rs = 16, 3, 6
    with mpmath.workdps(80):
        passing, stopping = (mpmath.sqrt(10 ** (mpmath.mpf(r) / 10) - 1) for r in (rp, rs))
        m1 = (passing / stopping) ** 2
        m = mpmath.mfrom(q=mpmath.qfrom(m=m1) ** (mpmath.mpf(1) / order))
        offset = mpmath.ellipf(mpmath.atan(1 / passing), 1 - m1) / mpmath.ellipk(m1)
        places = [(k + 1j * offset) * mpmath.ellipk(m) / order for k in range(1, order, 2)]
        expected = np.array([complex(1j * mpmath.ellipfun("sn", u, m=m)) for u in places])
        assert 1 - m < 1e-16
    poles = np.asarray(jsig.ellip(order, rp, rs, 1.0, analog=True, output="zpk")[1])[order // 2 :]
    np.testing.assert_allclose(poles.real, expected.real, 1e-11)
    np.testing.assert_allclose(poles.imag, expected.imag, 1e-13)


@pytest.mark.parametrize("name, order", [("cheby1", 16), ("ellip", 8)])
def test_float32_meets_its_specification(name, order):
    edges = np.float32([[0.03], [0.2], [0.5], [0.9]])
    ripples = np.float32([[0.1, 1.0, 3.0], [100.0, 60.0, 40.0]])[: len(RIPPLES[name])]
    sections = np.asarray(getattr(jsig, name)(order, *ripples, edges, output="sos"))
    assert sections.dtype == np.float32
    for i, j in np.ndindex(4, 3):
        passing = gain_db(sections[i, j], np.linspace(0, edges[i, 0], 2000))
        extremes = passing.max(), passing.min(), passing[-1]
        np.testing.assert_allclose(extremes, [0, -ripples[0, j], -ripples[0, j]], atol=0.03)
        if name == "ellip":
            zeros = signal.ellip(order, *np.float64(ripples[:, j]), edges[i, 0], output="zpk")[0]
            stopping = gain_db(
                sections[i, j], np.linspace(abs(np.angle(zeros)).min() / np.pi, 1, 9000)
            )
            np.testing.assert_allclose(stopping.max(), -ripples[1, j], atol=0.03)


def test_a_low_corner_keeps_its_gain_in_float32():
    cutoffs = np.float32([5, 20, 100])
    sections = np.float64(jsig.butter(2, cutoffs, fs=48000, output="sos"))
    np.testing.assert_allclose(sections[..., :3].sum(-1), sections[..., 3:].sum(-1), 1e-6)
    with pytest.warns(RuntimeWarning, match="nearer the unit circle than float32"):
        sections = np.float64(jsig.butter(2, cutoffs / 1000, fs=48000, output="sos"))
    assert (sections[..., 3:].sum(-1) > 0).all() and (sections[..., 5] < 1).all()


def test_a_gain_out_of_range_spoils_only_the_forms_that_hold_it_whole():
    band = np.float32([0.3, 0.3005])
    sections = jsig.butter(16, band, "bandpass", output="system").sections
    np.testing.assert_allclose(gain_db(sections, [0.3, 0.30025]), [-3.01, 0], atol=0.03)
    with pytest.warns(RuntimeWarning, match='beyond what float32 holds.*output="sos"'):
        zeros, poles, gain = jsig.butter(16, band, "bandpass", output="zpk")
    assert np.isnan(gain) and np.isfinite(zeros).all() and np.isfinite(poles).all()

    system = jsig.butter(9, np.float32(1e6), analog=True, output="system")
    assert system.dt is None
    h = np.prod([signal.freqs(r[:3], r[3:], [1e6, 2e6])[1] for r in np.float64(system.sections)], 0)
    np.testing.assert_allclose(abs(h) ** -2, [2, 1 + 2**18], 1e-5)


def test_a_system_has_the_sampling_period():
    assert jsig.butter(1, ONE_EDGE, output="system").dt == 1
    system = jsig.butter(1, 4000 * ONE_EDGE, output="system", fs=8000)
    assert system.dt == 1 / 8000 and system.batch_shape == (4,)
    assert_close(system.sections, jsig.butter(1, ONE_EDGE, output="sos"))
    assert_close(jsig.butter(0, 1, output="system", fs=np.float16(11)).dt, 1 / 11, 1e-7)


@pytest.mark.parametrize(
    "name, Wn, btype", [("cheby1", 0.1, "low"), ("butter", [0.02, 0.7], "stop")]
)
def test_sections_round_far_less_than_in_rising_order(rng, name, Wn, btype):
    x = np.float32(rng.standard_normal(5000))

    def noise_of(library):
        sections = np.float32(getattr(library, name)(16, *RIPPLES[name], Wn, btype, output="sos"))
        exact = signal.sosfilt(np.float64(sections), x)
        return np.std(signal.sosfilt(sections, x) - exact) / np.std(exact)

    assert noise_of(jsig) < min(5e-5, noise_of(signal) / 10)


def test_narrow_band_ba():
    sections = jsig.butter(4, [58, 62], "bandpass", fs=48000, output="sos")
    h = jsig.freqz_sos(sections, [55, 58, 60, 62, 65], fs=48000)[1]
    expected = [0.022031398772185087, 0.5**0.5, 0.999999999999997, 0.5**0.5, 0.029181292675782088]
    np.testing.assert_allclose(np.abs(h), expected, 1e-6)
    assert np.abs(jsig.sosfilt(sections, np.eye(1, 96000)[0])).max() < 1

    def design():
        return jsig.butter(4, [58, 62], "bandpass", fs=48000)

    for call in (design, lambda: jax.eval_shape(design)):
        with pytest.warns(RuntimeWarning, match='unstable.*output="sos"') as caught:
            call()
        assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        jsig.butter(4, [5800, 6200], "bandpass", fs=48000)


@pytest.mark.parametrize("analog", [False, True])
def test_stability_as_rounded_is_exact(analog):
    widths = np.geomspace(1e-4, 0.1, 8)
    rows = np.array([signal.butter(6, [0.1, 0.1 + w], "band", analog)[1] for w in widths])
    with mpmath.workdps(60):
        poles = [mpmath.polyroots(list(row[::-1]), 500, extraprec=200, asc=True) for row in rows]
        stable = np.array([all(p.real < 0 if analog else abs(p) < 1 for p in ps) for ps in poles])
    assert 0 < stable.sum() < len(rows)
    assert [is_stable_as_rounded(row, analog) for row in rows] == list(stable)
    on_the_boundary = np.polymul([3, 1], [1, 0, 1])
    assert not is_stable_as_rounded(on_the_boundary, analog)
    many = np.tile(rows[stable], (50, 1))
    assert is_stable_as_rounded(many, analog)
    assert not is_stable_as_rounded(np.vstack([many, rows[~stable][-1]]), analog)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: jsig.butter(2, 0.0), "Wn must lie strictly between 0 and the Nyquist"),
        (lambda: jsig.butter(2, [0.5, 1.0]), r"Nyquist.*first at index \[1\]"),
        (lambda: jsig.butter(2, 4000, fs=8000), "Nyquist"),
        (lambda: jsig.butter(2, np.nan), "Wn"),
        (lambda: jsig.butter(2, -1.0, analog=True), "Wn must be positive"),
        (lambda: jsig.butter(2, [0.4, 0.2], "band"), "lower edge and then a higher"),
        (lambda: jsig.butter(2, 0.4, "stop"), r"Wn must have shape \(..., 2\)"),
        (lambda: jsig.butter(-1, 0.4), "N must be at least 0"),
        (lambda: jsig.butter(2, 0.4, "notch"), "btype must be one of"),
        (lambda: jsig.butter(2, 0.4, output="tf"), "output must be one of"),
        (lambda: jsig.butter(2, 0.4, analog=True, fs=2), "fs must be None"),
        (lambda: jsig.butter(2, 0.4, fs=-2), "fs must be positive"),
        (lambda: jsig.cheby1(2, 0, 0.4), "rp must be positive"),
        (lambda: jsig.cheby2(2, -40, 0.4), "rs must be positive"),
        (lambda: jsig.cheby1(2, [1, 2, 3], [0.1, 0.2]), "batch axes must broadcast"),
        (lambda: jsig.ellip(2, 3, 3, 0.4), "rs must exceed"),
    ],
)
def test_wrong_specifications_raise(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("output", ["sos", "zpk"])
def test_wrong_traced_values_spoil_their_own_member(output):
    edges = jnp.array([[0.2, 0.4], [0.4, 0.2], [0.2, 0.2], [0, 0.4], [0.2, 1], [0.2, 0.4]])
    rp = jnp.array([1, 1, 1, 1, 1, -1.0])

    def total(rp, edges):
        parts = jax.tree.leaves(jsig.cheby1(1, rp, edges, "band", output=output))
        return sum(x.real.sum() for x in parts), parts

    for x in jax.tree.leaves(jax.jit(jax.grad(total, (0, 1), has_aux=True))(rp, edges)):
        assert np.isfinite(x[0]).all() and np.isnan(x[1:]).all()
