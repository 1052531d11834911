import jax.numpy as jnp
import numpy as np

import jsig
from tests.contract import Case
from tests.support import noise, stable_denominator, stable_sections

rng = np.random.default_rng(0)
b, a, w = noise(rng, 4), stable_denominator(rng, (), 2), np.array([0.3, 1.1, 2.5])

HOST_SIDE = ["max_len_seq"]

CASES = [
    Case("butter", lambda Wn, fs: jsig.butter(3, Wn, output="system", fs=fs).sections, (0.2, 7.0)),
    Case("cheby1", lambda rp, Wn: jsig.cheby1(1, rp, Wn, "stop", True, "zpk"), (1.0, [2.0, 3.0])),
    Case("cheby2", lambda rs, Wn: jsig.cheby2(2, rs, Wn, "band", True), (30.0, [0.3, 0.8])),
    Case("ellip", lambda *args: jsig.ellip(2, *args, analog=True, output="zpk"), (1.0, 30.0, 0.3)),
    Case(
        "biquad iirnotch iirpeak",
        lambda f0, Q, gain: (
            jsig.biquad("lowshelf", f0, Q, gain),
            jsig.iirnotch(1 - f0, Q),
            jsig.iirpeak(f0, Q),
        ),
        (0.05, 2.0, 6.0),
    ),
    Case(
        "firwin",
        lambda cutoff, width: jsig.firwin(8, cutoff, width=width, pass_zero=False),
        ([0.2, 0.5], 0.5),
    ),
    Case(
        "firls",
        lambda inner, gains, weight: jsig.firls(7, jnp.pad(inner, (1, 0)), gains, weight=weight),
        ([0.3, 0.5, 0.9], [1.0, 0.8, 0.0, 0.1], [1.0, 3.0]),
    ),
    Case("bessel iirfilter", lambda Wn: jsig.iirfilter(2, Wn, 0, 0, "low", True, "bessel"), (0.3,)),
    Case(
        "buttord cheb1ord cheb2ord ellipord iirdesign kaiserord",
        lambda wp, gpass: (
            *(f(wp, 0.6, gpass, 20.0)[1] for f in (jsig.cheb1ord, jsig.cheb2ord, jsig.ellipord)),
            jsig.buttord(wp, 0.6, gpass, 20.0)[1],
            jsig.iirdesign(wp, 9.0, gpass, 20.0, True, "butter", order=1, btype="low"),
            jsig.kaiserord(30 * gpass, wp)[1],
        ),
        (0.2, 1.0),
    ),
    Case(
        "iircomb gammatone",
        lambda Q, f: (jsig.iircomb(0.5, Q), jsig.gammatone(f, "iir", fs=8000, output="sos")),
        (3.0, 700.0),
    ),
    Case(
        "firwin2 minimum_phase",
        lambda edge, gain: jsig.minimum_phase(
            jsig.firwin2(5, jnp.pad(edge[None], 1, constant_values=(0, 1)), gain), n_fft=16
        ),
        (0.3, [1.0, 0.8, 0.3]),
    ),
    Case(
        "remez",
        lambda edges, gain, weight: jsig.remez(5, jnp.pad(edges, (1, 0)), gain, weight=weight),
        ([0.13, 0.27, 0.46], [1.0, 0.1], [1.0, 3.0]),
    ),
    Case(
        "square sawtooth gausspulse",
        lambda t, share: (
            jsig.square(t, share),
            jsig.sawtooth(t, share),
            jsig.gausspulse(t, share),
        ),
        (w, 0.3),
    ),
    Case("freqz", lambda b, a, w, fs: jsig.freqz(b, a, w, fs=fs), (b, a, w, 7.0)),
    Case("freqz_sos", jsig.freqz_sos, (stable_sections(rng, (), 2), w)),
    Case(
        "freqs bilinear",
        lambda b, a, w: (jsig.freqs(b, a, w), jsig.bilinear(b, a, w[0])),
        (b, a, w),
    ),
    Case("group_delay", lambda b, w: jsig.group_delay((b, 1.0), w), (noise(rng, 3, complex), w)),
]
