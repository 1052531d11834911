"""Tests run in float64 under JAX's strictest settings; docstring examples run with its defaults."""

import gc
import os
import sys

import hypothesis
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsig
from tests.support import QUICK_COMPILER

# Set XLA_FLAGS, even to nothing, to run every test on the compiler that users get.
os.environ.setdefault(
    "XLA_FLAGS", " ".join(f"--{k}={v}".lower() for k, v in QUICK_COMPILER.items())
)
# Several test processes may share one GPU.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

os.environ["MPLBACKEND"] = "agg"

jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")

# Tracing and lowering are half of the suite's time, and these two save a fifth of that.
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(200_000, 50, 100)

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=15, database=None
)
hypothesis.settings.load_profile("seeded")


def pytest_report_header():
    from jsig.__main__ import describe

    return describe()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(autouse=True)
def _kernel_tests_on_cpu(request):
    """The CPU kernel's tests run on a CPU, even where the default device is a GPU."""
    params = request.node.callspec.params if hasattr(request.node, "callspec") else {}
    default = "native" if request.path.parent.name in ("engine", "kernels") else "auto"
    with jax.default_device("cpu" if params.get("method", default) == "native" else None):
        yield


@pytest.fixture(autouse=True)
def _doctest_settings(request, doctest_namespace):
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    doctest_namespace.update(jax=jax, jnp=jnp, jsig=jsig, np=np)
    with jax.enable_x64(False), jax.numpy_rank_promotion("allow"):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
