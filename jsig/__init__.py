"""Signals and linear systems for JAX: batched, differentiable and fast.

The public names are those in `__all__` here and in `jsig.plot`. The folders are private.
"""

from jsig import _pickles, plot
from jsig.analysis.controllability import (
    controllability_matrix,
    is_controllable,
    is_observable,
    observability_matrix,
)
from jsig.analysis.damping import Damping, damping
from jsig.analysis.dc_gain import dc_gain
from jsig.analysis.frequency_response import frequency_response
from jsig.analysis.freqz import freqs, freqz, freqz_sos
from jsig.analysis.group_delay import group_delay
from jsig.analysis.poles_zeros import poles, roots, zeros
from jsig.analysis.singular_values import singular_values
from jsig.analysis.stability import Stability, is_minimum_phase, is_stable, stability
from jsig.control.kalman import Estimator, StateEstimate, kalman_filter, kalman_gain
from jsig.control.lyapunov import solve_lyapunov
from jsig.control.margins import Margins, bandwidth, margins
from jsig.control.norms import h2_norm, hinf_norm
from jsig.control.pid import pid
from jsig.control.placement import place
from jsig.control.reduction import balanced_truncation, hankel_singular_values, minimal_realization
from jsig.control.riccati import Regulator, lqr, solve_riccati
from jsig.design.bilinear import bilinear
from jsig.design.biquads import biquad, iirnotch, iirpeak
from jsig.design.fir import firls, firwin, firwin2, kaiserord
from jsig.design.iir import bessel, butter, cheby1, cheby2, ellip, iirfilter
from jsig.design.minimum_phase import minimum_phase
from jsig.design.orders import buttord, cheb1ord, cheb2ord, ellipord, iirdesign
from jsig.design.remez import remez
from jsig.design.resonators import gammatone, iircomb
from jsig.filtering.difference_equation import Recursion, difference_equation
from jsig.filtering.filtfilt import filtfilt, sosfiltfilt
from jsig.filtering.initial_states import lfilter_zi, lfiltic, sosfilt_zi
from jsig.filtering.lfilter import lfilter, sosfilt
from jsig.filtering.varying import lfilter_varying, sosfilt_varying
from jsig.fitting.equalizer import fit_equalizer
from jsig.fitting.frequency_domain import fit_frequency_response
from jsig.fitting.magnitude import fit_magnitude
from jsig.fitting.results import EqualizerFit, Fit, IOFit
from jsig.fitting.stable import (
    stable_denominator,
    stable_denominator_params,
    stable_sections,
    stable_sections_params,
    stable_state_space,
    stable_state_space_params,
)
from jsig.fitting.time_domain import fit_impulse_response, fit_io
from jsig.fourier.dft import dft, energy, finite_z_transform, idft
from jsig.fourier.dtft import dtft, idtft, zoom_fft
from jsig.fourier.fourier_series import (
    LineSpectrum,
    fourier_series,
    fourier_synthesis,
    fundamental,
    line_spectrum,
    sequence_line_spectrum,
)
from jsig.fourier.fourier_transform import fourier_transform, inverse_fourier_transform
from jsig.fourier.periodic import hilbert
from jsig.optimization.least_squares import least_squares
from jsig.optimization.minimize import minimize
from jsig.optimization.objective import Minimum
from jsig.preprocessing.decimate import decimate
from jsig.preprocessing.deconvolve import deconvolve
from jsig.preprocessing.detrend import detrend
from jsig.preprocessing.median import medfilt
from jsig.preprocessing.peaks import find_peaks, peak_prominences, peak_widths
from jsig.preprocessing.savgol import savgol_filter
from jsig.sampling.reconstruct import reconstruct, reconstruction_response
from jsig.sampling.resample import resample
from jsig.sampling.resample_poly import resample_poly, upfirdn
from jsig.sampling.sample import (
    alias_frequency,
    is_aliased,
    nyquist_rate,
    replicated_spectrum,
    sample,
)
from jsig.signals.continuous_convolution import (
    GridSignal,
    convolve_continuous,
    correlate_continuous,
)
from jsig.signals.convolution import (
    IndexedSequence,
    circular_convolve,
    circular_correlate,
    convolve,
    convolve_indexed,
    correlate,
    correlate_indexed,
    correlation_lags,
)
from jsig.signals.excitations import gausspulse, max_len_seq, sawtooth, square
from jsig.signals.polar import magnitude, magnitude_db, phase
from jsig.signals.similarity import (
    autocorrelate,
    correlation_coefficient,
    estimate_delay,
    normalized_correlation,
)
from jsig.signals.sinc import sinc
from jsig.signals.waveforms import chirp, delta, impulse_train, ramp, rect, triangle, unit_step
from jsig.signals.windows import get_window
from jsig.simulation.nonlinear import discretize_nonlinear, linearize, simulate_nonlinear
from jsig.simulation.responses import (
    ResponseParts,
    impulse_response,
    response_parts,
    steady_state_response,
    step_response,
)
from jsig.simulation.simulate import Simulation, advance, initial_state, simulate
from jsig.simulation.step_metrics import StepMetrics, step_metrics
from jsig.simulation.varying import simulate_varying
from jsig.spectral.density import coherence, csd, periodogram, welch
from jsig.spectral.lombscargle import lombscargle
from jsig.spectral.response import ResponseEstimate, estimate_frequency_response
from jsig.spectral.short_time import istft, spectrogram, stft
from jsig.systems.circuits import parallel_rc, rc_highpass, rc_lowpass, series_rlc
from jsig.systems.connections import (
    append,
    feedback,
    hstack,
    inverse,
    parallel,
    series,
    stack,
    vstack,
)
from jsig.systems.conversion import change_basis
from jsig.systems.dead_time import dead_time, pade
from jsig.systems.discretization import discretize, to_continuous
from jsig.systems.factories import digital_filter, sos, ss, tf, zpk
from jsig.systems.interoperation import as_system, to_control, to_scipy
from jsig.systems.models import (
    DelayedSystem,
    SecondOrderSections,
    StateSpace,
    System,
    TransferFunction,
    ZerosPolesGain,
)
from jsig.transforms.closed_form import ContinuousSignal, DiscreteSignal
from jsig.transforms.equations import (
    EquationSolution,
    solve_difference_equation,
    solve_differential_equation,
)
from jsig.transforms.forward import Transform, cancel_common_factors, laplace_transform, z_transform
from jsig.transforms.inverse import Region, inverse_laplace, inverse_z, regions_of_convergence
from jsig.transforms.limits import final_value, initial_value
from jsig.transforms.partial_fractions import (
    PartialFractions,
    invres,
    invresz,
    partial_fractions,
    residue,
    residuez,
)

__version__ = "0.1.0"

__all__ = [
    "ContinuousSignal",
    "Damping",
    "DelayedSystem",
    "DiscreteSignal",
    "EqualizerFit",
    "EquationSolution",
    "Estimator",
    "Fit",
    "GridSignal",
    "IOFit",
    "IndexedSequence",
    "LineSpectrum",
    "Margins",
    "Minimum",
    "PartialFractions",
    "Recursion",
    "Region",
    "Regulator",
    "ResponseEstimate",
    "ResponseParts",
    "SecondOrderSections",
    "Simulation",
    "Stability",
    "StateEstimate",
    "StateSpace",
    "StepMetrics",
    "System",
    "TransferFunction",
    "Transform",
    "ZerosPolesGain",
    "advance",
    "alias_frequency",
    "append",
    "as_system",
    "autocorrelate",
    "balanced_truncation",
    "bandwidth",
    "bessel",
    "bilinear",
    "biquad",
    "butter",
    "buttord",
    "cancel_common_factors",
    "change_basis",
    "cheb1ord",
    "cheb2ord",
    "cheby1",
    "cheby2",
    "chirp",
    "circular_convolve",
    "circular_correlate",
    "coherence",
    "controllability_matrix",
    "convolve",
    "convolve_continuous",
    "convolve_indexed",
    "correlate",
    "correlate_continuous",
    "correlate_indexed",
    "correlation_coefficient",
    "correlation_lags",
    "csd",
    "damping",
    "dc_gain",
    "dead_time",
    "decimate",
    "deconvolve",
    "delta",
    "detrend",
    "dft",
    "difference_equation",
    "digital_filter",
    "discretize",
    "discretize_nonlinear",
    "dtft",
    "ellip",
    "ellipord",
    "energy",
    "estimate_delay",
    "estimate_frequency_response",
    "feedback",
    "filtfilt",
    "final_value",
    "find_peaks",
    "finite_z_transform",
    "firls",
    "firwin",
    "firwin2",
    "fit_equalizer",
    "fit_frequency_response",
    "fit_impulse_response",
    "fit_io",
    "fit_magnitude",
    "fourier_series",
    "fourier_synthesis",
    "fourier_transform",
    "freqs",
    "frequency_response",
    "freqz",
    "freqz_sos",
    "fundamental",
    "gammatone",
    "gausspulse",
    "get_window",
    "group_delay",
    "h2_norm",
    "hankel_singular_values",
    "hilbert",
    "hinf_norm",
    "hstack",
    "idft",
    "idtft",
    "iircomb",
    "iirdesign",
    "iirfilter",
    "iirnotch",
    "iirpeak",
    "impulse_response",
    "impulse_train",
    "initial_state",
    "initial_value",
    "inverse",
    "inverse_fourier_transform",
    "inverse_laplace",
    "inverse_z",
    "invres",
    "invresz",
    "is_aliased",
    "is_controllable",
    "is_minimum_phase",
    "is_observable",
    "is_stable",
    "istft",
    "kaiserord",
    "kalman_filter",
    "kalman_gain",
    "laplace_transform",
    "least_squares",
    "lfilter",
    "lfilter_varying",
    "lfilter_zi",
    "lfiltic",
    "line_spectrum",
    "linearize",
    "lombscargle",
    "lqr",
    "magnitude",
    "magnitude_db",
    "margins",
    "max_len_seq",
    "medfilt",
    "minimal_realization",
    "minimize",
    "minimum_phase",
    "normalized_correlation",
    "nyquist_rate",
    "observability_matrix",
    "pade",
    "parallel",
    "parallel_rc",
    "partial_fractions",
    "peak_prominences",
    "peak_widths",
    "periodogram",
    "phase",
    "pid",
    "place",
    "plot",
    "poles",
    "ramp",
    "rc_highpass",
    "rc_lowpass",
    "reconstruct",
    "reconstruction_response",
    "rect",
    "regions_of_convergence",
    "remez",
    "replicated_spectrum",
    "resample",
    "resample_poly",
    "residue",
    "residuez",
    "response_parts",
    "roots",
    "sample",
    "savgol_filter",
    "sawtooth",
    "sequence_line_spectrum",
    "series",
    "series_rlc",
    "simulate",
    "simulate_nonlinear",
    "simulate_varying",
    "sinc",
    "singular_values",
    "solve_difference_equation",
    "solve_differential_equation",
    "solve_lyapunov",
    "solve_riccati",
    "sos",
    "sosfilt",
    "sosfilt_varying",
    "sosfilt_zi",
    "sosfiltfilt",
    "spectrogram",
    "square",
    "ss",
    "stability",
    "stable_denominator",
    "stable_denominator_params",
    "stable_sections",
    "stable_sections_params",
    "stable_state_space",
    "stable_state_space_params",
    "stack",
    "steady_state_response",
    "step_metrics",
    "step_response",
    "stft",
    "tf",
    "to_continuous",
    "to_control",
    "to_scipy",
    "triangle",
    "unit_step",
    "upfirdn",
    "vstack",
    "welch",
    "z_transform",
    "zeros",
    "zoom_fft",
    "zpk",
]

_pickles.settle_names()
