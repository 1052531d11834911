"""The C++ kernel on every instruction set that this machine runs, at ragged sizes."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from scipy import signal

import jsig
from jsig._engine.cascade import cascade
from jsig._engine.convolution import convolution, correlation
from jsig._engine.state_space import state_space
from jsig._kernels import loader
from tests.support import assert_close, noise, stable_denominator, stable_matrices

KERNEL = loader.kernel()
TOLERANCES = {"float32": 2e-4, "float64": 1e-11, "complex64": 2e-4, "complex128": 1e-11}


def test_the_kernel_is_built():
    assert KERNEL.folder, KERNEL.missing_because


def run_kernel(function, args, weights, instruction_set):
    """Return the results of `function`, and the gradients of their sum with `weights`."""

    def both(args, weights):
        results, pull_back = jax.vjp(function, *args)
        return results, pull_back(weights)

    lowered = jax.jit(both).lower(args, weights)
    assert f"_{instruction_set}" in lowered.as_text()
    return lowered.compile()(args, weights)


def check(function, reference, args, dtype, instruction_set, rng):
    """Compare with a NumPy `reference`, and the gradients with its directional derivatives."""
    args = [x.astype(dtype) for x in args]
    exact = [x.astype(np.result_type(dtype, float)) for x in args]
    expected = reference(*exact)
    weights = tuple(noise(rng, y.shape, dtype) for y in expected)
    results, gradients = run_kernel(function, args, weights, instruction_set)
    assert_close(results, expected, TOLERANCES[dtype])
    for i, gradient in enumerate(gradients):
        step = 1e-7 * noise(rng, exact[i].shape, exact[i].dtype)
        above, below = (reference(*exact[:i], exact[i] + s, *exact[i + 1 :]) for s in (step, -step))
        change = sum(np.sum(w * (p - q)) for w, p, q in zip(weights, above, below, strict=True)) / 2
        terms = np.asarray(gradient) * step
        assert abs(terms.sum() - change) <= max(1e-6, TOLERANCES[dtype]) * np.linalg.norm(terms)


def scipy_cascade(c, x, zi):
    y, zf, order = x.copy(), zi.copy(), zi.shape[-1]
    for i, s in np.ndindex(c.shape[:2]):
        b, a = c[i, s, : order + 1], np.append(1, c[i, s, order + 1 :])
        y[i], zf[i, s] = signal.lfilter(b, a, y[i], zi=zi[i, s])
    return y, zf


@pytest.mark.parametrize(
    ("members", "sections", "order", "length", "dtype"),
    [
        *((17, 1, order, 131, "float32") for order in range(1, 10)),
        *((9, 1, 4, length, "float32") for length in (3, 8, 16)),
        (7, 1, 5, 13, "float64"),
        (1, 1, 3, 1, "float32"),
        (1, 2, 11, 300, "float64"),
        (2, 1, 130, 290, "float64"),
        (33, 7, 2, 257, "float64"),
        (5, 2, 2, 15, "float32"),
        (9, 3, 2, 140, "complex64"),
        (3, 1, 5, 133, "complex128"),
        (1, 4, 2, 20011, "float32"),
        (1, 1, 4, 20011, "float32"),
        (2, 1, 19, 16385, "float64"),
        (1, 1, 1, 17000, "complex128"),
    ],
)
def test_cascade(instruction_set, rng, members, sections, order, length, dtype):
    a = stable_denominator(rng, (members, sections), order, dtype)
    c = np.concatenate([noise(rng, a.shape, dtype), a[..., 1:] / a[..., :1]], -1)
    args = c, noise(rng, (members, length), dtype), noise(rng, (members, sections, order), dtype)
    check(lambda *args: cascade(*args, "native"), scipy_cascade, args, dtype, instruction_set, rng)


def numpy_state_space(M, u, x):
    outputs = []
    for u_t in np.moveaxis(u, -1, 0):
        made = (np.concatenate([x, u_t], -1)[:, None] @ M)[:, 0]
        x, y = np.split(made, [x.shape[-1]], -1)
        outputs.append(y)
    return np.stack(outputs, -1), x


@pytest.mark.parametrize(
    ("members", "states", "inputs", "outputs", "length", "dtype"),
    [
        (19, 8, 2, 7, 131, "float32"),
        (1, 3, 1, 1, 5, "float64"),
        (2, 45, 3, 2, 140, "float64"),
        (5, 2, 3, 1, 130, "complex64"),
        (9, 8, 2, 3, 1030, "float32"),
        (5, 15, 1, 1, 2100, "float64"),
    ],
)
def test_state_space(instruction_set, rng, members, states, inputs, outputs, length, dtype):
    A, B, C, D = stable_matrices(rng, (members,), states, inputs, outputs, dtype)
    u, x0 = noise(rng, (members, inputs, length), dtype), noise(rng, (members, states), dtype)
    args = np.block([[A, B], [C, D]]).mT, u, x0
    check(
        lambda *a: state_space(*a, "native"), numpy_state_space, args, dtype, instruction_set, rng
    )


@pytest.mark.parametrize(
    ("taps", "size", "dtype"),
    [(1, 1, "float32"), (3, 2300, "float32"), (300, 531, "float64"), (70, 9, "complex64")],
)
def test_convolution(instruction_set, rng, taps, size, dtype):
    full = taps + size - 1

    def both(h, x):
        return convolution(h, x, -2, full + 5, "native"), correlation(
            h, x, 1 - taps, full, "native"
        )

    def reference(h, x):
        return (
            np.array([np.pad(np.convolve(row, x), (2, 3)) for row in h]),
            np.array([np.convolve(row[::-1], x) for row in h]),
        )

    args = noise(rng, (3, taps), dtype), noise(rng, size, dtype)
    check(both, reference, args, dtype, instruction_set, rng)


def test_a_long_signal_in_segments(instruction_set, rng):
    """A slow pole, an unstable one and a NaN each rule the segments out for their own member."""
    x = noise(rng, 40000)
    spoilt = np.where(np.arange(x.size) == 30000, np.nan, x)
    for pole, samples in ((0.998, x), (1.0, x), (1.0001, x), (0.5, spoilt)):
        args = [1.0, 1.0], [1.0, -pole], samples
        assert_close(jsig.lfilter(*args, zi=[2.0]), signal.lfilter(*args, zi=[2.0]))
    matrices, u = stable_matrices(rng, (), 3, 2, 2), x.reshape(2, -1)
    y = jsig.simulate(jsig.ss(*matrices, dt=1), u, method="native").y
    assert_close(y, signal.dlsim((*matrices, 1), u.T)[1].T)


def test_the_gradient_of_a_long_signal_in_segments(instruction_set, rng):
    """The second member forgets too slowly to be cut. A transposed filter runs backwards."""
    x, weights = noise(rng, (2, 2, 20000))
    b, a = np.array([1.0, 0.5]), np.array([[1, -0.99], [1, -1.0]])

    def loss(b, x):
        return (weights * jsig.lfilter(b, a, x, method="native")).sum()

    backwards = np.array([signal.lfilter([1], p, w[::-1]) for p, w in zip(a, weights, strict=True)])
    u, d_x = backwards[:, ::-1], signal.lfilter(b, [1], backwards)[:, ::-1]
    d_b = np.array([(u * x).sum(), (u[:, 1:] * x[:, :-1]).sum()])
    assert_close(jax.jit(jax.grad(loss, (0, 1)))(b, x), (d_b, d_x))
    assert_close(jax.jit(jax.grad(loss, 1))(b, x), d_x)

    def energy(M, u, x0):
        return sum((y**2).sum() for y in state_space(M, u, x0, "native"))

    # Nine members fill the lanes, and so are not cut.
    A, B, C, D = stable_matrices(rng, (), 5, 2, 1)
    args = np.block([[A, B], [C, D]]).T, x, noise(rng, 5)
    gradient = jax.jit(jax.grad(energy, (0, 1, 2)))
    whole = gradient(*(np.broadcast_to(v, (9, *v.shape)) for v in args))
    assert_close(gradient(*args), [np.asarray(g)[0] for g in whole])


def test_lifted_steps_keep_causality_accuracy_and_range(instruction_set, rng):
    """Systems that may be lifted, companion forms that may not, and units too far apart to be."""
    A, B, C, D = stable_matrices(rng, (4,), 8, 1, 1)
    u, x0 = noise(rng, (4, 1, 1500)), np.zeros((4, 8))
    u[0, 0, 1001] = np.nan
    companion = [np.tile(m, (4, 1, 1)) for m in signal.tf2ss(*signal.butter(8, 0.1))]
    for matrices, scale, tolerance in (
        ((A, B, C, D), 1, 1e-13),
        (companion, 1, 1e-9),
        ((A, 1e-170 * B, 1e-170 * C, 0 * D), 1e200, 1e-13),
    ):
        args = np.block([list(matrices[:2]), list(matrices[2:])]).mT, scale * u, x0
        assert_close(state_space(*args, "native"), numpy_state_space(*args), tolerance)


def test_denormals_are_flushed(instruction_set):
    x = np.eye(1, 4000, dtype="float32") * np.ones((64, 1), "float32")
    y = np.asarray(jsig.lfilter(np.float32([1]), np.float32([1, -0.9]), x, method="native"))
    assert y[y != 0].min() >= np.finfo("float32").tiny
    assert (y[:, -1] == 0).all()


def test_calls_from_many_threads(rng):
    b, a, x = noise(rng, 3), stable_denominator(rng, (), 2), noise(rng, (64, 4000))
    expected = signal.lfilter(b, a, x)

    # Independent calls in one program run on XLA's pool, and share that same pool.
    @jax.jit
    def several(x):
        return [jsig.lfilter(b, a, k * x, method="native") for k in range(1, 7)]

    def work(i):
        return np.asarray(several(jax.device_put(x, jax.devices()[i % len(jax.devices())]))[0])

    with ThreadPoolExecutor(8) as pool:
        for y in pool.map(work, range(64), timeout=120):
            assert_close(y, expected)
