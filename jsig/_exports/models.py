"""Public names of one part of the library."""

from jsig.systems.factories import digital_filter, sos, ss, tf, zpk
from jsig.systems.models import (
    SecondOrderSections,
    StateSpace,
    System,
    TransferFunction,
    ZerosPolesGain,
)

__all__ = [
    "SecondOrderSections",
    "StateSpace",
    "System",
    "TransferFunction",
    "ZerosPolesGain",
    "digital_filter",
    "sos",
    "ss",
    "tf",
    "zpk",
]
