"""Public names of one part of the library."""

from jsig.systems.decomposition import ResponseParts, response_parts, steady_state_response
from jsig.systems.discretization import discretize, to_continuous
from jsig.systems.initial_conditions import initial_state
from jsig.systems.metrics import StepMetrics, step_metrics
from jsig.systems.recursion import Recursion, difference_equation
from jsig.systems.responses import impulse_response, step_response
from jsig.systems.simulation import Simulation, advance, simulate

__all__ = [
    "Recursion",
    "ResponseParts",
    "Simulation",
    "StepMetrics",
    "advance",
    "difference_equation",
    "discretize",
    "impulse_response",
    "initial_state",
    "response_parts",
    "simulate",
    "steady_state_response",
    "step_metrics",
    "step_response",
    "to_continuous",
]
