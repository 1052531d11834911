"""Public names of one part of the library."""

from jsig.systems.models import StateSpace, ss

__all__ = ["StateSpace", "ss"]
