"""The proportional, integral and derivative controller."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jsig._base.arguments import ArrayLike, as_real
from jsig._base.checks import on_host, require
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless, promote
from jsig._base.shapes import batch_shape
from jsig.systems.models import TransferFunction
from jsig.systems.operands import derived, makes_system


@makes_system("kp", "ki", "kd", "filter_time")
def pid(
    kp: ArrayLike, ki: ArrayLike = 0.0, kd: ArrayLike = 0.0, filter_time: ArrayLike = 0.0
) -> TransferFunction:
    """Return a continuous PID controller.

        C(s) = kp + ki / s + kd s / (filter_time s + 1)

    A term that is zero throughout, in Python or NumPy data, has no pole. Otherwise a member with
    `ki = 0` keeps a cancelled pole at 0, which `is_stable` counts. With a derivative and no filter
    the controller is improper, until it multiplies a plant.

    Args:
        kp, ki, kd: The proportional, integral and derivative gains, `(...)`.
        filter_time: The time constant of the derivative's filter, `(...)`, at least 0.

    Returns:
        A transfer function.

    Example:
        >>> jsig.pid(2, 1)
        tf(num=[2., 1.], den=[1., 0.])
    """
    given = list(map(as_real, ("kp", "ki", "kd", "filter_time"), (kp, ki, kd, filter_time)))
    require(lambda time: time >= 0, "filter_time must be at least 0", filter_time=given[3])
    integrates, derives, filters = (not on_host(x) or bool(np.any(x)) for x in given[1:])
    controller = _pid(*given, integrates=integrates, derives=derives, filters=derives and filters)
    return derived(controller, *given, dt=None)


@compiled
def _pid(*gains: Any, integrates: bool, derives: bool, filters: bool) -> TransferFunction:
    kp, ki, kd, time = promote(*gains)
    batch_shape(kp=(kp, 0), ki=(ki, 0), kd=(kd, 0), filter_time=(time, 0))
    kp, ki, kd, time = jnp.broadcast_arrays(kp, ki, kd, time)
    one, lag = nan_unless(time >= 0, jnp.ones_like(kp)), time * filters
    num = [*[kd + kp * lag] * derives, kp + ki * lag, *[ki] * integrates]
    den = [*[lag] * filters, one, *[0 * one] * integrates]
    return TransferFunction(jnp.stack(num, -1), jnp.stack(den, -1))
