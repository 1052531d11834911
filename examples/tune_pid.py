"""Tune one PID controller by gradient, for 5,000 uncertain plants with dead time.

    python examples/tune_pid.py [figure.png]

Settling time jumps when a swing leaves the band, so the loss is its smooth relative: the error,
weighted by time. A penalty keeps every loop a distance away from -1. Each step sees a few random
plants for the error, and those of all 5,000 that were last found to have the least margin.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jsig

COUNT, STEPS, BOUND = 5000, 60, 0.5
rng = np.random.default_rng(0)
spread = [(0.8, 1.25), (3.0, 5.0), (0.7, 1.5), (0.8, 1.4)]
gain, slow, fast, delay = (rng.uniform(low, high, COUNT) for low, high in spread)
plants = jsig.tf(gain[:, None], np.stack([slow * fast, slow + fast, gain**0], -1))
plants = jax.tree.map(jnp.array, plants * jsig.dead_time(delay))
t = np.linspace(0, 80, 321)


def loops(log_gains, plants):
    kp, ki, kd = jnp.exp(log_gains)
    return jsig.pid(kp, ki, kd, filter_time=0.3) * plants


@jax.jit
def moduli(log_gains, plants):
    return jsig.margins(loops(log_gains, plants)).modulus


def loss(log_gains, typical, worst):
    error = 1 - jsig.step_response(jsig.feedback(loops(log_gains, typical)), t)
    weighted = (t * jnp.sqrt(error**2 + 1e-6)).mean()
    shortfall = jax.nn.relu(BOUND + 0.02 - moduli(log_gains, worst).min())
    return jnp.log(weighted) + 300 * shortfall**2


optimizer = optax.adam(optax.cosine_decay_schedule(0.15, STEPS), b1=0.7, b2=0.9)


@jax.jit
def update(log_gains, state, typical, worst):
    gradient = jax.grad(loss)(log_gains, plants[typical], plants[worst])
    change, state = optimizer.update(gradient, state)
    return log_gains + change, state


def report(name, log_gains):
    closed = jsig.feedback(loops(log_gains, plants))
    settling = np.asarray(jsig.step_metrics(closed, t).settling_time)
    least = float(moduli(log_gains, plants).min())
    print(
        f"{name}: gains {np.exp(log_gains).round(2)}, settles in {np.median(settling):.1f} s, "
        f"at worst {settling.max():.1f} s; least modulus margin {least:.2f}"
    )
    return settling, least


before = after = jnp.log(jnp.array([0.4, 0.1, 0.6]))
state = optimizer.init(after)
for step in range(STEPS):
    if step % 15 == 0:
        worst = np.argsort(moduli(after, plants))[:32]
    after, state = update(after, state, rng.choice(COUNT, 32), worst)

(slowly, _), (quickly, least) = report("before", before), report("after", after)

if len(sys.argv) > 1:
    from matplotlib import pyplot

    figure, rows = pyplot.subplots(2, 2, figsize=(10, 7), layout="constrained")
    for (left, right), name, log_gains in zip(
        rows, ("before", "after"), (before, after), strict=True
    ):
        jsig.plot.step_response(jsig.feedback(loops(log_gains, plants)), t, ax=left)
        jsig.plot.nyquist(loops(log_gains, plants), ax=right)
        left.set_title(name)
    figure.savefig(sys.argv[1], dpi=100)
