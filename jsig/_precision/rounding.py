"""How far rounding its coefficients to float32 moves a system's frequency response.

This runs on the host, where the float64 coefficients are known. It looks only at the systems of a
batch that are most sensitive, and only at the frequencies of their poles, where the change peaks.
"""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from jsig._precision import conditioning
from jsig._precision.digits import digits_of

Kind: TypeAlias = Literal["tf", "zpk", "sos", "ss"]

NOTICEABLE = 0.01

_SUSPECT = 1e4  # the least sensitivity at which the change may be noticeable
_MOST_SYSTEMS, _MOST_POLES = 48, 64


def _of_polynomials(x: np.ndarray, num: np.ndarray, den: np.ndarray) -> np.ndarray:
    return np.polyval(num, x) / np.polyval(den, x)


def _of_roots(x: np.ndarray, zeros: np.ndarray, poles: np.ndarray, gain: np.ndarray) -> np.ndarray:
    above, below = (np.log(x[:, None] - r[~np.isinf(r)]).sum(-1) for r in (zeros, poles))
    return np.exp(np.log(gain + 0j) + above - below)


def _of_sections(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.prod([_of_polynomials(x, row[:3], row[3:]) for row in rows], 0)


def _of_matrices(x: np.ndarray, A: np.ndarray, B: np.ndarray, C: Any, D: Any) -> np.ndarray:
    return C @ np.linalg.solve(x[:, None, None] * np.eye(len(A)) - A, B[None]) + D


class _Form(NamedTuple):
    ranks: tuple[int, ...]
    poles: Callable[..., np.ndarray]
    response: Callable[..., np.ndarray]


_FORMS = {
    "tf": _Form((1, 1), lambda num, den: np.roots(den), _of_polynomials),
    "zpk": _Form((1, 1, 0), lambda zeros, poles, gain: poles[~np.isinf(poles)], _of_roots),
    "sos": _Form((2,), lambda rows: np.hstack([np.roots(r[3:]) for r in rows]), _of_sections),
    "ss": _Form((2, 2, 2, 2), lambda A, *_: np.linalg.eigvals(A), _of_matrices),
}


def sensitivity(kind: Kind, arrays: Sequence[np.ndarray], discrete: bool) -> np.ndarray:
    """Return that of each system of a batch, as `conditioning` defines it."""
    if kind == "zpk":
        found = conditioning.pole_sensitivity(arrays[1], discrete)
    elif kind == "ss":
        found = conditioning.matrix_sensitivity(arrays[0], discrete)
    elif kind == "tf":
        found = conditioning.polynomial_sensitivity(arrays[1], discrete)
    else:
        found = conditioning.polynomial_sensitivity(arrays[0][..., 3:], discrete).max(-1)
    # In s, each coefficient has a scale of its own. A section is two polynomials.
    if kind != "ss" and not discrete:
        arrays = [x[..., None] for x in arrays]
    elif kind == "sos":
        arrays = np.split(arrays[0], 2, -1)
    elif kind == "zpk":
        arrays = [arrays[2][..., None]]
    return found + (np.inf if any(map(conditioning.is_extreme, arrays)) else 0)


def response_change(kind: Kind, arrays: Sequence[Any], discrete: bool) -> float:
    """Return the largest change in a batch, relative to the peak. It is infinite for an overflow.

    Each of `arrays` has the whole batch shape, and is either float64 or a result that remembers it.
    """
    form, exact = _FORMS[kind], [digits_of(x) for x in arrays]
    ranking = np.ravel(sensitivity(kind, exact, discrete))
    suspects = np.flatnonzero(ranking > _SUSPECT)
    # Many may be infinitely sensitive, and those are then taken from all over the batch.
    suspects = suspects[np.lexsort((suspects * 0.618034 % 1, -ranking[suspects]))][:_MOST_SYSTEMS]
    batch, worst = exact[0].shape[: exact[0].ndim - form.ranks[0]], 0.0
    with np.errstate(all="ignore"):
        rounded = [np.asarray(x, "F" if np.iscomplexobj(x) else "f") for x in arrays]
        for index in (np.unravel_index(i, batch) for i in suspects):
            before = [x[index] for x in exact]
            after = [digits_of(x[index]) for x in rounded]
            worst = max(worst, _change(form, before, after, discrete))
    return worst


def _change(
    form: _Form, before: list[np.ndarray], after: list[np.ndarray], discrete: bool
) -> float:
    try:
        if before[-1].size > _MOST_POLES**2 or max(before[0].shape, default=0) > 4 * _MOST_POLES:
            return 0.0
        w = _frequencies(form.poles(*before) + 0j, discrete)
        x = np.exp(1j * w) if discrete else 1j * w
        exact = form.response(x, *before)
    except np.linalg.LinAlgError:  # a system that is NaN has nothing to lose
        return 0.0
    known = np.isfinite(exact)
    try:
        miss = abs(form.response(x, *after) - exact)[known].max(initial=0)
    except np.linalg.LinAlgError:
        return np.inf
    return 0.0 if miss == 0 else float(np.nan_to_num(miss / abs(exact[known]).max(), nan=np.inf))


def _frequencies(poles: np.ndarray, discrete: bool) -> np.ndarray:
    """Return frequencies around the poles, but none where the response is infinite."""
    s = np.log(poles[poles != 0]) if discrete else poles
    s = s[np.argsort(abs(s))]
    unit = 1.0 if discrete else abs(s).max(initial=0) or 1.0
    # Even float64 scatters a double integrator far, but to either side.
    is_double = len(s) > 1 and abs(s[1]) < 1e-5 * unit and abs(s[0] + s[1]) < 1e-9 * unit
    integrators = max((abs(s) < 1e-10 * unit).sum(), 2 * is_double)
    s = s[integrators:][:_MOST_POLES]
    width = np.where(abs(s.real) > 1e-9 * abs(s), abs(s.real), 0.1 * abs(s))
    w = np.hstack([s.imag + width, s.imag - width, [0.3 * unit]])
    return w if integrators else np.append(w, 0)


def effect(change: float) -> str:
    """Return a `response_change` in words."""
    return f"moves the response by {change:.0%}" if change < 1 else "ruins the response"


def message(what: str, change: float, cure: str) -> str:
    """Return the warning for a `response_change` that is `NOTICEABLE`."""
    return (
        f"rounding {what} to float32 {effect(change)}. jsig keeps the float64 digits of these very "
        f"arrays, but a copy or an argument to jit loses them; {cure}, or turn on jax_enable_x64"
    )
