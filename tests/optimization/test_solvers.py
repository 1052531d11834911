"""`minimize`, `least_squares`, and the loop that runs a batch of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.sharding import AxisType

import jsig
from jsig.optimization import batched_loop
from tests.support import assert_close, cpu_mesh, noise


def valley(p, unit):
    return unit * ((1 - p["x"]) ** 2 + 100 * (p["y"] - p["x"] ** 2) ** 2)


def test_lbfgs_in_any_units_with_a_member_that_fails():
    units = jnp.array([1, 1e-20, 1e20, np.nan])
    result = jax.vmap(lambda k: jsig.minimize(valley, {"x": -1.2, "y": 1}, args=(k,)))(units)
    assert_close([x[:3] for x in result.params.values()], [np.ones(3)] * 2, 1e-8)
    assert result.converged.tolist() == [True, True, True, False] and np.isnan(result.loss[3])
    history, steps = np.asarray(result.history[0]), int(result.steps[0])
    assert history[0] == pytest.approx(24.2) and np.isfinite(history).sum() == steps + 1 < 100


def test_the_lbfgs_of_optax():
    result = jsig.minimize(valley, {"x": -1.2, "y": 1}, optax.lbfgs(), args=(1,))
    assert_close(list(result.params.values()), [np.ones(())] * 2, 1e-8)
    assert result.converged


def test_shards_that_share_a_start_search_on_their_own():
    def after_one_step(x):
        return jsig.minimize(lambda p: (p - x) ** 2, 0.0, optax.sgd(0.25), max_steps=1).params

    split = {
        "mesh": cpu_mesh(AxisType.Auto),
        "in_specs": jax.P("batch"),
        "out_specs": jax.P("batch"),
    }
    x = np.arange(8.0)
    assert_close(jax.jit(jax.shard_map(jax.vmap(after_one_step), **split))(x), x / 2)


def test_adam_on_a_mixed_pytree_with_a_progress_bar(capsys):
    def loss(p):
        return p["norm"](p["z"] - (1 + 2j)) + p["norm"](p["v"] - 3).sum()

    params = {"z": 0j, "v": np.zeros(2), "norm": lambda x: (x * x.conj()).real, "name": "mine"}
    result = jsig.minimize(loss, params, optax.adam(0.1), progress=True)
    jax.effects_barrier()
    assert_close([result.params["z"], result.params["v"]], [1 + 2j, np.full(2, 3.0)], 1e-8)
    assert result.params["name"] == "mine" and result.converged
    assert f"{result.steps}/1000" in capsys.readouterr().err


def test_a_diverging_search_returns_the_best_point():
    result = jsig.minimize(lambda x: x**4, 1.0, optax.sgd(10.0))
    assert result.params == 1 and result.loss == 1 and not result.converged and result.steps < 10


def test_steps_too_short_to_tell_are_not_convergence():
    warm_up = optax.sgd(lambda count: jnp.where(count < 30, 1e-16, 0.25))
    result = jsig.minimize(lambda x: (x - 3) ** 2 + 1, 0.0, warm_up)
    assert result.converged and result.params == pytest.approx(3)


def decay(p, t, y):
    return p["amplitude"] * jnp.exp(-p["rate"] * t) - y


def test_least_squares_in_any_units(rng):
    t, units = np.linspace(0, 2, 30), np.array([1, 1e-12, 1e12, np.nan])
    y = (2 - 1j) * np.exp(-3 * t)

    def fit(unit):
        start = {"amplitude": unit + 0j, "rate": 1 / unit}
        return jsig.least_squares(decay, start, args=(unit * t, unit * y))

    with jax.numpy_dtype_promotion("standard"):
        result = jax.vmap(fit)(units)
    np.testing.assert_allclose(result.params["rate"][:3], 3 / units[:3], 1e-10)
    np.testing.assert_allclose(result.params["amplitude"][:3], (2 - 1j) * units[:3], 1e-10)
    assert result.converged.tolist() == [True, True, True, False] and np.isnan(result.loss[3])


@pytest.mark.parametrize(
    "fit",
    [
        lambda x: jsig.minimize(lambda p: (p - x) ** 2, 0.0, optax.sgd(0.1)).params,
        lambda x: jsig.least_squares(lambda p: p - x, 0.0).params,
        lambda x: jsig.fit_equalizer([1, 2, 3], x * np.ones(3), 10, 1, False).loss,
    ],
)
def test_a_fit_refuses_derivatives(fit):
    with pytest.raises(TypeError, match="not differentiable"):
        jax.grad(fit)(1.0)


def test_bad_arguments():
    with pytest.raises(TypeError, match="real scalar"):
        jsig.minimize(lambda p: p, np.zeros(2))
    with pytest.raises(TypeError, match="optimizer must be"):
        jsig.minimize(abs, 1.0, optax.adam)
    with pytest.raises(ValueError, match="at least one number"):
        jsig.least_squares(abs, {})


class Count(NamedTuple):
    value: jax.Array
    done: jax.Array


@pytest.mark.parametrize("footprint", [1, batched_loop._CPU_BYTES // 4, 2**40])
def test_the_work_queue_gives_what_a_plain_loop_does(rng, footprint):
    shared = jnp.ones(())

    def count_to(end, stride):
        def step(s):
            return Count(s.value + stride * shared, s.value + stride >= end)

        return batched_loop.iterate(step, Count(jnp.zeros(()), end <= 0), footprint).value

    ends, strides = rng.integers(0, 9, 7) + 0.0, np.array([1.0, 2, 3])
    got = jax.jit(jax.vmap(jax.vmap(count_to, (0, None)), (None, 0)))(ends, strides)
    assert_close(got, np.ceil(ends / strides[:, None]) * strides[:, None])

    ends, spec = rng.integers(0, 9, 24) + 0.0, jax.P("batch")
    split = {"mesh": cpu_mesh(AxisType.Auto), "in_specs": spec, "out_specs": spec}
    got = jax.jit(jax.shard_map(jax.vmap(lambda end: count_to(end, 2.0)), **split))(ends)
    assert_close(got, np.ceil(ends / 2) * 2)


def test_a_split_batch_stays_split(rng, monkeypatch):
    monkeypatch.setattr(batched_loop, "_CPU_BYTES", 1)
    split = jax.NamedSharding(cpu_mesh(AxisType.Auto), jax.P("batch"))
    u = noise(rng, (8, 30))
    args = jax.device_put((u, jsig.lfilter([1], [1, -0.5], u)), split)
    program = jax.jit(lambda u, y: jsig.fit_io(u, y, 1)).lower(*args).compile()
    assert "all-gather" not in program.as_text()
    assert_close(program(*args).system.A, np.full((8, 1, 1), 0.5), 1e-9)
