"""Signals and linear systems for JAX: batched, differentiable and fast."""

from jsig.filters.filtering import lfilter, sosfilt
from jsig.filters.initial_states import lfilter_zi, lfiltic, sosfilt_zi
from jsig.filters.zero_phase import filtfilt, sosfiltfilt
from jsig.systems.models import StateSpace, ss
from jsig.systems.simulation import Simulation, advance, simulate

__version__ = "0.1.0"

__all__ = [
    "Simulation",
    "StateSpace",
    "advance",
    "filtfilt",
    "lfilter",
    "lfilter_zi",
    "lfiltic",
    "simulate",
    "sosfilt",
    "sosfilt_zi",
    "sosfiltfilt",
    "ss",
]
