"""Figures of signals, systems and fits. They need matplotlib, which is imported on first use.

Each takes optional axes as `ax` and returns the figure. A batch of more than a few members is
drawn as its median, with bands around it.
"""

from jsig.plot.fits import fit
from jsig.plot.frequency import bode, group_delay
from jsig.plot.loops import nyquist, root_locus
from jsig.plot.roots import pole_zero
from jsig.plot.sampling import reconstruction, spectrum
from jsig.plot.spectra import density, spectrogram
from jsig.plot.time import correlogram, impulse_response, stem, step_response

__all__ = [
    "bode",
    "correlogram",
    "density",
    "fit",
    "group_delay",
    "impulse_response",
    "nyquist",
    "pole_zero",
    "reconstruction",
    "root_locus",
    "spectrogram",
    "spectrum",
    "stem",
    "step_response",
]
