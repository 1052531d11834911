"""Convolution and correlation over several axes, from jsig's along one."""

import functools
import math
import timeit
from typing import Any

import jax
import numpy as np

import jsig
from jsig._base.checks import check_choice
from jsig._engine.convolution import extent, fft_size
from jsig._kernels.methods import resolve
from jsig.scipy.signal._calls import adopted, floats, is_host, like_scipy, namespace, run
from jsig.signals.convolution import MODES, Mode, kept_outputs

_FEW_ROWS = 9  # of a kernel, which are quicker taken one by one

correlation_lags = adopted(jsig.correlation_lags)
deconvolve = adopted(jsig.deconvolve, vectors="signal divisor")


@like_scipy
def convolve(in1: Any, in2: Any, mode: Mode = "full", method: str = "auto") -> Any:
    """Convolve two arrays over all of their axes."""
    check_choice("method", method, ("auto", "direct", "fft"))
    x, h = floats(in1=in1, in2=in2, least=0)
    return _like_inputs(_convolved(x, h, mode, method), in1, in2)


@like_scipy
def correlate(in1: Any, in2: Any, mode: Mode = "full", method: str = "auto") -> Any:
    """Correlate two arrays over all of their axes."""
    check_choice("method", method, ("auto", "direct", "fft"))
    x, y = floats(in1=in1, in2=in2, least=0)
    return _like_inputs(_convolved(x, namespace(y).flip(y).conj(), mode, method), in1, in2)


@like_scipy
def fftconvolve(in1: Any, in2: Any, mode: Mode = "full", axes: Any = None) -> Any:
    """Convolve two arrays over some axes. The quickest algorithm is used, which need be no FFT."""
    return _over_axes(in1, in2, mode, axes)


@like_scipy
def oaconvolve(in1: Any, in2: Any, mode: Mode = "full", axes: Any = None) -> Any:
    """The same as `fftconvolve`, which works in blocks where that is quicker."""
    return _over_axes(in1, in2, mode, axes)


def _over_axes(in1: Any, in2: Any, mode: Mode, axes: Any) -> Any:
    x, h = floats(in1=in1, in2=in2, least=0)
    if x.ndim == h.ndim and not (x.size and h.size):
        return namespace(x).zeros(0, x.dtype)
    return _convolved(x, h, mode, "auto", axes)


def _like_inputs(y: Any, in1: Any, in2: Any) -> Any:
    """Give sums of whole numbers on the host their type, if it holds them and all are exact."""
    if (
        not is_host(y)
        or (dtype := np.result_type(np.asarray(in1), np.asarray(in2))).kind not in "biu"
    ):
        return y
    whole = np.round(y)
    bound = math.prod(float(np.sqrt(np.square(v, dtype=float).sum())) for v in (in1, in2))
    fits = (
        dtype.kind == "b"
        or np.iinfo(dtype).min <= whole.min() <= whole.max() <= np.iinfo(dtype).max
    )
    return whole.astype(dtype) if fits and bound < 2**46 else y


def _convolved(x: Any, h: Any, mode: Mode, method: str, axes: Any = None) -> Any:
    check_choice("mode", mode, MODES)
    if x.ndim != h.ndim:
        got = f"got shapes {x.shape} and {h.shape}"
        raise ValueError(f"in1 and in2 must have as many axes as each other; {got}")
    if not (x.size and h.size):
        raise ValueError(f"in1 and in2 must not be empty, got shapes {x.shape} and {h.shape}")
    # Along an axis on which one has a single entry, a convolution is a product that broadcasts.
    summed = [i for i in _as_axes(axes, x.ndim) if min(x.shape[i], h.shape[i]) > 1]
    others = [
        (m, n) for i, (m, n) in enumerate(zip(x.shape, h.shape, strict=True)) if i not in summed
    ]
    if any(m != n and min(m, n) > 1 for m, n in others):
        raise ValueError(
            f"the axes not convolved must broadcast, got shapes {x.shape} and {h.shape}"
        )
    if mode == "valid" and {1, -1} <= {np.sign(x.shape[i] - h.shape[i]) for i in summed}:
        raise ValueError(
            f"for mode 'valid', one array must cover the other; got {x.shape} and {h.shape}"
        )
    xp, ends = namespace(x), range(-len(summed), 0)
    if len(summed) == 1:
        y = run(jsig.convolve, x, h, mode, method, axis=summed[0])
    else:
        first, second = (xp.moveaxis(v, summed, ends) for v in (x, h))
        y = xp.moveaxis(_full(first, second, len(summed), method), ends, summed)
    # What is left to cut: the sums over several axes, and the products for "same".
    kept = [slice(None)] * x.ndim
    for i, (m, n) in enumerate(zip(x.shape, h.shape, strict=True)):
        if (i in summed and len(summed) > 1) or (mode == "same" and m == 1):
            start, count = kept_outputs(mode, m, n)
            kept[i] = slice(start, start + count)
    return y[tuple(kept)] if x.ndim else y


def _as_axes(axes: Any, rank: int) -> list[int]:
    given = np.arange(rank) if axes is None else np.atleast_1d(axes)
    fits = (
        given.ndim == 1 and given.dtype.kind in "iu" and ((-rank <= given) & (given < rank)).all()
    )
    if not fits or (axes is not None and not 0 < len(given) == len(set(given % rank))):
        raise ValueError(
            f"axes must be one or more distinct integers in [{-rank}, {rank}), got {axes}"
        )
    return sorted(int(axis) % rank for axis in given)


def _full(x: Any, h: Any, rank: int, method: str) -> Any:
    """Return the full convolution over the last `rank` axes."""
    if rank < 2:
        return run(jsig.convolve, x, h, "full", method, axis=x.ndim - 1) if rank else x * h
    xp = namespace(x)
    x, h = sorted((x, h), key=lambda v: -math.prod(v.shape[-rank:-1]))
    sizes = [m + n - 1 for m, n in zip(x.shape[-rank:], h.shape[-rank:], strict=True)]
    rows, batch = h.shape[-rank:-1], [(0, 0)] * (x.ndim - rank)
    if method == "direct" or (method == "auto" and math.prod(rows) <= _FEW_ROWS):

        def of_row(at: tuple[int, ...]) -> Any:
            part = _full(x, h[..., *(slice(i, i + 1) for i in at), :], 1, method)
            return xp.pad(
                part, [*batch, *((i, n - 1 - i) for i, n in zip(at, rows, strict=True)), (0, 0)]
            )

        return sum(map(of_row, np.ndindex(rows)))

    # With each row padded to the result's length, the rows can be laid end to end.
    def flat(v: Any) -> Any:
        missing = [(0, size - n) for size, n in zip(sizes[1:], v.shape[1 - rank :], strict=True)]
        return xp.pad(v, [*batch, (0, 0), *missing]).reshape(*v.shape[:-rank], -1)

    y = _full(flat(x), flat(h), 1, method)[..., : math.prod(sizes)]
    return y.reshape(*y.shape[:-1], *sizes)


def choose_conv_method(in1: Any, in2: Any, mode: Mode = "full", measure: bool = False) -> Any:
    """Return "direct" or "fft", whichever is quicker here; if `measure`, with the times of both."""
    check_choice("mode", mode, MODES)
    if measure:

        def seconds(method: str) -> float:
            call = functools.partial(convolve, in1, in2, mode, method)
            return min(timeit.repeat(lambda: jax.block_until_ready(call()), number=1, repeat=5))

        times = {method: seconds(method) for method in ("fft", "direct")}
        return min(times, key=times.__getitem__), times
    short, long = sorted(map(np.size, (in1, in2)))
    work = extent(short, long, *kept_outputs(mode, long, short), -1)
    return "fft" if fft_size(work, "auto", resolve("auto", jax.default_backend())) else "direct"
