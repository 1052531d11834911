"""Public names of one part of the library."""

from jsig.filters.varying import lfilter_varying, sosfilt_varying
from jsig.systems.linearization import linearize
from jsig.systems.nonlinear import simulate_nonlinear
from jsig.systems.runge_kutta import discretize_nonlinear
from jsig.systems.varying import simulate_varying

__all__ = [
    "discretize_nonlinear",
    "lfilter_varying",
    "linearize",
    "simulate_nonlinear",
    "simulate_varying",
    "sosfilt_varying",
]
