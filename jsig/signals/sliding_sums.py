"""Running a formula made of convolutions and correlations, in a program or in a direct call."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from jsig._base.compiled import compiled
from jsig._base.dtypes import promote
from jsig._base.shapes import axis_from_end, batch_shape
from jsig._engine.convolution import Algorithm, convolution, correlation, sliding_sum_directly
from jsig._engine.padded_call import Cut, Padded, in_size_classes
from jsig._kernels.direct import DirectCall, direct_call, moved, quietly
from jsig._precision.digits import in_float64


@dataclasses.dataclass(frozen=True)
class Sums:
    """The sums over signals with time last: JAX's arrays, or NumPy's if there is a `call`."""

    algorithm: Algorithm = "auto"
    axis: int = -1  # where time lies in memory
    call: DirectCall | None = None

    def convolve(self, x: Any, h: Any, outputs: range) -> Any:
        """Return these `outputs` of the full convolution."""
        return self._slide(h, x, outputs, -1)

    def correlate(self, x: Any, y: Any, lags: range) -> Any:
        """Return `sum_n x[n + lag] conj(y[n])` at `lags`."""
        return self._slide(y.conj(), x, lags, 1)

    def _slide(self, h: Any, x: Any, at: range, direction: int) -> Any:
        if self.call:
            return sliding_sum_directly(self.call, h, x, at, direction, self.algorithm, self.axis)
        slide = correlation if direction > 0 else convolution
        return slide(h, x, at.start, len(at), "auto", self.algorithm, -1 - self.axis)


Formula = Callable[..., Any]


def evaluate(
    formula: Formula,
    signals: dict[str, Any],
    *options: Any,
    method: Algorithm = "auto",
    axis: int = -1,
    float64: bool = False,
    kept: Callable[[int, int], int] | None = None,
) -> Array:
    """Return `formula(sums, *signals, *options)`, which has time last, with time along `axis`.

    `kept` says that zeros after the first of two signals, if it is the longer, only add outputs.
    It maps their lengths to the number of outputs.
    """
    arrays = list(signals.values())
    if call := direct_call(*arrays, float64=float64):
        return _directly(call, formula, signals, options, method, axis)
    run, rank = in_float64(_in_a_program, float64), max(map(np.ndim, arrays))
    if kept and -rank <= axis < rank:
        from_end = axis % rank - rank
        first, second = (Padded(x, from_end if np.ndim(x) > 1 else -1) for x in arrays)
        if first.length > second.length > 0:
            cut = Cut(kept(first.length, second.length), from_end)
            members = np.size(second.array) // second.length
            run = in_size_classes(_in_a_program, cut, float64=float64, members=members)
            arrays[0] = first
    names = tuple(signals)
    return run(*arrays, formula=formula, names=names, options=options, method=method, axis=axis)


@compiled
def _in_a_program(
    *arrays: Any, formula: Formula, names: Any, options: Any, method: Algorithm, axis: int
) -> Array:
    signals, axis = time_last(axis, **dict(zip(names, arrays, strict=True)))
    return moved(formula(Sums(method, axis), *signals, *options), -1, axis)


@quietly
def _directly(
    call: DirectCall, formula: Formula, given: Any, options: Any, method: Algorithm, axis: int
) -> Array:
    signals, axis = _checked(axis, {name: call.signal(x) for name, x in given.items()})
    return call.result(moved(formula(Sums(method, axis, call), *signals, *options), -1, axis))


def time_last(axis: int, **signals: Array) -> tuple[list[Array], int]:
    """Promote and check the signals, and move their time axes last.

    `axis` is an axis of the signal with the most axes, and the others line up with that from the
    end, as in broadcasting. A signal with one axis has only time.

    Returns:
        The signals, and `axis` counted from the end.
    """
    return _checked(axis, dict(zip(signals, promote(*signals.values()), strict=True)))


def _checked(axis: int, signals: dict[str, Any]) -> tuple[list[Any], int]:
    name = max(signals, key=lambda name: signals[name].ndim)
    axis = axis_from_end(name, signals[name], axis)
    last = {}
    for name, x in signals.items():
        last[name] = x if x.ndim == 1 else moved(x, axis_from_end(name, x, axis), -1)
        if last[name].shape[-1] == 0:
            raise ValueError(f"{name} must have at least one sample, got shape {x.shape}")
    batch_shape(**{name: (x, 1) for name, x in last.items()})
    return list(last.values()), axis
