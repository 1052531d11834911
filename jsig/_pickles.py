"""The names under which pickles know jsig's classes and functions.

A pickle names the module of each. So public ones take the package's name, and the private ones that
results hold take this module's. Files may then move without breaking what users have stored.
"""

import inspect
import sys
from types import ModuleType
from typing import Any

from jsig.simulation.nonlinear import RungeKutta, _step
from jsig.transforms.branches import Branch
from jsig.transforms.inverse import SystemRegion
from jsig.transforms.modes import Impulses, Terms

# What public results hold. Stored pickles import these from here, so the names must stay.
_PRIVATE = Branch, Impulses, RungeKutta, SystemRegion, Terms, _step

# The modules that pickles written by release 1f12d9f name, and what they take from each.
_FORMER_HOMES = {
    "fitting.results": "EqualizerFit Fit IOFit Minimum",
    "signals.continuous_convolution": "GridSignal",
    "signals.indexed": "IndexedSequence",
    "signals.lines": "LineSpectrum",
    "systems.decomposition": "ResponseParts",
    "systems.metrics": "StepMetrics",
    "systems.models": "SecondOrderSections StateSpace TransferFunction ZerosPolesGain",
    "systems.recursion": "Recursion",
    "systems.runge_kutta": "RungeKutta _step",
    "systems.simulation": "Simulation",
    "systems.stability": "Stability",
    "systems.system": "System",
    "transforms.continuous": "ContinuousSignal",
    "transforms.discrete": "DiscreteSignal",
    "transforms.equations": "EquationSolution",
    "transforms.expansion": "PartialFractions",
    "transforms.forward": "Transform",
    "transforms.pieces": "Piece",
    "transforms.regions": "Region SystemRegion",
    "transforms.terms": "Impulses Terms",
}


def settle_module(name: str) -> None:
    """Make a public module the home of all that it lists."""
    module = sys.modules[name]
    for public in module.__all__:
        _move(getattr(module, public), name)


def settle_names() -> None:
    """Give everything its lasting module, and make the former ones importable."""
    package = sys.modules["jsig"]
    settle_module("jsig")
    settle_module("jsig.plot")
    for thing in _PRIVATE:
        _move(thing, __name__)
    known = vars(package) | globals() | {"Piece": Branch}
    for path, names in _FORMER_HOMES.items():
        home = sys.modules.setdefault(f"jsig.{path}", ModuleType(f"jsig.{path}"))
        vars(home).update({name: known[name] for name in names.split()})


def _move(thing: Any, module: str) -> None:
    """Methods go with their class, or doctest would find their examples in neither module."""
    members = vars(thing).values() if inspect.isclass(thing) else ()
    for part in (thing, *filter(inspect.isfunction, members)):
        if not inspect.ismodule(part) and part.__module__.startswith("jsig."):
            part.__module__ = module
