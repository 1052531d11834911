import numpy as np

import jsig
from tests.contract import Case
from tests.support import noise, stable_denominator, stable_sections

rng = np.random.default_rng(0)
b, a, x = noise(rng, 3), stable_denominator(rng, (), 2), noise(rng, 20)
sos = stable_sections(rng, (), 2)

CASES = [
    Case("lfilter", lambda b, a, x, zi: jsig.lfilter(b, a, x, zi=zi), (b, a, x, noise(rng, 2))),
    Case(
        "lfilter: long complex numerator",
        lambda b, a, x, zi: jsig.lfilter(b, a, x, zi=zi),
        (noise(rng, 10, complex), a, x, noise(rng, 9)),
    ),
    Case("sosfilt", lambda sos, x, zi: jsig.sosfilt(sos, x, zi=zi), (sos, x, noise(rng, (2, 2)))),
    Case(
        "lfilter_zi sosfilt_zi lfiltic",
        lambda b, a, sos, x: (
            jsig.lfilter_zi(b, a),
            jsig.sosfilt_zi(sos),
            jsig.lfiltic(b, a, x[:2], x[2:]),
        ),
        (b, a, sos, x[:3]),
    ),
    Case("filtfilt", jsig.filtfilt, (b, a, x)),
    Case("filtfilt: gust", lambda b, a, x: jsig.filtfilt(b, a, x, method="gust"), (b, a, x)),
    Case("sosfiltfilt", jsig.sosfiltfilt, (sos[:1], x)),
]
