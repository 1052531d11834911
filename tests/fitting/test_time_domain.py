"""Fits to sampled records. Each shape compiles once, so the situations share a batch."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, signal

import jsig
from tests.support import assert_close, noise, stable_matrices

LENGTH = 600
POLES = np.array([0.9 * np.exp(0.5j), 0.9 * np.exp(-0.5j), 0.8, -0.6])
B, A = [1.0, -0.3, 0.2, 0.5, 0.1], np.poly(POLES).real
SLOW = np.array([0.995 * np.exp(0.03j), 0.995 * np.exp(-0.03j), 0.99, 0.97])


def matrices(system, index):
    return tuple(np.asarray(x[index], float) for x in (system.A, system.B, system.C, system.D))


def markov(A, B, C, D, count=40):
    return np.stack([D, *(C @ np.linalg.matrix_power(A, k) @ B for k in range(count - 1))], -1)


def impulse(b, a):
    return signal.lfilter(b, a, np.eye(1, 40))[None]


def situations():
    rng = np.random.default_rng(0)
    u, one, gaps = noise(rng, LENGTH), np.ones(LENGTH), rng.random(LENGTH) < 0.3
    y, hiss = signal.lfilter(B, A, u), noise(rng, LENGTH)
    slow = signal.sosfilt(signal.zpk2sos([], SLOW, 1e-6), u)
    return {
        "exact": (u, y, one),
        "moving at first": (u, signal.lfilter(B, A, u, zi=[5, -3, 2, 1])[0], one),
        "other units": (1e9 * u, 1e-9 * y, 1e-20 * one),
        "gaps": (u, np.where(gaps, np.nan, y), 1.0 * ~gaps),
        "step": (one, signal.lfilter(B, A, one), one),
        "lower order": (u, signal.lfilter([1, 0.5], [1, -0.7], u), one),
        "delay": (u, np.r_[0, 0, 0, 0, u[:-4]], one),
        "noisy": (u, y + 0.3 * hiss, one),
        "slow": (u, slow / slow.std() + 0.01 * hiss, one),
        "integrator": (u, np.cumsum(u), one),
        "unstable": (u, signal.lfilter([1], [1, -1.01], u), one),
        "no input": (0 * u, hiss, one),
        "nothing": (0 * u, 0 * u, one),
        "NaN output": (u, np.where(gaps, np.nan, y), one),
        "infinite input": (np.where(gaps, np.inf, u), y, one),
        "negative weight": (u, y, np.where(gaps, -1.0, 1.0)),
        "too few weights": (u, y, 1.0 * (np.arange(LENGTH) < 5)),
    }, np.mean(hiss**2)


RECORDS, HISS = situations()
AT = {name: index for index, name in enumerate(RECORDS)}
FAILING = ["NaN output", "infinite input", "negative weight", "too few weights"]


@pytest.fixture(scope="module", params=["float64", "float32"])
def fit(request):
    u, y, weights = (
        jnp.asarray(np.array(x, request.param)) for x in zip(*RECORDS.values(), strict=True)
    )
    return jsig.fit_io(u, y, 4, weights=weights)


def accuracy(fit):
    return 1e-7 if fit.loss.dtype == np.float64 else 1e-3


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "exact": impulse(B, A),
        "moving at first": impulse(B, A),
        "other units": 1e-18 * impulse(B, A),
        "gaps": impulse(B, A),
        "lower order": impulse([1, 0.5], [1, -0.7]),
        "delay": impulse([0, 0, 0, 0, 1], [1]),
    }.items(),
)
def test_the_system_is_recovered(fit, name, expected):
    assert_close([markov(*matrices(fit.system, AT[name]))], [expected], accuracy(fit))
    assert fit.converged[AT[name]]


def test_the_transient_of_a_step_goes_to_the_input(fit):
    assert_close([markov(*matrices(fit.system, AT["step"]))], [impulse(B, A)], 1e-2)


def test_a_delay_leaves_no_direct_term(fit):
    assert fit.system.D[AT["delay"]] == 0


def test_noise_is_all_that_remains(fit):
    for name, level in {"noisy": 0.3, "slow": 0.01}.items():
        assert 0.9 < fit.loss[AT[name]] / (level**2 * HISS) < 1


def test_the_loss_is_that_of_a_simulation_and_ends_the_history(fit):
    for name in ("noisy", "no input", "slow"):
        (u, y, _), k = RECORDS[name], AT[name]
        got = signal.dlsim((*matrices(fit.system, k), 1), u, x0=fit.initial_state[k])[1][:, 0]
        np.testing.assert_allclose(fit.loss[k], np.mean((got - y) ** 2), accuracy(fit))
        taken, unused = np.split(np.asarray(fit.history[k]), [int(fit.steps[k]) + 1])
        assert taken[-1] == fit.loss[k] and (np.diff(taken) <= 0).all() and np.isnan(unused).all()


def test_every_result_is_stable(fit):
    for name in set(RECORDS) - set(FAILING):
        assert np.abs(np.linalg.eigvals(matrices(fit.system, AT[name])[0])).max() < 1, name
    assert fit.loss[AT["integrator"]] < accuracy(fit) * np.var(RECORDS["integrator"][1])


def test_without_input_nothing_is_claimed(fit):
    for name in ("no input", "nothing"):
        assert not markov(*matrices(fit.system, AT[name])).any() and not fit.converged[AT[name]]
    assert fit.loss[AT["nothing"]] == 0


def test_a_bad_member_fails_alone(fit):
    bad = np.isin(list(RECORDS), FAILING)
    assert not fit.converged[bad].any() and not fit.steps[bad].any()
    for x in map(np.asarray, jax.tree.leaves((fit.system, fit.loss, fit.initial_state))):
        assert np.isnan(x[bad]).all() and np.isfinite(x[~bad]).all()


def test_long_records_whose_sums_round_one_way_in_float32(rng):
    t = np.arange(60_000)
    bursts = noise(rng, t.size) * np.where(t % 9000 < 300, 1, 1e-3)
    u = np.float32([level * (t >= 10) for level in (0.3, 0.7, 1, 1.9)] + [bursts])
    delays = [3, 10, 30, 100]
    u = np.concatenate([u, np.float32([t >= delay for delay in delays])])
    y = signal.lfilter(B, A, np.float64(u))
    fit = jsig.fit_io(u, np.float32(y), 4)
    assert (np.sqrt(fit.loss / np.mean(y**2, -1)) < 1e-5).all()
    assert fit.converged.all()


def mimo_systems():
    """Return systems of order 4 with 2 inputs and 3 outputs, some of them degenerate."""
    A, B, C, D = stable_matrices(np.random.default_rng(1), (), 4, 2, 3)
    block, units = np.array([[0.8, 0.4], [-0.4, 0.8]]), np.array([[1e-6], [1], [1e6]])
    twins = linalg.block_diag(block, block), np.eye(4)[:, ::2], np.eye(4)[[0, 2, 3]], 0 * D
    copied, dead = [0, 0, 1], np.array([[0], [1], [1]])
    return [
        (A, B, C, D),
        twins,
        (A, B, C[copied], D),
        (A, B, units * C, units * D),
        (A, B, dead * C, dead * D),
    ]


def assert_same_systems(fit, systems):
    for k, system in enumerate(systems):
        assert_close(list(markov(*matrices(fit.system, k))), list(markov(*system)), 1e-6)
    assert fit.converged.all()


def test_several_inputs_and_outputs(rng):
    systems, u = mimo_systems(), noise(rng, (2, 100))
    y = [signal.dlsim((*system, 1), u.T, x0=np.ones(4))[1].T for system in systems]
    assert_same_systems(jsig.fit_io(u, y, 4, mimo=True), systems)


def test_impulse_responses_of_several_inputs_and_outputs():
    systems = mimo_systems()
    h = [markov(*system, 20) for system in systems]  # cut off long before they die away
    fit = jsig.fit_impulse_response(h, 4, mimo=True, dt=0.5)
    assert_same_systems(fit, systems)
    assert fit.system.dt == 0.5


def test_a_start_sets_the_poles_and_no_steps_is_not_convergence():
    u, y, _ = RECORDS["exact"]
    start = jsig.zpk([], [0.1, 0.2, -0.3, 2.0], 1.0, dt=1.0)
    fit = jsig.fit_io(u, y, 4, start=start, at_rest=True, max_steps=0)
    assert_close(
        [np.sort(np.linalg.eigvals(fit.system.A).real)], [np.array([-0.3, 0.1, 0.2, 0.5])], 1e-9
    )
    assert not fit.converged and not fit.initial_state.any()


x = np.ones(20)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ((x, x[1:], 2), {}, ValueError, "same length: u has 20, y has 19"),
        (([x, x[1:]], x, 2), {}, ValueError, "u must be a rectangular"),
        ((x, x, 7), {}, ValueError, "order 7 is too high"),
        ((x, x, 0), {}, ValueError, "order must be at least 1"),
        ((x, x, 2), {"weights": -x}, ValueError, "weights must be finite and not negative"),
        ((x, x, 2), {"weights": 0 * x}, ValueError, "whose weight is not zero"),
        ((x, x, 2), {"weights": x[1:]}, ValueError, "weights must broadcast"),
        ((x, 1j * x, 2), {}, TypeError, "y must be real"),
        ((x, x, 2), {"mimo": True}, ValueError, "inputs, time"),
        ((x, x, 2), {"dt": None}, TypeError, "dt must be the sample period"),
        (([x, x], [x, x, x], 2), {}, ValueError, "batch axes"),
    ],
)
def test_bad_arguments(arguments, options, error, message):
    with pytest.raises(error, match=message):
        jsig.fit_io(*arguments, **options)


def test_a_start_must_match():
    with pytest.raises(ValueError, match="start must have order 2, got 1"):
        jsig.fit_io(x, x, 2, start=jsig.tf([1], [1, 0.5], 1.0))
    with pytest.raises(ValueError, match="start must be in discrete time"):
        jsig.fit_impulse_response(x, 1, start=jsig.tf([1], [1, 0.5]))
