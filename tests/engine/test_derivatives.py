"""The engine's own derivative rules, against JAX's derivatives of a plain loop."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsig
from tests.support import METHODS, assert_close, noise, stable_matrices, stable_sections

each_method = pytest.mark.parametrize("method", METHODS)


def plain_sosfilt(sos, x, zi):
    finals = []
    for row, z in zip(sos / sos[:, 3:4], zi, strict=True):

        def step(z, x, row=row):
            y = row[0] * x + z[0]
            return row[1:3] * x - row[4:] * y + jnp.array([z[1], 0]), y

        z, x = jax.lax.scan(step, z, x)
        finals.append(z)
    return x, jnp.stack(finals)


def plain_simulate(A, B, C, D, u, x0):
    final, y = jax.lax.scan(lambda x, u: (A @ x + B @ u, C @ x + D @ u), x0, u.T)
    return y.T, final


def sosfilt(method, sos, x, zi):
    return jsig.sosfilt(sos, x, zi=zi, method=method)


def simulate(method, A, B, C, D, u, x0):
    result = jsig.simulate(jsig.ss(A, B, C, D, 1.0), u, x0=x0, method=method)
    return result.y, result.final_state


def problem(name, dtype=float):
    rng = np.random.default_rng(1)
    if name == "cascade":
        args = stable_sections(rng, (), 2, dtype), noise(rng, 9, dtype), noise(rng, (2, 2), dtype)
        return sosfilt, plain_sosfilt, args
    args = (
        *stable_matrices(rng, (), 3, 2, 1, dtype),
        noise(rng, (2, 9), dtype),
        noise(rng, 3, dtype),
    )
    return simulate, plain_simulate, args


def gradient(function):
    def loss(*args):
        return sum(jnp.sum(jnp.sin(y).real) for y in function(*args))

    return lambda *args: jax.grad(loss, tuple(range(len(args))))(*args)


def tangent(function):
    return lambda *args: jax.jvp(function, args, tuple(jnp.cos(x) for x in args))[1]


def assert_same_under(transform, name, method, dtype=float):
    ours, plain, args = problem(name, dtype)
    got, expected = (jax.jit(transform(f))(*args) for f in (functools.partial(ours, method), plain))
    assert_close(got, expected, 1e-10)


each_form = pytest.mark.parametrize("name", ["cascade", "state_space"])


@each_form
@each_method
def test_forward_reverse_and_second_order(name, method):
    def transform(f):
        return lambda *args: (tangent(f)(*args), gradient(f)(*args), tangent(gradient(f))(*args))

    assert_same_under(transform, name, method)


@each_form
@pytest.mark.parametrize(
    ("outer", "inner"), [(gradient, gradient), (gradient, tangent), (tangent, tangent)]
)
def test_every_order_of_modes_in_complex(name, outer, inner):
    assert_same_under(lambda f: outer(inner(f)), name, "native", complex)


@each_form
@each_method
def test_nested_vmap_with_shared_operands(name, method):
    def transform(f):
        def nested(first, *rest):
            many = jax.vmap(lambda first, x: f(first, *rest[:-2], x, rest[-1]), (None, -1))
            signals = jnp.stack([rest[-2], 1 - rest[-2], rest[-2] ** 2], -1)
            return jax.vmap(many, (0, None))(jnp.stack([first, first / 2]), signals)

        return gradient(nested)

    assert_same_under(transform, name, method)


@each_form
def test_transposes(name):
    def transform(f):
        def transposes(*args):
            outputs, pull_back = jax.vjp(f, *args)
            _, pull_twice = jax.vjp(pull_back, outputs)
            return pull_twice(args), jax.vjp(functools.partial(f, *args[:-2]), *args[-2:])[1](
                outputs
            )

        return transposes

    assert_same_under(transform, name, "native")


def test_linear_transpose_is_filtering_backwards(rng):
    b, a, x = [1.0, 0.3], [1.0, -0.5], noise(rng, 12)
    transposed = jax.linear_transpose(lambda x: jsig.lfilter(b, a, x), x)
    assert_close(transposed(x)[0], jsig.lfilter(b, a, x[::-1])[::-1])
    assert_close(jax.linear_transpose(transposed, x)((x,))[0], jsig.lfilter(b, a, x))


@each_method
def test_an_empty_signal_passes_the_state_and_its_gradient_on(method):
    def final(a, zi):
        return jsig.lfilter([1.0], a, np.zeros(0), zi=zi, method=method)[1]

    for jacobian in (jax.jacfwd, jax.jacrev):
        got = jacobian(final, (0, 1))(np.array([1.0, 0.5, 0.2]), np.ones(2))
        assert_close(got, (np.zeros((2, 3)), np.eye(2)))


def test_without_jit():
    with jax.disable_jit():
        assert jax.grad(lambda p: jsig.lfilter([1.0], [1.0, -p], [1.0, 0, 0])[2])(0.5) == 1
