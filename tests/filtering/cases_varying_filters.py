import numpy as np

import jsig
from tests.contract import Case
from tests.engine.varying_references import biquad_problem, direct_problem

rng = np.random.default_rng(0)

CASES = [
    Case("lfilter_varying", jsig.lfilter_varying, direct_problem(rng, (), 2, 3, 9)),
    Case("sosfilt_varying", jsig.sosfilt_varying, biquad_problem(rng, (), 2, 9)),
]
