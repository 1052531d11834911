"""The time-varying recurrences: every method, its derivatives, its rounding and its size."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

from jsig._engine.varying_cascade import varying_biquads, varying_direct
from jsig._engine.varying_state_space import varying_states
from tests.contract import accelerator_text
from tests.engine import varying_references as reference
from tests.support import METHODS, assert_close, noise, optimized

FORMS = {
    "states": (varying_states, reference.states, reference.state_problem, (3,)),
    "direct": (varying_direct, reference.direct, reference.direct_problem, (2, 4)),
    "biquads": (varying_biquads, reference.biquads, reference.biquad_problem, (2,)),
}


def with_derivatives(run, method):
    """Return a function for the results, their tangent and their cotangents."""

    def everything(args, direction, weights):
        results, push = jax.linearize(lambda *args: run(*args, method), *args)
        return results, push(*direction), jax.linear_transpose(push, *args)(weights)

    return everything


@pytest.mark.parametrize(
    ("form", "method", "length", "dtype"),
    [
        *((form, method, 75, "float64") for form in FORMS for method in ("scan", "parallel")),
        ("states", "scan", 1, "complex128"),
        ("direct", "scan", 2, "complex128"),
    ],
)
def test_values_and_derivatives(rng, form, method, length, dtype):
    run, loop, problem, sizes = FORMS[form]
    c, *others = problem(rng, (2,), *sizes, length, dtype)
    args = c[:1], *others
    expected = loop(*args)
    direction, weights = (tuple(noise(rng, x.shape, dtype) for x in xs) for xs in (args, expected))
    results, tangent, cotangents = jax.jit(with_derivatives(run, method))(args, direction, weights)
    assert_close(results, expected)
    above, below = (
        loop(*(x + step * d for x, d in zip(args, direction, strict=True)))
        for step in (1e-6, -1e-6)
    )
    assert_close(tangent, [(p - q) / 2e-6 for p, q in zip(above, below, strict=True)], 1e-7)

    def pairing(xs, ys):
        return sum(np.sum(x * np.asarray(y)) for x, y in zip(xs, ys, strict=True))

    np.testing.assert_allclose(pairing(direction, cotangents), pairing(weights, tangent), 1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_nan_goes_only_forwards(rng, method):
    b, a, x, state = reference.direct_problem(rng, (5,), 2, 3, 100)
    x[0, 40], a[1, 2, 64], a[2, 0, 99], x[3, 31] = np.nan, np.nan, 0, np.inf
    a[0, 1:, 50:60] = 0
    y, final = jax.jit(lambda *args: varying_direct(*args, method))(b, a, x, state)
    sound = np.arange(100) < np.array([40, 64, 99, 31, 100])[:, None]
    np.testing.assert_array_equal(np.isfinite(y), sound)
    np.testing.assert_array_equal(np.isfinite(final).all(-1), sound[:, -1])
    assert np.isnan(y[2, 99])
    with np.errstate(all="ignore"):
        assert_close(y[sound], reference.direct(b, a, x, state)[0][sound])


def test_parallel_rounds_like_one_plain_pass(rng):
    """Swept direct forms with close poles, whose maps over a block cancel by many digits."""
    length, designs = 4096, []
    for order, cutoff, kind in ((6, 0.06, "low"), (4, 0.03, "high"), (3, 0.005, "low")):
        ends = (signal.butter(order, cutoff * k, kind) for k in (1, 1.01))
        sweep = np.linspace(*map(np.array, ends), length, axis=-1)
        designs.append(np.pad(sweep, [(0, 0), (0, 6 - order), (0, 0)]))
    args = *np.float32(designs).swapaxes(0, 1), noise(rng, (3, length), "f"), np.zeros((3, 12), "f")
    exact, _ = reference.direct(*map(np.float64, args))

    def error(method):
        return np.std(optimized(lambda *a: varying_direct(*a, method))(*args)[0] - exact, -1)

    assert (error("parallel") < 3 * error("native")).all()


def test_parallel_leaves_an_unstable_mode_at_rest():
    A = np.diag(np.float32([0.5, 40]))[..., None] * np.ones(200, "f")
    v = np.float32([[1], [0]]) * np.ones(200, "f")
    x, _ = varying_states(A, v, np.zeros(2, "f"), "parallel")
    assert_close(x, (2 - 2 * 0.5 ** np.arange(200)) * v, 1e-6)


@pytest.mark.parametrize("form", ["states", "biquads"])
def test_loops_on_accelerators_do_not_grow(rng, form):
    run, _, problem, sizes = FORMS[form]

    def loop_bounds_and_size(length):
        shapes = [
            jax.ShapeDtypeStruct([length if n == 11 else n for n in x.shape], "float32")
            for x in problem(rng, (), *sizes, 11)
        ]
        text = accelerator_text(jax.grad(lambda *a: jnp.sum(run(*a, "auto")[0] ** 2)), *shapes)
        bounds = re.findall(r"cond \{\s+%\w+ = stablehlo.constant dense<(\d+)>", text)
        assert len(bounds) == text.count("stablehlo.while") > 0
        return bounds, text.count("\n")

    (bounds, short), (same, long) = map(loop_bounds_and_size, (1000, 1_000_008))
    assert bounds == same
    assert long <= 16 / 6 * short  # the levels of the scan over blocks of 16


def test_empty_signals_and_states(rng):
    for method in METHODS:
        for n, length in ((0, 5), (2, 0)):
            A, v, x0 = np.ones((n, n, length)), np.ones((n, length)), noise(rng, n)
            assert_close(varying_states(A, v, x0, method), (v, x0))
