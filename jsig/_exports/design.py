"""Public names of filter design and frequency response."""

from jsig.filters.analog import bilinear, freqs
from jsig.filters.biquads import biquad, iirnotch, iirpeak
from jsig.filters.fir import firwin
from jsig.filters.least_squares import firls
from jsig.filters.response import freqz, freqz_sos
from jsig.systems.design import butter, cheby1, cheby2, ellip
from jsig.systems.group_delay import group_delay

__all__ = [
    "bilinear",
    "biquad",
    "butter",
    "cheby1",
    "cheby2",
    "ellip",
    "firls",
    "firwin",
    "freqs",
    "freqz",
    "freqz_sos",
    "group_delay",
    "iirnotch",
    "iirpeak",
]
