import jax.numpy as jnp
import numpy as np

import jsig
from tests.contract import Case


def of_a_ratio(num, den, dt):
    loop = jsig.tf(num, den)
    return jsig.margins(jsig.tf(num * dt, den, dt)), jsig.bandwidth(loop)


def with_dead_time(gains, delay):
    loop = (
        jsig.pid(*jnp.unstack(gains))
        * jsig.tf(gains[0], jnp.stack([2 + delay, gains[0]]))
        * jsig.dead_time(delay)
    )
    return jsig.margins(loop), jsig.is_stable(jsig.feedback(loop))


def in_time(den, delay):
    plant = jsig.tf(den[:1], den) * jsig.dead_time(delay)
    sampled = jsig.discretize(plant, 0.25 + 0 * delay)
    t = jnp.linspace(0, 3, 5, dtype=den.dtype)
    return jsig.step_response(jsig.feedback(plant), t), jsig.step_response(sampled, 6)


def joined(den, delay):
    lag = jsig.tf(den[:1], den)
    wide = jsig.hstack(jsig.vstack(lag, lag), jsig.append(lag, jsig.dead_time(delay)))
    return jsig.pade(wide, 1), jsig.stack(lag, jsig.pade(delay, 2))


CASES = [
    Case("margins bandwidth", of_a_ratio, ([3.0], np.poly([0.9, 0.3]), 0.1)),
    Case("pid dead_time", with_dead_time, ([1.1, 0.5, 0.2, 0.1], 0.7)),
    Case("dead_time: in time", in_time, ([1.0, 1.3], 0.6123)),
    Case("append vstack hstack stack pade", joined, ([1.0, 1.3], 0.6)),
]
