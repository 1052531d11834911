"""Public names of one part of the library."""

from jsig.systems.interoperation import as_system, to_control, to_scipy

__all__ = ["as_system", "to_control", "to_scipy"]
