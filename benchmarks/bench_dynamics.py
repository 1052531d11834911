"""Continuous systems: step responses, simulation and discretisation, each with its own poles."""

from typing import Any

import control
import jax
import jax.numpy as jnp
import numpy as np
from scipy import signal

import jsig
from benchmarks.measure import Run, compare, report, run_host, run_jax

rng = np.random.default_rng(0)
COUNT, SUBSET = 10_000, 25
TIMES = np.linspace(0, 10, 1000)


def systems(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients of stable order-4 transfer functions."""
    rates, dampings = rng.uniform(0.5, 5, (2, count)), rng.uniform(0.1, 1.5, (2, count))
    pairs = np.stack([np.ones_like(rates), 2 * dampings * rates, rates**2], -1)
    den = np.float32([np.polymul(*pair) for pair in zip(*pairs, strict=True)])
    return rng.standard_normal((count, 4), "float32"), den


def loop(function: Any, *arrays: np.ndarray) -> Run:
    """Time a peer on the first members, in float64, and scale that up to all."""
    members = list(zip(*(np.float64(x[:SUBSET]) for x in arrays), strict=True))
    return run_host(lambda: np.array([function(*m) for m in members]), len(arrays[0]) / SUBSET)


def step_responses() -> None:
    num, den = systems(COUNT)
    scipy = loop(lambda b, a: signal.step((b, a), T=TIMES)[1], num, den)
    peer = loop(lambda b, a: control.step_response(control.tf(b, a), TIMES).outputs, num, den)

    def step(num: Any, den: Any, t: Any = TIMES) -> jax.Array:
        return jsig.step_response(jsig.tf(num, den), t)

    def show(how: str, run: Run) -> None:
        ours = report(f"step_response, {COUNT:,} order-4 systems x 1,000 times, {how}", run)
        compare(ours, f"SciPy loop ({SUBSET} timed)", scipy, 200)
        compare(ours, f"python-control ({SUBSET} timed)", peer, 200)

    show("float32", run_jax(step, num, den))
    traced = jnp.linspace(0, 10, 1000)
    show("traced times, under vmap", run_jax(jax.vmap(step, (0, 0, None)), num, den, traced))
    with jax.enable_x64():
        show("float64", run_jax(step, np.float64(num), np.float64(den)))
    gradient = jax.grad(lambda num, den: jnp.mean(step(num, den) ** 2), (0, 1))
    report("gradient of mean(y^2) in num and den, float32", run_jax(gradient, num, den))


def simulations() -> None:
    num, den = systems(1024)
    system, u = jsig.tf(num, den).to_ss(), rng.standard_normal((1024, 1000), "float32")

    def simulate(system: Any, u: Any, t: Any = None) -> jax.Array:
        return jsig.simulate(system, u, t).y

    run = run_jax(simulate, system, u, np.float32(TIMES))
    ours = report("simulate, 1,024 continuous order-4 systems x 1,000 even, traced times", run)
    compare(
        ours,
        f"SciPy loop ({SUBSET} timed)",
        loop(lambda b, a, u: signal.lsim((b, a), u, TIMES)[1], num, den, u),
    )
    sampled = jsig.discretize(system, TIMES[1])
    compare(ours, "already discrete", run_jax(simulate, sampled, u), tolerance=None)
    uneven = np.float32(10 * np.linspace(0, 1, 1000) ** 2)
    report("64 of them, on an uneven grid", run_jax(simulate, system[:64], u[:64], uneven))


def discretization() -> None:
    system = jsig.tf(*systems(COUNT)).to_ss()
    run = run_jax(lambda system: jsig.discretize(system, 0.1).A, system)
    matrices = (np.asarray(M) for M in (system.A, system.B, system.C, system.D))
    scipy = loop(lambda *member: signal.cont2discrete(member, 0.1)[0], *matrices)
    compare(
        report(f"discretize, {COUNT:,} order-4 systems", run), f"SciPy loop ({SUBSET} timed)", scipy
    )


if __name__ == "__main__":
    for part in (step_responses, simulations, discretization):
        part()
