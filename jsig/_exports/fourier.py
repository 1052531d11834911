"""Public names of one part of the library."""

from jsig.signals.chirp import chirp
from jsig.signals.continuous import fourier_transform, inverse_fourier_transform
from jsig.signals.dft import dft, energy, finite_z_transform, idft
from jsig.signals.dtft import dtft, idtft, zoom_fft
from jsig.signals.lines import LineSpectrum, fundamental, line_spectrum, sequence_line_spectrum
from jsig.signals.multirate import resample_poly, upfirdn
from jsig.signals.polar import magnitude, magnitude_db, phase
from jsig.signals.reconstruction import reconstruct, reconstruction_response
from jsig.signals.resampling import resample
from jsig.signals.sampling import (
    alias_frequency,
    is_aliased,
    nyquist_rate,
    replicated_spectrum,
    sample,
)
from jsig.signals.series import fourier_series, fourier_synthesis
from jsig.signals.sinc import sinc
from jsig.signals.waveforms import impulse, impulse_train, ramp, rect, step, triangle
from jsig.signals.windows import get_window

__all__ = [
    "LineSpectrum",
    "alias_frequency",
    "chirp",
    "dft",
    "dtft",
    "energy",
    "finite_z_transform",
    "fourier_series",
    "fourier_synthesis",
    "fourier_transform",
    "fundamental",
    "get_window",
    "idft",
    "idtft",
    "impulse",
    "impulse_train",
    "inverse_fourier_transform",
    "is_aliased",
    "line_spectrum",
    "magnitude",
    "magnitude_db",
    "nyquist_rate",
    "phase",
    "ramp",
    "reconstruct",
    "reconstruction_response",
    "rect",
    "replicated_spectrum",
    "resample",
    "resample_poly",
    "sample",
    "sequence_line_spectrum",
    "sinc",
    "step",
    "triangle",
    "upfirdn",
    "zoom_fft",
]
