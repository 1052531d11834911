"""Which method runs where."""

from typing import Literal, get_args

from jsig._base import platforms
from jsig._base.checks import check_choice
from jsig._kernels import loader

Method = Literal["auto", "scan", "parallel", "native"]
METHODS: tuple[Method, ...] = get_args(Method)


def check_method(method: str) -> None:
    """Refuse an unknown method, and "native" without a kernel."""
    check_choice("method", method, METHODS)
    if method == "native" and not loader.kernel().folder:
        reason = loader.kernel().missing_because
        raise ValueError(f"method='native' needs the C++ kernel, but {reason}; use 'auto'")


def resolve(method: Method, platform: str) -> Method:
    """Return the method that runs when lowering for a platform, such as "cpu" or "cuda"."""
    if method == "native" and platform not in ("cpu", "cuda"):
        raise ValueError("method='native' runs on CPUs and NVIDIA GPUs only; use 'auto'")
    if method == "native" and platform == "cuda" and not loader.cuda_kernel().folder:
        reason = loader.cuda_kernel().missing_because
        raise ValueError(
            f"method='native' on a GPU needs the CUDA kernel, but {reason}; use 'auto'"
        )
    if method != "auto":
        return method
    # The CUDA kernel has not been timed, so "auto" does not choose it.
    if platform != "cpu" or platforms.ACCELERATOR_PATHS_FORCED:
        return "parallel"
    return "native" if loader.kernel().folder else "scan"
