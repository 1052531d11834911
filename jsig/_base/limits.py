"""The largest sizes that jsig takes on.

Each is far above real use. Past it a call would run for hours, exhaust memory or overflow an index,
so it is refused before anything is traced.
"""

from typing import NamedTuple


class Limit(NamedTuple):
    """The largest size allowed, and why."""

    most: int
    reason: str


LENGTH = Limit(2**31 - 1, "samples are counted in 32 bits")
RESAMPLING_FACTOR = Limit(2**31 - 1, "positions are counted in 32 bits")
PHASES = Limit(2**27, "each phase of the filter adds to the compiled program")
TAPS = Limit(2**28, "such a filter takes gigabytes")
TAYLOR_LOBES = Limit(2**15, "the work grows as its square")
LEAST_SQUARES_TAPS = Limit(20_001, "the work grows as its cube")
EQUIRIPPLE_TAPS = Limit(20_001, "the work grows as its cube")
BESSEL_ORDER = Limit(1000, "finding its poles is work that grows as its cube")
DESIGN_ORDER = Limit(100_000, "pairing its roots is work that grows as its square")
EIGENVALUES = Limit(10_000, "the work of finding them grows as the cube of their number")
POWER = Limit(2000, "each factor is compiled in turn")
FIT_ORDER = Limit(1000, "the work of each step grows as its cube")
JACOBIAN = Limit(2**32, "each step holds several such arrays, of 16 GiB or more")


def check_limit(name: str, size: int, limit: Limit) -> int:
    """Return `size`, or refuse it if it is past `limit`."""
    if size > limit.most:
        raise ValueError(f"{name} must be at most {limit.most:,}, as {limit.reason}; got {size:,}")
    return size
