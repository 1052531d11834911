"""What all designs share: checking a specification, and looking at the filter that comes of it.

A design that was asked for in plain numbers keeps its float64 digits, or warns that it cannot.
"""

import decimal
from collections.abc import Callable, Iterator
from typing import Any, Literal, TypeAlias

import jax
import numpy as np

from jsig._base.arguments import is_positive
from jsig._base.checks import on_host, require, warn
from jsig._base.shapes import check_broadcast
from jsig._precision import digits, rounding
from jsig._precision.conditioning import MILD

DesignForm: TypeAlias = Literal["ba", "zpk", "sos"]
_CLOSE_TESTS = 32
_DIGITS = 300  # exact fractions would take a minute at order 100


def below_nyquist(frequency: Any, fs: Any) -> Any:
    """Return where `frequency` lies strictly between 0 and `fs / 2`."""
    return (frequency > 0) & (frequency < fs / 2) & (fs < np.inf)


def check_below_nyquist(name: str, frequency: Any, fs: Any, core: int = 0) -> None:
    """Refuse host frequencies outside (0, fs / 2). Their last `core` axes are not batch."""
    check_broadcast(**{name: (frequency, core), "fs": (fs, 0)})
    demand = f"{name} must lie strictly between 0 and the Nyquist frequency fs / 2"
    require(is_positive, demand, **{name: frequency})
    require(
        lambda f, fs: below_nyquist(f, fs.reshape(fs.shape + (1,) * core)),
        demand,
        **{name: frequency, "fs": fs},
    )


def designed(
    design: Callable[..., Any], arrays: Any, form: DesignForm, analog: bool = False
) -> Any:
    """Return `design(*arrays)`, which is a filter in the given form."""
    if not on_host(*arrays):
        return design(*arrays)
    # Plain numbers give a result that can be looked at, even inside the caller's `jit`.
    with digits.outside_traces():
        result = design(*arrays)
        parts = jax.tree.leaves(result)
        problem, change = _problem(np.asarray(parts[-1]), form, analog), 0.0
        if all(x is None or digits.has_digits(x) for x in arrays):
            change = _keep_digits(parts, design, arrays, form, analog)
    if form == "ba" and change > rounding.NOTICEABLE and not problem:
        cure = 'use output="sos"' if parts[-1].shape[-1] > 3 else "filter at a lower sampling rate"
        problem = rounding.message('this filter as "ba"', change, cure)
    if problem:
        warn(problem)
    return result


def _keep_digits(
    parts: list[Any], design: Any, arrays: Any, form: DesignForm, analog: bool
) -> float:
    """Design a sensitive filter again in float64. Return how far the rounded one is from that."""
    kind: rounding.Kind = "tf" if form == "ba" else form
    rounded = list(map(digits.digits_of, parts))
    if (
        np.isnan(rounded[-1]).any()
        or (rounding.sensitivity(kind, rounded, not analog) <= MILD).all()
    ):
        return 0.0
    again = jax.tree.leaves(digits.call_in_float64(design, *arrays))
    for part, precise in zip(parts, again, strict=True):
        digits.remember(part, digits.digits_of(precise))
    return rounding.response_change(kind, parts, not analog) if form == "ba" else 0.0


def _problem(last: np.ndarray, form: DesignForm, analog: bool) -> str | None:
    """Say what is wrong with a design, given its sections, its denominator or its gain."""
    remedy = "a milder specification" + (", or float64" if last.dtype == np.float32 else "")
    if np.isnan(last).any():
        remedy = remedy if form == "sos" else 'output="sos"'
        return (
            f'this filter as "{form}" is beyond what {last.dtype} holds, and is NaN; use {remedy}'
        )
    if form == "ba" and not is_stable_as_rounded(last, analog):
        return f'rounding to {last.dtype} makes this filter unstable as "ba"; use output="sos"'
    if form == "sos" and not analog:
        a1, a2 = np.moveaxis(last[..., 4:].astype(np.float64), -1, 0)
        if (np.minimum(1 - a2, (1 - abs(a1)) + a2) <= np.finfo(last.dtype).epsneg).any():
            return (
                f"this filter has poles nearer the unit circle than {last.dtype} sections hold, "
                f"and misses its specification; use {remedy}"
            )
    return None


def is_stable_as_rounded(a: np.ndarray, analog: bool) -> bool:
    """Return whether the denominators `(..., n)` are stable, with just the values they have.

    A test in floating point errs as much as the rounding that it is to judge. So that only ranks
    the members, and the most doubtful ones are tested with hundreds of digits.
    """
    rows = a.reshape(-1, a.shape[-1]).astype(np.float64)
    if len(rows) > _CLOSE_TESTS:
        with np.errstate(all="ignore"):
            room = np.prod(np.fmax(list(_margins(rows.T, analog)), 0), 0)
        rows = rows[np.argsort(room)[:_CLOSE_TESTS]]
    with decimal.localcontext(decimal.Context(prec=_DIGITS)):
        exact = (np.array([decimal.Decimal(c) for c in row]) for row in rows)
        noise = decimal.Decimal(10) ** (-_DIGITS // 2)  # a pole on the boundary leaves only this
        return all(margin > noise for row in exact for margin in _margins(row, analog))


def _margins(a: np.ndarray, analog: bool) -> Iterator[Any]:
    """Yield the pivots of Routh's or Schur and Cohn's test, each over its value before the step.

    The coefficients run along the first axis, and for Routh's test they are all positive.
    """
    original = a
    for step in range(1, len(a)):
        if analog:
            yield a[1] / original[step]
            lower = a[1:].copy()
            lower[1:-1:2] -= a[0] / a[1] * a[3::2]
        else:
            lower = a[:-1] - a[-1] / a[0] * a[:0:-1]
            yield lower[0] / a[0]
        a = lower
