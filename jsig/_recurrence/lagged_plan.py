"""Choosing between direct sums and FFTs, and the size of the FFTs, from the lengths alone."""

import math
from typing import Literal, NamedTuple, get_args

from jsig._kernels.methods import Method
from jsig._numerics.fft import fast_length

Algorithm = Literal["auto", "direct", "fft", "overlap-add"]
ALGORITHMS: tuple[Algorithm, ...] = get_args(Algorithm)


class Window(NamedTuple):
    """The indices of the taps, samples and outputs that take part in a convolution."""

    taps: range
    samples: range
    outputs: range

    @property
    def lead(self) -> int:
        """The place of the first output in the full convolution of these taps and samples."""
        return self.outputs.start - self.taps.start - self.samples.start

    @property
    def whole_size(self) -> int:
        """The least size of one FFT in which nothing wraps around onto an output."""
        full = len(self.taps) + len(self.samples) - 1
        return max(self.lead + len(self.outputs), full - self.lead)

    @property
    def overlap(self) -> int:
        """The fewer of taps and outputs. The other is cut into blocks."""
        return min(len(self.taps), len(self.outputs))

    def blocks(self, size: int) -> int:
        """Return the number of blocks for FFTs of `size`."""
        if size >= self.whole_size:
            return 1
        return -(-max(len(self.taps), len(self.outputs)) // (size - self.overlap + 1))


def window(taps: int, size: int, start: int, length: int, direction: int) -> Window:
    """Return the window of a lagged sum. A correlation's taps are counted from the last."""
    start += taps - 1 if direction > 0 else 0
    first, end = max(start, 0), min(start + length, taps + size - 1)
    return Window(
        range(max(0, first - size + 1), min(taps, end)),
        range(max(0, first - taps + 1), min(size, end)),
        range(first, end),
    )


class _Costs(NamedTuple):
    """Nanoseconds for one member of a batch, in float32. Only their ratios matter."""

    term: float  # a product in a direct sum
    edge: float  # a tap that overhangs an end of the signal for some outputs
    point: float  # a point of an FFT, with its share of copies and products
    transform: float  # an FFT, whatever its size
    cached: int  # the size from which each doubling adds `spill` to `point`
    spill: float
    smallest: int  # the least size of a block


# The first two rows are fitted to CPU times on x86-64 with AVX-512. The last, for accelerators, is
# an estimate from passes over memory: one for every 16 taps, against about one for each FFT.
_COSTS = {
    "native": _Costs(0.027, 9.0, 0.55, 30.0, 2**13, 0.12, 512),
    "scan": _Costs(0.2, 0.0, 2.8, 150.0, 2**13, 0.6, 256),
    "parallel": _Costs(0.2, 0.0, 3.0, 0.0, 2**13, 1.0, 256),
}


def _direct_cost(costs: _Costs, w: Window) -> float:
    before, after = len(w.taps) - 1 - w.lead, w.lead + len(w.outputs) - len(w.samples)
    return costs.term * len(w.taps) * len(w.outputs) + costs.edge * (before + after)


def _fft_cost(costs: _Costs, w: Window, size: int) -> float:
    point = costs.point + costs.spill * max(0, math.log2(size / costs.cached))
    return (2 * w.blocks(size) + 1) * (costs.transform + point * size)


def fft_size(w: Window, algorithm: Algorithm, method: Method) -> int:
    """Return the size of the FFTs that compute `w` by a resolved `method`, or 0 for direct sums."""
    if algorithm == "direct" or not all(w):
        return 0
    costs = _COSTS[method]
    if method == "native":
        whole = max(costs.smallest, 1 << (w.whole_size - 1).bit_length())
    else:
        whole = fast_length(w.whole_size)
    if algorithm == "fft":
        return whole
    powers = (1 << k for k in range((whole - 1).bit_length()))
    sizes = [whole, *(n for n in powers if n >= max(2 * w.overlap, costs.smallest))]
    best = min(sizes, key=lambda size: _fft_cost(costs, w, size))
    if algorithm == "auto" and _direct_cost(costs, w) <= _fft_cost(costs, w, best):
        return 0
    return best
