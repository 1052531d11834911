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


def resolve(method: Method, on_cpu: bool) -> Method:
    """Return the method that runs when lowering for a CPU, or for an accelerator."""
    if method == "native" and not on_cpu:
        raise ValueError("method='native' runs on CPU only; use 'auto', 'parallel' or 'scan'")
    if method != "auto":
        return method
    if not on_cpu or platforms.ACCELERATOR_PATHS_FORCED:
        return "parallel"
    return "native" if loader.kernel().folder else "scan"
