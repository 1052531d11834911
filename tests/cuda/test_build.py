"""The CUDA kernel as nvcc built it, which loads and lowers with no GPU."""

import os
import shutil

import jax
import numpy as np
import pytest

import jsig
from jsig._kernels import loader

pytestmark = [
    pytest.mark.cuda,
    pytest.mark.skipif(
        not shutil.which("nvcc") or os.environ.get("JSIG_CUDA_ARCHITECTURES") == "off",
        reason="needs nvcc",
    ),
]


def test_it_was_built():
    assert loader.cuda_kernel().missing_because == ""


def test_each_direction_lowers_to_one_call_even_past_32_bits():
    gradient = jax.grad(lambda sos, x: (jsig.sosfilt(sos, x, method="native") ** 2).sum())
    arguments = np.ones((4, 6)), jax.ShapeDtypeStruct((3, 2**32 + 1), "float64")
    text = jax.jit(gradient).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert text.count("custom_call @jsig_recurrence_cuda") == text.count("custom_call") == 2
    assert "segment = 2097152 : i64" in text  # the first power of two with at most 4,096 segments


def test_auto_does_not_choose_it():
    traced = jax.jit(jsig.sosfilt).trace(np.ones((4, 6)), np.ones(9))
    assert "custom_call" not in traced.lower(lowering_platforms=("cuda",)).as_text()
