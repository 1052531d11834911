"""Public functions under JAX's debugging modes, and with x64 set for a scope alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsig
from tests.support import assert_close, noise

u = noise(np.random.default_rng(0), 30, np.float32)


CALLS = {
    "butter": lambda a: jsig.butter(2, a / 2)[1],
    "convolve": lambda a: jsig.convolve(a * u[:3], u),
    "dft": lambda a: jsig.dft(a * u).real,
    "discretize": lambda a: jsig.discretize(jsig.ss(-a, 1, 1, 0), 0.1).A,
    "firls": lambda a: jsig.firls(5, [0, 0.3, 0.5, 1], a * np.array([1, 1, 0, 0])),
    "get_window": lambda a: jsig.get_window(("kaiser", a), 6),
    "simulate": lambda a: jsig.simulate(jsig.ss(a / 2, 1, 1, 0, 1.0), u).y,
}


def with_gradient(function):
    return lambda a: (function(a), jax.grad(lambda a: jnp.sum(function(a) ** 2))(a))


def scoped(function, x64):
    def run(a):
        with jax.enable_x64(x64):
            return function(a.astype(float))

    return run


@pytest.mark.parametrize("name", CALLS)
def test_every_mode_gives_the_same_result(name):
    function = with_gradient(CALLS[name])
    with jax.debug_nans(True):
        expected = jax.jit(function)(np.float64(0.75))
        with jax.disable_jit():
            assert_close(CALLS[name](np.float64(0.75)), expected[0])
    with jax.enable_x64(False):
        assert_close(jax.jit(scoped(function, True))(np.float32(0.75)), expected)
    single = jax.jit(scoped(CALLS[name], False)).lower(np.float64(0.75))
    assert single.out_info.dtype == np.float32


def errors(p):
    return jnp.exp(p * np.arange(4.0)) - np.array([1, 0.5, 0.3, 0.1])


def loss(p):
    return jnp.sum(errors(p) ** 2)


@pytest.mark.parametrize(
    "fit", [lambda: jsig.least_squares(errors, 0.0), lambda: jsig.minimize(loss, 0.0)]
)
def test_a_history_ends_in_nan_unless_that_would_raise(fit):
    padded = fit()
    with jax.debug_nans(True), jax.disable_jit():
        repeated = fit()
    last = int(padded.steps)
    assert np.isnan(padded.history[last + 1 :]).all()
    assert_close(repeated.history, np.nan_to_num(padded.history, nan=padded.history[last]))


def test_a_fit_lowers_in_a_scope_of_x64():
    with jax.enable_x64(False):
        fit = jax.jit(scoped(lambda h: jsig.fit_impulse_response(h, 1).loss, True))
        assert fit.lower(u).out_info.dtype == np.float64


def test_a_loss_gets_plain_numbers_with_jit_off():
    with jax.disable_jit():
        result = jsig.minimize(lambda p: (p - 1) ** 2 if p > -5 else p, 0.0, max_steps=1)
    assert result.loss < 1


@pytest.mark.parametrize(
    "call",
    [
        lambda: jsig.butter(2, jnp.asarray(1.5)),
        lambda: jsig.lfilter([1.0], [1.0, -0.5], np.array([1, np.nan])),
    ],
)
def test_a_true_nan_is_reported(call):
    with jax.debug_nans(True), pytest.raises(FloatingPointError):
        call()
