"""The fixture for tests of the kernel. The suite's settings are in the root `conftest.py`."""

import jax
import pytest

from jsig._kernels import loader

KERNEL = loader.kernel()


@pytest.fixture(scope="module", params=KERNEL.instruction_sets)
def instruction_set(request):
    """Make the kernel use each instruction set that this machine runs, in turn."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loader, "kernel", lambda: loader.Kernel(KERNEL.folder, (request.param,)))
        jax.clear_caches()
        yield request.param
    jax.clear_caches()
