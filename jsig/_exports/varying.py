"""Public names of one part of the library."""

from jsig.filters.varying import lfilter_varying, sosfilt_varying

__all__ = ["lfilter_varying", "sosfilt_varying"]
