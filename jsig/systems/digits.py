"""When a system is worked on in float64, and what it is told to say once it has been rounded."""

import functools
from typing import Any

from jsig._base.checks import warn
from jsig._precision import digits, rounding
from jsig._precision.conditioning import MILD
from jsig.systems.models import TransferFunction
from jsig.systems.system import System, arrays_of

_CURES = {
    "tf": "convert with to_zpk() or to_ss() before discretize, or with to_sos() before connecting",
    "zpk": "use to_sos() for a gain that is out of range",
    "sos": "use to_zpk()",
    "ss": 'use to_ss("cascade")',
}


def has_digits(system: System) -> bool:
    """Return whether x64 is off, and the system's coefficients are known in float64."""
    return all(map(digits.has_digits, arrays_of(system)))


def needs_float64(system: System) -> bool:
    """Return whether the system has digits that its response would miss."""
    if not has_digits(system):
        return False
    arrays = list(map(digits.digits_of, arrays_of(system)))
    return bool((rounding.sensitivity(system._kind, arrays, system.is_discrete) > MILD).any())


def marked(system: Any) -> Any:
    """Give a new system the warning for when it loses its digits, if that would be noticeable."""
    if isinstance(system, System) and has_digits(system):
        change = rounding.response_change(system._kind, arrays_of(system), system.is_discrete)
        if change > rounding.NOTICEABLE:
            cure = _CURES[system._kind]
            vars(system)["_if_rounded"] = rounding.message("this system", change, cure)
    return system


def _announced(system: Any) -> Any:
    if isinstance(marked(system), TransferFunction) and system._if_rounded:
        warn(system._if_rounded)
    return system


# For functions that make a system as the user gave it, and for those that derive one. Only of the
# second kind does the user have no better copy, so only a derived polynomial warns at once.
makes_system = functools.partial(digits.keeps_digits, finish=marked)
derives_system = functools.partial(digits.keeps_digits, finish=_announced)
