"""On CUDA and TPU, no loop grows with the signal, and a program only with its logarithm."""

import re

import jax
import jax.numpy as jnp
import pytest

import jsig
from tests.contract import accelerator_text

# Each job takes a few numbers `p` and a signal `x`.
JOBS = {
    "lfilter": lambda p, x: jsig.lfilter(p, p, x),
    "lfilter, long numerator": lambda p, x: jsig.lfilter(jnp.tile(p, 10), p[:2], x),
    "sosfiltfilt": lambda p, x: jsig.sosfiltfilt(jnp.resize(p, (3, 6)), x),
    "simulate": lambda p, x: jsig.simulate(jsig.ss(*p, dt=1), x, return_states=True).states,
    "simulate, continuous": lambda p, x: jsig.simulate(jsig.ss(*p), x, jnp.cumsum(x**2)).y,
    "step_response": lambda p, x: jsig.step_response(jsig.tf(p[0], p[1:]), jnp.cumsum(x**2)),
    "impulse_response": lambda p, x: jsig.impulse_response(jsig.zpk([], p, 1, 1), len(x)) * x,
    "difference_equation": lambda p, x: jsig.difference_equation(p, p, x, p[:3], p[:3]).y,
    "lfilter_varying": lambda p, x: jsig.lfilter_varying(jnp.outer(p, x), jnp.outer(p, 1 + x), x),
    "sosfilt_varying": lambda p, x: jsig.sosfilt_varying(jnp.resize(p, (2, 6, len(x))), x),
    "simulate_varying": lambda p, x: jsig.simulate_varying(*jnp.outer(p, x)[:, None, None], x).y,
}


def loop_bounds(text):
    """Return the constants in the condition of each loop."""
    conditions = re.findall(r"stablehlo\.while.*?cond \{(.*?)\} do \{", text, re.DOTALL)
    return [re.findall(r"dense<(\d+)>", condition) for condition in conditions]


def lowered(job, length):
    gradient = jax.value_and_grad(lambda p, x: jnp.sum(job(p, x) ** 2), (0, 1))
    return accelerator_text(gradient, *(jax.ShapeDtypeStruct((n,), "float32") for n in (4, length)))


@pytest.mark.parametrize("name", JOBS)
def test_loops_and_program_size(name):
    short, long = (lowered(JOBS[name], length) for length in (2**16 + 5, 2**24 + 5))
    assert loop_bounds(short) == loop_bounds(long)
    assert long.count("\n") <= (24 - 4) / (16 - 4) * short.count("\n")


@pytest.mark.parametrize("name", ["lfilter", "sosfiltfilt", "simulate", "lfilter_varying"])
def test_a_gpu_meets_no_loop_and_no_branch(name):
    gradient = jax.grad(lambda p, x: jnp.sum(JOBS[name](p, x) ** 2), (0, 1))
    with jax.enable_x64(False):
        traced = jax.jit(gradient).trace(jnp.ones(4), jnp.ones(5000))
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert all(bounds == ["1"] for bounds in loop_bounds(text))  # XLA removes those
    assert "stablehlo.if" not in text
    # A choice by platform is a case on a constant, with one arm left.
    assert "}, {" not in "".join(re.findall(r'"stablehlo\.case".*?\}\) :', text, re.DOTALL))


def test_the_check_sees_a_loop_over_time():
    text = lowered(lambda p, x: jsig.lfilter(p, p, x, method="scan"), 777)
    assert ["777"] in loop_bounds(text)
