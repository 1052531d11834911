"""The CUDA kernel's own source, built against `shim/` and put in the kernel's place on the CPU."""

import ctypes
import os
import subprocess

import jax
import pytest

from jsig._kernels import cuda_call, loader
from tests.support import ROOT


class Counters(ctypes.Structure):
    _fields_ = [(name, ctypes.c_int64) for name in ("launches", "bytes", "failing")]


@pytest.fixture(scope="module")
def emulation(tmp_path_factory):
    folder, here = tmp_path_factory.mktemp("emulation"), ROOT / "tests" / "cuda"
    flags = ["-std=c++20", "-O1", "-ffp-contract=off", "-pthread"]
    flags += ["-shared", "-fPIC", "-fvisibility=hidden"]
    flags += [f"-I{here / 'shim'}", f"-I{ROOT / 'jsig' / '_kernels' / 'cuda'}"]
    flags += ["-isystem", jax.ffi.include_dir(), '-DJSIG_SOURCE_DIGEST=""']
    library = folder / "kernel-cuda.so"
    compiler = os.environ.get("CXX", "c++")
    subprocess.run([compiler, *flags, here / "emulated.cc", "-o", library], check=True)
    with pytest.MonkeyPatch.context() as patch, jax.default_device("cpu"):
        patch.setattr(cuda_call, "PLATFORM", "cpu")
        patch.setattr(loader, "cuda_kernel", lambda: loader.Kernel(folder))
        jax.clear_caches()
        yield Counters.in_dll(ctypes.CDLL(library), "jsig_counters")
    jax.clear_caches()


@pytest.fixture
def counters(emulation):
    emulation.launches = emulation.bytes = emulation.failing = 0
    return emulation
