"""Public names of one part of the library."""

from jsig.systems.discretization import discretize, to_continuous
from jsig.systems.initial_conditions import initial_state
from jsig.systems.recursion import Recursion, difference_equation
from jsig.systems.responses import impulse_response, step_response
from jsig.systems.simulation import Simulation, advance, simulate

__all__ = [
    "Recursion",
    "Simulation",
    "advance",
    "difference_equation",
    "discretize",
    "impulse_response",
    "initial_state",
    "simulate",
    "step_response",
    "to_continuous",
]
