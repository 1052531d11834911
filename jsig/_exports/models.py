"""Public names of one part of the library."""

from jsig.systems.analysis import is_minimum_phase, is_stable, poles, roots, stability, zeros
from jsig.systems.circuits import parallel_rc, rc_highpass, rc_lowpass, series_rlc
from jsig.systems.controllability import (
    controllability_matrix,
    is_controllable,
    is_observable,
    observability_matrix,
)
from jsig.systems.factories import digital_filter, sos, ss, tf, zpk
from jsig.systems.frequency import frequency_response
from jsig.systems.interconnection import feedback, inverse, parallel, series
from jsig.systems.models import (
    SecondOrderSections,
    StateSpace,
    System,
    TransferFunction,
    ZerosPolesGain,
)
from jsig.systems.realizations import change_basis
from jsig.systems.stability import Stability
from jsig.systems.static_gain import dc_gain

__all__ = [
    "SecondOrderSections",
    "Stability",
    "StateSpace",
    "System",
    "TransferFunction",
    "ZerosPolesGain",
    "change_basis",
    "controllability_matrix",
    "dc_gain",
    "digital_filter",
    "feedback",
    "frequency_response",
    "inverse",
    "is_controllable",
    "is_minimum_phase",
    "is_observable",
    "is_stable",
    "observability_matrix",
    "parallel",
    "parallel_rc",
    "poles",
    "rc_highpass",
    "rc_lowpass",
    "roots",
    "series",
    "series_rlc",
    "sos",
    "ss",
    "stability",
    "tf",
    "zeros",
    "zpk",
]
