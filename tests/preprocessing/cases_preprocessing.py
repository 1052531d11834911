import numpy as np

import jsig
from tests.contract import Case
from tests.support import noise

rng = np.random.default_rng(0)
x = noise(rng, 16)


def measures(x):
    peaks, found = jsig.find_peaks(x, distance=2, width=0, size=2)
    return peaks, found["widths"], jsig.peak_prominences(x, peaks), jsig.peak_widths(x, peaks)


CASES = [
    Case(
        "detrend savgol_filter medfilt",
        lambda x, delta: (
            jsig.detrend(x, bp=5),
            jsig.savgol_filter(x, 5, 2, 1, delta),
            jsig.medfilt(x),
        ),
        (x, 0.3),
    ),
    Case("decimate", lambda x: jsig.decimate(x, 2, ftype="fir"), (x,)),
    Case("deconvolve", jsig.deconvolve, (x[:6], [2.0, 0.7])),
    Case("find_peaks peak_prominences peak_widths", measures, (x,)),
]
