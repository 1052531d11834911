"""Doubled precision is exact on the users' compiler, whichever operands are constants."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsig
from jsig._numerics import double_word, phase_reduction
from tests.support import optimized

A, B = np.float32([20.3, -7e5, 3e-3, 1.0]), np.float32([20000.7, 0.1, -0.7, -1.0])


def each_choice_of_constants(function, *operands):
    """Return the results of `function` with each subset of the operands known to the compiler."""

    def run(*traced):
        pairs = zip(constants, traced, strict=True)
        return [function(*chosen) for chosen in itertools.product(*pairs)]

    constants = [jnp.asarray(x) for x in operands]
    return optimized(run)(*operands)


def value(x):
    return np.asarray(x.high, np.complex128) + np.asarray(x.low, np.complex128)


def chained(a, b):
    """`a + b`, by way of sums in which one constant follows another."""
    shift = double_word.from_word(jnp.float32(1000.1))
    total = double_word.add(
        double_word.add(double_word.add(double_word.from_word(a), shift), double_word.from_word(b)),
        shift,
    )
    return double_word.add(total, shift.map(lambda x: -2 * x))


OPERATIONS = {
    "sum": (double_word.two_sum, lambda a, b: a + b, 0),
    "difference": (lambda a, b: double_word.two_sum(a, -b), lambda a, b: a - b, 0),
    "complex sum": (
        lambda a, b: double_word.two_sum(jax.lax.complex(a, b), jax.lax.complex(b, -a)),
        lambda a, b: a + b + 1j * (b - a),
        0,
    ),
    "chained sums": (chained, lambda a, b: a + b, 1e-10),
    "product": (phase_reduction.product, lambda a, b: a * b, 1e-13),
    "quotient": (
        lambda a, b: phase_reduction.product(a, phase_reduction.reciprocal(b)),
        lambda a, b: a / b,
        1e-13,
    ),
    "product with a sum": (
        lambda a, b: phase_reduction.product(double_word.two_sum(a, b), b, a),
        lambda a, b: (a + b) * b * a,
        1e-13,
    ),
}


@pytest.mark.parametrize("name", OPERATIONS)
@pytest.mark.parametrize(("a", "b"), [(A, B), (A[0], B[0]), (A, B[0]), (A[0], B)])
def test_operations(name, a, b):
    ours, exact, tolerance = OPERATIONS[name]
    expected = exact(np.float64(a), np.float64(b))
    for got in each_choice_of_constants(lambda *x: ours(*jnp.broadcast_arrays(*x)), a, b):
        np.testing.assert_allclose(value(got), expected, rtol=tolerance, atol=tolerance / 100)


def test_whole_cycles_are_dropped():
    f, n = np.float32(0.1234567), np.float32([3, 1e4, 1e7])
    for got in each_choice_of_constants(lambda f, n: phase_reduction.modulo_one((f, f), n), f, n):
        error = value(got).real - np.float64(f) ** 2 * np.float64(n)
        np.testing.assert_allclose(error - np.rint(error), 0, atol=1e-9)


@pytest.mark.parametrize(("method", "power"), [("linear", 2), ("quadratic", 3)])
def test_chirp(method, power):
    operands = np.arange(38400, dtype=np.float32) / 64, *np.float32([20.3, 600, 20000])
    t, f0, t1, f1 = map(np.float64, operands)
    expected = np.cos(2 * np.pi * (f0 * t + (f1 - f0) * t1 / power * (t / t1) ** power))
    for got in each_choice_of_constants(lambda *x: jsig.chirp(*x, method), *operands):
        np.testing.assert_allclose(got, expected, atol=1e-5)


def test_a_sum_has_its_derivative_in_the_high_word():
    slopes = jax.vmap(jax.jacrev(double_word.two_sum, (0, 1)))(A, B)
    np.testing.assert_array_equal(slopes.high, np.ones((2, 4)))
    np.testing.assert_array_equal(slopes.low, np.zeros((2, 4)))
