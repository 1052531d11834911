import numpy as np

import jsig
from tests.contract import Case
from tests.support import noise

rng = np.random.default_rng(1)
x, h, z = noise(rng, 9), noise(rng, 3), noise(rng, 3, complex)

HOST_SIDE = ["correlation_lags"]
CASES = [
    Case("convolve", lambda x, h: jsig.convolve(x, h, "same", "fft"), (x, h)),
    Case("correlate", lambda x, z: jsig.correlate(z, x), (x, z)),
    Case(
        "circular_convolve circular_correlate",
        lambda x, h: (jsig.circular_convolve(x, h, 4), jsig.circular_correlate(x, h)),
        (x, h),
    ),
    Case(
        "convolve_indexed correlate_indexed",
        lambda x, h: (jsig.convolve_indexed(x, h, -2, 1), jsig.correlate_indexed(x, h, 3)),
        (x, h),
    ),
    Case(
        "convolve_continuous correlate_continuous",
        lambda *args: (
            jsig.convolve_continuous(*args, rule="trapezoid"),
            jsig.correlate_continuous(*args),
        ),
        (x, h, 0.1, -1.0, 0.5),
    ),
    Case(
        "autocorrelate normalized_correlation correlation_coefficient estimate_delay",
        lambda x, h: (
            jsig.autocorrelate(x, 2, scale="normalized"),
            jsig.normalized_correlation(x, h),
            jsig.correlation_coefficient(x[:3], h),
            jsig.estimate_delay(x, h, subsample=True),
        ),
        (x, h),
    ),
]
