"""SciPy's interfaces, on jsig's functions."""

from jsig.scipy import signal

__all__ = ["signal"]
