"""Calling a body on signals padded to a size class, so that a new length compiles nothing.

    run = in_size_classes(_lfilter, (Cut(length, axis), None), float64=precise)
    y, state = run(b, a, Padded(x, axis), Length(length), zi, axis=axis)

Whether a call is padded, and how far, follows from its arguments and JAX's settings alone. So its
bits never depend on what was called before.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jsig._base.size_classes import SHORTEST, can_pad, cut, padded, size_class
from jsig._precision.digits import digits_of, in_float64, is_remembered, is_system, remember

_QUICK_TO_COPY = 2**18  # entries
_CHANNELS = 8  # the most that count as one recording, and not as a batch


@dataclasses.dataclass(frozen=True)
class Padded:
    """An argument whose `axis` is filled up with zeros, or with its last entry if `edge`.

    `None`, a scalar and an axis of one entry, which may be there to broadcast, stay as they are.
    """

    array: Any
    axis: int = -1
    edge: bool = False

    @property
    def length(self) -> int:
        """The number of entries along `axis`."""
        shape = getattr(self.array, "shape", ())
        return shape[self.axis] if -len(shape) <= self.axis < len(shape) else 1


@dataclasses.dataclass(frozen=True)
class Length:
    """An argument that is `length` as an integer array, or `None` in a call that is not padded."""

    length: int


@dataclasses.dataclass(frozen=True)
class Size:
    """A static option that is the size class of `length`, or `length` in a call not padded."""

    length: int


@dataclasses.dataclass(frozen=True)
class Cut:
    """Results of which the first `length` entries along `axis` are kept."""

    length: int
    axis: int = -1


def in_size_classes(
    body: Callable[..., Any],
    cuts: Any = None,
    *,
    float64: Any = False,
    members: int = 1,
    work: int | None = None,
) -> Callable[..., Any]:
    """Return a `compiled` body that takes `Padded` and `Length` arguments, and `Size` options.

    A call is not padded if it is traced or sharded, or if the copies would slow it down when warm.

    Args:
        body: What it makes of the padding must not reach the results that are kept.
        cuts: A `Cut` for all results, or a prefix of their pytree with a `Cut` or `None` for each.
        float64: Whether to run it `in_float64`.
        members: The size of the batch, if the other arguments make it larger than the signals'.
        work: For a body so slow that copies never matter, how many times as long as a filter it
            takes for each sample. Its classes are finer.
    """
    run = in_float64(body, float64)

    def call(*given: Any, **options: Any) -> Any:
        args, layout = jax.tree.flatten(given, is_system)
        signals = [x for x in args if isinstance(x, Padded) and x.length > 1]
        sizes = [x.length for x in options.values() if isinstance(x, Size)]
        lengths = [x.length for x in signals] + sizes
        rows = max([members, *(x.array.size // x.length for x in signals)])
        arrays = [x.array if isinstance(x, Padded) else _unless_length(x) for x in args]

        def with_sizes(size_of: Callable[[int], int]) -> dict[str, Any]:
            return {k: size_of(x.length) if isinstance(x, Size) else x for k, x in options.items()}

        def class_of(length: int) -> int:
            return (
                size_class(length, rows * work, SHORTEST // 4) if work else size_class(length, rows)
            )

        shares = lengths and all(lengths) and all(x.array.size for x in signals) and rows
        if shares and (work or _copies_pay(signals, rows, max(lengths))) and can_pad(arrays):
            filled = [_filled(x, class_of, float64) for x in args]
            try:
                results = run(*jax.tree.unflatten(layout, filled), **with_sizes(class_of))
            except (TypeError, ValueError):
                pass  # It is raised again below, where the message quotes the user's own shapes.
            else:
                return jax.tree.map(_cut_all, cuts, results, is_leaf=lambda x: x is None)
        return run(*jax.tree.unflatten(layout, arrays), **with_sizes(int))

    return call


def _copies_pay(signals: list[Padded], rows: int, length: int) -> bool:
    """Return whether the data is small, or is a recording on the host, which is copied anyway.

    A large batch was stacked to one length by its owner, who is likely to keep to that length.
    """
    on_host = not any(isinstance(x.array, Array) for x in signals)
    return rows * length <= _QUICK_TO_COPY or (on_host and rows <= _CHANNELS)


def _unless_length(x: Any) -> Any:
    return None if isinstance(x, Length) else x


def _filled(x: Any, class_of: Callable[[int], int], float64: Any) -> Any:
    if isinstance(x, Length):
        return np.int32(x.length)
    if not isinstance(x, Padded):
        return x
    if x.length <= 1:
        return x.array
    array = digits_of(x.array) if float64 and is_remembered(x.array) else x.array
    return padded(array, class_of(x.length), x.axis, x.edge, array.dtype if float64 else None)


def _cut_all(where: Cut | None, results: Any) -> Any:
    if where is None:
        return results

    def cut_one(y: Array) -> Array:
        kept = cut(y, where.length, where.axis)
        if kept is not y and is_remembered(y):
            remember(kept, digits_of(y).take(np.arange(where.length), where.axis))
        return kept

    return jax.tree.map(cut_one, results)
