"""Fitting."""

from jsig.fitting.equalizer import fit_equalizer
from jsig.fitting.frequency_domain import fit_frequency_response
from jsig.fitting.magnitude import fit_magnitude
from jsig.fitting.minimization import minimize
from jsig.fitting.residuals import least_squares
from jsig.fitting.results import EqualizerFit, Fit, IOFit, Minimum
from jsig.fitting.stable_filters import (
    stable_denominator,
    stable_denominator_params,
    stable_sections,
    stable_sections_params,
)
from jsig.fitting.stable_systems import stable_state_space, stable_state_space_params
from jsig.fitting.time_domain import fit_impulse_response, fit_io

__all__ = [
    "EqualizerFit",
    "Fit",
    "IOFit",
    "Minimum",
    "fit_equalizer",
    "fit_frequency_response",
    "fit_impulse_response",
    "fit_io",
    "fit_magnitude",
    "least_squares",
    "minimize",
    "stable_denominator",
    "stable_denominator_params",
    "stable_sections",
    "stable_sections_params",
    "stable_state_space",
    "stable_state_space_params",
]
