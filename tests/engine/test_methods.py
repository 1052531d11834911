"""Which method runs where, and what the accelerators' programs look like."""

import functools
import re

import jax
import numpy as np
import pytest

import jsig
from jsig._kernels import loader
from tests.support import run_python


def test_without_the_kernel_auto_falls_back_and_says_why():
    program = """
import jax, jsig, jsig.__main__
print(jsig.__main__.describe())
print(jax.grad(lambda p: jsig.lfilter([1.0], [1.0, -p], [1.0, 0, 0, 0])[3])(0.5))
try:
    jsig.lfilter([1], [1], [1], method="native")
except ValueError as error:
    print(error)
"""
    settings = {"JSIG_KERNEL": "off", "JSIG_ACCELERATOR_PATHS": "", "JAX_PLATFORMS": "cpu"}
    printed = run_python("-c", program, **settings)
    assert "method   scan\nkernel   missing: JSIG_KERNEL is set to 'off'\n" in printed
    assert "\n0.75\n" in printed
    assert "method='native' needs the C++ kernel" in printed


def test_a_kernel_from_other_sources_is_refused(monkeypatch):
    monkeypatch.setattr(loader, "_source_digest", lambda part: "changed")
    assert "other sources" in loader.kernel.__wrapped__().missing_because


@pytest.mark.parametrize(
    ("platform", "message"),
    [("tpu", "runs on CPUs and NVIDIA GPUs only"), ("cuda", "needs the CUDA kernel, but no nvcc")],
)
def test_native_refuses_a_device_without_a_kernel(monkeypatch, platform, message):
    monkeypatch.setattr(loader, "cuda_kernel", lambda: loader.Kernel(None, (), "no nvcc"))
    run = jax.jit(functools.partial(jsig.lfilter, [1], [1, 0.5], method="native"))
    with pytest.raises(ValueError, match=message), jax.enable_x64(False):
        run.trace(np.ones(3, "float32")).lower(lowering_platforms=(platform,))


def test_the_kernel_runs_both_directions_whole():
    gradient = jax.grad(lambda sos, x: (jsig.sosfilt(sos, x, method="native") ** 2).sum())
    text = jax.jit(gradient).lower(np.ones((5, 3, 6)), np.ones(99)).as_text()
    assert len(re.findall("custom_call @jsig_cascade", text)) == 2
    assert "while" not in text
