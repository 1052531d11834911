"""The CUDA kernel, emulated, against `scan` and SciPy. Calls need `jit` to reach it."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from jsig._engine.cascade import run_rows
from jsig._engine.state_space import state_space
from tests.support import assert_close, cpu_mesh, noise

pytestmark = [pytest.mark.cuda, pytest.mark.usefixtures("counters")]


def sections(rng, batch, count, order):
    poles = rng.uniform(0.9, 0.999, (*batch, count, 1)) * np.linspace(1, -0.8, order)
    a = np.apply_along_axis(np.poly, -1, poles)[..., 1:]
    b = noise(rng, (*batch, count, order + 1)) * (1 - poles[..., :1])  # a gain of about 1 each
    return np.concatenate([b, a], -1)


def dense(rng, batch, states, inputs, outputs):
    M = noise(rng, (*batch, states + inputs, states + outputs))
    M[..., :states, :states] = 0.999 * np.linalg.qr(M[..., :states, :states])[0]
    return M


def cascade_case(rng, count, order, length, batches=((3,), (3,), (3,))):
    c, x, z = batches
    arrays = sections(rng, c, count, order), noise(rng, (*x, length))
    return run_rows, (*arrays, noise(rng, (*z, count * order)))


def dense_case(rng, states, inputs, outputs, length, batches=((3,), (3,), (3,))):
    c, x, z = batches
    arrays = dense(rng, c, states, inputs, outputs), noise(rng, (*x, inputs, length))
    return state_space, (*arrays, noise(rng, (*z, states)))


def with_gradients(function, method, arrays, wanted=(0, 1, 2)):
    def loss(*arrays):
        results = function(*arrays, method)
        weights = (jnp.cos(jnp.arange(y.size, dtype=y.dtype)).reshape(y.shape) for y in results)
        return sum((w * y).sum().real for w, y in zip(weights, results, strict=True)), results

    gradients, results = jax.jit(jax.grad(loss, wanted, has_aux=True))(*arrays)
    return jax.device_get([*results, *gradients])


def assert_like_scan(function, arrays, tolerance=1e-11, wanted=(0, 1, 2)):
    got, expected = (with_gradients(function, m, arrays, wanted) for m in ("native", "scan"))
    for ours, theirs in zip(got, expected, strict=True):
        assert ours.dtype == theirs.dtype
        assert_close(ours, theirs, tolerance)


@pytest.mark.parametrize(
    ("count", "order"),
    [(1, 1), (1, 2), (2, 2), (3, 2), (5, 2), (8, 2), (1, 3), (1, 4), (1, 5), (1, 8)],
)
def test_cascades_cut_into_segments(rng, counters, count, order):
    assert_like_scan(*cascade_case(rng, count, order, 4137))
    assert counters.launches == 3 + 4


@pytest.mark.parametrize(
    "sizes",
    [(1, 1, 1), (4, 1, 1), (3, 2, 1), (2, 1, 4), (4, 4, 3), (7, 1, 1), (8, 2, 2), (5, 1, 2)],
)
def test_state_space_cut_into_segments(rng, counters, sizes):
    assert_like_scan(*dense_case(rng, *sizes, 2071))
    assert counters.launches == 3 + 4


@pytest.mark.parametrize(("members", "length"), [(1, 1), (31, 31), (32, 32), (33, 33), (97, 70)])
def test_ragged_warps_and_tiles(rng, counters, members, length):
    assert_like_scan(*cascade_case(rng, 2, 2, length, [(members,)] * 3))
    assert_like_scan(*dense_case(rng, 3, 2, 2, length, [(members,)] * 3))
    assert counters.launches == 2 * (1 + 2)


@pytest.mark.parametrize("length", [1024, 1025, 256 * 129 + 1, 256 * 600 - 1])
def test_one_signal_with_runs_of_segments(rng, length):
    assert_like_scan(*cascade_case(rng, 1, 2, length, [()] * 3))


@pytest.mark.parametrize("length", [50, 1100])
@pytest.mark.parametrize(
    "batches", [[(), (5,), ()], [(5,), (), ()], [(), (), (5,)], [(2, 1, 1, 1), (3, 1, 1), (2,)]]
)
def test_broadcasting(rng, batches, length):
    assert_like_scan(*cascade_case(rng, 2, 2, length, batches))
    assert_like_scan(*dense_case(rng, 2, 2, 1, length, batches))


@pytest.mark.parametrize("wanted", [(0,), (1,), (2,)])
def test_some_gradients(rng, wanted):
    assert_like_scan(*dense_case(rng, 3, 1, 2, 1100), wanted=wanted)


def test_float32_is_rounded_once(rng):
    for function, arrays in (cascade_case(rng, 3, 2, 3000), dense_case(rng, 4, 2, 2, 3000)):
        single = [x.astype("float32") for x in arrays]
        exact = jax.jit(functools.partial(function, method="scan"))(*map(np.float64, single))
        with jax.enable_x64(False):
            got, scan = (with_gradients(function, m, single) for m in ("native", "scan"))
        for ours, theirs in zip(got, exact, strict=False):
            assert ours.dtype == "float32"
            assert_close(ours, theirs, 1e-7)
        for ours, theirs in zip(got, scan, strict=True):
            assert_close(ours, theirs, 1e-3)


@pytest.mark.parametrize("place", [0, 255, 256, 700, 1299])
def test_a_nan_spoils_only_its_own_future(rng, place):
    for function, (c, x, z) in (cascade_case(rng, 3, 1, 2100), dense_case(rng, 3, 2, 2, 1300)):
        x[1, ..., place] = np.nan
        got, expected = (with_gradients(function, m, (c, x, z)) for m in ("native", "scan"))
        assert np.isnan(got[0][1, ..., place:]).all()
        assert np.isfinite(got[0][1, ..., :place]).all()
        assert_close(np.nan_to_num(got[0]), np.nan_to_num(expected[0]), 1e-11)
        for ours, theirs in zip(got, expected, strict=True):
            assert_close(ours[::2], theirs[::2], 1e-11)
        assert np.isnan(got[2][1]).any()
        assert_close(got[3], expected[3], 1e-11)


def test_an_unstable_filter_rests_until_it_is_driven():
    x = np.zeros(5000)
    x[4500] = 1
    y = jax.jit(lambda x: jsig.lfilter([1.0], [1.0, -2.0], x, method="native"))(x)
    np.testing.assert_array_equal(y, np.append(np.zeros(4500), 2.0 ** np.arange(500)))


@pytest.mark.parametrize(
    ("order", "cutoff"), [(2, 1e-4), (4, 0.005), (6, 0.02), (8, 0.05), (8, 0.015)]
)
def test_close_poles_lose_no_more_than_in_scipy(rng, order, cutoff):
    (b, a), x = signal.butter(order, cutoff), noise(rng, 20_000)

    def error(forward, backward):
        exact = [signal.lfilter(*(np.longdouble(v) for v in (b, a, u))) for u in (x, x[::-1])]
        return max(np.abs(y - e).max() for y, e in zip((forward, backward), exact, strict=True))

    run = jax.jit(lambda x: jsig.lfilter(b, a, x, method="native"))
    y, pull_back = jax.vjp(run, x)
    ours = error(np.asarray(y), np.asarray(pull_back(x)[0])[::-1])
    assert ours <= 10 * error(signal.lfilter(b, a, x), signal.lfilter(b, a, x[::-1]))


def test_what_the_kernel_lacks_goes_to_the_parallel_method(rng, counters):
    function, (c, x, z) = cascade_case(rng, 1, 2, 40)
    assert_like_scan(function, (c + 0j, x + 1j, z + 0j))
    assert_like_scan(*dense_case(rng, 9, 1, 1, 40))
    assert_like_scan(*dense_case(rng, 2, 0, 1, 40), wanted=(0, 2))
    assert_like_scan(*dense_case(rng, 1, 1, 1, 3, [(2,) * 9] * 3))
    varying = lambda b, a, x, method: [jsig.lfilter_varying(b, a, x, method=method)]  # noqa: E731
    assert_like_scan(varying, (noise(rng, (2, 40)), np.outer([1, 0.5], np.ones(40)), x))
    assert counters.launches == 0


def test_public_functions_reach_it(rng, counters):
    sos, x = signal.butter(6, 0.1, output="sos"), noise(rng, (300, 3))
    b, a, t = signal.firwin(41, 0.2), [1, -0.5], np.linspace(0, 5, 60)
    calls = [
        (lambda: jsig.sosfiltfilt(sos, x, axis=0, method="native"), signal.sosfiltfilt(sos, x, 0)),
        (lambda: jsig.lfilter(b, a, x, axis=0, method="native"), signal.lfilter(b, a, x, 0)),
        (lambda: jsig.step_response(jsig.tf([1], [1, 1]), t, method="native"), 1 - np.exp(-t)),
    ]
    for call, expected in calls:
        counters.launches = 0
        assert_close(jax.jit(call)(), expected, 1e-11)
        assert counters.launches


def test_second_derivatives(rng):
    function, (c, x, z) = cascade_case(rng, 2, 2, 40)

    def hessian(method):
        return jax.jit(jax.hessian(lambda c: (function(c, x, z, method)[0] ** 2).sum()))(c[0])

    assert_close(hessian("native"), hessian("scan"), 1e-11)


def test_a_sharded_batch_stays_split(rng, counters):
    function, (c, x, z) = cascade_case(rng, 2, 2, 1100, [(), (8,), ()])
    split = jax.NamedSharding(cpu_mesh(jax.sharding.AxisType.Auto), jax.P("batch"))
    run = jax.jit(lambda x: function(c, x, z, "native")[0])
    y = run(jax.device_put(x, split))
    assert y.sharding.is_equivalent_to(split, 2)
    assert_close(y, function(c, x, z, "scan")[0], 1e-11)
    assert counters.launches == 3 * split.mesh.size


@pytest.mark.parametrize("length", [700, 8192], ids=["whole", "in segments"])
@pytest.mark.parametrize(
    ("case", "sizes"),
    [
        (cascade_case, (1, 4)),
        (cascade_case, (4, 2)),
        (cascade_case, (5, 2)),
        (dense_case, (8, 2, 2)),
    ],
)
def test_launches_and_traffic(rng, counters, record_property, case, sizes, length):
    """Traffic is the bytes moved in global memory over those of a call's operands and results."""
    function, arrays = case(rng, *sizes, length)
    c, x, z = (v.astype("float32") for v in arrays)
    run = functools.partial(function, x=x, state=z, method="native")

    def cost(call, *arguments):
        counters.launches = counters.bytes = 0
        jax.block_until_ready(jax.jit(call)(*arguments))
        return counters.launches, round(counters.bytes / (2 * x.nbytes), 2)

    forward, adjoint = cost(run, c), cost(lambda c, d: jax.vjp(run, c)[1](d), c, (x, z))
    record_property("costs", (forward, adjoint))
    assert 1 <= forward[0] <= 3
    assert 1 <= forward[1] <= 2
    assert 1 <= adjoint[0] <= 4
    assert 1 <= adjoint[1] <= 4


def test_a_failed_launch_is_an_error(counters):
    counters.failing = 1
    run = jax.jit(lambda x: jsig.lfilter([1.0], [1.0, -0.5], x, method="native"))
    with pytest.raises(jax.errors.JaxRuntimeError, match="did not launch: no kernel image"):
        run(np.ones(9)).block_until_ready()
