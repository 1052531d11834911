"""Eager simulations of different lengths share their programs, and agree with SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal

import jsig
from tests.support import assert_close, counting_programs

LENGTHS = 300, 437, 512
PLANT = [1.0, 2.5], [1.0, 1.2, 4.2, 3.0]


@pytest.mark.parametrize("at_rest", [True, False])
@pytest.mark.parametrize("form", ["tf", "sos", "ss"])
def test_discrete_runs(rng, form, at_rest):
    system = getattr(jsig.digital_filter(*scipy.signal.butter(4, 0.2)), f"to_{form}")()
    model, x0 = system.to_ss(), rng.normal(size=4) * (not at_rest)
    for length in LENGTHS:
        u = rng.normal(size=length)
        with counting_programs() as programs:
            run = jsig.simulate(system, u, x0=None if at_rest else x0, return_states=True)
        matrices = *map(np.asarray, (model.A, model.B, model.C, model.D)), 1
        _, y, x = scipy.signal.dlsim(matrices, np.append(u, 0), x0=x0)
        assert_close((run.y, run.final_state, run.states), (y[:-1, 0], x[-1], x[:-1].T))
        assert length == LENGTHS[0] or not programs


@pytest.mark.parametrize(("hold", "put"), [("foh", np.asarray), ("zoh", jnp.asarray)])
@pytest.mark.parametrize("even", [True, False])
def test_continuous_runs(rng, even, hold, put):
    matrices, x0 = scipy.signal.tf2ss(*PLANT), rng.normal(size=3)
    for length in LENGTHS:
        # An uneven grid is every time of a finer one, but for a few where the input has no corner.
        kept = np.arange(length) + (not even) * (np.arange(length) // 100)
        t, u = 0.05 * np.arange(kept[-1] + 1), rng.normal(size=length)
        held = u[np.searchsorted(kept, np.arange(len(t)), "right") - 1]
        fine = np.interp(t, t[kept], u) if hold == "foh" else held
        _, y, x = scipy.signal.lsim(matrices, fine, t, x0, interp=hold == "foh")
        system, times = jsig.ss(*matrices), put(t[kept])
        with counting_programs() as programs:
            run = jsig.simulate(system, u, times, x0, hold=hold)
        assert_close((run.y, run.final_state), (y[kept], x[-1]))
        assert length == LENGTHS[0] or not programs


@pytest.mark.parametrize("length", [20_000, 20_481])
def test_the_final_state_of_a_run_in_blocks(rng, length):
    matrices, t = scipy.signal.tf2ss(*PLANT), 0.01 * np.arange(length)
    u = rng.normal(size=length)
    _, y, x = scipy.signal.lsim(matrices, u, t)
    with jax.enable_x64(False):
        run = jsig.simulate(jsig.ss(*map(np.float32, matrices)), np.float32(u), t)
    assert_close((run.y, run.final_state), (y, x[-1]), 1e-4)


def test_responses_and_metrics():
    system = jsig.tf(*PLANT)
    sampled = jsig.discretize(system, 0.05)
    for length in LENGTHS:
        t = 0.05 * np.arange(length)
        with counting_programs() as programs:
            responses = jsig.step_response(system, t), jsig.step_response(sampled, length)
            metrics = jsig.step_metrics(sampled, length)
        y = scipy.signal.step(PLANT, T=t)[1]
        assert_close(responses, (y, y), 1e-10)
        outside = np.flatnonzero(abs(y / (2.5 / 3) - 1) > 0.02)[-1]
        settled = t[outside + 1] if outside + 1 < length else np.nan
        np.testing.assert_allclose([metrics.peak, metrics.settling_time], [y.max(), settled], 1e-9)
        assert length == LENGTHS[0] or not programs


@pytest.mark.parametrize("continuous", [False, True])
def test_varying_runs(rng, continuous):
    for length in LENGTHS:
        a, u = rng.uniform(-0.9, -0.1, length), rng.normal(size=length)
        t = np.cumsum(rng.uniform(0.1, 0.2, length)) if continuous else None
        with counting_programs() as programs:
            run = jsig.simulate_varying(a[None, None], 1, 1, 0, u, t, [1.0], hold="zoh")
        decay = np.exp(a[:-1] * np.diff(t)) if continuous else a
        gain = (decay - 1) / a[:-1] if continuous else np.ones(length)
        x = [1.0]
        for k in range(len(decay)):
            x.append(decay[k] * x[-1] + gain[k] * u[k])
        assert_close((run.y, run.final_state), (np.array(x[:length]), np.array(x[-1:])))
        assert length == LENGTHS[0] or not programs
