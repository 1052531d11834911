"""Bessel filters, least orders, combs and gammatones."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import signal

import jsig
from jsig.design.bessel import bessel_poles
from tests.support import assert_close

FAMILIES = {"butter": "buttord", "cheby1": "cheb1ord", "cheby2": "cheb2ord", "ellip": "ellipord"}
EDGES = [(0.2, 0.3), (0.3, 0.2), ([0.2, 0.5], [0.1, 0.7]), ([0.1, 0.6], [0.2, 0.5])]


@pytest.mark.parametrize("order", [1, 2, 7, 60, 300])
def test_bessel_poles_are_roots_of_the_polynomial(order):
    poles = bessel_poles(order, "delay")
    with mpmath.workdps(400):
        f = mpmath.factorial
        p = [f(order + k) / (f(order - k) * f(k) * 2**k) for k in range(order + 1)]
        steps = [
            mpmath.fdiv(*mpmath.polyval(p, complex(x), True)) for x in poles[:: order // 9 + 1]
        ]
    assert max(map(abs, steps)) < 1e-13 * order
    assert_close(-(1 / poles).sum(), 1 + 0j, 1e-13)  # the delay, to which each root adds once


@pytest.mark.parametrize("norm", ["phase", "delay", "mag"])
def test_bessel(norm):
    call = 5, [0.2, 0.4], "bandpass", False, "ba", norm
    assert_close(jsig.bessel(*call), signal.bessel(*call))


def test_iirfilter_picks_the_family():
    call = 3, 0.3, 1, 40, "high", False, "cauer"
    assert_close(jsig.iirfilter(*call), signal.iirfilter(*call))
    with pytest.raises(ValueError, match="'ellip' needs rp and rs"):
        jsig.iirfilter(3, 0.3, rp=1, btype="low", ftype="ellip")


@pytest.mark.parametrize("name", FAMILIES.values())
def test_least_orders(name):
    for wp, ws in EDGES:
        (order, Wn), expected = (getattr(lib, name)(wp, ws, 1, 60) for lib in (jsig, signal))
        assert type(order) is int and order == expected[0]
        # SciPy finds a band-stop's best edge by a search, which stops at 1e-5.
        assert_close(Wn, expected[1], 2e-5 if (wp, ws) == EDGES[-1] else 1e-12)


@pytest.mark.parametrize(("ftype", "band"), zip(FAMILIES, EDGES[::-1], strict=True))
def test_a_batch_of_designs_meets_its_specifications(ftype, band):
    wp, ws = np.atleast_1d(*band)
    gstop = np.array([30.0, 50.0])
    sections = jsig.iirdesign(wp, ws, 1, gstop, ftype=ftype, output="sos")
    for rows, least in zip(np.asarray(sections), gstop, strict=True):
        passed, stopped = (abs(signal.freqz_sos(rows, f, fs=2)[1]) for f in (wp, ws))
        assert -20 * np.log10(passed.min()) < 1 + 1e-8
        assert -20 * np.log10(stopped.max()) > least - 1e-8


def test_an_order_that_is_too_low_is_an_error_or_nan():
    with pytest.raises(ValueError, match="no lowpass filter of order 2 meets"):
        jsig.iirdesign(0.2, 0.3, 1, 60, order=2)
    with pytest.raises(TypeError, match="pass order= and btype="):
        jax.jit(lambda wp: jsig.iirdesign(wp, 0.3, 1, 60))(0.2)
    wp = jnp.array([[0.01], [0.4], [0.6]])
    b = jsig.iirdesign(wp, 0.5, 1, 40, ftype="butter", order=2, btype="low")[0]
    assert np.isnan(b).all(-1).tolist() == [False, True, True]
    with pytest.raises(ValueError, match="one band strictly inside the other"):
        jsig.buttord([0.1, 0.4], [0.3, 0.6], 1, 40)


def test_kaiserord():
    assert_close(np.array(jsig.kaiserord(65, 0.03)), np.array(signal.kaiserord(65, 0.03)))
    taps, beta = jsig.kaiserord(jnp.array([30.0, 5.0]), 0.1)
    assert taps.tolist() == [signal.kaiserord(30, 0.1)[0], -1] and np.isnan(beta[1])


@pytest.mark.parametrize("ftype", ["notch", "peak"])
@pytest.mark.parametrize("pass_zero", [False, True])
def test_iircomb(ftype, pass_zero):
    call = 50, 30, ftype, 400
    assert_close(*(lib.iircomb(*call, pass_zero=pass_zero) for lib in (jsig, signal)))


def test_a_comb_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="fs must be divisible by w0"):
        jsig.iircomb(60, 30, fs=1000)
    with pytest.raises(ValueError, match="Q must be finite and above 1"):
        jsig.iircomb(50, 0.8, fs=1000)


@pytest.mark.parametrize("call", [("fir",), ("fir", 1, 30), ("fir", 9, 500), ("iir",)])
def test_gammatone(call):
    assert_close(*(lib.gammatone(2400, *call, fs=16000) for lib in (jsig, signal)))


def test_gammatone_sections_ring_as_four_equal_resonators():
    freq, fs, n = 60.0, 48000, np.arange(8000)
    pole = np.exp(2 * np.pi * (1j * freq - 1.019 * (24.7 + freq / 9.26449)) / fs)
    h = ((n + 1.0) * (n + 2) * (n + 3) * pole**n).real
    sections = np.array(jsig.gammatone(freq, "iir", fs=fs, output="sos"))
    found = signal.sosfilt(sections, n == 0)
    assert_close(found / found[0], h / h[0], 1e-9)
    assert_close(abs(signal.freqz_sos(sections, [freq], fs=fs)[1]), np.ones(1), 1e-9)
