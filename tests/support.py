"""What many tests share."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from jsig._base.platforms import ACCELERATOR_PATHS_FORCED

ROOT = Path(__file__).parent.parent
METHODS = ["scan", "parallel", "native"]

# The suite's time is nearly all compile time, which these options cut to less than half.
QUICK_COMPILER = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
USERS_COMPILER = {"xla_backend_optimization_level": 3, "xla_llvm_disable_expensive_passes": False}
if jax.__version_info__ < (0, 11):  # XLA aborts on an option that it no longer knows
    QUICK_COMPILER["xla_cpu_use_fusion_emitters"] = False
    USERS_COMPILER["xla_cpu_use_fusion_emitters"] = True


def optimized(function):
    """Compile as for users: for a test of rounding, or one that runs longer than it compiles."""
    return jax.jit(function, compiler_options=USERS_COMPILER)


def cpu_mesh(axis_type):
    """Return a mesh of 4 virtual devices, whose one axis is "batch"."""
    return jax.make_mesh((4,), ("batch",), (axis_type,), devices=jax.devices("cpu"))


def run_python(*arguments, **environment):
    """Run Python on this checkout in a new process, and return what it printed."""
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **environment}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, timeout=400)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


def data_file(name):
    """Return the path of a third-party recording, or skip the test where there is none."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is third-party data, and is not beside this checkout")
    return path


def assert_close(got, expected, tolerance=1e-11):
    """Compare pytrees leaf by leaf, relative to each expected leaf's largest finite entry."""
    got_leaves = jax.tree.leaves(got)
    expected_leaves = [expected] if isinstance(got, jax.Array) else jax.tree.leaves(expected)
    for a, b in zip(got_leaves, expected_leaves, strict=True):
        a, b = np.asarray(a), np.asarray(b)
        assert a.shape == b.shape
        scale = np.abs(b[np.isfinite(b)]).max(initial=0)
        np.testing.assert_allclose(a, b, rtol=0, atol=tolerance * scale)


def noise(rng, shape, dtype=np.float64):
    """Return white noise, real or complex."""
    x = rng.standard_normal(shape)
    return (x + 1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else x).astype(dtype)


def stable_denominator(rng, batch, order, dtype=np.float64):
    """Return `a` with `a[0] > sum |a[1:]|`, which keeps every pole inside the unit circle."""
    rest = noise(rng, (*batch, order), dtype)
    lead = 0.1 + 1.1 * np.abs(rest).sum(-1, keepdims=True)
    return np.concatenate([lead, rest], -1).astype(dtype)


def stable_sections(rng, batch, count, dtype=np.float64):
    """Return random stable second-order sections."""
    b, a = noise(rng, (*batch, count, 3), dtype), stable_denominator(rng, (*batch, count), 2, dtype)
    return np.concatenate([b, a], -1)


def stable_matrices(rng, batch, states, inputs, outputs, dtype=np.float64):
    """Return `A, B, C, D` of random stable discrete systems."""
    shapes = (states, states), (states, inputs), (outputs, states), (outputs, inputs)
    A, B, C, D = (noise(rng, (*batch, *shape), dtype) for shape in shapes)
    if states:
        A *= 0.9 / np.abs(np.linalg.eigvals(A)).max(-1)[..., None, None]
    return A, B, C, D


@contextlib.contextmanager
def counting_programs():
    """Yield a list that gets the name of each program that XLA compiles meanwhile.

    An accelerator also pads and cuts each length, by one operation each. Those do not count.
    """
    names = []

    def note(event, _seconds, fun_name="", **_):
        is_free = ACCELERATOR_PATHS_FORCED and fun_name.endswith("_on_device)")
        if event.endswith("backend_compile_duration") and not is_free:
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
