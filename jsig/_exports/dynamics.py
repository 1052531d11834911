"""Public names of one part of the library."""

from jsig.systems.simulation import Simulation, advance, simulate

__all__ = ["Simulation", "advance", "simulate"]
