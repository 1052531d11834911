"""Public names of one part of the library."""

from jsig.signals.polar import magnitude, magnitude_db, phase
from jsig.signals.windows import get_window

__all__ = ["get_window", "magnitude", "magnitude_db", "phase"]
