"""The settings under which all of jsig is traced, whatever the caller has chosen."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

P = ParamSpec("P")
R = TypeVar("R")


@contextlib.contextmanager
def standard_rules(*operands: Any) -> Iterator[None]:
    """Use JAX's standard promotion, `Precision.HIGHEST`, and x64 if one of `operands` needs it.

    A rule for lowering or for a derivative may run long after the call that it serves, when that
    call's `with jax.enable_x64(True)` has ended. Only the types of its operands still tell.
    """
    with (
        jax.default_matmul_precision("highest"),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.enable_x64(jax.enable_x64.value or any(map(_is_64_bit, jax.tree.leaves(operands)))),
    ):
        yield


def under_standard_rules(rule: Callable[P, R]) -> Callable[P, R]:
    """Run `rule` under the `standard_rules` for its positional arguments."""

    @functools.wraps(rule)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        with standard_rules(*args):
            return rule(*args, **kwargs)

    return run


def jit_is_disabled() -> bool:
    """Return whether this is inside `jax.disable_jit()`."""
    return jax.config.jax_disable_jit  # type: ignore[attr-defined]


def _is_64_bit(x: Any) -> bool:
    """Host data has no `aval`, and does not count: JAX has yet to choose its type."""
    aval = x if isinstance(x, jax.core.ShapedArray) else getattr(x, "aval", None)
    return getattr(aval, "dtype", None) in (np.int64, np.float64, np.complex128)
