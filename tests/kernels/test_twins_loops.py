"""The routines of loops, each against the JAX function that defines it."""

import numpy as np
import pytest

import jsig
from jsig.analysis import sweep
from jsig.simulation import lagged
from tests.control.test_margins import random_loops
from tests.kernels.twins import assert_twins_agree, both_ways
from tests.support import noise


@pytest.mark.parametrize("discrete", [False, True])
def test_sweep_of_roots(rng, discrete):
    zeros, poles, gain = random_loops(rng, 60)
    if discrete:
        zeros, poles = np.exp(0.2 * zeros), np.exp(0.2 * poles)
    zeros[0, 2], gain[1], gain[2] = np.inf, 0, np.nan
    native, defined = both_ways(sweep._sweep_of_roots, zeros, poles, gain, discrete=discrete)
    assert_same_points(native, defined)


def assert_same_points(native, defined):
    """Where a loop is nearest to -1 may be a matter of rounding, but not how near."""
    native, defined = sweep.Found(*native), sweep.Found(*defined)
    others = np.arange(6) != sweep.MODULUS
    np.testing.assert_allclose(native.u[:, others], defined.u[:, others], 1e-8, 1e-8)
    values = [np.exp(found.log[:, : sweep.LAST]) for found in (native, defined)]
    np.testing.assert_allclose(*(abs(x - 1) for x in values), 1e-8, 1e-10)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_sweeps_with_delays(rng, dt):
    zeros, poles, gain = random_loops(rng, 12)
    plant = jsig.zpk(zeros, poles, gain / 30)
    plant = plant if dt is None else jsig.discretize(plant, dt)
    first, second = (jsig.dead_time(0.1 * rng.integers(0, 4, 12), dt) for _ in range(2))
    loop = plant * (first - 0.4 * second)
    operands = sweep._operands(loop)
    assert_same_points(*both_ways(sweep._sweep_with_delays, *operands, discrete=bool(dt)))
    A, _, _, _, delays, poles = sweep._operands(jsig.feedback(loop))
    assert_twins_agree(sweep._winds_stably, A, delays, poles, np.full(12, 1e-4), discrete=bool(dt))


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_run_lagged(rng, dtype):
    M, b = noise(rng, (20, 4, 4), dtype) / 3, noise(rng, (20, 30, 4), dtype)
    assert_twins_agree(lagged._run_lagged, M, rng.integers(1, 33, (20, 4), np.int32), b)
