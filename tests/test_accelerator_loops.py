"""On CUDA and TPU, neither a recursion's loops nor its program grow with the signal."""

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
    assert short.count("\n") == long.count("\n")


def test_the_check_sees_a_loop_over_time():
    text = lowered(lambda p, x: jsig.lfilter(p, p, x, method="scan"), 777)
    assert ["777"] in loop_bounds(text)
