"""Choosing code by the platform being lowered for, not by the default device."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import lax
from jaxlib.version import __version_info__

R = TypeVar("R")

JAXLIB_VERSION: tuple[int, ...] = __version_info__

# Runs the accelerators' code on a CPU, which is how it is tested without one.
ACCELERATOR_PATHS_FORCED = os.environ.get("JSIG_ACCELERATOR_PATHS") == "1"

WITH_DOUBLES = "cpu", "cuda", "rocm"  # the platforms that have float64


def default_platform() -> str:
    """Return the default device's platform as lowering names it, which tells "cuda" from "rocm"."""
    device = jax.local_devices()[0]
    if device.platform != "gpu":
        return device.platform
    return "rocm" if "rocm" in device.client.platform_version.lower() else "cuda"


def per_platform(*args: Any, cpu: Callable[..., R], accelerator: Callable[..., R]) -> R:
    """Call `cpu` or `accelerator` on `args`. Both are traced, and one is lowered."""
    if ACCELERATOR_PATHS_FORCED:
        return accelerator(*args)
    return lax.platform_dependent(*args, cpu=cpu, default=accelerator)


def is_on_one_device(sharding: Any) -> bool:
    """Return whether `sharding` is that of an array on one device, with no mesh."""
    if hasattr(jax.sharding, "is_single_device_sharding"):  # the class is deprecated in JAX 0.12
        return jax.sharding.is_single_device_sharding(sharding)
    return isinstance(sharding, jax.sharding.SingleDeviceSharding)


def is_partitioned(ctx: Any) -> bool:
    """Return whether the compiler may yet split the operation being lowered between devices."""
    context = ctx.module_context.axis_context
    if hasattr(context, "manual_axes"):  # under shard_map
        return set(context.manual_axes) != set(context.mesh.axis_names)
    return getattr(context, "num_devices", 1) > 1
