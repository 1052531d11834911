"""Public names of one part of the library."""

from jsig.signals.circular import circular_convolve, circular_correlate
from jsig.signals.continuous_convolution import (
    GridSignal,
    convolve_continuous,
    correlate_continuous,
)
from jsig.signals.convolution import convolve, correlate, correlation_lags
from jsig.signals.delay import estimate_delay
from jsig.signals.indexed import IndexedSequence, convolve_indexed, correlate_indexed
from jsig.signals.similarity import autocorrelate, correlation_coefficient, normalized_correlation

__all__ = [
    "GridSignal",
    "IndexedSequence",
    "autocorrelate",
    "circular_convolve",
    "circular_correlate",
    "convolve",
    "convolve_continuous",
    "convolve_indexed",
    "correlate",
    "correlate_continuous",
    "correlate_indexed",
    "correlation_coefficient",
    "correlation_lags",
    "estimate_delay",
    "normalized_correlation",
]
