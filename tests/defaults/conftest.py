"""These tests run as users do: in a process of their own, with none of the suite's settings."""

import os
import warnings

import jax
import numpy as np
import pytest

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


@pytest.fixture(autouse=True)
def _default_settings():
    assert not jax.enable_x64.value, "run these by `make test-defaults`"
    with warnings.catch_warnings(action="error"):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)
