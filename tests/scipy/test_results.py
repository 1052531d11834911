"""The same lines of a script give the same results, in the same layouts, as with SciPy."""

import jax
import numpy as np
import pytest
import scipy.signal

from jsig.scipy import signal
from tests.support import noise

rng = np.random.default_rng(0)
x, image, cube = noise(rng, 200), noise(rng, (12, 15)), noise(rng, (5, 6, 7), complex)
t, ratio = np.linspace(0.5, 4, 50), ([1, 3], [2, 3, 5, 1])
roots = [-1, 0.3 + 0.8j, 0.3 - 0.8j], [0.9, 0.5 + 0.6j, 0.5 - 0.6j, -0.2j, 0.2j], 3
prototype = [-2j, 2j], [-1, -0.3 + 1j, -0.3 - 1j], 0.5
matrices = noise(rng, (3, 3)) / 3 - np.eye(3) / 2, noise(rng, (3, 2)), noise(rng, (2, 3)), np.eye(2)


def short_time(s, **options):
    made = s.ShortTimeFFT(np.append(0, np.hamming(11)), 5, 8.0, mfft=15, scale_to="psd", **options)
    S = made.stft(image, padding="odd", axis=1)
    places = made.t(15), made.f, made.lower_border_end, made.upper_border_begin(15), made.k_max(15)
    return S, made.istft(S, k1=15), made.spectrogram(x, x[::-1], detr="linear", p0=2), places


def connected(s):
    first, second = s.StateSpace(*matrices), s.StateSpace(-1, [[1, 2]], [[3], [4]], np.eye(2))
    total = np.diag([2, 3]) * (first * second - second / 4) + np.ones((2, 2))
    return total.A, total.B, total.C, total.D


LINES = {
    "convolve": lambda s: [s.convolve(image, image[:3, :4], mode) for mode in ("full", "same")],
    "correlate": lambda s: [s.correlate(cube[:4, :4, :3], cube, m) for m in ("valid", "same")],
    "integers": lambda s: (s.convolve([1, 2, 3], [4, 5]), s.convolve(2, 3)),
    "fftconvolve": lambda s: s.oaconvolve(cube, cube[:3, :1, :4], "same", axes=[0, 2]),
    "medfilt": lambda s: (s.medfilt(image), s.order_filter(image, np.eye(3), 2)),
    "wiener": lambda s: (s.wiener(image), s.wiener(x, 9, 0.5)),
    "savgol_coeffs": lambda s: s.savgol_coeffs(7, 3, 1, 0.5, pos=2),
    "envelope": lambda s: (
        s.envelope(x, (9, 40), n_out=90),
        s.envelope(cube, (-2, 3), residual="all"),
    ),
    "sections": lambda s: (s.ellip(5, 1, 40, 0.3, output="sos"), s.sos2tf(s.tf2sos(*ratio))),
    "pairing": lambda s: [s.zpk2sos(*roots, how) for how in ("nearest", "keep_odd", "minimal")],
    "polynomials": lambda s: (s.zpk2tf(*roots), s.tf2zpk([2, 6, 4], [1, 2, 5]), s.tf2ss(*ratio)),
    "ss2tf": lambda s: s.ss2tf(*matrices, input=1),
    "bands": lambda s: [f(*ratio, 3.0) for f in (s.lp2lp, s.lp2hp, s.lp2bp, s.lp2bs)],
    "bands of roots": lambda s: [
        s.freqs_zpk(*f(*prototype, 3.0), t)[1] for f in (s.lp2lp_zpk, s.lp2hp_zpk, s.lp2bs_zpk)
    ],
    "bilinear_zpk": lambda s: s.zpk2tf(*s.bilinear_zpk(*s.lp2bp_zpk(*prototype, 2.0, 0.5), 4)),
    "prototypes": lambda s: (s.cheb1ap(3, 1)[1:], s.besselap(4)[1:], s.kaiser_beta(40.0)),
    "iirdesign": lambda s: s.iirdesign(100, 150, 1, 30, ftype="cheby2", fs=1000),
    "freqz": lambda s: (s.freqz(image[:4, :3, None], [2, 1], 9), s.freqz(image[:4], 1, t[:15])),
    "freqz_zpk": lambda s: (s.freqz_zpk(*roots, 7, fs=10), s.findfreqs(*ratio, 5)),
    "lsim": lambda s: s.lsim(matrices, np.c_[t, t**2], t, [1, 2, 3]),
    "step": lambda s: (s.step(ratio), s.impulse(s.lti(*prototype), N=20), s.bode(ratio)),
    "dlsim": lambda s: (s.dlsim((*matrices, 0.5), image[:, :2]), s.dstep((*roots, 0.1), n=9)),
    "dbode": lambda s: s.dbode(s.dlti(*roots, dt=0.5), n=9),
    "cont2discrete": lambda s: (
        s.cont2discrete(ratio, 0.1),
        s.cont2discrete(matrices, 0.1, "gbt", 0.3),
    ),
    "StateSpace": connected,
    "residue": lambda s: (s.residue([1, 4], [1, 3, 2]), s.unique_roots([1, 2, 1.0001])),
    "czt": lambda s: (s.czt(x, 9, np.exp(-0.1j), 1.01j), s.CZT(12, 5, 0.97j)(image, axis=0)),
    "ZoomFFT": lambda s: (s.ZoomFFT(200, [1, 2], 7, fs=9)(x), s.ZoomFFT(9, 0.5).points()),
    "onesided2X": lambda s: short_time(s, fft_mode="onesided2X", phase_shift=2),
    "centered": lambda s: short_time(s, fft_mode="centered", phase_shift=None),
    "dual windows": lambda s: (
        s.closest_STFT_dual_window(np.hamming(9), 3, np.arange(9.0)),
        s.ShortTimeFFT.from_win_equals_dual(np.hamming(9), 4, 1, scale_to="unitary").dual_win,
        (s.check_COLA("hann", 8, 4), s.check_COLA("hann", 8, 3), s.check_NOLA("hann", 8, 0)),
    ),
    "dpss": lambda s: (
        s.windows.dpss(3000, 4, 7, return_ratios=True),
        s.windows.dpss(16, 2.5, 3, False, "approximate"),
    ),
    "windows": lambda s: (s.windows.hann(0), s.windows.tukey(9, 0.3, sym=False)),
    "extrema": lambda s: (s.argrelmax(image, order=2), s.argrelmin(x, mode="wrap")),
    "find_peaks": lambda s: s.find_peaks(np.float32(x), width=1),
    "others": lambda s: (
        s.sweep_poly(t, [0.1, 0, 2], 30),
        s.unit_impulse((3, 4), "mid"),
        s.vectorstrength(t, [0.7, 9]),
        s.gauss_spline(t, 3),
    ),
}


@pytest.mark.parametrize("name", LINES)
def test_a_line_of_a_script(name):
    with jax.enable_x64(False):
        found = LINES[name](signal)
    expected = LINES[name](scipy.signal)
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for ours, theirs in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        assert not isinstance(ours, jax.Array)
        assert np.shape(ours) == np.shape(theirs) and np.result_type(ours) == np.result_type(theirs)
        scale = np.abs(theirs).max(initial=0)
        np.testing.assert_allclose(1.0 * ours, theirs, rtol=0, atol=1e-9 * scale)


def test_where_scipy_loses_a_number():
    assert signal.convolve(np.uint8([200]), np.uint8([2])).tolist() == [400]
    assert signal.normalize([1e-20, 1e-20], [1, 1])[0].tolist() == [1e-20, 1e-20]
    delayed = signal.sosfilt(signal.tf2sos([0, 1], [1, -0.5]), [1, 0, 0])
    assert delayed.tolist() == [0, 1, 0.5]
