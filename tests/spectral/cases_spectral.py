import numpy as np

import jsig
from tests.contract import Case
from tests.support import noise

rng = np.random.default_rng(0)
x, y, window = noise(rng, 24), noise(rng, 24), rng.uniform(0.5, 1, 8)

CASES = [
    Case(
        "welch csd coherence periodogram",
        lambda x, y, fs: (
            jsig.welch(x, fs, nperseg=8),
            jsig.csd(x, y, nperseg=8, detrend="linear")[1],
            jsig.coherence(x, y, nperseg=8)[1],
            jsig.periodogram(x)[1],
        ),
        (x, y, 3.0),
    ),
    Case(
        "stft istft spectrogram",
        lambda x, window, gains: (
            jsig.istft(jsig.stft(x, 1.0, window, 8)[2] * gains, window=window)[1],
            jsig.spectrogram(x, window=window)[2],
        ),
        (x, window, noise(rng, (5, 1), complex)),
    ),
    Case(
        "estimate_frequency_response",
        lambda u, y: jsig.estimate_frequency_response(u, y, nperseg=4, mimo=True),
        (noise(rng, (2, 24)), y[None]),
    ),
    Case(
        "lombscargle",
        lambda t, y, w: jsig.lombscargle(t, y, w, normalize="amplitude"),
        (rng.uniform(0, 9, 7), y[:7], [0.4, 1.3]),
    ),
    Case("hilbert", jsig.hilbert, (x,)),
]
