"""Public names of filter design and frequency response."""

from jsig.filters.biquads import biquad, iirnotch, iirpeak

__all__ = ["biquad", "iirnotch", "iirpeak"]
